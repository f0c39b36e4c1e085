"""Running folds on a Dask cluster that shares the run folder's file system.

A Dask thread hands its fold to a process of its own. Folds therefore never share PyTorch's
global random state, and a long-lived cluster never trains a stale copy of a user's network.
The scheduler and its workers import this module, so it stays free of PyTorch.
"""

from __future__ import annotations

import logging
import queue
import socket
import threading
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

from eegdl import __version__
from eegdl.errors import EegdlError, import_extra, listed
from eegdl.notices import notice
from eegdl.text.wording import counted
from eegdl.training.progress import Report, Stage, fold_name
from eegdl.training.runners.process import FoldTask, Message, WorkerProcess, raise_failure, task_for

if TYPE_CHECKING:
    from eegdl.runs.folder import RunFolder
    from eegdl.training.devices import Device
    from eegdl.training.runners.pool import Advance, Finish, Idle

_CONNECT_SECONDS = 10
_IDLE_SECONDS = 5.0
_POLL_SECONDS = 0.25

_idle: dict[WorkerProcess, tuple[str, threading.Timer]] = {}
"""In a Dask worker: processes between two folds, with their client and the timer that ends them."""
_idle_lock = threading.Lock()


class Origin(TypedDict):
    """Where a task comes from."""

    client: str
    """Dask's name for the client."""
    folder: str
    """The client's current folder."""
    version: str
    """The client's version of eegdl."""


class Cluster:
    """Fits each fold as one Dask task. Dask gives a dead worker's fold to another worker."""

    is_remote = True

    def __init__(self, address: str) -> None:
        self._distributed, self._address = import_extra("distributed", "dask"), address
        try:
            self._client = self._distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise EegdlError(
                f"No Dask scheduler answers at {address} ({error}). Start one with "
                "`dask scheduler` and give the address that it prints, such as tcp://HOST:8786."
            ) from error

    def prepare(self, devices: Sequence[Device], count: int) -> str:
        """Name the cluster. Each of its workers chooses a device, which the results name."""
        jobs = min(count, sum(self._client.nthreads().values()))
        return f"the cluster at {self._address}" + (f" with {counted(jobs, 'job')}" if jobs else "")

    def run(
        self,
        run: RunFolder,
        folds: Sequence[int | None],
        advance: Advance,
        finish: Finish,
        idle: Idle = None,
    ) -> None:
        """Fit the folds on the cluster; see ``Runner.run``."""
        topic = f"eegdl-{uuid.uuid4().hex}"
        events: queue.SimpleQueue[tuple[int | None, list[Any] | None]] = queue.SimpleQueue()
        self._client.subscribe_topic(topic, lambda event: events.put(tuple(event[1])))
        if folds and not self._client.nthreads():
            notice(f"The scheduler at {self._address} has no workers yet. Waiting for them.")
        futures = {fold: self._submit(task_for(run, fold), topic) for fold in folds}
        for fold, future in futures.items():
            future.add_done_callback(lambda _, fold=fold: events.put((fold, None)))
        if idle and futures:
            idle()
        lost = []
        while futures:
            fold, stage = events.get()
            if fold not in futures:
                continue
            if stage is not None:
                advance(fold, Stage(*stage))
            elif self._succeeded(futures.pop(fold), fold):
                finish(fold)
            else:
                lost.append(fold_name(fold))
        if lost:
            raise EegdlError(
                f"The workers of {listed(lost)} kept dying, perhaps for lack of memory or time. "
                "The other folds are kept: give the workers more, and repeat the command."
            )

    def _submit(self, task: FoldTask, topic: str) -> Any:
        origin: Origin = {
            "client": self._client.id,
            "folder": str(Path.cwd()),
            "version": __version__,
        }
        return self._client.submit(fit_on_worker, task, origin, topic, pure=False)

    def _succeeded(self, future: Any, fold: int | None) -> bool:
        try:
            outcome = future.result()
        except self._distributed.KilledWorker:
            return False
        except (CancelledError, OSError) as error:
            raise EegdlError(
                f"The scheduler at {self._address} was lost, or it cancelled {fold_name(fold)}. "
                "Finished folds are kept: repeat the command."
            ) from error
        except Exception as error:
            raise EegdlError(
                f"The cluster at {self._address} could not start {fold_name(fold)} ({error}). "
                "Its scheduler and workers need the same Python, eegdl and Dask as this process."
            ) from error
        raise_failure(outcome, fold_name(fold))
        return "finished" in outcome

    def close(self) -> None:
        """Disconnect, which stops this client's folds. The cluster goes on."""
        # Closing while it tries to regain a lost scheduler makes the client log a traceback.
        logger = logging.getLogger("distributed.client")
        before, logger.disabled = logger.disabled, True
        try:
            self._client.close()
        finally:
            logger.disabled = before


def fit_on_worker(task: FoldTask, origin: Origin, topic: str) -> Message:
    """The Dask task: fit a fold, once more if its process dies, and return the last answer.

    Args:
        task: Names the run and the fold.
        origin: The client that asks for it.
        topic: The name under which the client listens for each epoch's stage.
    """
    if mistake := _unfit(task, origin):
        return {"mistake": f"The Dask worker on {socket.gethostname()} {mistake}"}
    worker = import_extra("distributed", "dask").get_worker()
    wanted = partial(is_wanted, worker, worker.get_current_task())

    for _ in range(2):
        child = _take(origin)
        outcome: Message = {}
        try:
            child.send(task)
            outcome = _follow(
                child, lambda stage: worker.log_event(topic, (task["fold"], [*stage])), wanted
            )
        finally:
            if "finished" in outcome:
                _keep(child, origin["client"])
            else:
                child.close()
        if "died" not in outcome:
            break
    return outcome


def is_wanted(worker: Any, key: object) -> bool:
    """Say whether a client still waits for a running task. Dask has no public way to ask."""
    return getattr(worker.state.tasks.get(key), "state", "cancelled") != "cancelled"


def _unfit(task: FoldTask, origin: Origin) -> str | None:
    """Say why this worker cannot fit the fold, if it cannot."""
    if origin["version"] != __version__:
        return f"has eegdl {__version__}, not {origin['version']}. Install the same version there."
    if not Path(task["run"]).is_dir():
        return f"cannot see {task['run']}. Put --out on a file system that all workers share."
    return None


def _follow(child: WorkerProcess, report: Report, wanted: Callable[[], bool]) -> Message:
    """Pass on a fit's progress until it ends, or until no client waits for it."""
    while wanted():
        with suppress(queue.Empty):
            message = child.messages.get(timeout=_POLL_SECONDS)
            if "stage" not in message:
                return message
            report(Stage(*message["stage"]))
    return {"cancelled": True}


def _take(origin: Origin) -> WorkerProcess:
    """Return a process that has served this client, or else a new one in the client's folder."""
    with _idle_lock:
        for child, (client, timer) in _idle.items():
            if client == origin["client"]:
                timer.cancel()
                del _idle[child]
                return child
    return WorkerProcess(folder=origin["folder"] if Path(origin["folder"]).is_dir() else None)


def _keep(child: WorkerProcess, client: str) -> None:
    """Keep a process for a few seconds, which spares the next fold its imports."""

    def expire() -> None:
        with _idle_lock:
            if _idle.get(child) == (client, timer):
                del _idle[child]
                child.close()

    timer = threading.Timer(_IDLE_SECONDS, expire)
    timer.daemon = True
    with _idle_lock:
        _idle[child] = (client, timer)
    timer.start()

"""Running folds: in this process, or side by side in worker processes."""

from __future__ import annotations

import math
import os
import queue
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Protocol

from eegdl.errors import EegdlError, listed
from eegdl.features.threads import idle_cores
from eegdl.notices import notice
from eegdl.runs.folder import RunFolder
from eegdl.text.wording import counted
from eegdl.training.devices import Device, find_gpus
from eegdl.training.progress import Stage, fold_name
from eegdl.training.runners.dispatch import fit_fold
from eegdl.training.runners.process import (
    Forks,
    Message,
    Worker,
    WorkerProcess,
    raise_failure,
    task_for,
)
from eegdl.training.search import cache_features

if TYPE_CHECKING:
    from eegdl.training.callbacks import Original

Advance = Callable[[int | None, Stage], None]
Finish = Callable[[int | None], None]
Idle = Callable[[], None] | None

_START_SECONDS = 5.0
"""About what a worker spends on imports before it can fit."""


def _describe_jobs(devices: Sequence[Device], jobs: str) -> str:
    return f"{' and '.join(dict.fromkeys(map(str, devices)))} with {jobs}"


class Runner(Protocol):
    """Fits folds somewhere. One runner serves every run of a grid."""

    is_remote: bool
    """Whether the fits run on other machines, so that this one's GPUs do not matter."""

    def prepare(self, devices: Sequence[Device], count: int) -> str:
        """Get ready for ``count`` fits on these devices, and say on what they will run."""

    def run(
        self,
        run: RunFolder,
        folds: Sequence[int | None],
        advance: Advance,
        finish: Finish,
        idle: Idle = None,
    ) -> None:
        """Fit the folds, calling back in this thread as each advances and finishes.

        Args:
            run: The run.
            folds: The folds to fit; None stands for the model of all subjects.
            advance: Is called with a fold and its stage after each epoch.
            finish: Is called with each fold that is done.
            idle: Is called once if this process comes to have nothing to do but wait.
        """

    def close(self) -> None:
        """End whatever the runner started."""


class InProcess:
    """Fits one fold after another, here. Each fit logs to copies of the ``loggers``."""

    is_remote = False

    def __init__(self, loggers: Sequence[Original] = ()) -> None:
        self._loggers = loggers

    def prepare(self, devices: Sequence[Device], count: int) -> str:
        return _describe_jobs(devices, "1 job")

    def run(
        self,
        run: RunFolder,
        folds: Sequence[int | None],
        advance: Advance,
        finish: Finish,
        idle: Idle = None,
    ) -> None:
        for fold in folds:
            fit_fold(run, fold, True, partial(advance, fold), self._loggers)
            finish(fold)

    def close(self) -> None:
        """Nothing was started."""


class Pool:
    """Worker processes that map the same cached trials and take one fold at a time.

    A worker comes from a fresh interpreter, so a user's script needs no ``__main__`` guard.

    Args:
        jobs: The most folds to fit at once.
        devices: The GPUs that each fit takes.
        lazy: Fit folds in this process until they prove slow enough for workers.
        exact: Keep to ``jobs`` even where the GPUs hold fewer fits.
    """

    is_remote = False

    def __init__(
        self, jobs: int, devices: int = 1, lazy: bool = False, exact: bool = False
    ) -> None:
        self._jobs = self._most_jobs = jobs
        self._devices, self._lazy, self._exact = devices, lazy, exact
        self._messages: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._workers: dict[int, Worker] = {}
        self._forks: Forks | None = None
        self._waiting: deque[int | None] = deque()
        self._busy: dict[int, int | None] = {}
        self._seconds_here = 0.0

    def warm_up(self, count: int, networks: bool) -> None:
        """Start workers now, so that they import their libraries while the caller loads data."""
        count = min(count, self._jobs)
        imports = ["eegdl.training.network" if networks else "sklearn.pipeline"]
        if sys.platform == "linux" and find_gpus() is None:  # CUDA does not survive a fork.
            self._forks = Forks(count, self._messages, imports)
            self._workers.update(enumerate(self._forks.workers))
        for slot in range(count):
            self._worker(slot, imports)

    def prepare(self, devices: Sequence[Device], count: int) -> str:
        limits = [device.most_fits for device in devices if device.most_fits and not self._exact]
        self._jobs = min([self._most_jobs, *limits])
        for slot in [slot for slot in self._workers if slot >= self._jobs]:
            self._workers.pop(slot).close()
        jobs = min(self._jobs, count)
        return _describe_jobs(
            devices, ("up to " if self._lazy and jobs > 1 else "") + counted(jobs, "job")
        )

    def _worker(self, slot: int, imports: Sequence[str] = ()) -> Worker:
        if slot not in self._workers:
            gpus = self._own_gpus(slot)
            self._workers[slot] = WorkerProcess(self._messages, gpus, slot=slot, imports=imports)
        return self._workers[slot]

    def _own_gpus(self, slot: int) -> dict[str, str]:
        """Return the environment that deals the CUDA devices out among the workers."""
        gpus = find_gpus()
        count = gpus.count if gpus else 0
        if count <= self._devices:
            return {}
        visible = os.environ.get("CUDA_VISIBLE_DEVICES", ",".join(map(str, range(count))))
        own = [visible.split(",")[(slot * self._devices + i) % count] for i in range(self._devices)]
        return {"CUDA_VISIBLE_DEVICES": ",".join(own)}

    def run(
        self,
        run: RunFolder,
        folds: Sequence[int | None],
        advance: Advance,
        finish: Finish,
        idle: Idle = None,
    ) -> None:
        waiting, busy = self._waiting, self._busy
        waiting.extend(folds)
        # A long grid of quick runs repays the workers too.
        if self._lazy and not self._workers and self._seconds_here < 3 * _START_SECONDS:
            self._fit_while_quick(run, advance, finish)
        deaths: Counter[int | None] = Counter()
        while waiting or busy:
            self._deal(run, range(self._jobs))
            if idle and not waiting:
                idle()
                idle = None
            message = self._messages.get()
            slot = message["slot"]
            if "died" in message and slot in self._workers:
                self._workers.pop(slot).close()
            if slot not in busy:
                continue
            fold = busy[slot]
            raise_failure(message, fold_name(fold))
            if "stage" in message:
                advance(fold, Stage(*message["stage"]))
                continue
            del busy[slot]
            if "finished" in message:
                finish(fold)
                continue
            deaths[fold] += 1
            if deaths[fold] == 1:
                notice(f"The worker of {fold_name(fold)} died (code {message['died']}). Resuming.")
                waiting.append(fold)
        if lost := [fold_name(fold) for fold, count in deaths.items() if count > 1]:
            raise EegdlError(
                f"The worker of {listed(lost)} died twice, perhaps for lack of memory. The other "
                "folds are kept: repeat the command with fewer --jobs."
            )

    def _deal(self, run: RunFolder, slots: Iterable[int]) -> None:
        for slot in slots:
            if self._waiting and slot not in self._busy:
                self._busy[slot] = self._waiting.popleft()
                self._worker(slot).send(task_for(run, self._busy[slot]))

    def _fit_while_quick(self, run: RunFolder, advance: Advance, finish: Finish) -> None:
        """Fit folds here until workers would save time. Beside a slow fold they start at once."""
        seconds: list[float] = []
        if self._waiting:
            cache_features(run)  # This uses every core already, and would make a fold seem slow.
        while self._waiting and not self._busy:
            left = len(self._waiting)
            spared = left - math.ceil(left / self._jobs)
            # The first fold also imports libraries, so its time tells little.
            if len(seconds) > 1 and spared * seconds[-1] > _START_SECONDS:
                return
            fold, began = self._waiting.popleft(), time.perf_counter()
            others = threading.Timer(_START_SECONDS, self._deal, (run, range(1, self._jobs)))
            others.start()
            try:
                with idle_cores(self._jobs):
                    fit_fold(run, fold, True, partial(advance, fold))
            finally:
                others.cancel()
                others.join()
            seconds.append(time.perf_counter() - began)
            self._seconds_here += seconds[-1]
            finish(fold)

    def close(self) -> None:
        while self._workers:
            self._workers.popitem()[1].close()
        if self._forks:
            self._forks.close()

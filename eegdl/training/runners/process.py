"""Starting worker processes, and the pipes to them. This module does not import PyTorch."""

from __future__ import annotations

import json
import multiprocessing
import os
import queue
import select
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import IO, TYPE_CHECKING, Any, NotRequired, TypedDict

from eegdl.errors import EegdlError

if TYPE_CHECKING:
    from eegdl.runs.folder import RunFolder

# macOS's Accelerate heeds the last of these alone.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class FoldTask(TypedDict):
    """What another process needs to fit a fold."""

    run: str
    cache: str
    """The folder of the run's trials."""
    fold: int | None
    subject: str | None
    """The one person whose model this is, if it is not that of the whole run."""
    rank: NotRequired[int]
    """The process's number, if several share the fit."""
    store: NotRequired[str]
    """The file in which those processes meet."""


class Message(TypedDict, total=False):
    """What a worker answers: one of these entries, with its ``slot``."""

    stage: Sequence[Any]
    """The fields of a ``Stage``, after each epoch."""
    finished: bool
    mistake: str
    """The text of an error that is meant for the user."""
    crash: str
    """The traceback of any other error."""
    died: int
    """The exit code of a worker that has ended."""
    cancelled: bool
    slot: int


def task_for(run: RunFolder, fold: int | None) -> FoldTask:
    """Return what another process needs to fit a fold."""
    path, cache = str(run.path.absolute()), str(run.trials().folder)
    return {"run": path, "cache": cache, "fold": fold, "subject": run.subject}


def raise_failure(message: Message, name: str) -> None:
    """Raise here what went wrong with the fit ``name`` in a worker, if anything did."""
    if "mistake" in message:
        raise EegdlError(message["mistake"])
    if "crash" in message:
        raise RuntimeError(f"{name} failed in its worker:\n{message['crash']}")


def start_process(
    imports: Sequence[str],
    environment: Mapping[str, str] | None = None,
    forks: Sequence[tuple[int, int]] = (),
    **options: Any,
) -> subprocess.Popen[str]:
    """Start a worker in a new interpreter.

    Args:
        imports: The modules that it loads while it waits for its first task.
        environment: Variables to set besides this process's own.
        forks: Pairs of pipes. If there are any, it forks into one worker per pair.
        options: Further arguments of ``subprocess.Popen``.
    """
    arguments = json.dumps({"path": sys.path, "imports": imports, "forks": forks}, default=str)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "eegdl.training.runners.worker", arguments],
        env={**os.environ, **_ONE_THREAD, **(environment or {})},
        encoding="utf-8",
        pass_fds=[end for pair in forks for end in pair],
        # Ctrl-C is for the parent alone. POSIX heeds the first of these, Windows the second.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        **options,
    )


class Worker:
    """The pipes to a worker, which ends when ``tasks`` closes and so cannot outlive this process.

    Args:
        process: The worker, or the process that it was forked from.
        tasks: The pipe that it reads tasks from.
        answers: The pipe that it answers in.
        messages: Where its answers arrive. If it dies, the last one says so.
        slot: The number that its answers carry, which tells apart workers that share a queue.
    """

    def __init__(
        self,
        process: subprocess.Popen[str],
        tasks: IO[str],
        answers: IO[str],
        messages: queue.SimpleQueue[Message] | None,
        slot: int,
    ) -> None:
        self.process, self.messages, self.slot = process, messages or queue.SimpleQueue(), slot
        self._tasks, self._is_closed = tasks, False
        self._listener = threading.Thread(target=self._listen, args=(answers,), daemon=True)
        self._listener.start()

    def _listen(self, answers: IO[str]) -> None:
        last: Message = {}
        with answers:
            for line in answers:
                with suppress(ValueError):
                    last = json.loads(line)
                    self._pass_on(last)
        if "died" not in last:  # Of a fork, the process that made it tells this.
            self._pass_on({"died": self.process.wait()})

    def _pass_on(self, message: Message) -> None:
        if not self._is_closed:
            self.messages.put({**message, "slot": self.slot})

    def send(self, task: FoldTask) -> None:
        """Give the worker a task. If it is dead, its last message says so."""
        with suppress(OSError):
            print(json.dumps(task), file=self._tasks, flush=True)

    def close(self) -> None:
        """Make the worker end."""
        self._is_closed = True
        with suppress(OSError):
            self._tasks.close()

    def join(self) -> None:
        """Wait until a closed worker has gone."""
        self._listener.join(timeout=1)


class WorkerProcess(Worker):
    """A worker in a new interpreter.

    Args:
        messages: Where its answers arrive; by default in a queue of its own.
        environment: Variables to set besides this process's own.
        folder: Its current folder.
        slot: The number that its answers carry.
        imports: The modules that it loads while it waits for its first task.
    """

    def __init__(
        self,
        messages: queue.SimpleQueue[Message] | None = None,
        environment: Mapping[str, str] | None = None,
        folder: str | None = None,
        slot: int = 0,
        imports: Sequence[str] = (),
    ) -> None:
        pipe = subprocess.PIPE
        process = start_process(imports, environment, cwd=folder, stdin=pipe, stdout=pipe)
        assert process.stdin is not None
        assert process.stdout is not None
        super().__init__(process, process.stdin, process.stdout, messages, slot)

    def close(self) -> None:
        """End the worker at once."""
        super().close()
        self.process.kill()
        self.process.wait()
        self.join()


_REAPING_SECONDS = 0.5

Pipes = tuple[int, int]
"""The descriptors that a worker reads tasks from and writes answers to."""


class Forks:
    """Starts ``workers`` on Linux that share one start: a process imports, and then forks.

    That process has computed nothing and has no other thread, so it is safe to fork. Afterwards it
    only tells of each worker's death, and ends a worker whose pipe closes.

    Args:
        count: How many to start. They take the slots from 0.
        messages: Where their answers arrive.
        imports: The modules to load before forking.
    """

    def __init__(
        self, count: int, messages: queue.SimpleQueue[Message], imports: Sequence[str]
    ) -> None:
        pairs = [(os.pipe(), os.pipe()) for _ in range(count)]
        theirs = [(tasks[0], answers[1]) for tasks, answers in pairs]
        self._process = start_process(imports, forks=theirs, stdin=subprocess.DEVNULL, stdout=2)
        self.workers = []
        for slot, (tasks, answers) in enumerate(pairs):
            _close([theirs[slot]])
            ours = os.fdopen(tasks[1], "w"), os.fdopen(answers[0])
            self.workers.append(Worker(self._process, *ours, messages, slot))

    def close(self) -> None:
        """End all at once."""
        for worker in self.workers:
            worker.close()
        try:
            self._process.wait(_REAPING_SECONDS)
        except subprocess.TimeoutExpired:  # It is still importing.
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
        for worker in self.workers:
            worker.join()


def fork_workers(pipes: Sequence[Pipes], serve: Callable[[int, int], None]) -> None:
    """Call ``serve`` with each pair in a process of its own, and return when all have ended."""

    def serve_alone(own: Pipes) -> None:
        _close([pair for pair in pipes if pair is not own])
        serve(*own)

    events, watched = select.poll(), {}
    for pair in pipes:
        child = multiprocessing.get_context("fork").Process(target=serve_alone, args=(pair,))
        child.start()
        for end in (child.sentinel, pair[0]):
            watched[end] = child, pair
            events.register(end, select.POLLHUP)
    while watched:
        child, pair = watched[events.poll()[0][0]]
        for end in (child.sentinel, pair[0]):
            del watched[end]
            events.unregister(end)
        child.kill()
        child.join()
        with suppress(OSError):  # The first line break ends an answer that was cut short.
            os.write(pair[1], f"\n{json.dumps({'died': child.exitcode})}\n".encode())
        _close([pair])


def _close(pipes: Sequence[Pipes]) -> None:
    for pair in pipes:
        for end in pair:
            os.close(end)

"""Workers on Linux that share one start: a process imports the libraries, and then forks.

That process has computed nothing and has no other thread, so it is safe to fork. Afterwards it only
tells of each worker's death, and ends a worker whose pipe closes.
"""

import json
import multiprocessing
import os
import queue
import select
import signal
import subprocess
from collections.abc import Callable, Sequence
from contextlib import suppress

from eegdl.training.runners.process import Message, Worker, start_process

_REAPING_SECONDS = 0.5

Pipes = tuple[int, int]
"""The descriptors that a worker reads tasks from and writes answers to."""


class Forks:
    """Starts ``workers`` that share one interpreter's imports.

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

"""Running folds: in this process, or side by side in worker processes."""

from __future__ import annotations

import os
import queue
from collections import Counter, deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Protocol

import torch

from eegdl.errors import EegdlError, listed
from eegdl.notices import notice
from eegdl.runs.folder import RunFolder
from eegdl.training.progress import fold_name
from eegdl.training.runners.dispatch import fit_fold
from eegdl.training.runners.process import Message, WorkerProcess, raise_failure, task_for

if TYPE_CHECKING:
    from eegdl.training.callbacks import Original

Advance = Callable[[int | None, float], None]
Finish = Callable[[int | None], None]


class Runner(Protocol):
    """Fits folds somewhere. One runner serves every run of a grid."""

    def run(
        self, run: RunFolder, folds: Sequence[int | None], advance: Advance, finish: Finish
    ) -> None:
        """Fit the folds, calling back in this thread as each advances and finishes."""

    def close(self) -> None:
        """End whatever the runner started."""


class InProcess:
    """Fits one fold after another, here. Each fit logs to copies of the ``loggers``."""

    def __init__(self, loggers: Sequence[Original] = ()) -> None:
        self._loggers = loggers

    def run(
        self, run: RunFolder, folds: Sequence[int | None], advance: Advance, finish: Finish
    ) -> None:
        for fold in folds:
            fit_fold(run, fold, True, partial(advance, fold), self._loggers)
            finish(fold)

    def close(self) -> None:
        """Nothing was started."""


class Pool:
    """Worker processes that map the same cached trials and take one fold at a time.

    A worker is a fresh interpreter, so a user's script needs no ``__main__`` guard.
    """

    def __init__(self, jobs: int, devices: int = 1, warm: int = 0) -> None:
        """``warm`` workers start now, to import their libraries while the caller loads data."""
        self._jobs, self._devices = jobs, devices
        self._messages: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._workers: dict[int, WorkerProcess] = {}
        for slot in range(min(warm, jobs)):
            self._worker(slot)

    def _worker(self, slot: int) -> WorkerProcess:
        if slot not in self._workers:
            self._workers[slot] = WorkerProcess(self._messages, self._own_gpus(slot), slot=slot)
        return self._workers[slot]

    def _own_gpus(self, slot: int) -> dict[str, str]:
        """Return the environment that deals the CUDA devices out among the workers."""
        count = torch.cuda.device_count()
        if not count:
            return {}
        visible = os.environ.get("CUDA_VISIBLE_DEVICES", ",".join(map(str, range(count))))
        own = [visible.split(",")[(slot * self._devices + i) % count] for i in range(self._devices)]
        return {"CUDA_VISIBLE_DEVICES": ",".join(own)}

    def run(
        self, run: RunFolder, folds: Sequence[int | None], advance: Advance, finish: Finish
    ) -> None:
        waiting, busy = deque(folds), dict[int, int | None]()
        deaths: Counter[int | None] = Counter()
        while waiting or busy:
            for slot in range(self._jobs):
                if waiting and slot not in busy:
                    busy[slot] = waiting.popleft()
                    self._worker(slot).send(task_for(run, busy[slot]))
            message = self._messages.get()
            slot = message["slot"]
            if "died" in message:
                self._workers.pop(slot).close()
            if slot not in busy:
                continue
            fold = busy[slot]
            raise_failure(message, fold_name(fold))
            if "share" in message:
                advance(fold, message["share"])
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

    def close(self) -> None:
        while self._workers:
            self._workers.popitem()[1].close()

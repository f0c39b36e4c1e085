"""Running folds: in this process, or side by side in worker processes."""

import json
import os
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Protocol

import torch

from eegdl.errors import EegdlError, listed
from eegdl.notices import notice
from eegdl.training.fit import fit_fold
from eegdl.training.folder import RunFolder
from eegdl.training.progress import fold_name

Advance = Callable[[int | None, float], None]
Finish = Callable[[int | None], None]

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Runner(Protocol):
    """Fits folds somewhere. One runner serves every run of a grid."""

    def run(
        self, run: RunFolder, folds: Sequence[int | None], advance: Advance, finish: Finish
    ) -> None:
        """Fit the folds, calling back in this thread with each share done and each fold finished."""

    def close(self) -> None:
        """End whatever the runner started."""


class InProcess:
    """Fits one fold after another, here."""

    def run(
        self, run: RunFolder, folds: Sequence[int | None], advance: Advance, finish: Finish
    ) -> None:
        for fold in folds:
            fit_fold(run, fold, True, lambda share, fold=fold: advance(fold, share))  # type: ignore[misc]
            finish(fold)

    def close(self) -> None:
        """Nothing was started."""


class Pool:
    """Worker processes that map the same cached trials and take one fold at a time.

    A worker is a fresh interpreter, so a user's script needs no ``__main__`` guard, and it ends
    when its input closes, so it cannot outlive a killed parent.
    """

    def __init__(self, jobs: int, devices: int = 1, warm: int = 0) -> None:
        """``warm`` workers start now, to import their libraries while the caller loads data."""
        self._jobs, self._devices = jobs, devices
        self._messages: queue.SimpleQueue[tuple[int, dict[str, Any]]] = queue.SimpleQueue()
        self._workers: dict[int, subprocess.Popen[str]] = {}
        for slot in range(min(warm, jobs)):
            self._start(slot)

    def _start(self, slot: int) -> None:
        environment = {**os.environ, **dict.fromkeys(_THREAD_VARIABLES, "1")}
        if gpus := torch.cuda.device_count():
            visible = os.environ.get("CUDA_VISIBLE_DEVICES", ",".join(map(str, range(gpus))))
            own = [
                visible.split(",")[(slot * self._devices + i) % gpus] for i in range(self._devices)
            ]
            environment["CUDA_VISIBLE_DEVICES"] = ",".join(own)
        process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-m",
                "eegdl.training.worker",
                json.dumps(sys.path, default=str),
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=environment,
            start_new_session=True,  # Ctrl-C reaches the parent alone, which ends the workers.
        )
        self._workers[slot] = process
        threading.Thread(target=self._listen, args=(slot, process), daemon=True).start()

    def _listen(self, slot: int, process: "subprocess.Popen[str]") -> None:
        assert process.stdout is not None
        with process.stdout as lines, suppress(ValueError):
            for line in lines:
                self._messages.put((slot, json.loads(line)))
        self._messages.put((slot, {"died": process.wait()}))

    def _send(self, slot: int, run: RunFolder, fold: int | None) -> None:
        if slot not in self._workers:
            self._start(slot)
        stdin = self._workers[slot].stdin
        task = {"run": str(run.path.absolute()), "cache": str(run.trials().folder), "fold": fold}
        with suppress(OSError):  # If the worker is dead, its listener says so.
            print(json.dumps(task), file=stdin, flush=True)

    def run(
        self, run: RunFolder, folds: Sequence[int | None], advance: Advance, finish: Finish
    ) -> None:
        waiting, busy = deque(folds), dict[int, int | None]()
        retried: set[int | None] = set()
        lost: list[str] = []
        while waiting or busy:
            for slot in range(self._jobs):
                if waiting and slot not in busy:
                    busy[slot] = waiting.popleft()
                    self._send(slot, run, busy[slot])
            slot, message = self._messages.get()
            if "share" in message:
                advance(busy[slot], message["share"])
            elif "mistake" in message:
                raise EegdlError(message["mistake"])
            elif "crash" in message:
                raise RuntimeError(
                    f"{fold_name(busy[slot])} failed in its worker:\n{message['crash']}"
                )
            elif "died" not in message:
                finish(busy.pop(slot))
            else:
                self._end(slot)
                if slot not in busy:
                    continue
                fold = busy.pop(slot)
                if fold in retried:
                    lost.append(fold_name(fold))
                    continue
                notice(
                    f"The worker of {fold_name(fold)} died (code {message['died']}); it goes on in another."
                )
                retried.add(fold)
                waiting.append(fold)
        if lost:
            raise EegdlError(
                f"The worker of {listed(lost)} died twice, perhaps for lack of memory. The other "
                "folds are kept: repeat the command with fewer --jobs."
            )

    def _end(self, slot: int) -> None:
        process = self._workers.pop(slot)
        process.kill()
        process.wait()
        assert process.stdin is not None
        with suppress(OSError):
            process.stdin.close()

    def close(self) -> None:
        for slot in list(self._workers):
            self._end(slot)

"""A handle on one ``eegdl.training.runners.worker`` process. It does not import PyTorch."""

from __future__ import annotations

import json
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from eegdl.errors import EegdlError

if TYPE_CHECKING:
    from eegdl.runs.folder import RunFolder

Message = dict[str, Any]

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


def task_for(run: RunFolder, fold: int | None) -> Message:
    """Return what another process needs to fit a fold."""
    places = {"run": str(run.path.absolute()), "cache": str(run.trials().folder)}
    return {**places, "fold": fold, "subject": run.subject}


def raise_failure(message: Message, name: str) -> None:
    """Raise here what went wrong with the fit ``name`` in a worker, if anything did."""
    if "mistake" in message:
        raise EegdlError(message["mistake"])
    if "crash" in message:
        raise RuntimeError(f"{name} failed in its worker:\n{message['crash']}")


class WorkerProcess:
    """A worker that ends when its input closes, so that it cannot outlive this process.

    Its answers arrive in ``messages``; if it dies, the last is ``{"died": exit code}``. Each
    carries the ``slot``, which tells apart workers that share a queue.
    """

    def __init__(
        self,
        messages: queue.SimpleQueue[Message] | None = None,
        environment: Mapping[str, str] | None = None,
        folder: str | None = None,
        slot: int = 0,
        imports: Sequence[str] = (),
    ) -> None:
        """The worker loads the modules ``imports`` while it waits for its first task."""
        self.messages, self.slot = messages or queue.SimpleQueue(), slot
        self._is_closed = False
        path = json.dumps(sys.path, default=str)
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "eegdl.training.runners.worker", path, *imports],
            cwd=folder,
            env={**os.environ, **_ONE_THREAD, **(environment or {})},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            # Ctrl-C is for the parent alone. POSIX heeds the first of these, Windows the second.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        assert self.process.stdout is not None
        with self.process.stdout as answers:
            for line in answers:
                with suppress(ValueError):
                    self.messages.put({**json.loads(line), "slot": self.slot})
        code = self.process.wait()
        if not self._is_closed:
            self.messages.put({"died": code, "slot": self.slot})

    def send(self, task: Message) -> None:
        """Give the worker a task. If it is dead, its last message says so."""
        with suppress(OSError):
            print(json.dumps(task), file=self.process.stdin, flush=True)

    def close(self) -> None:
        """End the worker at once."""
        assert self.process.stdin is not None
        self._is_closed = True
        self.process.kill()
        with suppress(OSError):
            self.process.stdin.close()
        self.process.wait()
        self._listener.join(timeout=1)

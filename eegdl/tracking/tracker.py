"""Tracking a run folder in Weights & Biases. No failure of W&B reaches the caller."""

import os
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from filelock import FileLock

from eegdl.configuration import as_plain
from eegdl.notices import notice
from eegdl.runs.folder import RunFolder
from eegdl.runs.records import FoldRecord, Results, Verdict, verdict_of
from eegdl.storage import digest, plain, read_json, write_json
from eegdl.tracking import client
from eegdl.tracking.client import FORMAT_VERSION, was_sent
from eegdl.tracking.content import (
    Content,
    fold_run,
    no_content,
    running_fold,
    summary_run,
    sweep_run,
)

_LOCAL_MODES = ("offline", "dryrun", "disabled")
_SECONDS_AFTER_INTERRUPT = 5.0
_SECONDS_BETWEEN_UPDATES = 2.0  # Of one fold's curves, so that quick epochs are not slowed down.


def in_sweep() -> bool:
    """Say whether a W&B sweep agent started this run."""
    return bool(os.environ.get("WANDB_SWEEP_ID"))


def _callers_run() -> Any:
    """Return the run that a function under ``wandb.agent`` has opened itself, if it has."""
    return getattr(sys.modules.get("wandb"), "run", None)


def _sweep_key() -> str:
    """A sweep may draw one configuration twice, and each of its runs needs the score."""
    return "sweep-" + digest([os.environ.get(f"WANDB_{name}_ID") for name in ("SWEEP", "RUN")])[:8]


class Tracker:
    """Logs one W&B run per fold and a summary run, in one group; in a sweep, a single run.

    A child process does the logging while training goes on. What it has logged is noted in the
    run's ``wandb`` folder, so that a resumed run logs only the rest.
    """

    def __init__(self, run: RunFolder, mode: Literal["online", "offline"]) -> None:
        self.run, self.mode = run, mode
        self.folder = run.path.absolute() / "wandb"
        self._log = self.folder / "outbox" / f"client-{uuid.uuid4().hex[:8]}.log"
        self._process: subprocess.Popen[bytes] | None = None
        self._keys: list[str] = []
        self._told: set[str] = set()
        self._curves: dict[int, list[dict[str, float]]] = {}
        self._next_update: dict[int, float] = {}
        if mode == "online" and os.environ.get("WANDB_MODE") in _LOCAL_MODES:
            self.mode = "offline"
            notice(f"WANDB_MODE is {os.environ['WANDB_MODE']}, so the W&B runs are kept offline.")

    def open_sweep(self) -> None:
        """Open a sweep's run before the folds. It ends as failed unless ``log_summary`` follows."""
        with self._guarded():
            key = _sweep_key()
            if in_sweep() and _callers_run() is None and not was_sent(self.folder, key, self.mode):
                self._enqueue(
                    key + client.OPEN_SUFFIX, self._message(key, "sweep", no_content(), {})
                )

    def log_epoch(self, fold: int, scores: dict[str, float]) -> None:
        """Log a row of a fold's curves while it trains.

        A fold that resumes in mid-training is left to ``log_fold``, which has its first epochs.
        """
        is_first = (scores.get("member", 0), scores["epoch"]) == (0, 1)
        if in_sweep() or not (is_first or fold in self._curves):
            return
        self._curves.setdefault(fold, []).append(scores)
        if time.monotonic() < self._next_update.get(fold, 0):
            return
        with self._guarded():
            key, content = f"fold-{fold}", running_fold(pd.DataFrame(self._curves[fold]))
            self._enqueue(
                key + client.OPEN_SUFFIX, self._message(key, "fold", content, {"fold": fold})
            )
        self._next_update[fold] = time.monotonic() + _SECONDS_BETWEEN_UPDATES

    def log_fold(self, record: FoldRecord) -> None:
        """Log an entry of the results' ``folds``, unless it has been logged."""
        if in_sweep():
            return
        with self._guarded():
            number = record["fold"]
            content = fold_run(record, self.run.curves(number))
            self._send(f"fold-{number}", "fold", content, {"fold": number})

    def log_summary(self, results: Results, model_files: list[Path]) -> None:
        """Log ``results.json`` and the model. A sweep gets the validation scores alone."""
        with self._guarded():
            if not in_sweep():
                self._send(
                    "summary", "summary", summary_run(results, model_files), {}, verdict_of(results)
                )
            elif (active := _callers_run()) is not None:
                client.fill(active, self._message("sweep", "sweep", sweep_run(results), {}))
            else:
                self._send(_sweep_key(), "sweep", sweep_run(results), {})

    def close(self) -> None:
        """Wait for the client while it makes progress, then say where the runs are."""
        process, self._process = self._process, None
        if process is None:
            return
        interrupted = isinstance(sys.exception(), KeyboardInterrupt)
        with self._guarded():
            try:
                with suppress(OSError):
                    process.stdin.close()  # type: ignore[union-attr]
                self._wait(process, interrupted)
            finally:
                process.kill()
                process.wait()
            self._relay_failures()
            self._report()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._notice_once(
                f"W&B logging failed ({type(error).__name__}: {error}). The run is unharmed."
            )

    def _notice_once(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            notice(text)

    @cached_property
    def _token(self) -> str:
        """A random name for this run folder, shared by every process that logs it."""
        path = self.folder / "group.json"
        self._log.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(self._log.with_name("group.lock")):
            if not path.exists():
                write_json(path, {"format_version": FORMAT_VERSION, "token": uuid.uuid4().hex[:8]})
            return str(read_json(path, FORMAT_VERSION)["token"])

    def _message(
        self,
        key: str,
        job: str,
        content: Content,
        extra: dict[str, Any],
        verdict: Verdict | None = None,
    ) -> dict[str, Any]:
        """Return all that the client needs. Only the summary comes late enough for a verdict."""
        caveats, name = (
            verdict["caveats"] if verdict else self.run.caveats(),
            self.folder.parent.name[:60],
        )
        warnings = verdict["warnings"] if verdict else []
        doubts = {"untested": verdict and "untested" in verdict["score"], "warnings": warnings}
        own_tags = [tag for tag in os.environ.get("WANDB_TAGS", "").split(",") if tag]
        caveat_tags = dict.fromkeys(tag for kind in self.run.caveat_kinds() for tag in kind.tags)
        init = {
            "job_type": job,
            "tags": [*own_tags, *caveat_tags, *(tag for tag, holds in doubts.items() if holds)],
            "notes": " ".join([*caveats, *warnings, os.environ.get("WANDB_NOTES", "")]).strip()
            or None,
            "config": {**as_plain(self.run.config), "caveats": caveats, **extra},
        }
        if job != "sweep":
            group = os.environ.get("WANDB_RUN_GROUP") or f"{name}-{self._token}"
            init |= {"id": f"{self._token}-{key}", "name": f"{name}-{key}", "group": group}
        about = {"token": self._token, "classes": self.run.trials().classes, "caveats": caveats}
        return dict(
            plain(
                {
                    "format_version": FORMAT_VERSION,
                    "init": init,
                    "verdict": verdict,
                    **about,
                    **content,
                }
            )
        )

    def _send(
        self,
        key: str,
        job: str,
        content: Content,
        extra: dict[str, Any],
        verdict: Verdict | None = None,
    ) -> None:
        if key in self._keys or was_sent(self.folder, key, self.mode):
            return
        message = self._message(key, job, content, extra, verdict)
        self._keys.append(key)
        self._enqueue(key, message)

    def _enqueue(self, key: str, message: dict[str, Any]) -> None:
        write_json(self.folder / "outbox" / f"{key}.json", message)
        self._process = self._process or self._start()
        # If the client has died, close() reports what it left undone.
        with suppress(OSError):
            self._process.stdin.write(f"{key}\n".encode())  # type: ignore[union-attr]
        self._relay_failures()

    def _start(self) -> subprocess.Popen[bytes]:
        """Start the client. With no terminal it cannot prompt, and its output goes to a file."""
        environment = {"WANDB_PROJECT": "eegdl", **client.TIMEOUTS, **os.environ}
        environment.pop("WANDB_SERVICE", None)
        environment["WANDB_MODE"] = self.mode
        environment["WANDB_DATA_DIR"] = str(self.folder)
        if self.mode == "offline":
            environment["WANDB_ERROR_REPORTING"] = "false"
        command = [sys.executable, "-P", "-m", client.__name__, str(self.folder), self.mode]
        with self._log.open("ab") as log:
            return subprocess.Popen(
                command, bufsize=0, stdin=subprocess.PIPE, stdout=log, stderr=log, env=environment
            )

    def _unsent(self) -> list[str]:
        return [key for key in self._keys if not was_sent(self.folder, key, "offline")]

    def _wait(self, process: subprocess.Popen[bytes], interrupted: bool) -> None:
        while True:
            progress = (self._unsent(), self._log.stat().st_size)
            with suppress(subprocess.TimeoutExpired):
                process.wait(_SECONDS_AFTER_INTERRUPT if interrupted else client.run_timeout())
                return
            if (
                interrupted
                or not progress[0]
                or progress == (self._unsent(), self._log.stat().st_size)
            ):
                return

    def _relay_failures(self) -> None:
        for line in self._log.read_text(encoding="utf-8", errors="replace").splitlines():
            if line.startswith(client.FAILURE_PREFIX):
                self._notice_once(line.removeprefix(client.FAILURE_PREFIX))

    def _report(self) -> None:
        unsent = self._unsent()
        if unsent:
            notice(
                f"W&B did not take {len(unsent)} of {len(self._keys)} runs; see {self._log}. "
                "Training is unharmed, and the same command logs them later."
            )
        sent = [key for key in self._keys if key not in unsent]
        urls = [read_json(self.folder / "sent" / f"{key}.json")["url"] for key in sent]
        if None in urls:
            notice(f"W&B runs are offline in {self.folder}; `wandb sync` uploads them.")
        elif urls:
            notice(f"W&B: {urls[-1]}")

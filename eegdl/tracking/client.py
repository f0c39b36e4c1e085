"""The process that talks to W&B, so that nothing the client does can harm training.

``python -m eegdl.tracking.client FOLDER MODE`` reads keys from standard input, one per line.
It makes a W&B run of ``FOLDER/outbox/KEY.json`` and leaves the receipt ``FOLDER/sent/KEY.json``.
A key that ends in ``OPEN_SUFFIX`` opens the run and logs its history so far. It may come many
times, and the run fails unless the plain key follows.
"""

import faulthandler
import os
import shutil
import signal
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

from filelock import FileLock

from eegdl.storage import read_json, write_json

FORMAT_VERSION = 1
OPEN_SUFFIX = "-open"
FAILURE_PREFIX = "eegdl: "
"""What a line of output starts with when it is meant for the user."""
TIMEOUTS = {"WANDB_INIT_TIMEOUT": "20", "WANDB_FINISH_TIMEOUT": "90"}
"""Seconds to reach the server and to upload a run, unless the user sets these variables."""

_opened: dict[str, Any] = {}
"""The runs that wait for the rest of their content, by key."""
_logged_points: defaultdict[Any, set[tuple[int, str]]] = defaultdict(set)
"""Each run's epochs and curve names that have been logged."""


def run_timeout() -> float:
    """Return the seconds that one run may take before the client counts as hung."""
    return 30 + sum(float(os.environ.get(name) or usual) for name, usual in TIMEOUTS.items())


def was_sent(folder: Path, key: str, mode: str) -> bool:
    """Say whether a W&B run has been logged, so that it is not logged twice.

    Args:
        folder: The run folder's ``wandb`` folder.
        key: The name of the W&B run's message, such as ``fold-0``.
        mode: ``online`` or ``offline``. A run that was logged offline can still go online.
    """
    path = folder / "sent" / f"{key}.json"
    return path.exists() and read_json(path, FORMAT_VERSION)["mode"] in (mode, "online")


def fill(run: Any, message: dict[str, Any]) -> None:
    """Log a message's history, confusion matrices, tables, summary and model to an open run."""
    import wandb

    _log_history(run, message["history"])
    media = {
        name: wandb.Table(columns=list(rows[0]), data=[list(row.values()) for row in rows])
        for name, rows in message["tables"].items()
        if rows
    }
    if message["confusion"]:
        media["confusion"] = _confusion_chart(message)
    if media:
        run.log(media)
    run.summary.update(message["summary"])
    if message["files"]:
        metadata = {"classes": message["classes"], **message["verdict"]}
        model = wandb.Artifact(f"model-{message['token']}", type="model", metadata=metadata)
        for name, path in message["files"].items():
            model.add_file(path, name=name, skip_cache=True)
        run.log_artifact(model)


def _log_history(run: Any, history: list[dict[str, Any]]) -> None:
    """Log rows. Of a curve over epochs, log only the points that the run does not have yet."""
    logged = _logged_points[run]
    defined = {name for _, name in logged}
    for row in history:
        if "epoch" not in row:
            run.log(row)
            continue
        epoch = row["epoch"]
        new = {name: row[name] for name in row if name != "epoch" and (epoch, name) not in logged}
        for name in sorted(new.keys() - defined):
            run.define_metric(name, step_metric="epoch")
        defined.update(new)
        logged.update((epoch, name) for name in new)
        if new:
            run.log({"epoch": epoch, **new})


def _confusion_chart(message: dict[str, Any]) -> Any:
    import wandb

    cells = [
        (true, predicted)
        for true, row in enumerate(message["confusion"])
        for predicted, count in enumerate(row)
        for _ in range(count)
    ]
    return wandb.plot.confusion_matrix(
        y_true=[true for true, _ in cells],
        preds=[predicted for _, predicted in cells],
        class_names=message["classes"],
        title=" ".join(["Test trials.", *message["caveats"]]),
    )


def _open(folder: Path, message: dict[str, Any], mode: str) -> Any:
    import wandb

    if mode == "offline" and "id" in message["init"]:
        for unfinished in folder.glob(f"offline-run-*-{message['init']['id']}"):
            shutil.rmtree(unfinished)
    # Folds train in other processes, so this one's console and hardware readings would mislead.
    settings = wandb.Settings(
        silent=True,
        reinit="create_new",  # Several folds train at once.
        console="off",
        disable_git=True,
        save_code=False,
        finish_timeout_raises=True,
        x_save_requirements=False,
        x_disable_stats=True,
        x_disable_meta=True,
        x_disable_machine_info=True,
    )
    resume = "allow" if mode == "online" else None
    return wandb.init(
        **message["init"], dir=folder.parent, mode=mode, resume=resume, settings=settings
    )


def _log_run(folder: Path, key: str, message: dict[str, Any], mode: str) -> None:
    """Bring an open run up to date; or fill and finish one, and leave its receipt."""
    import wandb

    try:
        run = _opened.pop(key.removesuffix(OPEN_SUFFIX), None) or _open(folder, message, mode)
        if key.endswith(OPEN_SUFFIX):
            _opened[key.removesuffix(OPEN_SUFFIX)] = run
            _log_history(run, message["history"])
            return
        with run:
            fill(run, message)
            url = str(run.url) if mode == "online" else None
    except Exception:
        wandb.teardown(exit_code=1)  # Or the run's ID stays in use, and it cannot be kept offline.
        _opened.clear()
        raise
    receipt = {"format_version": FORMAT_VERSION, "mode": mode, "url": url}
    write_json(folder / "sent" / f"{key}.json", receipt)


def _log_once(folder: Path, key: str, mode: str) -> None:
    path = folder / "outbox" / f"{key}.json"
    # A client that outlived a killed parent, or another array job's, may hold the same key.
    with FileLock(path.with_suffix(".lock")):
        if not was_sent(folder, key.removesuffix(OPEN_SUFFIX), mode):
            _log_run(folder, key, read_json(path, FORMAT_VERSION), mode)


def _try_logging(folder: Path, key: str, mode: str) -> bool:
    """Log a run. A failure's cause goes to standard output, as one line."""
    faulthandler.dump_traceback_later(run_timeout(), exit=True)
    try:
        _log_once(folder, key, mode)
    except Exception as error:
        cause = " ".join(str(error).split()).rstrip(".")[:300]
        outcome = "The runs are kept offline." if mode == "online" else "Training is unharmed."
        print(
            f"{FAILURE_PREFIX}W&B failed {mode} ({type(error).__name__}: {cause}). {outcome}",
            flush=True,
        )
        return False
    finally:
        faulthandler.cancel_dump_traceback_later()
    return True


def main(folder: Path, mode: str) -> None:
    """Log runs until standard input closes. After an online failure, keep them offline."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for line in sys.stdin:
        if not _try_logging(folder, line.strip(), mode) and mode == "online":
            mode = "offline"
            _try_logging(folder, line.strip(), mode)
    faulthandler.dump_traceback_later(run_timeout(), exit=True)
    for run in _opened.values():
        run.finish(exit_code=1)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])

"""A worker process: it reads folds to fit, and answers, in JSON lines."""

import gc
import json
import os
import queue
import sys
import threading
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from eegdl.errors import EegdlError
from eegdl.training.allocator import keep_freed_memory


def _take_input() -> int:
    """Move the parent's pipe away from standard input, and return its descriptor.

    On Windows, loading NumPy or SciPy queries standard input, and waits for ever behind a thread
    that is reading from it.
    """
    pipe = os.dup(0)
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return pipe


def _read_tasks(pipe: int, tasks: "queue.SimpleQueue[dict[str, Any]]") -> None:
    with os.fdopen(pipe) as lines, suppress(ValueError):
        for line in lines:
            tasks.put(json.loads(line))
    os._exit(0)  # The parent is gone. Whatever was being written is not yet in place.


def main() -> None:
    """Serve the parent until it closes the pipe. Arguments: its path, and modules to import."""
    sys.path[:] = json.loads(sys.argv[1])
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # What a model prints must not be taken for an answer.
    tasks: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
    threading.Thread(target=_read_tasks, args=(_take_input(), tasks), daemon=True).start()

    def answer(**message: object) -> None:
        try:
            print(json.dumps(message), file=answers, flush=True)
        except OSError:
            os._exit(0)

    keep_freed_memory()
    gc.disable()  # Collecting during these imports costs a tenth of their time and frees nothing.
    from eegdl.runs.folder import RunFolder
    from eegdl.training.devices import leave_explaining_to_parent
    from eegdl.training.runners.dispatch import fit_fold

    leave_explaining_to_parent()
    for module in sys.argv[2:]:
        import_module(module)
    gc.freeze()
    gc.enable()
    run = None
    while True:
        task = tasks.get()
        try:
            if run is None or run.path != Path(task["run"]):
                run = RunFolder.open(task["run"], Path(task["cache"]))
            if "rank" in task:
                from eegdl.training.runners.distributed import fit_rank

                fit_rank(run, task, lambda stage: answer(stage=stage))
            else:
                fit_fold(run, task["fold"], True, lambda stage: answer(stage=stage))
        except (EegdlError, OSError) as error:
            answer(mistake=str(error))
        except Exception:
            answer(crash=traceback.format_exc())
        else:
            answer(finished=True)


if __name__ == "__main__":
    main()

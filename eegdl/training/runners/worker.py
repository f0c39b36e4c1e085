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
from typing import Unpack

from eegdl.errors import EegdlError
from eegdl.training.allocator import keep_freed_memory
from eegdl.training.runners.process import FoldTask, Message, fork_workers

Tasks = queue.SimpleQueue[FoldTask]


def _take_input() -> int:
    """Move the parent's pipe away from standard input, and return its descriptor.

    On Windows, loading NumPy or SciPy queries standard input, and waits for ever behind a thread
    that is reading from it.
    """
    pipe = os.dup(0)
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return pipe


def _listen(pipe: int) -> Tasks:
    """Return the tasks as they arrive, and end this process when the pipe closes."""
    tasks: Tasks = queue.SimpleQueue()

    def read() -> None:
        with os.fdopen(pipe) as lines, suppress(ValueError):
            for line in lines:
                tasks.put(json.loads(line))
        os._exit(0)  # The parent is gone. Whatever was being written is not yet in place.

    threading.Thread(target=read, daemon=True).start()
    return tasks


def _load(modules: list[str]) -> None:
    keep_freed_memory()
    gc.disable()  # Collecting during these imports costs a tenth of their time and frees nothing.
    for module in ("eegdl.training.runners.dispatch", *modules):
        import_module(module)
    gc.freeze()
    gc.enable()


def _serve(tasks: Tasks, pipe: int) -> None:
    import numpy as np

    from eegdl.runs.folder import RunFolder
    from eegdl.training.devices import leave_explaining_to_parent
    from eegdl.training.runners.dispatch import fit_fold

    def answer(**message: Unpack[Message]) -> None:
        try:
            print(json.dumps(message), file=answers, flush=True)
        except OSError:
            os._exit(0)

    leave_explaining_to_parent()
    np.random.seed()  # noqa: NPY002  # Forks would draw alike in a user's code that sets no seed.
    answers, run = os.fdopen(pipe, "w"), None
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


def main() -> None:
    """Serve the parent until it closes the pipe. The argument is that of ``start_process``."""
    given = json.loads(sys.argv[1])
    sys.path[:] = given["path"]
    if given["forks"]:
        _load(given["imports"])
        fork_workers(given["forks"], lambda tasks, answers: _serve(_listen(tasks), answers))
        os._exit(0)
    answers = os.dup(1)
    os.dup2(2, 1)  # What a model prints must not be taken for an answer.
    tasks = _listen(_take_input())
    _load(given["imports"])
    _serve(tasks, answers)


if __name__ == "__main__":
    main()

"""The cores, memory and disk that a fit may use."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch
from threadpoolctl import threadpool_limits

from eegdl.errors import EegdlError
from eegdl.schema import TrainConfig
from eegdl.storage import cache_root


def default_jobs(train: TrainConfig) -> int:
    """Return how many fits the cores can run side by side."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, (cores or 1) // (train.threads * train.devices))


@contextmanager
def limit_threads(threads: int) -> Iterator[None]:
    """Compute on so many threads, and leave the caller's threads and random state as they were."""
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with threadpool_limits(threads), torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def shortages_explained(run: Path) -> Iterator[None]:
    """Turn a lack of memory or disk, however a library wraps it, into a message with the remedy."""
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while cause is not None:
            if message := _shortage(cause, run):
                raise EegdlError(message) from cause
            cause = cause.__cause__ or cause.__context__
        raise


def _shortage(error: BaseException, run: Path) -> str | None:
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        place = error.filename or f"{run} or the cache in {cache_root()}"
        return (
            f"There is no room to write {place} ({error.strerror}). Free some space, or move "
            "--out or EEGDL_CACHE to another disk. Finished folds are kept."
        )
    of_torch = isinstance(error, RuntimeError) and any(
        words in str(error) for words in ("can't allocate memory", "out of memory", "enough memory")
    )
    if of_torch or isinstance(error, MemoryError):
        detail = str(error).partition("\n")[0][-200:].rstrip(".") or type(error).__name__
        return (
            f"A fit of {run} ran out of memory ({detail}). Lower --jobs or, from a GPU, set "
            "train.accelerator=cpu: finished folds are kept. In another --out folder, lower "
            "train.batch_size, take a smaller model, or shrink the input with data.resample, "
            "data.channels or a longer data.sliding.stride."
        )
    if isinstance(error, RuntimeError) and "busy or unavailable" in str(error):
        return (
            f"A fit of {run} found its GPU busy: it may admit one process at a time. Set --jobs to "
            "the number of GPUs. Finished folds are kept."
        )
    return None

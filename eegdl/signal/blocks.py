"""Trials that are computed a block at a time, and work that the cores share."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

Item = TypeVar("Item")
Result = TypeVar("Result")

BLOCK_VALUES = 1 << 19
"""About how many values a block of trials holds. Work on one takes some 50 MB on each core."""

_MOST_THREADS = 8  # Beyond this, threads mostly wait for Python's lock or for the disk.
_thread = threading.local()


class LazyTrials:
    """A read-only ``(trial, channel, time)`` array whose trials are made when it is indexed.

    Any NumPy index gives an ordinary float32 array, and only the trials that it names are made.

    Args:
        shape: The number of trials, channels and samples.
        make: Gives the trials at some positions ``(trial,)``. It is never asked for more than a
            block, or for nothing, and several threads may call it at once.
    """

    ndim = 3
    dtype = np.dtype(np.float32)

    def __init__(self, shape: tuple[int, ...], make: Callable[[np.ndarray], np.ndarray]) -> None:
        self.shape, self._make = shape, make

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def nbytes(self) -> int:
        """The bytes that all trials would take in memory."""
        return math.prod(self.shape) * self.dtype.itemsize

    def __getitem__(self, key: Any) -> np.ndarray:
        first, *rest = key if isinstance(key, tuple) else (key,)
        if first is Ellipsis or first is None:
            return self[:][key]
        rows = np.arange(len(self))[first]
        trials = self._trials(rows.reshape(-1))
        if not rest:
            return trials.reshape(*rows.shape, *self.shape[1:])
        own = slice(None) if isinstance(first, slice) else np.arange(rows.size).reshape(rows.shape)
        return trials[(own, *rest)]

    def __iter__(self) -> Iterator[np.ndarray]:
        for block in block_slices(self.shape):
            yield from self[block]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel to another process as an array, as a mapped file does."""
        return np.asarray, (self[:],)

    def _trials(self, rows: np.ndarray) -> np.ndarray:
        shape = len(rows), *self.shape[1:]
        blocks = block_slices(shape)
        if len(blocks) == 1:
            return np.ascontiguousarray(self._make(rows))
        trials = np.empty(shape, self.dtype)
        for block in blocks:
            trials[block] = self._make(rows[block])
        return trials


TrialArray = np.ndarray | LazyTrials


def select_trials(signal: TrialArray, rows: np.ndarray) -> LazyTrials:
    """Return the trials at the positions ``rows`` (trial,), without making or copying them."""
    return LazyTrials((len(rows), *signal.shape[1:]), lambda own: signal[rows[own]])


def block_slices(shape: tuple[int, ...]) -> list[slice]:
    """Divide trials of this shape into blocks of a few megabytes."""
    size = max(1, BLOCK_VALUES // max(math.prod(shape[1:]), 1))
    return [slice(start, start + size) for start in range(0, shape[0], size)]


def map_blocks(function: Callable[[np.ndarray], Result], signal: TrialArray) -> Iterator[Result]:
    """Apply a function to ``(trial, channel, time)`` block by block, side by side on the cores.

    The results come in order, and the blocks are the same however many cores there are.
    """
    blocks = block_slices(signal.shape)
    return side_by_side(lambda block: function(np.asarray(signal[block])), blocks)


def side_by_side(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield ``function(item)`` for each item in order, computed by one thread per core.

    NumPy, hashing and reading let other threads run meanwhile. The caller's thread takes the
    items, and only a few ahead of the results. Called from such a thread, this starts no more.
    """
    count = _thread_count()
    if count == 1 or (isinstance(items, list) and len(items) < 2):
        yield from map(function, items)
        return
    pending: deque[Future[Result]] = deque()
    threads = ThreadPoolExecutor(count, initializer=setattr, initargs=(_thread, "is_shared", True))
    try:
        for item in items:
            pending.append(threads.submit(function, item))
            while pending and (len(pending) > count or pending[0].done()):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        threads.shutdown(cancel_futures=True)


def _thread_count() -> int:
    if getattr(_thread, "is_shared", False):
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)

"""Sharing work on many small matrices among idle cores. The results do not depend on it."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

_LEAST_VALUES = 2**14
"""A smaller part does not repay its thread."""

_cores = ContextVar("cores", default=1)


@contextmanager
def idle_cores(count: int) -> Iterator[None]:
    """Let ``in_parts`` use so many cores in this block. Elsewhere other folds may need them."""
    token = _cores.set(count)
    try:
        yield
    finally:
        _cores.reset(token)


def in_parts(function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
    """Return ``function(rows)``, of a function that treats each row of ``(row, ...)`` by itself."""
    count = min(_cores.get(), len(rows), rows.size // _LEAST_VALUES)
    if count < 2:
        return function(rows)
    with ThreadPoolExecutor(count) as threads:
        return np.concatenate(list(threads.map(function, np.array_split(rows, count))))

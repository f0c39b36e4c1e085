"""Marking cache entries as in use, so that no process removes them.

A hold is a locked file of its own, which the system unlocks when its process dies. That needs
neither shared locks, which Windows lacks, nor process numbers, which differ between machines.
"""

import os
import threading
import uuid
import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

_FOLDER = ".holds"
_RECENT = 2
"""A thread keeps its last entries, for the time between asking for one and opening it."""


class _Hold:
    """Holds an entry for as long as anything refers to this object."""

    def __init__(self, entry: Path) -> None:
        root = entry.parent.parent
        name = f"{entry.parent.name}.{entry.name}.{uuid.uuid4().hex[:12]}"
        lock = FileLock(root / _FOLDER / name, thread_local=False)
        # Who may not write to a cache can still read it.
        with suppress(OSError, NotImplementedError), gate(root):
            lock.acquire()
            weakref.finalize(self, _release, lock, os.getpid())


class _Recent(threading.local):
    def __init__(self) -> None:
        self.holds: deque[_Hold] = deque(maxlen=_RECENT)


_holds: weakref.WeakValueDictionary[Path, _Hold] = weakref.WeakValueDictionary()
_recent = _Recent()


def gate(root: Path) -> BaseFileLock:
    """Return the lock under which a cache's holds are taken and its entries removed."""
    (root / _FOLDER).mkdir(parents=True, exist_ok=True)
    return FileLock(root / _FOLDER / "gate")


def hold(entry: Path, owner: object) -> None:
    """Keep an entry for as long as ``owner`` lives."""
    weakref.finalize(owner, id, _hold_of(entry))  # A finalizer keeps its arguments alive.


@contextmanager
def holding(entry: Path) -> Iterator[None]:
    """Keep an entry in this block, and then until the thread has gone on to other entries."""
    held = _hold_of(entry)
    yield
    _recent.holds.append(held)


def _hold_of(entry: Path) -> _Hold:
    return _holds.get(entry) or _holds.setdefault(entry, _Hold(entry))


def release_recent() -> None:
    """Give up this thread's holds that have no owner."""
    _recent.holds.clear()


def held_entries(root: Path) -> set[Path]:
    """Return the entries that any process holds. Call it inside the ``gate``."""
    held = set()
    for file in (root / _FOLDER).glob("*.*.*"):
        lock = FileLock(file)
        try:
            lock.acquire(timeout=0)
        except (Timeout, OSError):  # Another user's hold cannot be tried, and so counts.
            held.add(root.joinpath(*file.name.split(".")[:2]))
        else:
            _release(lock, os.getpid())
    return held


def _release(lock: BaseFileLock, process: int) -> None:
    if process == os.getpid():  # A forked child leaves its parent's holds alone.
        with suppress(OSError):
            lock.release()
            Path(lock.lock_file).unlink()

"""Which entries of the cache are in use, and removing those that were used longest ago.

An entry is in use while a process holds it. A hold is a locked file of its own, which the system
unlocks when its process dies. That needs neither shared locks, which Windows lacks, nor process
numbers, which differ between machines.
"""

import gc
import math
import os
import re
import shutil
import threading
import uuid
import weakref
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from filelock import BaseFileLock, FileLock, Timeout

from eegdl.errors import EegdlError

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


MEMORY = "memory"
DERIVED = ("raw", "trials", "features", "ica")
"""The kinds of entry that eegdl can make again. One of kind ``MEMORY`` may be the only copy."""

_DEFAULT_LIMIT = "5GB"
_SIZE = re.compile(r"(\d+\.?\d*|\.\d+) *(?:([kmgt])(i?))?b?")
# EEGDL_CACHE may name a folder that has other things in it, which these names leave alone.
_ENTRY = re.compile(r"[0-9a-f]{32}(\.partial|\.removed-[0-9a-f]{8})?")


class Entry(NamedTuple):
    """A folder of the cache."""

    folder: Path
    size: int
    """In bytes."""
    used: float
    """When it was last asked for, in seconds since 1970."""

    @property
    def kind(self) -> str:
        """One of ``DERIVED``, or ``MEMORY``."""
        return self.folder.parent.name

    def is_among(self, held: Collection[Path]) -> bool:
        """Say whether it is one of these folders, or is about to become one."""
        return self.folder.with_suffix("") in held


def parse_size(text: str, origin: str) -> float:
    """Return the bytes of ``500MB``, ``2.5 GiB`` or a plain number; infinity for ``none``."""
    if text.strip().lower() == "none":
        return math.inf
    if not (match := _SIZE.fullmatch(text.strip().lower())):
        raise EegdlError(f"{origin} is '{text}', which is no size. Write 500MB, 20GB or none.")
    number, prefix, binary = match.groups()
    return float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " ")


def size_limit() -> float:
    """Return the bytes that the entries of the ``DERIVED`` kinds may take."""
    return parse_size(os.environ.get("EEGDL_CACHE_LIMIT") or _DEFAULT_LIMIT, "EEGDL_CACHE_LIMIT")


def entries(root: Path, kinds: Collection[str]) -> list[Entry]:
    """Return the entries of some kinds, first the one that was used longest ago."""
    found = []
    for folder in (folder for kind in kinds for folder in (root / kind).glob("*")):
        if _ENTRY.fullmatch(folder.name) and not folder.is_symlink():
            with suppress(OSError):  # Another process has just renamed it.
                size = sum(file.stat().st_size for file in folder.iterdir())
                found.append(Entry(folder, size, folder.stat().st_mtime))
    return sorted(found, key=lambda entry: entry.used)


def prune(root: Path, limit: float, kinds: Collection[str] = DERIVED) -> list[Entry]:
    """Remove the oldest entries that nobody holds, until the rest fit, and return them.

    What a killed process left half made goes in any case.

    Args:
        root: The cache's folder.
        limit: The bytes that may stay.
        kinds: The kinds of entry that are counted and removed.
    """
    if not (found := entries(root, kinds)):
        return []
    excess = sum(entry.size for entry in found) - limit
    removed: dict[Path, Entry] = {}
    with gate(root):
        held = held_entries(root)
        if sum(entry.size for entry in found if entry.is_among(held)) > limit:
            gc.collect()  # Trials that only a cycle refers to still hold their entries.
            held = held_entries(root)
        for entry in sorted(found, key=lambda entry: not entry.folder.suffix):
            if entry.is_among(held) or not (excess > 0 or entry.folder.suffix):
                continue
            # Windows refuses to rename a folder with an open file, which then stays whole.
            with suppress(OSError):
                aside = entry.folder.with_suffix(f".removed-{uuid.uuid4().hex[:8]}")
                removed[entry.folder.rename(aside)] = entry
                excess -= entry.size
                entry.folder.with_suffix(".lock").unlink(missing_ok=True)
    for folder in removed:
        shutil.rmtree(folder, ignore_errors=True)
    return [*removed.values()]

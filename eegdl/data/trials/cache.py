"""A cache of folders, keyed by content, that concurrent processes can share."""

import os
import shutil
import struct
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import TypeVar

import numpy as np
from filelock import FileLock
from numpy.typing import DTypeLike

from eegdl import __version__
from eegdl.data.signal_files import MAKE_ROOM
from eegdl.data.trials.pruning import DERIVED, MEMORY, entries, holding, prune, size_limit
from eegdl.errors import EegdlError, enough_memory, enough_space
from eegdl.notices import show_progress
from eegdl.storage import cache_root, digest, read_json, write_json

Item = TypeVar("Item")

CACHE_VERSION = 4
_MEMORY_STAMPS = [(2, "0.1.0"), (1, "0.1.0")]
_MANIFEST = "complete.json"
_PROGRESS_SECONDS = 5.0
"""The least time between two lines of progress. Shorter work has none."""


def cached(kind: str, key: object, build: Callable[[Path], None]) -> Path:
    """Return the folder for ``key``, which ``build`` fills if it is missing or damaged.

    One process builds while others wait, and nobody sees a folder that is half made. The order of
    a mapping is part of the key, as it can decide the order of classes, channels or features.
    A new entry may push old ones out; ``hold`` one that is needed for longer than to open it.

    Args:
        kind: One of the kinds that ``eegdl cache`` lists.
        key: Whatever decides the content, as JSON-able values.
        build: Writes the files into the empty folder that it is given.
    """
    assert kind in (*DERIVED, MEMORY), "the limit and `eegdl cache` would pass over this kind"
    root, limit = cache_root(), size_limit()
    folder = _folder(root / kind, key)
    with holding(folder):
        if _is_whole(folder):
            with suppress(OSError):
                os.utime(folder)
        else:
            _build(folder, build)
            with suppress(OSError):
                prune(root, limit)
    return folder


def _folder(parent: Path, key: object) -> Path:
    """Name an entry. A run's settings hold the name of its in-memory trials, so that one stays."""
    stamps = _MEMORY_STAMPS if parent.name == MEMORY else [(CACHE_VERSION, __version__)]
    folders = [parent / digest([*stamp, key], ordered=True)[:32] for stamp in stamps]
    return next(filter(os.path.exists, folders), folders[0])


def _build(folder: Path, build: Callable[[Path], None]) -> None:
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder.with_suffix(".lock")).acquire()
    except OSError as error:
        raise EegdlError(
            f"Cannot write the cache in {folder.parent}: {error.strerror}. "
            "Set EEGDL_CACHE to a folder where you may write."
        ) from error
    with (
        lock,
        enough_space(f"the cache in {folder.parent}", MAKE_ROOM),
        enough_memory(f"preparing the {folder.parent.name} data"),
    ):
        if _is_whole(folder):
            return
        partial = folder.with_suffix(".partial")
        for stale in (partial, folder):
            shutil.rmtree(stale, ignore_errors=True)
        partial.mkdir()
        try:
            build(partial)
            sizes = {file.name: file.stat().st_size for file in partial.iterdir()}
            write_json(partial / _MANIFEST, sizes)
            partial.rename(folder)
        finally:
            shutil.rmtree(partial, ignore_errors=True)


def _is_whole(folder: Path) -> bool:
    try:
        sizes = read_json(folder / _MANIFEST)
        return all((folder / name).stat().st_size == size for name, size in sizes.items())
    except (OSError, EegdlError):
        return False


def check_room(needed: float, what: str) -> None:
    """Raise unless the cache's disk can take ``needed`` more bytes, which ``what`` names.

    If removing entries that are not in use can make the room, the oldest of them go.
    """
    root = cache_root()
    if (lacking := needed - shutil.disk_usage(root).free) <= 0:
        return
    if (taken := sum(entry.size for entry in entries(root, DERIVED))) >= lacking:
        prune(root, taken - lacking)
    if (free := shutil.disk_usage(root).free) < needed:
        raise EegdlError(
            f"The cache needs about {needed / 1e9:.3g} GB more for {what}, and the disk of {root} "
            f"has {free / 1e9:.3g} GB free. {MAKE_ROOM} A lower data.resample needs less, as do "
            "data.crop and fewer data.subjects."
        )


def with_progress(
    items: Iterable[Item], work: str, share_done: Callable[[Item], float]
) -> Iterator[Item]:
    """Pass items on, and if they take long, tell the user now and then how far the work is.

    Args:
        items: The results of the work, as they come.
        work: How each line begins.
        share_done: Gives the share of all work, from 0 to 1, that is done with an item.
    """
    began = told = time.monotonic()
    for item in items:
        yield item
        now = time.monotonic()
        if (
            now - told >= max(_PROGRESS_SECONDS, (now - began) / 10)
            and (done := share_done(item)) < 1
        ):
            left, told = (now - began) * (1 - done) / done, now
            rest = f"{left:.0f} s" if left < 100 else f"{left / 60:.0f} min"
            show_progress(f"{work}: {100 * done:.0f} % done, about {rest} left.")


class ArrayWriter:
    """Writes a ``.npy`` file block by block, so that it never has to fit in memory.

    A thread writes each block while the caller makes the next, so a block must stay as it is.
    """

    _HEADER_BYTES = 128

    def __init__(self, path: Path, dtype: DTypeLike | None = np.float32) -> None:
        """With no ``dtype``, the first block's is kept."""
        self._dtype = dtype
        self._file = path.open("wb")
        self._file.seek(self._HEADER_BYTES)
        self._shape: tuple[int, ...] = (0,)
        self._thread = ThreadPoolExecutor(1)
        self._written: Future[int] | None = None

    def append(self, block: np.ndarray) -> None:
        """Add rows along the first axis."""
        self._shape = (self._shape[0] + len(block), *block.shape[1:])
        block = np.ascontiguousarray(block, dtype=self._dtype)
        self._dtype = block.dtype
        self._wait()
        self._written = self._thread.submit(self._file.write, block.reshape(-1).data)

    def _wait(self) -> None:
        """Wait for the last block, and raise what went wrong in writing it."""
        if self._written:
            self._written.result()

    def __enter__(self) -> "ArrayWriter":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        magic, room = np.lib.format.magic(1, 0), self._HEADER_BYTES - 10
        descr = np.dtype(self._dtype).str
        header = repr({"descr": descr, "fortran_order": False, "shape": self._shape})
        with self._file as file, self._thread:
            self._wait()
            file.seek(0)
            file.write(magic + struct.pack("<H", room) + header.ljust(room - 1).encode() + b"\n")

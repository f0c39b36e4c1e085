"""What the cache holds, and removing the entries that were used longest ago."""

import gc
import math
import os
import re
import shutil
import uuid
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from eegdl.data.trials.holds import gate, held_entries
from eegdl.errors import EegdlError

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

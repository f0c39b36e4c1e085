"""Recordings that were just read for their labels, which every load of their study asks for."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from eegdl.data.recording import Recording
from eegdl.storage import digest, file_checksum

_MOST_BYTES = 256 << 20
"""Of a larger study the first recordings are kept, and the others are read again."""

_kept: dict[str, tuple[int, list[Recording]]] = {}
"""The bytes and recordings that each key stands for."""


def remembered(
    read: Callable[[], Iterable[Recording]], files: Sequence[Path], key: object
) -> list[Recording]:
    """Return what ``read`` gives, and keep it if the file itself names its classes.

    Args:
        read: Reads one file's recordings.
        files: All files that it depends on.
        key: Whatever else decides what it gives, as JSON-able values.
    """
    name = digest([[(file, file_checksum(file)) for file in files], key])
    if found := _kept.get(name):
        return list(found[1])
    recordings = list(read())
    if not any(item.details.get("span") or item.details.get("classes") for item in recordings):
        return recordings
    parts = (part for item in recordings for part in (item.signal, item.eog))
    arrays = [part for part in parts if isinstance(part, np.ndarray)]
    size = sum(array.nbytes for array in arrays)
    if size + sum(taken for taken, _ in [*_kept.values()]) <= _MOST_BYTES:
        for array in arrays:
            array.flags.writeable = False
        _kept[name] = size, recordings
    return list(recordings)


def forget() -> None:
    """Free the memory."""
    _kept.clear()

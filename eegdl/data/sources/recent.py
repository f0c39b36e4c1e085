"""The recordings that were just read, which a run cuts again for its controls and its search."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from eegdl.data.recording import Recording
from eegdl.data.sources.base import Entry
from eegdl.storage import digest, file_checksum

_MOST_BYTES = 512 << 20
"""Of a larger study the first recordings are kept, and the others are read again."""

_kept: dict[str, tuple[int, list[Recording]]] = {}
"""The bytes and recordings that each key stands for."""


def remembered(
    read: Callable[[], Iterable[Recording]], files: Sequence[Path], key: object
) -> list[Recording]:
    """Return what ``read`` gives, which only the ``files`` and the JSON-able ``key`` decide."""
    name = digest([[(file, file_checksum(file)) for file in files], key])
    if found := _kept.get(name):
        return list(found[1])
    recordings = list(read())
    arrays = [part for item in recordings for part in (item.signal, item.eog) if part is not None]
    size = sum(array.nbytes for array in arrays)
    if size + sum(taken for taken, _ in [*_kept.values()]) <= _MOST_BYTES:
        for array in arrays:
            array.flags.writeable = False
        _kept[name] = size, recordings
    return list(recordings)


def read_once(entry: Entry) -> Entry:
    """Return an entry that remembers its recordings. They may depend on no setting but its key."""
    return replace(entry, read=partial(remembered, entry.read, entry.files, entry.key))


def forget() -> None:
    """Free the memory."""
    _kept.clear()

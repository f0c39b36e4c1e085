"""``eegdl cache``: what the cache holds, and making room in it."""

import gc
import math
from contextlib import suppress
from pathlib import Path
from typing import TypedDict

from eegdl.data.trials import pruning
from eegdl.data.trials.pruning import gate, held_entries, release_recent
from eegdl.errors import EegdlError
from eegdl.storage import cache_root


class Amount(TypedDict):
    """Some entries of the cache."""

    entries: int
    bytes: int


class CacheContent(TypedDict):
    """What ``eegdl cache --json`` prints."""

    path: str
    limit: int | None
    bytes: int
    kinds: dict[str, Amount]
    in_use: Amount
    removed: Amount


def cache(
    *, prune: bool | int | str = False, clear: bool = False, clear_memory: bool = False
) -> CacheContent:
    """Show the cache by kind, after removing what is asked. What a running job uses stays.

    Args:
        prune: Remove the entries that were used longest ago, down to this size (bytes, or text
            such as ``"500MB"``); with True, down to ``EEGDL_CACHE_LIMIT``.
        clear: Remove everything that eegdl can make again from the recordings.
        clear_memory: Remove the trials that were handed to ``train(data=...)``. Their runs keep
            their results, but cannot be resumed, audited or exported without them.

    Returns:
        The cache's ``path``, its ``limit`` and its size in ``bytes``; and the ``entries`` and
        ``bytes`` of each of its ``kinds``, of what is ``in_use`` and of what was ``removed``.
    """
    root, limit = cache_root(), pruning.size_limit()
    size = limit if isinstance(prune, bool) else pruning.parse_size(str(prune), "--prune")
    release_recent()
    gc.collect()
    removed = []
    try:
        if clear or prune is not False:
            removed += pruning.prune(root, 0 if clear else size)
        if clear_memory:
            removed += pruning.prune(root, 0, [pruning.MEMORY])
    except OSError as error:
        raise EegdlError(
            f"Cannot prune the cache in {root}: {error.strerror}. Ask its owner to do it."
        ) from error
    kinds = [*pruning.DERIVED, pruning.MEMORY]
    found = pruning.entries(root, kinds)
    held = _held(root) if found else set()
    return {
        "path": str(root),
        "limit": round(limit) if math.isfinite(limit) else None,
        "bytes": _amount(found)["bytes"],
        "kinds": {kind: _amount([item for item in found if item.kind == kind]) for kind in kinds},
        "in_use": _amount([item for item in found if item.is_among(held)]),
        "removed": _amount(removed),
    }


def _held(root: Path) -> set[Path]:
    with suppress(OSError), gate(root):
        return held_entries(root)
    return set()


def _amount(entries: list[pruning.Entry]) -> Amount:
    return {"entries": len(entries), "bytes": sum(entry.size for entry in entries)}

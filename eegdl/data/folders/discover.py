"""From `data.path` to its recordings, whichever way they are laid out."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from eegdl.data.folders import bids
from eegdl.data.folders.listing import Listed, event_table_beside, is_recording, tables_in, walk
from eegdl.data.folders.manifest import is_manifest, read_manifest
from eegdl.data.folders.pattern import compile_pattern, match_pattern
from eegdl.data.readers import FORMATS
from eegdl.errors import EegdlError, listed
from eegdl.schema.base import canonical_id

_SMALL_TABLE = 2**18


@dataclass(frozen=True)
class Found:
    """The recordings at a path. `layout` is file, manifest, BIDS, pattern or folder."""

    layout: str
    items: list[Listed]
    unmatched: tuple[Path, ...] = ()


def discover(root: Path, pattern: str | None, task: tuple[str, ...] | None) -> Found:
    """List the recordings of a file, a manifest or a folder."""
    if not root.exists():
        raise EegdlError(f"{root} does not exist. Name a folder, a manifest or a recording.")
    if root.is_dir():
        found = _in_folder(root, pattern, task)
    elif is_manifest(root):
        found = Found("manifest", read_manifest(root))
    elif pattern:
        found = _by_pattern(root.parent, [root], pattern)
    else:
        found = Found(
            "file", [bids.identify(root) if bids.is_bids_recording(root) else Listed(root)]
        )
    if task and not any(bids.is_bids_recording(item.path) for item in found.items):
        raise EegdlError(
            f"data.task chooses among BIDS recordings, and {root} has none. Remove it."
        )
    if pattern and found.layout == "manifest":
        raise EegdlError(f"{root} is a manifest, so data.pattern has no use. Remove it.")
    return replace(found, items=_number_runs(with_sidecars(found.items)))


def with_sidecars(items: list[Listed]) -> list[Listed]:
    """Add the tables that lie beside each recording."""
    tables = {folder: tables_in(folder) for folder in {item.path.parent for item in items}}
    completed = []
    for item in items:
        named = bids.with_tables(item) if bids.is_bids_recording(item.path) else item
        events = item.event_table or named.event_table
        events = events or event_table_beside(item.path, tables[item.path.parent])
        completed.append(replace(item, event_table=events, channel_table=named.channel_table))
    return completed


def _in_folder(root: Path, pattern: str | None, task: tuple[str, ...] | None) -> Found:
    files = walk(root)
    if pattern is None:
        if named := bids.recordings(root, files):
            return Found("BIDS", bids.list_bids(root, named, task))
        manifests = [path for path in files if path.parent == root and _is_small_manifest(path)]
        if len(manifests) > 1:
            names = listed(path.name for path in manifests)
            raise EegdlError(f"{root} holds the manifests {names}. Set data.path to one of them.")
        if manifests:
            return Found("manifest", read_manifest(manifests[0]))
    paths = [path for path in files if is_recording(path)]
    if not paths:
        raise EegdlError(f"{root} holds no recording. eegdl reads {listed(FORMATS, 20)}.")
    if pattern is not None:
        return _by_pattern(root, paths, pattern)
    return Found("folder", [Listed(path) for path in paths])


def _is_small_manifest(path: Path) -> bool:
    try:
        return path.stat().st_size < _SMALL_TABLE and is_manifest(path)
    except (EegdlError, OSError):  # If it is a recording, reading it will say what is wrong.
        return False


def _by_pattern(root: Path, paths: list[Path], pattern: str) -> Found:
    compiled = compile_pattern(pattern)
    names = {path: path.relative_to(root).as_posix() for path in paths}
    matches = {path: match_pattern(compiled, name) for path, name in names.items()}
    items = [
        Listed(
            path,
            fields.get("subject", "1"),
            fields.get("session"),
            fields.get("run"),
            fields.get("label"),
        )
        for path, fields in matches.items()
        if fields is not None
    ]
    if not items:
        raise EegdlError(
            f"No file in {root} fits data.pattern={pattern}; it holds {listed(names.values(), 4)}. "
            "`eegdl inspect` proposes a pattern."
        )
    return Found("pattern", items, tuple(path for path, found in matches.items() if found is None))


def _number_runs(items: list[Listed]) -> list[Listed]:
    """Number the files of a session that have no run, in order."""
    counts: Counter[tuple[str, ...]] = Counter()
    numbered = []
    for item in items:
        if item.run is None and item.subject is not None:
            session = tuple(canonical_id(n).casefold() for n in (item.subject, item.session or "1"))
            counts[session] += 1
            item = replace(item, run=str(counts[session]))
        numbered.append(item)
    return numbered

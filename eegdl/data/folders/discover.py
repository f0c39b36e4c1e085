"""From `data.path` to its recordings, whichever way they are laid out."""

from collections import Counter
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

from eegdl.data.folders import bids
from eegdl.data.folders.accounting import account_for, left_out_notes
from eegdl.data.folders.keys import FolderKeys
from eegdl.data.folders.listing import (
    Found,
    LeftOut,
    Listed,
    folded,
    holds_events,
    is_folder_recording,
    is_recording,
    walk,
)
from eegdl.data.folders.manifest import find_manifest, is_manifest, read_manifest
from eegdl.data.folders.participants import label_from_table
from eegdl.data.folders.pattern import compile_pattern, match_pattern
from eegdl.data.folders.strays import find_strays
from eegdl.data.readers import FORMATS, event_table_beside
from eegdl.errors import EegdlError, listed
from eegdl.schema.base import canonical_id
from eegdl.text.tables import column_key

_EXCLUDED = LeftOut("named in data.exclude")


def discover(root: Path, keys: FolderKeys) -> Found:
    """List the recordings of a file, a manifest or a folder, and what is left out."""
    if not root.exists():
        raise EegdlError(f"{root} does not exist. Name a folder, a manifest or a recording.")
    is_folder = root.is_dir() and not is_folder_recording(root)
    files, hidden = walk(root) if is_folder else ([], [])
    excluded = _excluded(root, files, keys)
    kept = [path for path in files if path not in excluded]
    found = _in_folder(root, kept, keys) if is_folder else _from_file(root, keys)
    _check_keys(root, found, keys)
    found.leave_out(_excluded(found.folder, [item.path for item in found.items], keys), _EXCLUDED)
    if keys.target:
        _label(found, kept if is_folder else sorted(found.folder.iterdir()), keys.target)
    found.items = _number_runs(with_sidecars(found.items))
    found.left_out |= {path: _EXCLUDED for path in files if path in excluded}
    _check_exclusions(found, keys)
    account_for(found, files, hidden)
    if not found.items:
        notes = left_out_notes(found, everything=True)[:5] or [
            f"eegdl reads {listed(FORMATS, 40)}."
        ]
        raise EegdlError(f"{root} holds no recording to use. {' '.join(notes)}")
    return found


def with_sidecars(items: list[Listed]) -> list[Listed]:
    """Add the tables that lie beside each recording."""
    folders = {item.path.parent for item in items}
    tables = {folder: [p for p in folder.iterdir() if holds_events(p)] for folder in folders}
    completed = []
    for item in items:
        named = bids.with_tables(item) if bids.is_bids_recording(item.path) else item
        events = item.event_table or named.event_table
        events = events or _event_table(item.path, tables[item.path.parent])
        completed.append(replace(item, event_table=events, channel_table=named.channel_table))
    return completed


def _event_table(path: Path, tables: list[Path]) -> Path | None:
    """Find a recording's event table, even if its name was typed in another letter case."""
    if not tables:
        return None
    starts = (table.name[: len(path.stem)] for table in tables)
    stem = next((start for start in starts if start.casefold() == path.stem.casefold()), path.stem)
    return event_table_beside(path) or event_table_beside(path.with_stem(stem))


def _from_file(path: Path, keys: FolderKeys) -> Found:
    if is_manifest(path):
        return read_manifest(path, keys.target)
    if keys.pattern:
        return _by_pattern(path.parent, [path], keys.pattern)
    item = bids.identify(path) if bids.is_bids_recording(path) else Listed(path)
    return Found("file", path.parent, [item])


def _in_folder(root: Path, files: list[Path], keys: FolderKeys) -> Found:
    found, left_out = None, dict[Path, LeftOut]()
    if keys.pattern is None and (named := bids.recordings(root, files)):
        by_task = column_key(keys.target or "") == "task"
        tasks = keys.task or (tuple(bids.tasks(named)) if by_task else None)
        found = Found("BIDS", root, bids.list_bids(root, named, tasks))
        others = set(named) - {item.path for item in found.items}
        left_out = dict.fromkeys((p for p in named if p in others), LeftOut("of another data.task"))
    elif keys.pattern is None:
        found, left_out = find_manifest([p for p in files if p.parent == root], keys.target)
    paths = [path for path in files if path not in left_out and is_recording(path)]
    left_out |= find_strays(paths, keys.for_reading())
    if found is None:
        paths = [path for path in paths if path not in left_out]
        found = Found("folder", root, [Listed(path) for path in paths])
        found = _by_pattern(root, paths, keys.pattern) if keys.pattern and paths else found
    listed_paths = {item.path for item in found.items}
    found.left_out = {path: why for path, why in left_out.items() if path not in listed_paths}
    return found


def _by_pattern(root: Path, paths: list[Path], pattern: str) -> Found:
    compiled = compile_pattern(pattern)
    names = {path: path.relative_to(root).as_posix() for path in paths}
    items = []
    for path, name in names.items():
        if (fields := match_pattern(compiled, name)) is not None:
            subject, group = fields.get("subject", "1"), fields.get("group")
            subject = f"{group}-{canonical_id(subject)}" if group else subject
            session, run, label = (fields.get(key) for key in ("session", "run", "label"))
            items.append(Listed(path, subject, session, run, label, group=group))
    if not items:
        raise EegdlError(
            f"No file in {root} fits data.pattern={pattern}; it holds {listed(names.values(), 4)}. "
            "`eegdl inspect` proposes a pattern."
        )
    return Found("pattern", root, items)


def _check_keys(root: Path, found: Found, keys: FolderKeys) -> None:
    if keys.task and not any(bids.is_bids_recording(item.path) for item in found.items):
        raise EegdlError(
            f"data.task chooses among BIDS recordings, and {root} has none. Remove it."
        )
    if keys.pattern and found.layout == "manifest":
        raise EegdlError(f"{root} is a manifest, so data.pattern has no use. Remove it.")


def _label(found: Found, files: list[Path], target: str) -> None:
    """Take `target` from the names or the manifest, and else from a table of participants."""
    field = column_key(target)
    if field == "group" and any(item.group for item in found.items):
        found.items = [replace(item, label=item.group) for item in found.items]
    elif field == "task" and found.layout == "BIDS":
        found.items = [replace(item, label=bids.task_of(item.path)) for item in found.items]
    elif found.items and not _has_target(found, field):
        for path, why in found.left_out.items():
            if why.matters and found.layout == "folder" and is_manifest(path):
                raise EegdlError(why.reason)
        label_from_table(found, files, target)
    unlabelled = {item.path for item in found.items if not item.label}
    found.leave_out(unlabelled, LeftOut(f"no value for data.target={target}"))


def _has_target(found: Found, field: str) -> bool:
    is_own = found.layout == "manifest" or field == "label"
    return is_own and any(item.label for item in found.items)


def _is_under(name: str, pattern: str) -> bool:
    pattern = folded(pattern.replace("\\", "/").removeprefix("./").rstrip("/")).replace("[", "[[]")
    return any(
        fnmatchcase(folded(part.as_posix()), pattern) for part in (Path(name), *Path(name).parents)
    )


def _excluded(folder: Path, paths: list[Path], keys: FolderKeys) -> set[Path]:
    name_of = Found("folder", folder, []).name_of
    return {p for p in paths if any(_is_under(name_of(p), entry) for entry in keys.exclude or ())}


def _check_exclusions(found: Found, keys: FolderKeys) -> None:
    names = [found.name_of(path) for path in found.left_out]
    for entry in keys.exclude or ():
        if not any(_is_under(name, entry) for name in names):
            raise EegdlError(
                f"data.exclude names {entry}, which is not in {found.folder}. Give the path from "
                "that folder, with * for any text, or remove it."
            )


def _number_runs(items: list[Listed]) -> list[Listed]:
    """Number the files of a session that have no run, in order."""
    counts: Counter[tuple[str, ...]] = Counter()
    numbered = []
    for item in items:
        if item.run is None and item.subject is not None:
            session = folded(item.subject), folded(item.session or "1")
            counts[session] += 1
            item = replace(item, run=str(counts[session]))
        numbered.append(item)
    return numbered

"""From `data.path` to its recordings, whichever way they are laid out."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

from eegdl.data.folders import bids
from eegdl.data.folders.accounting import account_for, left_out_notes
from eegdl.data.folders.listing import (
    TABLE_SUFFIXES,
    Found,
    Layout,
    LeftOut,
    Listed,
    folded,
    holds_events,
    is_folder_recording,
    is_note_or_table,
    is_recording,
    join_channels,
    walk,
)
from eegdl.data.folders.manifest import find_manifest, is_manifest, read_manifest
from eegdl.data.folders.participants import label_from_table
from eegdl.data.folders.pattern import Field, compile_pattern, match_pattern, without_channel
from eegdl.data.readers import (
    FORMATS,
    NotARecordingError,
    ReadOptions,
    event_table_beside,
    read_recordings,
    suffix_of,
)
from eegdl.data.readers.options import ReadingKeys
from eegdl.errors import EegdlError, listed
from eegdl.schema.base import Names, canonical_id
from eegdl.schema.questions import QuestionError
from eegdl.text.tables import column_key

EXCLUDED = LeftOut("named in data.exclude")
_NO_SIGNAL = (".pdf", ".docx", ".png", ".jpg", ".html", ".ipynb", ".py", ".md", ".mp4", ".avi")
"""Suffixes that a user's reader is not given, unless nothing else fits the pattern."""
_NO_EEG = LeftOut("a small table or array that holds no EEG", matters=False)
_TINY_BYTES = 2**14
"""A stray below this size is not worth a warning."""
_SURELY_SIGNAL_BYTES = 2**22
"""A file above this size, among others of its kind, is not opened to see whether it is a stray."""
_FAR_SMALLER = 0.1
"""A file of another kind is odd if it has under this share of a usual recording's size."""
_SHORTEST_SECONDS = 1.0


class FolderKeys(ReadingKeys):
    """What a folder may leave open."""

    pattern: str | None = None
    """File names in a plain folder, with `{subject}`, `{session}`, `{run}`, `{label}`,
    `{group}`, `{channel}` and `*`."""
    task: Names | None = None
    """BIDS: the task or tasks to use, where there are several."""
    target: str | None = None
    """The column of a manifest or table of participants with each recording's label or number."""
    exclude: Names | None = None
    """Files and folders to leave out, as paths from `data.path`; `*` stands for any text."""


def discover(
    root: Path, keys: FolderKeys, reading: ReadOptions | None = None, knows_people: bool = True
) -> Found:
    """List the recordings at a path, and what is left out.

    Args:
        root: A recording, a manifest or a folder.
        keys: The user's settings.
        reading: How files are read, where one must be opened to tell whether it is a recording.
        knows_people: False where nobody knows whose the recordings are. Each then stands in for
            a subject of its own.
    """
    if not root.exists():
        raise EegdlError(f"{root} does not exist. Name a folder, a manifest or a recording.")
    reading = reading or keys.for_reading()
    is_folder = root.is_dir() and not is_folder_recording(root)
    files, hidden = walk(root) if is_folder else ([], [])
    excluded = _excluded(root, files, keys)
    kept = [path for path in files if path not in excluded]
    if is_folder:
        found = _in_folder(root, kept, keys, reading, knows_people)
    else:
        found = _from_file(root, keys, knows_people)
    _check_keys(root, found, keys)
    found.leave_out(_excluded(found.folder, [item.path for item in found.items], keys), EXCLUDED)
    if keys.target:
        _label(found, kept if is_folder else sorted(found.folder.iterdir()), keys.target)
    if not knows_people:
        found.items = [_as_anonymous(item, found) for item in found.items]
    if reading.reader:
        found.items = _with_namesakes(found.items)
    found.items = _number_runs(with_sidecars(found.items), found.layout)
    found.left_out |= {path: EXCLUDED for path in files if path in excluded}
    _check_exclusions(found, keys)
    account_for(found, files, hidden)
    if not found.items:
        notes = left_out_notes(found, everything=True)[:5]
        if not any(map(is_recording, found.left_out)) and "data.reader" not in " ".join(notes):
            notes.append(
                f"eegdl reads {listed(FORMATS, 40)}. For anything else, data.reader can name a "
                "Python function of yours."
            )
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


def _from_file(path: Path, keys: FolderKeys, knows_people: bool) -> Found:
    if is_manifest(path):
        return read_manifest(path, keys.target, knows_people)
    if keys.pattern:
        return _by_pattern(path.parent, [path], keys.pattern)
    item = bids.identify(path) if bids.is_bids_recording(path) else Listed(path)
    return Found(Layout.FILE, path.parent, [item])


def _in_folder(
    root: Path, files: list[Path], keys: FolderKeys, reading: ReadOptions, knows_people: bool
) -> Found:
    found, left_out = None, dict[Path, LeftOut]()
    if keys.pattern is None and (named := bids.recordings(root, files)):
        by_task = column_key(keys.target or "") == "task"
        tasks = keys.task or (tuple(bids.tasks(named)) if by_task else None)
        found = Found(Layout.BIDS, root, bids.list_bids(root, named, tasks))
        others = set(named) - {item.path for item in found.items}
        left_out = dict.fromkeys((p for p in named if p in others), LeftOut("of another data.task"))
    elif keys.pattern is None:
        top = [path for path in files if path.parent == root]
        found, left_out = find_manifest(top, keys.target, knows_people)
    paths = [path for path in files if path not in left_out]
    if reading.reader:
        paths = _for_own_reader(root, paths, keys.pattern)
    else:
        paths = list(filter(is_recording, paths))
        left_out |= _find_strays(paths, reading)
    if found is None:
        paths = [path for path in paths if path not in left_out]
        found = Found(Layout.FOLDER, root, [Listed(path) for path in paths])
        found = _by_pattern(root, paths, keys.pattern) if keys.pattern and paths else found
    listed_paths = {path for item in found.items for path in item.paths}
    found.left_out = {path: why for path, why in left_out.items() if path not in listed_paths}
    return found


def _for_own_reader(root: Path, files: list[Path], pattern: str | None) -> list[Path]:
    """Return the files of the suffix that holds most bytes, among those that fit the pattern."""
    compiled = compile_pattern(pattern or "*")
    files = [path for path in files if path.exists() and not is_note_or_table(path)]
    fitting = [
        path
        for path in files
        if match_pattern(compiled, path.relative_to(root).as_posix()) is not None
    ]
    fitting = [path for path in fitting if suffix_of(path) not in _NO_SIGNAL] or fitting or files
    sizes: Counter[str] = Counter()
    for path in fitting:
        sizes[suffix_of(path)] += path.stat().st_size
    main = max(sizes, key=sizes.__getitem__, default=None)
    return [path for path in fitting if suffix_of(path) == main]


def _with_namesakes(items: list[Listed]) -> list[Listed]:
    by_stem: dict[Path, list[Path]] = {}
    for folder in {item.path.parent for item in items}:
        for path in sorted(folder.iterdir()):
            by_stem.setdefault(path.with_suffix(""), []).append(path)
    return [
        replace(i, namesakes=tuple(p for p in by_stem[i.path.with_suffix("")] if p != i.path))
        for i in items
    ]


def _by_pattern(root: Path, paths: list[Path], pattern: str) -> Found:
    compiled = compile_pattern(pattern)
    names = {path: path.relative_to(root).as_posix() for path in paths}
    items, channels = [], []
    for path, name in names.items():
        if (fields := match_pattern(compiled, name)) is None:
            continue
        subject, group = fields.get(Field.SUBJECT), fields.get(Field.GROUP)
        subject = f"{group}-{canonical_id(subject or '1')}" if group else subject
        session, run, label = map(fields.get, (Field.SESSION, Field.RUN, Field.LABEL))
        items.append(Listed(path, subject, session, run, label, group=group))
        if Field.CHANNEL in fields:
            channels.append((without_channel(compiled, name), fields[Field.CHANNEL], items[-1]))
    if not items:
        raise EegdlError(
            f"No file in {root} fits data.pattern={pattern}; it holds {listed(names.values(), 4)}. "
            "`eegdl inspect` proposes a pattern."
        )
    return Found(Layout.PATTERN, root, join_channels(channels) or items)


def _as_anonymous(item: Listed, found: Found) -> Listed:
    name = found.name_of(item.path)
    return replace(item, subject=name[: len(name) - len(suffix_of(item.path))], is_anonymous=True)


def _check_keys(root: Path, found: Found, keys: FolderKeys) -> None:
    if keys.task and not any(bids.is_bids_recording(item.path) for item in found.items):
        raise EegdlError(
            f"data.task chooses among BIDS recordings, and {root} has none. Remove it."
        )
    if keys.pattern and found.layout is Layout.MANIFEST:
        raise EegdlError(f"{root} is a manifest, so data.pattern has no use. Remove it.")


def _label(found: Found, files: list[Path], target: str) -> None:
    """Take `target` from the names or the manifest, and else from a table of participants."""
    field = column_key(target)
    if field == "group" and any(item.group for item in found.items):
        found.items = [replace(item, label=item.group) for item in found.items]
    elif field == "task" and found.layout is Layout.BIDS:
        found.items = [replace(item, label=bids.task_of(item.path)) for item in found.items]
    elif found.items and not _has_target(found, field):
        for path, why in found.left_out.items():
            if why.matters and found.layout is Layout.FOLDER and is_manifest(path):
                raise EegdlError(why.reason)
        label_from_table(found, files, target)
    unlabelled = {item.path for item in found.items if not item.label}
    found.leave_out(unlabelled, LeftOut(f"no value for data.target={target}"))


def _has_target(found: Found, field: str) -> bool:
    is_own = found.layout is Layout.MANIFEST or field == "label"
    return is_own and any(item.label for item in found.items)


def _is_under(name: str, pattern: str) -> bool:
    pattern = folded(pattern.replace("\\", "/").removeprefix("./").rstrip("/")).replace("[", "[[]")
    return any(
        fnmatchcase(folded(part.as_posix()), pattern) for part in (Path(name), *Path(name).parents)
    )


def _excluded(folder: Path, paths: list[Path], keys: FolderKeys) -> set[Path]:
    name_of = Found(Layout.FOLDER, folder, []).name_of
    return {p for p in paths if any(_is_under(name_of(p), entry) for entry in keys.exclude or ())}


def _check_exclusions(found: Found, keys: FolderKeys) -> None:
    names = [found.name_of(path) for path in found.left_out]
    for entry in keys.exclude or ():
        if not any(_is_under(name, entry) for name in names):
            raise EegdlError(
                f"data.exclude names {entry}, which is not in {found.folder}. Give the path from "
                "that folder, with * for any text, or remove it."
            )


def _number_runs(items: list[Listed], layout: Layout) -> list[Listed]:
    """Number the files of a session that have no run, in order."""
    counts: Counter[tuple[str, ...]] = Counter()
    numbered = []
    for item in items:
        if item.run is None and (item.subject is not None or layout is Layout.PATTERN):
            session = folded(item.subject or "1"), folded(item.session or "1")
            counts[session] += 1
            item = replace(item, run=str(counts[session]))
        numbered.append(item)
    return numbered


def _find_strays(paths: list[Path], options: ReadOptions) -> dict[Path, LeftOut]:
    """Find tables and arrays that lie among recordings without being one, such as ratings.

    Of each kind of file the smallest are opened, until one is a recording.
    """
    sizes = {path: path.stat().st_size if path.exists() else 0 for path in paths}
    kinds: dict[tuple[str, bytes], list[Path]] = {}
    for path in sorted(paths, key=sizes.__getitem__):
        kinds.setdefault((suffix_of(path), _header(path)), []).append(path)
    main = max(kinds.values(), key=lambda kind: sum(map(sizes.__getitem__, kind)), default=[])
    strays = {}
    for (suffix, _), kind in kinds.items():
        if len(paths) == 1 or FORMATS.get(suffix) not in ("delimited", "arrays"):
            continue
        for path in kind:
            odd = kind is not main and sizes[path] < _FAR_SMALLER * sizes[main[len(main) // 2]]
            is_signal = len(kind) > 1 and sizes[path] > _SURELY_SIGNAL_BYTES
            if is_signal or not (reason := _why_no_recording(path, options, odd)):
                break
            like_the_rest = kind is main and len(kind) > 1 and suffix in TABLE_SUFFIXES
            is_minor = 0 < sizes[path] < _TINY_BYTES and not like_the_rest
            strays[path] = _NO_EEG if is_minor else LeftOut(reason)
    return strays


def without_path(error: Exception, path: Path) -> str:
    """Word an error so that it is the same for every file that has it."""
    text = error.questions[0].text if isinstance(error, QuestionError) else str(error)
    return text.replace(f"{path}: ", "").replace(str(path), "it").removesuffix(".")


def _header(path: Path) -> bytes:
    """Return what recordings of one device share: a table's first line, less its numbers."""
    if suffix_of(path) in TABLE_SUFFIXES:
        with suppress(OSError), path.open("rb") as file:
            return re.sub(rb"[-+.0-9eE]", b"", file.readline(1024)).strip()
    return b""


def _why_no_recording(path: Path, options: ReadOptions, odd: bool) -> str | None:
    """Say why a file is no recording. One that is `odd` in its folder gets no benefit of doubt."""
    try:
        seconds = sum(recording.duration for recording in read_recordings(path, options))
    except EegdlError as error:
        is_open = isinstance(error, QuestionError) and error.questions[0].key != "sfreq"
        is_stray = isinstance(error, NotARecordingError) or (odd and not is_open)
        return without_path(error, path) if is_stray else None
    return "it is too short for a recording" if odd and seconds < _SHORTEST_SECONDS else None

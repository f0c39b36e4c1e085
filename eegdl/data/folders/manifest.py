"""Manifests, which have one row per file, and the columns that they share with other tables."""

import csv
import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path

from eegdl.data.folders.listing import (
    TABLE_SUFFIXES,
    Found,
    Layout,
    LeftOut,
    Listed,
    folded,
    is_folder_recording,
    is_recording,
    join_channels,
)
from eegdl.data.folders.questions import NOBODY_KNOWS
from eegdl.data.readers import FORMATS, suffix_of
from eegdl.data.readers.draft import marker_name
from eegdl.data.recording import Ignored
from eegdl.errors import EegdlError, listed
from eegdl.schema.questions import Answer, Question, QuestionError
from eegdl.storage import as_cell, atomic, from_cell
from eegdl.text.decode import MEGABYTE, decode, file_size
from eegdl.text.numbers import is_number
from eegdl.text.tables import Table, column_key, find_delimiter, head_lines, read_table, split_line

FILE = ("file", "path", "filename", "file_name", "filepath", "file_path")
SUBJECT = ("subject", "subject_id", "participant", "participant_id", "subj", "sub")
SESSION = ("session", "session_id", "ses")
FINDINGS = "found"
"""The column in which ``inspect --manifest`` describes each file."""
HEADER_WITHIN = 20

_HEAD_BYTES = 2**16


def first_rows(path: Path) -> list[set[str]]:
    """Return the cells of the lines that may be a table's header, spelled as column keys."""
    if path.suffix.lower() not in TABLE_SUFFIXES or not path.is_file():
        return []
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        # The keys that are sought are ASCII, so only UTF-16 and UTF-32 need their own decoding.
        text = decode(head, str(path)) if b"\0" in head else head.decode("utf-8-sig", "replace")
        lines = head_lines(re.sub(r"\r\n?", "\n", text), path)
        delimiter = find_delimiter(lines)
        rows = [split_line(line, delimiter, path) for line in lines[:HEADER_WITHIN]]
    except (EegdlError, OSError):  # If it is a recording, reading it will say what is wrong.
        return []
    return [set(map(column_key, row)) for row in rows]


def labels_in(table: Table, column: int | None) -> list[str]:
    """Return a column as labels. Numbers get one spelling, whatever their decimal mark."""
    cells = [from_cell(cell) for cell in table.text(column)]
    if column is None or not all(is_number(cell) for cell in cells if cell):
        return [marker_name(cell) for cell in cells]
    numbers = table.numbers(column)
    return [cell and f"{number:z.15g}" for cell, number in zip(cells, numbers, strict=True)]


def unused_columns(table: Table, used: Collection[int | None]) -> list[Ignored]:
    """Account for a table's other columns."""
    names = [name or "without a name" for i, name in enumerate(table.header) if i not in used]
    what = f"column {listed(names, 100)} of {table.path.name}"
    reason = "data.target can name one that holds the labels"
    return [Ignored(what=what, reason=reason)] if names else []


_COLUMNS = {
    "subject": SUBJECT,
    "session": SESSION,
    "run": ("run", "run_id"),
    "label": ("label", "class"),
    "events": ("events", "event_table", "events_file"),
    "channel": ("channel",),
}
_LARGEST = 16 * MEGABYTE


def is_manifest(path: Path) -> bool:
    """Whether a file is a table with a column of file names."""
    rows = first_rows(path)
    # A recording may have a title line such as "File,name.csv", but no such header.
    known = {name for names in _COLUMNS.values() for name in names}
    short = len(rows) < HEADER_WITHIN
    return any(row & set(FILE) and (row & known or len(row) == 1 or short) for row in rows)


def find_manifest(
    tables: list[Path], target: str | None, needs_people: bool
) -> tuple[Found | None, dict[Path, LeftOut]]:
    """Read the manifest among a folder's own files, and say why others with file names are none.

    Only a table that is called a manifest stops the folder with its mistakes.

    Args:
        tables: The files at the top of the folder.
        target: The column that holds the labels, if it is not ``label``.
        needs_people: Whether a manifest must name the subjects.
    """
    candidates = [path for path in tables if is_manifest(path)]
    declared = [path for path in candidates if "manifest" in path.stem.lower()]
    manifests, left_out = [], {}
    for path in declared or candidates:
        try:
            manifests.append(read_manifest(path, target, needs_people))
        except EegdlError as error:
            if declared:
                raise
            why = LeftOut("a table whose files are no recordings", matters=False)
            left_out[path] = LeftOut(str(error)) if _names_recordings(path) else why
    if not declared:
        manifests = [m for m in manifests if any(is_recording(item.path) for item in m.items)]
    if len(manifests) > 1:
        names = listed(found.tables[0].name for found in manifests)
        raise EegdlError(
            f"{manifests[0].folder} holds the manifests {names}. Set data.path to one of them."
        )
    others = dict.fromkeys(candidates, LeftOut("a table that is not the manifest", matters=False))
    return next(iter(manifests), None), others | left_out


def _names_recordings(path: Path) -> bool:
    try:
        table = _open(path)
        return any(suffix_of(Path(name)) in FORMATS for name in table.text(table.find(*FILE)))
    except EegdlError:
        return True


def _open(path: Path) -> Table:
    if (size := file_size(path)) > _LARGEST:
        raise EegdlError(
            f"{path} holds {size / MEGABYTE:,.1f} MB; the limit for a manifest is "
            f"{_LARGEST // MEGABYTE} MB. It needs one row for each recording, and no samples."
        )
    return read_table(path, FILE)


def read_manifest(path: Path, target: str | None = None, needs_people: bool = True) -> Found:
    """Read a manifest.

    Args:
        path: The table. The paths in it count from its own folder.
        target: The column that holds the labels, if it is not ``label``.
        needs_people: Whether each row must name its subject.
    """
    table = _open(path)
    columns = {key: table.find(*names) for key, names in {**_COLUMNS, "file": FILE}.items()}
    if target:
        columns["label"] = table.find(target)
    cells = {key: [*map(from_cell, table.text(column))] for key, column in columns.items()}
    cells["label"] = labels_in(table, columns["label"])
    if not table.rows:
        raise EegdlError(f"{path} lists no recording. Add one row for each file.")
    if needs_people and not any(cells["subject"]):
        raise QuestionError(_who_are_the_subjects(table))
    # A blank among named sessions would join session 1, and a split by session with it.
    needed = ["file", *(key for key in ("subject", "session") if any(cells[key]))]
    lines: dict[Path, int] = {}
    files = []
    for row, name in enumerate(cells["file"]):
        if empty := [key for key in needed if not cells[key][row]]:
            raise EegdlError(f"{table.where(row)} has no {empty[0]}. Fill in every row.")
        file = _locate(table, row, name)
        if lines.setdefault(file.resolve(), table.lines[row]) != table.lines[row]:
            raise EegdlError(
                f"{table.where(row)} lists the same recording as line {lines[file.resolve()]}, "
                f"{name}. The duplicate would leak between training and test: keep one row."
            )
        subject, session, run, label = (
            marker_name(cells[key][row]) or None for key in ("subject", "session", "run", "label")
        )
        events = _locate(table, row, cells["events"][row]) if cells["events"][row] else None
        item = Listed(file, subject, session, run, label, events)
        files.append(((subject, session, run, label), cells["channel"][row], item))
    items = [item for _, _, item in files]
    if all(cells["channel"]) and len({own[:2] for own in files}) > len({own[0] for own in files}):
        items = join_channels(files)
    ignored = unused_columns(table, [*columns.values(), table.find(FINDINGS)])
    return Found(Layout.MANIFEST, path.parent, items, tables=[path], ignored=ignored)


def write_manifest(path: Path, rows: Iterable[tuple[Listed, str]]) -> None:
    """Write recordings, each with a description, as ``read_manifest`` reads them."""

    def relative(file: Path | None) -> str:
        if file and file.drive == path.drive:
            return Path(os.path.relpath(file.parent.resolve() / file.name, folder)).as_posix()
        return str(file or "")

    folder = path.parent.resolve()
    records = [
        {"file": relative(file), "subject": item.subject, "session": item.session}
        | {"run": item.run, "label": item.label, "channel": channel}
        | {"events": relative(item.event_table), FINDINGS: description}
        for item, description in rows
        for channel, file in item.channel_files or [("", item.path)]
    ]
    unneeded = {key for key in ("channel", "events") if not any(row[key] for row in records)}
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8-sig", newline="") as out:
        names = [name for name in records[0] if name not in unneeded]
        # Without the byte order mark, Excel garbles accents.
        csv.writer(out).writerows([names, *([as_cell(row[n]) for n in names] for row in records)])


def _who_are_the_subjects(table: Table) -> Question:
    return Question(
        "people",
        f"{table.path} needs a column named subject, filled in, so that no person is on both "
        f"sides of a split; it has {listed(table.header)}.",
        [Answer(NOBODY_KNOWS, {"people": "unknown"})],
    )


def _locate(table: Table, row: int, name: str) -> Path:
    """Find a file, also where it was typed on a system that ignores letter case."""
    path = table.path.parent
    try:
        for part in Path(name.replace("\\", "/")).expanduser().parts:
            near = []
            if not (path / part).exists() and path.is_dir():
                near = [child for child in path.iterdir() if folded(child.name) == folded(part)]
            path = near[0] if len(near) == 1 else path / part
        if path.is_file() or (path.is_dir() and is_folder_recording(path)):
            return path
    except (OSError, RuntimeError):  # A name that is too long, or an unknown user's home.
        pass
    raise EegdlError(
        f"{table.where(row)} names {name[:300]}, which is not a file. Paths count from the "
        f"manifest's folder, {table.path.parent}."
    )

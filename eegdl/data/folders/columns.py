"""What manifests and tables of participants share: their usual columns, and their labels."""

import re
from collections.abc import Collection
from pathlib import Path

from eegdl.data.folders.listing import TABLE_SUFFIXES
from eegdl.data.readers.draft import marker_name
from eegdl.data.recording import Ignored
from eegdl.errors import EegdlError, listed
from eegdl.storage import from_cell
from eegdl.text.decode import decode
from eegdl.text.numbers import is_number
from eegdl.text.tables import Table, column_key, find_delimiter, head_lines, split_line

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

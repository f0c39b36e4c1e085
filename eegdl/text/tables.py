"""Small delimited tables with a header: manifests, event tables, channel lists."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eegdl.errors import EegdlError
from eegdl.text.decode import read_text
from eegdl.text.numbers import decimal_mark, is_missing, parse_numbers

MAX_COLUMNS = 8192
MAX_LINE_LENGTH = 2**20
HEAD_LINES = 200
SPACES = " "

_QUOTED = re.compile(r'"[^"]*"')
_DECLARED = re.compile(r'"?sep=(.)', re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """Cells as trimmed text, with the line of the file that each row came from."""

    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str

    def find(self, *names: str) -> int | None:
        """Return the position of the first of `names` that is a column, in any spelling."""
        keys = [column_key(name) for name in self.header]
        for key in map(column_key, names):
            if keys.count(key) > 1:
                raise EegdlError(f"{self.path} has two columns named {key!r}. Keep one.")
            if key in keys:
                return keys.index(key)
        return None

    def text(self, column: int | None) -> list[str]:
        """Return one column; missing cells, and all cells of no column, are empty."""
        cells = ["" if column is None else row[column] for row in self.rows]
        return ["" if is_missing(cell) else cell for cell in cells]

    def numbers(self, column: int) -> NDArray[np.float64]:
        """Return one column as numbers, shape (row,); missing cells are NaN."""
        mark = decimal_mark(cell for row in self.rows for cell in row)
        return parse_numbers(
            self.text(column),
            lambda row: f"{self.where(row)}, column {self.header[column]!r}",
            mark or usual_mark(self.delimiter, self.text(column)),
        )

    def where(self, row: int) -> str:
        """Name a row's place for a message."""
        return f"{self.path}, line {self.lines[row]}"


def read_table(path: str | Path, expected: Sequence[str]) -> Table:
    """Read the table whose header holds one of the `expected` column names.

    Titles above the header, blank rows, `#` comments and trailing separators are skipped.
    """
    path = Path(path)
    text = read_text(path)
    delimiter = find_delimiter(head_lines(text, path))
    rows = [(line, cells) for line, cells in _split_rows(text, delimiter, path) if cells]
    start = _find_header([cells for _, cells in rows[:HEAD_LINES]], expected)
    if start is None:
        found = f"its first row is {', '.join(rows[0][1])[:200]}" if rows else "it is empty"
        raise EegdlError(
            f"{path} needs a header row with a column named {expected[0]!r}, but {found}."
        )
    header = rows[start][1]
    body = [row for row in rows[start + 1 :] if row[1] != header and not _is_comment(row[1])]
    for line, cells in body:
        if len(cells) > len(header):
            raise too_many_cells(f"{path}, line {line}", len(cells), len(header))
    padded = [cells + [""] * (len(header) - len(cells)) for _, cells in body]
    return Table(path, header, padded, [line for line, _ in body], delimiter)


def column_key(name: str) -> str:
    """Reduce a column name to lower-case words: `Onset (s)` gives `onset_s`."""
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def usual_mark(delimiter: str, cells: Iterable[str]) -> str | None:
    """Return the decimal mark that semicolons imply for cells such as `1,250`."""
    return "," if delimiter == ";" and any("," in cell for cell in cells) else None


def too_many_cells(where: str, found: int, expected: int) -> EegdlError:
    """Build the error for a row that is wider than its header.

    Args:
        where: The file and line.
        found: The number of cells in the row.
        expected: The number of cells in the header.
    """
    return EegdlError(
        f"{where} has {found} cells where the header has {expected}. Name every column, and "
        "put quotes around cells that hold the separator, such as a decimal comma."
    )


def head_lines(text: str, path: Path) -> list[str]:
    """Return the first lines, from which a table's layout is judged."""
    lines: list[str] = []
    start = 0
    while len(lines) < HEAD_LINES and start < len(text):
        end = text.find("\n", start)
        end = len(text) if end < 0 else end
        if end - start > MAX_LINE_LENGTH:
            raise EegdlError(
                f"{path}, line {len(lines) + 1} is longer than the limit of {MAX_LINE_LENGTH:,} "
                "characters. A table needs one row for each sample or entry."
            )
        lines.append(text[start:end])
        start = end + 1
    return lines


def find_delimiter(lines: Sequence[str]) -> str:
    """Choose among tab, semicolon, bar, comma and runs of spaces."""
    if lines and (declared := _DECLARED.match(lines[0])):
        return declared[1]
    bare = [_QUOTED.sub("_", line).strip(" ") for line in lines]
    bare = [line for line in bare if line and line[0] not in "#%"]
    counts = {mark: sum(mark in line for line in bare) for mark in "\t;|,"}
    most = max(counts.values())
    if most <= len(bare) / 4 and sum(SPACES in line for line in bare) > 0.75 * len(bare):
        return SPACES
    # Decimal commas put a comma on most lines too, so the comma is the last choice.
    return next((mark for mark, count in counts.items() if count > 0.6 * most), ",")


def _split_rows(text: str, delimiter: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and its trimmed cells, without empty ones at the end."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            _check_row(cells, f"{path}, line {line}", delimiter)
            yield reader.line_num, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise EegdlError(f"{path}, line {line}: {error}. Look for an unclosed quote.") from error


def split_line(line: str, delimiter: str, path: Path) -> list[str]:
    """Return the cells of one line, whatever quotes the lines before it left open.

    Args:
        line: The line without its ending.
        delimiter: What `find_delimiter` gave.
        path: The file, for messages.
    """
    return next((cells for _, cells in _split_rows(line, delimiter, path)), [])


def _check_row(cells: list[str], where: str, delimiter: str) -> None:
    if len(cells) > MAX_COLUMNS:
        raise EegdlError(
            f"{where} has {len(cells):,} columns; the limit is {MAX_COLUMNS:,}. "
            "A table needs one row for each sample or entry."
        )
    swallowed = cells[-1].split("\n")[1:] if cells else []
    if (
        swallowed
        and len(cells) > 1
        and all(r.count(delimiter) >= len(cells) - 1 for r in swallowed)
    ):
        raise EegdlError(f"{where} opens a quote that runs into the next rows. Close it.")


def _find_header(rows: list[list[str]], expected: Sequence[str]) -> int | None:
    """Find the widest row that names an expected column; a title may name one as well."""
    keys = {column_key(name) for name in expected}
    named = [index for index, row in enumerate(rows) if keys & set(map(column_key, row))]
    return max(named, key=lambda index: len(rows[index]), default=None)


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("# ") or (cells[0].startswith("#") and len(cells) == 1)

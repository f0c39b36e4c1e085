"""Large tables of numbers, with or without a header: delimited text, and ARFF."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from statistics import median_low

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.errors import EegdlError
from eegdl.text.decode import MEGABYTE, read_text
from eegdl.text.numbers import MISSING, decimal_mark, is_missing_number, is_number, parse_numbers
from eegdl.text.tables import (
    SPACES,
    find_delimiter,
    head_lines,
    split_line,
    too_many_cells,
    usual_mark,
)

MAX_BYTES = 2048 * MEGABYTE

_UNIT_CELL = re.compile(r"[(\[]?([µμumn]?V|(micro|milli)?volts?|m?s|sec|seconds|-|)[)\]]?", re.I)
_COMMENT = re.compile(r"^[#%](?!N/A|[A-Z/0]+[!?]).*", re.MULTILINE)  # but #DIV/0! is a cell
_EMPTY_CELLS = (*MISSING, "Nan", "nAn", "-NaN", "+nan", "?")
_ARFF_DATA = re.compile(r"^[ \t]*@data\b.*\n", re.IGNORECASE | re.MULTILINE)
_ARFF_ATTRIBUTE = re.compile(
    r"""^[ \t]*@attribute\s+(?:'([^']*)'|"([^"]*)"|([^\s{]+))""", re.IGNORECASE | re.MULTILINE
)
_SPARE = 2  # columns read beyond the widest early row, to see a row that is too long


class NoNumbersError(EegdlError):
    """A text file has no rows of numbers."""


@dataclass(frozen=True)
class SampleTable:
    """A file's layout, and its rows as text.

    Attributes:
        preamble: The lines above the header.
        header: One name per column; empty where the file gives none.
        body: The rows, which start on line `first_line`.
        mark: The decimal mark, if the first rows show it.
        is_mostly_text: Whether its rows hold more words than numbers, as a long table's may.
        quote: The character that encloses a cell.
    """

    path: Path
    preamble: str
    header: list[str]
    body: str
    first_line: int
    delimiter: str
    mark: str | None
    notes: list[str]
    is_mostly_text: bool = False
    quote: str = '"'

    def load(self, as_text: Collection[int]) -> pd.DataFrame:
        """Parse the rows. Columns are numbered, and those in `as_text` stay text."""
        width = len(self.header)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of mixed types, which `numbers` reports
                frame = pd.read_csv(
                    io.BytesIO(self.body.encode()),
                    sep=r"\s+" if self.delimiter == SPACES else self.delimiter,
                    decimal="," if self.mark == "," and self.delimiter != "," else ".",
                    names=range(max(width, self._first_width()) + _SPARE),
                    dtype=dict.fromkeys(as_text, str),
                    na_values=_EMPTY_CELLS,
                    keep_default_na=False,
                    skipinitialspace=True,
                    quotechar=self.quote,
                    index_col=False,
                )
        except ValueError as error:
            raise self._explain(str(error)) from error
        extra = frame.iloc[:, width:].notna().to_numpy()
        if extra.any():
            row = int(extra.any(axis=1).argmax())
            raise too_many_cells(self.where(row), width + np.flatnonzero(extra[row])[-1] + 1, width)
        self._refuse_short_rows(frame)
        return frame.iloc[:, :width]

    def numbers(self, column: pd.Series, name: str) -> NDArray[np.float64]:
        """Return a loaded column as numbers, shape (row,), or name the cell that is not one."""
        if column.dtype.kind in "fiu":
            return column.to_numpy(np.float64)
        cells = [_as_text(cell, self.mark) for cell in column]
        return parse_numbers(
            cells, lambda row: f"{self.where(int(column.index[row]))}, column {name}", self.mark
        )

    def where(self, row: int) -> str:
        """Name a row's place for a message. Rows are counted without blank lines."""
        lines = enumerate(self.body.split("\n"), self.first_line)
        filled = (n for n, line in lines if line.strip(" " if self.delimiter == "\t" else " \t"))
        return f"{self.path}, line {next(islice(filled, row, None), self.first_line + row)}"

    def _refuse_short_rows(self, frame: pd.DataFrame) -> None:
        """A row that has lost a cell has its other values in the wrong columns."""
        counts = [_count_cells(line, self.delimiter) for line in head_lines(self.body, self.path)]
        usual = min(median_low([n for n in counts if n > 1] or [1]), len(self.header))
        if not frame[usual - 1].isna().any():
            return
        quoted = False  # A quoted cell may run over several lines.
        for number, line in enumerate(self.body.split("\n"), self.first_line):
            count = _count_cells(line, self.delimiter)
            quoted ^= line.count('"') % 2 == 1
            if count < usual and line.strip(f"{self.delimiter} \t") and not (quoted or '"' in line):
                raise EegdlError(
                    f"{self.path}, line {number} has {count} cells where other rows have {usual}. "
                    "Complete the row, or remove it."
                )

    def _first_width(self) -> int:
        return max(line.count(self.delimiter) + 1 for line in head_lines(self.body, self.path))

    def _explain(self, cause: str) -> EegdlError:
        if found := re.search(r"in line (\d+), saw (\d+)", cause):
            where = f"{self.path}, line {int(found[1]) + self.first_line - 1}"
            return too_many_cells(where, int(found[2]), len(self.header))
        return EegdlError(
            f"{self.path} cannot be read as a table: {cause.strip()}. Look for an unclosed quote."
        )


def open_samples(path: Path) -> SampleTable:
    """Find the title lines, the header, the separator and the decimal mark of a file."""
    text = read_text(path, MAX_BYTES).lstrip("\n")
    lines = head_lines(text, path)
    delimiter = find_delimiter(lines)
    rows = [split_line(re.sub(r"^([#%]) +", r"\1", line), delimiter, path) for line in lines]
    start, header_at = _find_start(rows, path)
    is_mostly_text = not any(map(_is_samples, rows))
    header = _merge_units(rows, header_at, start) if header_at is not None else []
    widest = max(map(len, rows[start:]))
    header = _join_brackets(header, delimiter) if len(header) > widest else header
    if delimiter == SPACES and len(header) > widest:
        raise EegdlError(
            f"{path} has {len(header)} names for {widest} columns. Write names without spaces, "
            "or separate the columns with commas or tabs."
        )
    header = header or [""] * widest
    cells = [cell for row in rows[start:] for cell in row]
    mark = decimal_mark(cells) or usual_mark(delimiter, cells)
    body = _COMMENT.sub("", text[sum(len(line) + 1 for line in lines[:start]) :])
    notes: list[str] = []
    body = _without_cut_row(body, delimiter, notes)
    preamble = "\n".join(lines[: start if header_at is None else header_at])
    return SampleTable(
        path, preamble, header, body, start + 1, delimiter, mark, notes, is_mostly_text
    )


def open_arff(path: Path) -> SampleTable:
    """Find the attributes and the rows of a dense ARFF file, as Weka and OpenML write it."""
    text = read_text(path, MAX_BYTES)
    start = _ARFF_DATA.search(text)
    head = text[: start.end()] if start else ""
    header = ["".join(spellings) for spellings in _ARFF_ATTRIBUTE.findall(head)]
    body = _COMMENT.sub("", text[len(head) :])
    if not (header and body.strip()):
        raise EegdlError(f"{path} needs @attribute lines, then @data and rows, to be ARFF.")
    if body.lstrip().startswith("{"):
        raise EegdlError(f"{path} is sparse ARFF. Save it with Weka's filter SparseToNonSparse.")
    notes: list[str] = []
    body, quote = _without_cut_row(body, ",", notes), "'" if "'" in body else '"'
    comments = "\n".join(_COMMENT.findall(head))
    first_line = head.count("\n") + 1
    return SampleTable(path, comments, header, body, first_line, ",", ".", notes, quote=quote)


def _count_cells(line: str, delimiter: str) -> int:
    return len(line.split()) if delimiter == SPACES else line.count(delimiter) + 1


def _as_text(cell: object, mark: str | None) -> str:
    """pandas converts a long column in blocks, so text and numbers may be mixed."""
    return cell if isinstance(cell, str) else str(cell).replace(".", mark or ".")


def _plain_start(rows: list[list[str]]) -> tuple[int, int] | None:
    """Find a header of words alone, under which every row is as wide and has some number."""
    filled = [index for index, row in enumerate(rows) if row and not _COMMENT.match(row[0])]
    worded = [index for index in filled if not any(map(is_number, rows[index]))]
    below = [index for index in filled if worded and index > worded[-1]]
    if not below or not _is_header(rows[worded[-1]], len(rows[below[0]])):
        return None
    is_even = all(len(rows[index]) == len(rows[worded[-1]]) > 2 for index in below[:-1])
    return (below[0], worded[-1]) if is_even and len(below) > 1 else None


def no_numbers(path: Path) -> NoNumbersError:
    """Build the error for a text file that is no table of samples."""
    return NoNumbersError(
        f"{path} has no rows of numbers at its start. A recording needs one row per sample, and "
        "a manifest needs a column named file. data.reader can read any other layout."
    )


def _find_start(rows: list[list[str]], path: Path) -> tuple[int, int | None]:
    """Return the position of the first row of samples, and that of the header."""
    numeric = [i for i, row in enumerate(rows) if _is_samples(row)]
    # A long table's rows may have more words than numbers, and would pass for titles.
    if (plain := _plain_start(rows)) and not (numeric and numeric[0] <= plain[0]):
        return plain
    if not numeric:
        raise no_numbers(path)
    width = Counter(len(rows[i]) for i in numeric).most_common(1)[0][0]
    start = next(i for i in numeric if len(rows[i]) >= width - 1)
    above = [i for i in range(start) if _is_header(rows[i], width)]
    if above:
        # Rows of missing samples may come first, and count as time.
        gap = (
            i
            for i in range(above[-1] + 1, start)
            if rows[i] and all(map(is_missing_number, rows[i][1:]))
        )
        return next((i for i in gap if len(rows[i]) >= width - 1 > 0), start), above[-1]
    counting = [cell for cell in rows[start] if cell]
    if len(counting) > 2 and counting in (
        [str(n + k) for n in range(len(counting))] for k in (0, 1)
    ):
        return start + 1, None
    narrow = [i for i in range(start) if _is_header(rows[i], width // 2) and len(rows[i]) > 1]
    return start, narrow[-1] if narrow and narrow[-1] == start - 1 else None


def _is_samples(row: list[str]) -> bool:
    numbers = sum(map(is_number, row))
    words = sum(not is_missing_number(cell) for cell in row) - numbers
    return numbers > 0 and numbers >= words and not _COMMENT.match(row[0])


def _is_header(row: list[str], width: int) -> bool:
    names = [cell for cell in row if not is_missing_number(cell)]
    settings = sum(":" in cell or "=" in cell for cell in names)
    return (
        len(names) >= max(width - 1, min(width, 2))
        and settings <= len(names) / 2
        and not all(_UNIT_CELL.fullmatch(cell) for cell in names)
        and sum(map(is_number, names)) < len(names) / 2
        and not (row[0].startswith("%") and len(row) != width)
    )


def _merge_units(rows: list[list[str]], header_at: int, start: int) -> list[str]:
    """Return the header, with the units of a row beneath it in brackets."""
    header = [rows[header_at][0].lstrip("#% "), *rows[header_at][1:]]
    header = [name[1:-1] if name[:1] == name[-1:] == "'" else name for name in header]
    for row in rows[header_at + 1 : start]:
        for index, cell in enumerate(row[: len(header)]):
            if cell.strip("()[]-") and _UNIT_CELL.fullmatch(cell):
                header[index] += f" ({cell.strip('()[]')})"
    return header


def _join_brackets(header: list[str], delimiter: str) -> list[str]:
    """Put together a name that was split within its brackets, such as `markers[open,closed]`."""
    names: list[str] = []
    for cell in header:
        if names and sum(map(names[-1].count, "([{")) > sum(map(names[-1].count, ")]}")):
            names[-1] += delimiter + cell
        else:
            names.append(cell)
    return names


def _without_cut_row(body: str, delimiter: str, notes: list[str]) -> str:
    """Drop a last line that stops short, as when a recorder is switched off."""
    end = body.rfind("\n")
    last, previous = body[end + 1 :], body[body.rfind("\n", 0, max(end, 0)) + 1 : max(end, 0)]
    whole = _count_cells(previous.rstrip(delimiter), delimiter)
    if last.strip() and _count_cells(last, delimiter) < whole:
        notes.append("the last line is incomplete and was ignored; the file may be truncated")
        return body[:end]
    return body

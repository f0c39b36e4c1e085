"""Numbers as spreadsheets in any locale write them."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from eegdl.errors import EegdlError

MISSING = ("", "nan", "NaN", "NAN", "-nan", "na", "NA", "n/a", "N/A", "#N/A", "null", "NULL")
"""Cells that are empty in any column. `Nan` and `None` are not here, as they may be names."""

# In a column of numbers these are empty too, in any letter case. Some are what C on Windows prints.
_NO_NUMBER = re.compile(
    r"[-+]?(nan(\(\w*\))?|1\.#(qnan|ind)0*)|#?n/?a|<na>|none|null|nil|missing|[?.]|--?|",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+]?(?:(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?|inf|Inf|Infinity)", re.ASCII)
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ \xa0\u202f'\u2019](?=\d{3}(?!\d))")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or says that it is."""
    return cell.strip() in MISSING


def is_missing_number(cell: str) -> bool:
    """Whether a cell stands for a missing value, where a number is expected."""
    return bool(_NO_NUMBER.fullmatch(cell.strip()))


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number in some locale."""
    return bool(_NUMBER.fullmatch(_tidy(cell)))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that the first telling cell shows; `1,234` does not tell."""
    for cell in map(_tidy, cells):
        last = max(cell.rfind("."), cell.rfind(","))
        if last >= 0 and _NUMBER.fullmatch(cell):
            mark = cell[last]
            if not _GROUPED[mark].fullmatch(cell):
                return mark
    return None


def parse_numbers(
    cells: Sequence[str], where: Callable[[int], str], default_mark: str | None = None
) -> NDArray[np.float64]:
    """Convert one column to numbers of shape (row,); a missing cell gives NaN.

    Args:
        cells: The column's text.
        where: From a row's position to its place in the file, for messages.
        default_mark: The decimal mark to assume where the column itself does not show it.
    """
    mark = decimal_mark(cells) or default_mark
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = _parse(_tidy(cell), mark)
        except ValueError as error:
            raise EegdlError(f"{where(row)}: {cell.strip()[:40]!r} {error}.") from None
    return values


def _tidy(cell: str) -> str:
    return _SPACED_THOUSANDS.sub("", cell.strip().replace("\u2212", "-"))


def _parse(cell: str, mark: str | None) -> float:
    if not _NUMBER.fullmatch(cell):
        if is_missing_number(cell):
            return math.nan
        raise ValueError("is not a number. Correct or empty the cell")
    if mark is None and "," in cell:
        raise ValueError(
            "could have a decimal comma or a thousands separator. "
            "Save the numbers with a decimal point and no separator"
        )
    mark = mark or "."
    whole, _, fraction = cell.partition(mark)
    if _GROUPED[_OTHER[mark]].fullmatch(whole):
        whole = whole.replace(_OTHER[mark], "")
    if _OTHER[mark] in whole + fraction or mark in fraction:
        raise ValueError(
            f"does not fit the decimal mark {mark!r} of the other numbers. Use one throughout"
        )
    return float(f"{whole}.{fraction}" if mark in cell else whole)

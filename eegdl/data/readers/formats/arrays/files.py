"""Load the arrays of a file and of those beside it, without unpickling anything."""

import math
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from eegdl.data.readers.draft import library_errors
from eegdl.data.readers.formats.arrays.variables import NAMES, Variables, role_of
from eegdl.data.readers.formats.matlab import read_mat
from eegdl.data.readers.limits import check_bytes, check_shape
from eegdl.data.readers.naming import side_files
from eegdl.data.readers.options import NotARecordingError
from eegdl.errors import EegdlError, listed
from eegdl.text.decode import read_text
from eegdl.text.numbers import is_number
from eegdl.text.tables import SPACES, find_delimiter, head_lines, read_table, split_line

_PICKLED = (
    "{path} stores {name} as pickled Python objects, which eegdl never loads. "
    "Save it as plain numbers or text, such as np.asarray({name}, dtype=str)."
)


def load_with_side_files(path: Path) -> dict[str, Any]:
    """Return a file's arrays by name, and from the files beside it whatever it lacks itself."""
    stored = _load(path)
    if sides := side_files(path):
        own = Variables(stored, str(path)).roles()
        for role, side in sides.items():
            found = _read_side_file(side, role)
            stored |= {name: v for name, v in found.items() if role_of(name) not in own - {None}}
    return stored


def _load(path: Path) -> dict[str, Any]:
    return {".npz": _read_npz, ".npy": _read_npy}.get(path.suffix.lower(), read_mat)(path)


def _read_side_file(path: Path, role: str) -> dict[str, Any]:
    """Return the arrays of a file that is named after `role`. A lone one has that role."""
    try:
        is_text = path.suffix.lower() in (".csv", ".tsv", ".txt")
        arrays = _read_columns(path, role) if is_text else _load(path)
    except NotARecordingError as error:  # The signal is a recording, and must not be passed over.
        raise EegdlError(str(error)) from error
    if len(arrays) == 1:
        return {role: next(iter(arrays.values()))}
    if role not in map(role_of, arrays):
        raise EegdlError(
            f"{path} has {listed(arrays) or 'nothing'}, and nothing says which is {role}. "
            "Name it so, or save it alone."
        )
    return arrays


def _read_columns(path: Path, role: str) -> dict[str, Any]:
    """Read a list with one entry per line or all on one line, or a table with a header."""
    with suppress(EegdlError):  # It has no header that names the role.
        if len((table := read_table(path, NAMES[role])).header) > 1 and len(table.rows) > 1:
            return {name: _as_array(table.text(i)) for i, name in enumerate(table.header) if name}
    text = read_text(path)
    delimiter = find_delimiter(head_lines(text, path))
    rows = [cells for line in text.split("\n") if (cells := split_line(line, delimiter, path))]
    if len(rows) == 1:
        rows = [[cell] for cell in rows[0]]
    elif delimiter == SPACES and not any(is_number(cell) or role_of(cell) for cell in rows[0]):
        rows = [[" ".join(cells)] for cells in rows]  # labels of several words
    if len({len(cells) for cells in rows}) != 1:
        raise EegdlError(
            f"{path} must list {role}: one entry per line, or a column named {NAMES[role][0]}."
        )
    first, below = rows[0], rows[1:]
    are_numbers = bool(below) and all(is_number(cell) for cells in below for cell in cells)
    is_header = any(not is_number(c) and (are_numbers or role_of(c)) for c in first)
    if not (is_header or not first[0]) or first in below:
        return {role: _as_array(rows).squeeze()}
    columns = zip(first, zip(*below, strict=True), strict=False)
    return {name: _as_array(cells) for name, cells in columns if name}  # less pandas' row numbers


def _as_array(cells: Any) -> NDArray[Any]:
    try:
        return np.array(cells, float)
    except ValueError:
        return np.array(cells)


def _read_npz(path: Path) -> dict[str, Any]:
    """Load each array; a pickled one that eegdl has no use for is None."""
    arrays: dict[str, Any] = {}
    with library_errors(path, "a NumPy archive"), zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if name == member.filename:
                continue
            with archive.open(member) as file:
                arrays[name] = _read_array(file, member.file_size, path)
            if arrays[name] is None and role_of(name):
                raise EegdlError(_PICKLED.format(path=path, name=name))
    return arrays


def _read_npy(path: Path) -> dict[str, Any]:
    """Load the one array of a file, or each field of a record array."""
    with library_errors(path, "a NumPy array"), path.open("rb") as file:
        array = _read_array(file, path.stat().st_size, path)
    if array is None:
        raise NotARecordingError(_PICKLED.format(path=path, name="data"))
    return {name: array[name] for name in array.dtype.names or ()} or {"data": array}


def _read_array(file: IO[bytes], size: int, path: Path) -> Any:
    header = np.lib.format
    old = header.read_magic(file) == (1, 0)
    shape, _, dtype = (header.read_array_header_1_0 if old else header.read_array_header_2_0)(file)
    if dtype.hasobject:
        return None
    check_bytes(path, math.prod(shape) * dtype.itemsize, size)
    check_shape(path, shape)
    file.seek(0)
    return header.read_array(file, allow_pickle=False)

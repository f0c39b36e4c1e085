"""The samples that a long EEGLAB `.set` file holds itself, read in pieces.

MNE, like the readers of MATLAB files, loads such a variable whole.
"""

import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from eegdl.data.readers.limits import check_bytes, truncated
from eegdl.signal.pieces import LazySignal

_HEADER_BYTES = 128
_LITTLE_ENDIAN_VERSION_5 = b"\x00\x01IM"
_MATRIX = 14
_FLOAT_TYPES = {7: "<f4", 9: "<f8"}
# The start of a real matrix of two axes with a name of four letters: its type and bytes, its
# flags, its rows and columns, its name, and the type and bytes of its values.
_MATRIX_HEAD = struct.Struct("<II16x8xii4x4sII")


def embedded_samples(path: Path) -> LazySignal | None:
    """Return the variable `data` as `(channel, time)`, or None if it can only be read whole.

    That is so if it is compressed in a file of version 7, or lies inside a variable `EEG`.
    """
    import h5py

    if not h5py.is_hdf5(path):
        with path.open("rb") as file:
            return _version_5_samples(path, file)
    with h5py.File(path, "r") as file:
        stored = file.get("data")
        if not (isinstance(stored, h5py.Dataset) and stored.ndim == 2 and stored.dtype.kind == "f"):
            return None
        shape = stored.shape[::-1]

    def read(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        with h5py.File(path, "r") as file:
            return np.asarray(file["data"][start:stop].T[rows])

    return LazySignal(shape, read)


def _version_5_samples(path: Path, file: BinaryIO) -> LazySignal | None:
    if not file.read(_HEADER_BYTES).endswith(_LITTLE_ENDIAN_VERSION_5):
        return None
    while len(head := file.read(_MATRIX_HEAD.size)) == _MATRIX_HEAD.size:
        kind, size, n_channels, n_times, name, value_type, _ = _MATRIX_HEAD.unpack(head)
        if kind == _MATRIX and name == b"data" and value_type in _FLOAT_TYPES:
            dtype = np.dtype(_FLOAT_TYPES[value_type])
            return _multiplexed(path, file.tell(), dtype, n_channels, n_times)
        file.seek(size + 8 - _MATRIX_HEAD.size, 1)
    return None


def _multiplexed(
    path: Path, offset: int, dtype: np.dtype, n_channels: int, n_times: int
) -> LazySignal:
    """Return values that are stored sample by sample from ``offset`` on."""
    frame = n_channels * dtype.itemsize
    check_bytes(path, offset + n_times * frame, path.stat().st_size)

    def read(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        count = (stop - start) * n_channels
        values = np.fromfile(path, dtype, count, offset=offset + start * frame)
        if len(values) < count:
            raise truncated(path, "it has become shorter")
        return values.reshape(-1, n_channels).T[rows]

    return LazySignal((n_channels, n_times), read)

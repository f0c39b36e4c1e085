"""EEGLAB `.set` files, continuous or epoched, with samples inside or in a `.fdt` file."""

import struct
from pathlib import Path
from typing import Any, BinaryIO

import mne
import numpy as np

from eegdl.data.readers.draft import Draft, marker_name
from eegdl.data.readers.formats.matlab import read_mat
from eegdl.data.readers.formats.mne_objects import (
    as_stored,
    draft_of,
    in_pieces,
    linked_as,
    mne_reading,
)
from eegdl.data.readers.limits import check_bytes, check_size, truncated
from eegdl.data.readers.naming import beside
from eegdl.data.readers.options import ReadOptions
from eegdl.errors import EegdlError
from eegdl.signal.pieces import LazySignal, is_short
from eegdl.text.wording import counted

_VOLTS = 1e-6
"""What MNE multiplies the stored numbers by."""


def read(path: Path, options: ReadOptions) -> list[Draft]:
    """Read a data set. An epoch is named by the event that it is locked to."""
    with mne_reading(path, "EEGLAB"):
        samples = embedded_samples(path)
    draft = (
        _by_mne(path) if samples is None or is_short(samples) else _around_samples(path, samples)
    )
    count = len(draft.channels)
    return [as_stored(draft, [_VOLTS] * count, ["uV"] * count)]


def _around_samples(path: Path, samples: LazySignal) -> Draft:
    """Let MNE read all but the samples. They are scaled as it would, which decides their digest."""
    volts = LazySignal(
        samples.shape, lambda rows, a, b: samples[rows, a:b] * np.float64(_VOLTS), np.float64
    )
    with mne_reading(path, "EEGLAB"), linked_as({"a.set": path}) as folder:
        raw = mne.io.read_raw_eeglab(folder / "a.set")
        if (described := (len(raw.ch_names), int(raw.n_times))) != samples.shape:
            raise truncated(path, f"it describes {described} values and has {samples.shape}")
        return draft_of(raw, path, volts)


def _by_mne(path: Path) -> Draft:
    fields = read_mat(path)
    fields = fields.get("EEG", fields)
    with mne_reading(path, "EEGLAB"):
        _check_samples(path, fields)
    files = {"a.set": path}
    if isinstance(name := fields["data"], str):
        files["a.fdt"] = _sample_file(path, name)
    with mne_reading(path, "EEGLAB"), linked_as(files) as folder:
        epoched = int(fields.get("trials", 1)) > 1
        reader = mne.read_epochs_eeglab if epoched else mne.io.read_raw_eeglab
        opened = reader(folder / "a.set")
        if "a.fdt" in files and not epoched:
            opened.filenames = [files["a.fdt"].absolute()]  # The link goes with its folder.
            return draft_of(opened, path, in_pieces(opened, path))
        draft = draft_of(opened, path)
        if epoched:
            _name_epochs(draft, fields)
    return draft


def companions(path: Path) -> list[Path]:
    """Return the sample file of a data set, if it has one."""
    if samples := beside(path, ".fdt"):
        return [samples]
    if not any(path.parent.glob("*.fdt")):
        return []
    fields = read_mat(path)
    name = fields.get("EEG", fields).get("data")
    return [_sample_file(path, name)] if isinstance(name, str) else []


def _sample_file(path: Path, name: str) -> Path:
    for candidate in (path.parent / name, beside(path, ".fdt")):
        if candidate and candidate.is_file():
            return candidate
    raise EegdlError(f"{path} keeps its samples in {name}, which is missing. Put it beside it.")


def _check_samples(path: Path, fields: dict[str, Any]) -> None:
    if not {"nbchan", "pnts", "data"} <= set(fields):
        raise EegdlError(f"{path} is not an EEGLAB data set. Save it again with pop_saveset.")
    count, n_times = int(fields["nbchan"]), int(fields["pnts"]) * int(fields.get("trials", 1))
    check_size(path, count, n_times, in_pieces=int(fields.get("trials", 1)) == 1)
    if isinstance(fields["data"], str):
        samples = _sample_file(path, fields["data"])
        check_bytes(samples, 4 * count * n_times, samples.stat().st_size)
    else:
        check_bytes(path, 4 * count * n_times, 4 * np.size(fields["data"]))


def _name_epochs(draft: Draft, fields: dict[str, Any]) -> None:
    """Where an epoch holds several events MNE joins their names; take the one at time zero."""
    epochs = fields.get("epoch")
    if not isinstance(epochs, dict) or not {"eventtype", "eventlatency"} <= set(epochs):
        return
    if others := sum(max(np.size(own) - 1, 0) for own in epochs["eventlatency"]):
        draft.ignore(counted(others, "event"), "an epoch is named by its event at time zero")
    for index, marker in enumerate(draft.markers):
        latencies = np.ravel(epochs["eventlatency"][index]).astype(float)
        if len(latencies) > 1:
            name = epochs["eventtype"][index][int(np.argmin(abs(latencies)))]
            draft.markers[index] = marker._replace(name=marker_name(name))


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

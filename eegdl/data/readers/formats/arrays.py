"""Ready-cut trials as named arrays, in `.npz` or `.mat` files."""

import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegdl.data.readers.draft import (
    Channel,
    Draft,
    check_bytes,
    check_rate,
    check_size,
    from_trials,
    library_errors,
    marker_name,
)
from eegdl.data.readers.formats.matlab import read_mat
from eegdl.data.readers.options import ReadOptions, SettingNeededError
from eegdl.data.readers.units import voltage_unit
from eegdl.errors import EegdlError, listed
from eegdl.schema.base import canonical_id
from eegdl.storage import check_version

FORMAT_VERSION = 1
NAMES = {
    "X": ("x", "data", "signal", "trials", "epochs", "eeg"),
    "y": ("y", "labels", "label"),
    "sfreq": ("sfreq", "fs", "srate", "sampling_rate"),
    "channels": ("channels", "ch_names", "channel_names"),
    "subjects": ("subjects", "subject"),
    "sessions": ("sessions", "session"),
    "runs": ("runs", "run"),
    "classes": ("classes", "class_names"),
    "tmin": ("tmin",),
    "unit": ("unit", "units"),
    "format_version": ("format_version",),
}
"""Each array, with the names that it may have in any letter case."""


def read(path: Path, options: ReadOptions) -> list[Draft]:
    """Read one draft for each subject, session and run in the file."""
    stored = _read_npz(path) if path.suffix.lower() == ".npz" else read_mat(path)
    structs = [value for value in stored.values() if isinstance(value, dict)]
    if len(structs) == 1 and "X" in standard_names(structs[0]):
        stored = {k: v for k, v in stored.items() if v is not structs[0]} | structs[0]
    with library_errors(path, "ready-cut trials"):
        return drafts_of(stored, str(path), options)


def standard_names(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arrays that eegdl knows, under their standard names."""
    lowered = {str(name).lower(): value for name, value in stored.items() if value is not None}
    found = {key: [lowered[n] for n in names if n in lowered] for key, names in NAMES.items()}
    return {key: values[0] for key, values in found.items() if values}


def drafts_of(stored: Mapping[str, Any], origin: str, options: ReadOptions) -> list[Draft]:
    """Check the arrays against each other and group the trials."""
    arrays = standard_names(stored)
    if "X" not in arrays or "y" not in arrays:
        raise EegdlError(
            f"{origin} needs trials in an array X (trial, channel, time) and their labels in y; "
            f"it has {listed(stored) or 'no arrays'}."
        )
    if "format_version" in arrays:
        version = int(_scalar(arrays, "format_version", origin) or 0)
        check_version({"format_version": version}, FORMAT_VERSION, origin)
    sfreq = _scalar(arrays, "sfreq", origin) or options.sfreq
    if sfreq is None:
        message = f"{origin} states no sampling rate. Add sfreq to it, or set data.sfreq in Hz."
        raise SettingNeededError(message, "sfreq", 250.0)
    check_rate(origin, sfreq)
    labels = _labels(arrays, origin)
    names = _texts(arrays.get("channels", []))
    given = [] if isinstance(options.channel_names, Mapping) else options.channel_names or []
    trials = _orient(arrays["X"], len(labels), len(names or given), origin)
    channels = _channels(arrays, names, trials.shape[1], origin)
    tmin = _scalar(arrays, "tmin", origin)
    tmin = (options.tmin or 0.0) if tmin is None else tmin
    drafts = []
    for identity, rows in _groups(arrays, len(labels), origin).items():
        drafts.append(from_trials(trials[rows], [labels[i] for i in rows], channels, sfreq, tmin))
        drafts[-1].identity, drafts[-1].classes = dict(identity), _texts(arrays.get("classes", []))
        if unlabelled := sum(not labels[i] for i in rows):
            drafts[-1].notes.append(f"{unlabelled} trial(s) have no label and are ignored")
    return drafts


def _read_npz(path: Path) -> dict[str, Any]:
    """Load the known arrays, after checking each one's header against its stored size."""
    known = {name for names in NAMES.values() for name in names}
    arrays: dict[str, Any] = {}
    with library_errors(path, "a NumPy archive"), zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            arrays[name] = None
            if name.lower() in known:
                with archive.open(member) as file:
                    _check_array(file, member.file_size, name, path)
                    file.seek(0)
                    arrays[name] = np.lib.format.read_array(file, allow_pickle=False)
    return arrays


def _check_array(file: Any, size: int, name: str, path: Path) -> None:
    header = np.lib.format
    old = header.read_magic(file) == (1, 0)
    shape, _, dtype = (header.read_array_header_1_0 if old else header.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise EegdlError(
            f"{path} stores {name} as pickled Python objects, which eegdl never loads. "
            f"Save it as plain numbers or text, such as np.asarray({name}, dtype=str)."
        )
    check_bytes(path, math.prod(shape) * dtype.itemsize, size)
    check_size(path, 1, max(math.prod(shape), 1))


def _texts(values: Any) -> list[str]:
    return [marker_name(value) for value in np.ravel(np.asarray(values, dtype=object))]


def _scalar(arrays: dict[str, Any], key: str, origin: str) -> float | None:
    if key not in arrays:
        return None
    values = np.ravel(arrays[key])
    if values.size != 1 or values.dtype.kind not in "fiu" or not np.isfinite(values[0]):
        raise EegdlError(f"{origin}: {key} must be one number, not {listed(values, 4)}.")
    return float(values[0])


def _labels(arrays: dict[str, Any], origin: str) -> list[str]:
    """Return each trial's label; `classes` names the labels 0, 1.. or 1, 2.."""
    if np.squeeze(arrays["y"]).ndim > 1:
        raise EegdlError(
            f"{origin}: y has shape {np.shape(arrays['y'])}. Give one label a trial; "
            "for one-hot labels, y.argmax(axis=1)."
        )
    labels, classes = _texts(arrays["y"]), _texts(arrays.get("classes", []))
    used = set(labels) - {""}
    if not classes or used <= set(classes):
        return labels
    tables = [{str(i): name for i, name in enumerate(classes, first)} for first in (0, 1)]
    fitting = [table for table in tables if used <= set(table)]
    if len(fitting) != 1:
        raise EegdlError(
            f"{origin}: it is unclear which of the classes {listed(classes)} the labels "
            f"{listed(sorted(used))} stand for. Store the names themselves in y."
        )
    return [fitting[0].get(label, "") for label in labels]


def _orient(stored: Any, n_trials: int, n_channels: int, origin: str) -> NDArray[Any]:
    """Return (trial, channel, time), telling the axes by the numbers of labels and channels."""
    trials = np.asarray(stored)
    if trials.ndim != 3 or trials.dtype.kind not in "fiu":
        raise EegdlError(
            f"{origin}: X must be numbers of shape (trial, channel, time), not {trials.dtype} of "
            f"shape {trials.shape}. Save a continuous recording as CSV or FIF."
        )
    orders = [(0, 1, 2), (0, 2, 1), (2, 0, 1), (2, 1, 0), (1, 0, 2), (1, 2, 0)]
    fitting = [order for order in orders if trials.shape[order[0]] == n_trials]
    if not fitting:
        raise EegdlError(
            f"{origin} has {n_trials} labels, but X has shape {trials.shape}. Give one a trial."
        )
    fitting = [order for order in fitting if trials.shape[order[1]] == n_channels] or [
        order for order in fitting if trials.shape[order[1]] <= trials.shape[order[2]]
    ]
    if len(fitting) > 1 and fitting[0] != orders[0]:
        raise EegdlError(
            f"{origin}: the axes of X, shape {trials.shape}, cannot be told apart. "
            "Store it as (trial, channel, time)."
        )
    trials = trials.transpose(fitting[0])
    check_size(origin, trials.shape[1], trials.shape[0] * trials.shape[2])
    return trials


def _channels(arrays: dict[str, Any], names: list[str], count: int, origin: str) -> list[Channel]:
    if names and len(names) != count:
        raise EegdlError(
            f"{origin} has {len(names)} channel names for {count} channels. Give one for each."
        )
    units = set(_texts(arrays.get("unit", [])))
    if len(units) > 1 or not all(map(voltage_unit, units)):
        raise EegdlError(f"{origin}: unit must be one of V, mV, uV and nV, not {listed(units)}.")
    unit = next(iter(units), None)
    return [Channel(name, None, unit) for name in names or [f"ch{i + 1}" for i in range(count)]]


def _groups(
    arrays: dict[str, Any], count: int, origin: str
) -> dict[tuple[tuple[str, str], ...], list[int]]:
    """Return the trials of each subject, session and run."""
    columns = {}
    for key in ("subjects", "sessions", "runs"):
        if key in arrays:
            names = [canonical_id(name) for name in _texts(arrays[key])]
            if len(names) not in (1, count) or not all(names):
                raise EegdlError(
                    f"{origin}: {key} needs one value, or one for each of the {count} trials; "
                    f"it has {sum(map(bool, names))}."
                )
            columns[key.removesuffix("s")] = names * (count // len(names))
    groups: dict[tuple[tuple[str, str], ...], list[int]] = {}
    for row in range(count):
        groups.setdefault(tuple((k, v[row]) for k, v in columns.items()), []).append(row)
    return groups

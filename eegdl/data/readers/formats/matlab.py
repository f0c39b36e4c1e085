"""MATLAB files of any version, and FieldTrip's structs within them, as plain arrays."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eegdl.data.readers.draft import library_errors
from eegdl.data.readers.limits import check_shape
from eegdl.data.readers.options import ReadOptions, ask_which
from eegdl.errors import EegdlError, listed

_FIELDS = {"label", "trial", "time"}


def read_mat(path: Path) -> dict[str, Any]:
    """Load all variables, once their declared sizes are known to be within the limit."""
    import h5py
    import pymatreader
    import scipy.io

    with library_errors(path, "a MATLAB file"):
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                file.visititems(lambda _, item: check_shape(path, getattr(item, "shape", None)))
        else:
            for _, shape, _ in scipy.io.whosmat(path):
                check_shape(path, shape)
        variables = pymatreader.read_mat(str(path))
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def fieldtrip_as_arrays(
    stored: Mapping[str, Any], origin: str, options: ReadOptions, notes: list[str]
) -> Mapping[str, Any]:
    """Replace a FieldTrip struct, if there is one, with the arrays X, sfreq and so on.

    Args:
        stored: A file's variables by name.
        origin: What messages call the file.
        options: The user's settings; `stream` chooses among several structs.
        notes: Gets a note if the trials are cut to a common extent.
    """
    if set(stored) >= {*_FIELDS, "fsample"}:  # Saved with -struct.
        stored = {"data": stored}
    names = [n for n, value in stored.items() if isinstance(value, dict) and set(value) >= _FIELDS]
    if not names:
        return stored
    if len(names) > 1 and options.stream not in names:
        text = f"{origin} has the FieldTrip structs {listed(names)}. Which is the EEG?"
        raise ask_which("stream", text, names)
    name = options.stream if options.stream in names else names[0]
    others = {n: np.zeros(1) if n in names else v for n, v in stored.items() if n != name}
    return others | _convert(dict(stored[name]), origin, notes)


def _convert(struct: dict[str, Any], origin: str, notes: list[str]) -> dict[str, Any]:
    channels, trials, times = np.ravel(struct.pop("label")), struct.pop("trial"), struct.pop("time")
    if np.ndim(times[0]) == 0:  # One time axis: of one stretch, or of all trials.
        trials = list(np.reshape(trials, (-1, len(channels), len(times))))
        times = [times] * len(trials)
    sfreq = float(struct.pop("fsample", 0) or round(1 / np.diff(times[0]).mean(), 6))
    trials = [np.reshape(trial, (len(channels), -1)) for trial in trials]
    arrays: dict[str, Any] = {"channels": channels, "sfreq": sfreq}
    config = struct.pop("cfg", None)
    rest = {key: np.zeros(1) if isinstance(v, dict) else v for key, v in struct.items()}
    if len(trials) == 1:
        events = config.get("event") if isinstance(config, dict) else None
        whole = np.ravel(struct.get("sampleinfo", 1))[0] == 1
        return rest | arrays | {"X": trials[0]} | ({"event": events} if events and whole else {})
    firsts = [round(float(time[0]) * sfreq) for time in times]
    start, stop = max(firsts), min(f + t.shape[1] for f, t in zip(firsts, trials, strict=True))
    if stop <= start:
        raise EegdlError(
            f"{origin}: its trials share no stretch of time. Align them with ft_redefinetrial."
        )
    arrays["X"] = np.array(
        [t[:, start - f : stop - f] for f, t in zip(firsts, trials, strict=True)]
    )
    if any(trial.shape[1] > stop - start for trial in trials):
        span = f"{start / sfreq:g} to {stop / sfreq:g} s"
        notes.append(f"the trials differ in extent, and are cut to the {span} that all have")
    arrays["tmin"] = start / sfreq
    if (info := rest.pop("trialinfo", None)) is not None and np.size(info):
        columns = np.reshape(info, (len(trials), -1)).T
        arrays |= {
            f"trialinfo{number if len(columns) > 1 else ''}": column
            for number, column in enumerate(columns, 1)
        }
    return rest | arrays

"""The two forms of the BCI Competition IV 2a and 2b files, read into the same blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from eegdl.data.readers.draft import library_errors
from eegdl.data.recording import Event
from eegdl.errors import EegdlError

SFREQ = 250.0
UNLABELLED = "cue of unknown class"
FLAGGED = "flagged as an artefact by the dataset"

_CUES = {"769": 0, "770": 1, "771": 2, "772": 3, "783": None}
"""GDF code -> class index."""
_REJECTED = "1023"
_NEW_RUN = "32766"
_GAP = 100
"""Missing samples between the runs of a GDF file."""
_MOST_VOLTS = 0.1


@dataclass(frozen=True)
class Protocol:
    """How one of the two datasets was recorded and is filed."""

    title: str
    letter: str
    """What its file names start with."""
    moabb: str
    channels: tuple[str, ...]
    """EEG channels by position. Three EOG channels follow them."""
    classes: tuple[str, ...]
    cue: float
    """Seconds from a trial's start to its cue."""
    sessions: tuple[str, ...]
    """Each ends in T or E, the BNCI file that holds it."""
    block: Literal["run", "session"]
    """What one struct of a BNCI file holds."""


@dataclass(frozen=True)
class Block:
    """A run of 2a or a session of 2b."""

    signal: np.ndarray
    """``(EEG and EOG channel, time)`` in microvolts."""
    cues: tuple[Event, ...]


def _damaged(path: Path, detail: str) -> EegdlError:
    return EegdlError(
        f"{path} is truncated, damaged or not the dataset's file ({detail}). Replace it with "
        "the original, or delete it to have the BNCI form downloaded."
    )


def mat_kind(path: Path) -> str:
    """Tell a BNCI file (``data``) from a label file of the same name (``classlabel``)."""
    from scipy.io import whosmat

    with library_errors(path, "a MATLAB file"):
        variables = {name for name, _, _ in whosmat(path)}
    for kind in ("data", "classlabel"):
        if kind in variables:
            return kind
    raise _damaged(path, "it has neither a variable 'data' nor 'classlabel'")


def read_bnci(path: Path, protocol: Protocol) -> list[Block]:
    """Read the structs of a BNCI file that have trials."""
    from scipy.io import loadmat

    with library_errors(path, "a MATLAB file"):
        data = loadmat(path, struct_as_record=False, squeeze_me=True, variable_names=["data"])
        structs = [struct for struct in np.ravel(data["data"]) if np.size(struct.trial)]
        blocks = [_bnci_block(path, struct, protocol) for struct in structs]
    if not blocks:
        raise _damaged(path, "it has no trials")
    return blocks


def _bnci_block(path: Path, struct: Any, protocol: Protocol) -> Block:
    _check_layout(path, struct.X.shape[1], float(struct.fs), protocol)
    starts = np.ravel(struct.trial).astype(np.int64) - 1
    names = _class_names(path, np.ravel(struct.y), protocol)
    flags = np.ravel(getattr(struct, "artifacts", []))
    if not len(flags):
        flags = np.zeros(len(starts))
    if not len(starts) == len(names) == len(flags):
        raise _damaged(path, "'trial', 'y' and 'artifacts' differ in length")
    cues = tuple(
        Event((int(start) + round(protocol.cue * SFREQ)) / SFREQ, name, 0.0, _reason(flag))
        for start, name, flag in zip(starts, names, flags, strict=True)
    )
    return Block(np.ascontiguousarray(struct.X.T, dtype=np.float32), cues)


def read_gdf(path: Path, labels: Path | None, protocol: Protocol) -> list[Block]:
    """Read the runs of a GDF file, or its one session.

    Args:
        path: The GDF file.
        labels: The official label file, which gives cues of unknown class theirs.
        protocol: The dataset, 2a or 2b.
    """
    import mne

    with library_errors(path, "GDF"):
        raw = mne.io.read_raw_gdf(path, verbose="error")
        _check_layout(path, len(raw.ch_names), raw.info["sfreq"], protocol)
        samples = np.rint(raw.annotations.onset * SFREQ).astype(np.int64)
        codes = np.array(list(raw.annotations.description), dtype=str)
        cues = gdf_cues(samples / SFREQ, codes, protocol)
        if not cues:
            raise _damaged(path, "its event table has no cue")
        signal = _microvolts(raw.get_data())
    if labels is not None:
        cues = _labelled(cues, labels, path, protocol)
    runs = _runs(signal, samples[codes == _NEW_RUN])
    if protocol.block == "session":
        return [Block(signal, tuple(cues))]
    blocks = [Block(signal[:, start:stop], _within(cues, start, stop)) for start, stop in runs]
    blocks = [block for block in blocks if block.cues]
    if sum(len(block.cues) for block in blocks) != len(cues):
        raise _damaged(path, "a cue lies between two runs")
    return blocks


def gdf_cues(onsets: np.ndarray, codes: np.ndarray, protocol: Protocol) -> list[Event]:
    """Return the cues of a GDF event table, named by their class.

    Args:
        onsets: Seconds from the start, shape (event,).
        codes: The event codes as text, shape (event,).
        protocol: The dataset, 2a or 2b.
    """
    is_cue = np.isin(codes, list(_CUES))
    # A rejection is marked at its trial's start; half a second allows for jitter in the cue.
    starts = onsets[is_cue] - protocol.cue - 0.5
    flagged = set(np.searchsorted(starts, onsets[codes == _REJECTED], side="right") - 1)
    indices = [_CUES[code] for code in codes[is_cue]]
    names = [UNLABELLED if index is None else protocol.classes[index] for index in indices]
    return [
        Event(float(onset), name, 0.0, _reason(trial in flagged))
        for trial, (onset, name) in enumerate(zip(onsets[is_cue], names, strict=True))
    ]


def read_labels(path: Path, protocol: Protocol) -> list[str]:
    """Return the class of each trial from an official label file."""
    from scipy.io import loadmat

    with library_errors(path, "a MATLAB file"):
        return _class_names(path, np.ravel(loadmat(path)["classlabel"]), protocol)


def _labelled(cues: list[Event], labels: Path, path: Path, protocol: Protocol) -> list[Event]:
    names = read_labels(labels, protocol)
    remedy = "Use the competition's true labels for this very file."
    if len(names) != len(cues):
        raise EegdlError(
            f"{labels} has {len(names)} labels, and {path} has {len(cues)} cues. {remedy}"
        )
    if any(cue.name not in (UNLABELLED, name) for cue, name in zip(cues, names, strict=True)):
        raise EegdlError(f"The labels in {labels} contradict the cues in {path}. {remedy}")
    return [replace(cue, name=name) for cue, name in zip(cues, names, strict=True)]


def _class_names(path: Path, numbers: np.ndarray, protocol: Protocol) -> list[str]:
    count = len(protocol.classes)
    if not np.isin(numbers, range(1, count + 1)).all():
        raise _damaged(path, f"it has labels other than 1 to {count}")
    return [protocol.classes[int(number) - 1] for number in numbers]


def _reason(flagged: object) -> str | None:
    return FLAGGED if flagged else None


def _check_layout(path: Path, n_channels: int, sfreq: float, protocol: Protocol) -> None:
    expected = len(protocol.channels) + 3
    if (n_channels, sfreq) != (expected, SFREQ):
        raise EegdlError(
            f"{path} has {n_channels} channels at a sampling rate of {sfreq:g} Hz, and "
            f"{protocol.title} has {expected} at {SFREQ:g} Hz. Replace it with the original, or "
            "read it with data.source=files."
        )


def _microvolts(signal: np.ndarray) -> np.ndarray:
    """MNE gives volts where it knows the header's unit, and else the stored microvolts."""
    in_volts = np.nanmax(signal) < _MOST_VOLTS and np.nanmin(signal) > -_MOST_VOLTS
    return (signal * 1e6 if in_volts else signal).astype(np.float32)


def _runs(signal: np.ndarray, marks: np.ndarray) -> list[tuple[int, int]]:
    """Return each run's start and stop, and turn the gaps in ``signal`` into NaN."""
    starts, stops = [0], []
    for mark in map(int, marks[marks > 1]):
        start, stop = _gap(signal, mark)
        signal[:, start:stop] = np.nan
        stops.append(start)
        starts.append(stop)
    return list(zip(starts, [*stops, signal.shape[1]], strict=True))


def _gap(signal: np.ndarray, mark: int) -> tuple[int, int]:
    """Find the missing samples beside a new-run mark: NaN, or the lowest constant stretch."""
    levels = {}
    for start in range(max(mark - _GAP - 1, 0), min(mark + 1, signal.shape[1] - _GAP) + 1):
        stretch = signal[:, start : start + _GAP]
        if np.isnan(stretch).all():
            return start, start + _GAP
        if (stretch == stretch[:, :1]).all():
            levels[start] = stretch[:, 0].sum()
    if not levels:
        return mark, mark
    lowest = min(levels, key=levels.__getitem__)
    return lowest, lowest + _GAP


def _within(cues: Sequence[Event], start: int, stop: int) -> tuple[Event, ...]:
    """Return the cues between two samples, timed from the first."""
    placed = ((round(cue.onset * SFREQ), cue) for cue in cues)
    return tuple(
        replace(cue, onset=(sample - start) / SFREQ)
        for sample, cue in placed
        if start <= sample < stop
    )

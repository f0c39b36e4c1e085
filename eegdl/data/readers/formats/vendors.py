"""The formats of amplifier makers that MNE reads and that need no handling of their own."""

import glob
import io
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from eegdl.data.readers.draft import ChannelKind, Draft, KindReason
from eegdl.data.readers.formats.mne_objects import draft_of, linked_as, mne_reading
from eegdl.data.readers.kinds import kind_by_name
from eegdl.data.readers.naming import head_of, suffix_of
from eegdl.data.readers.options import ReadOptions
from eegdl.errors import EegdlError, import_extra


class _Vendor(NamedTuple):
    title: str
    reader: str  # as in mne.io.read_raw_...
    module: str | None = None  # what that reader imports
    companions: tuple[str, ...] = ()  # the endings of a recording's other files


_VENDORS = {
    ".cnt": _Vendor("Neuroscan", "cnt"),
    ".mff": _Vendor("EGI", "egi", "mffpy"),
    ".raw": _Vendor("EGI simple binary", "egi"),
    ".eeg": _Vendor("Nihon Kohden", "nihon", None, (".pnt", ".log", ".21e")),
    ".cdt": _Vendor(
        "Curry", "curry", "curryreader", (".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo")
    ),
    ".dap": _Vendor("Curry", "curry", "curryreader", (".dat", ".rs3", ".cef", ".ceo")),
    ".lay": _Vendor("Persyst", "persyst", None, (".dat",)),
    ".data": _Vendor("Nicolet", "nicolet", None, (".head",)),
    ".nxe": _Vendor("eXimia", "eximia"),
    ".nedf": _Vendor("Neuroelectrics", "nedf", "defusedxml"),
    ".dat": _Vendor("BCI2000", "bci2k"),
}
_ANT = _Vendor("ANT Neuro", "ant", "antio", (".evt", ".seg"))
_CNT_COUNT_AT = 864  # the byte at which a Neuroscan header gives its number of samples
_LEAST_STATED = 0.1  # A count that covers less of the file is itself the leftover.


def read(path: Path, options: ReadOptions) -> list[Draft]:
    """Read a recording. Where MNE calls a channel EEG, that is its default and says nothing."""
    title, name, module, _ = _vendor(path)
    try:
        if module:
            import_extra(module, "formats")
    except EegdlError as error:
        raise EegdlError(f"{path} cannot be read. {error}") from error
    notes: list[str] = []
    with mne_reading(path, title), redirect_stdout(io.StringIO()):  # Some readers print.
        if path.is_dir() or name == "nihon" or path.suffix.islower():
            draft = draft_of(_open(name, path, notes), path)
        else:
            parts = {_lowered(part, path): part for part in (path, *companions(path))}
            with linked_as(parts | {part.name: part for part in parts.values()}) as folder:
                draft = draft_of(_open(name, folder / _lowered(path, path), notes), path)
    draft.notes += notes
    for index, channel in enumerate(draft.channels):
        if channel.kind == ChannelKind.EEG or kind_by_name(channel.name) == ChannelKind.EOG:
            draft.channels[index] = channel._replace(kind=None)
        elif channel.kind == ChannelKind.MARKER and name == "egi" and draft.markers:
            draft.channels[index] = channel.as_kind(
                ChannelKind.OTHER, KindReason.REPEATS_ANNOTATIONS
            )
    if name == "ant":  # Recording pauses while impedances are measured.
        draft.breaks = [marker.sample for marker in draft.markers if marker.name == "impedance"]
    return [draft]


def companions(path: Path) -> list[Path]:
    """Return the other files of a recording, or all the files of one that is a folder."""
    if path.is_dir():
        return sorted(p for p in path.iterdir() if p.is_file() and not p.name.startswith("."))
    others = sorted(path.parent.glob(f"{glob.escape(path.stem)}.*"))
    endings = _vendor(path).companions
    return [other for other in others if other.name[len(path.stem) :].lower() in endings]


def _vendor(path: Path) -> _Vendor:
    is_ant = suffix_of(path) == ".cnt" and head_of(path).startswith((b"RIFF", b"RF64"))
    return _ANT if is_ant else _VENDORS[suffix_of(path)]


def _lowered(part: Path, path: Path) -> str:
    return path.stem + part.name[len(path.stem) :].lower()


def _open(name: str, path: Path, notes: list[str]) -> Any:
    reader = getattr(mne.io, f"read_raw_{name}", None)
    if reader is None:
        raise EegdlError(f"{path} needs a later version of MNE: pip install --upgrade mne.")
    if name == "cnt":
        return _without_leftovers(_open_neuroscan(path), path, notes)
    return reader(path, "eeg") if name == "nicolet" else reader(path)


def _open_neuroscan(path: Path) -> Any:
    """The header may not show the width of a sample, but the signal does.

    Samples of 32 bits read as 16 bits alternate between the two halves of the channels.
    """
    try:
        return mne.io.read_raw_cnt(path)
    except RuntimeError as error:
        if "bytes per sample" not in str(error):
            raise
    narrow = mne.io.read_raw_cnt(path, data_format="int16", recompute_n_samples=True)
    some = narrow.get_data(stop=min(narrow.n_times, 4096))
    near, far = (np.abs(some[:, lag:] - some[:, :-lag]).mean() for lag in (1, 2))
    if near <= far:
        return narrow
    return mne.io.read_raw_cnt(path, data_format="int32", recompute_n_samples=True)


def _without_leftovers(raw: Any, path: Path, notes: list[str]) -> Any:
    """End a Neuroscan recording where its header says, unless markers show that to be wrong."""
    stated = int(np.fromfile(path, "<i4", count=1, offset=_CNT_COUNT_AT)[0])
    if not 0 < stated < raw.n_times:
        return raw
    found = f"its header states {stated:,} samples and there is room for {raw.n_times:,}"
    has_later_markers = (raw.annotations.onset > raw.times[stated]).any()
    if has_later_markers or stated < _LEAST_STATED * raw.n_times:
        notes.append(f"{found}; all are read")
        return raw
    notes.append(f"{found}; the rest is left out")
    return raw.crop(tmax=raw.times[stated - 1])

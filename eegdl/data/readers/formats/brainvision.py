"""BrainVision: a `.vhdr` header with its sample and marker files."""

import re
from pathlib import Path

import mne

from eegdl.data.readers.draft import Draft, check_bytes, check_size, truncated
from eegdl.data.readers.formats.mne_objects import as_stored, draft_of, markers_of, mne_reading
from eegdl.data.readers.options import ReadOptions
from eegdl.errors import EegdlError
from eegdl.text.decode import read_text

_SETTING = re.compile(r"^(\w+) *= *(.*?) *$", re.MULTILINE)
_SAMPLE_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def read(path: Path, options: ReadOptions) -> list[Draft]:
    """Read a recording. Markers keep MNE's names, such as `Stimulus/S  1`."""
    settings = _settings(path)
    with mne_reading(path, "BrainVision"):
        _check_samples(path, settings)
        raw = mne.io.read_raw_brainvision(path)
        gains = [channel["range"] for channel in raw.info["chs"]]
        units = [_unit(settings.get(f"ch{i + 1}", "")) for i in range(len(gains))]
        draft = as_stored(draft_of(raw, path), gains, units)
        # MNE takes a channel without a position for a non-EEG one.
        draft.channels = [c._replace(kind=None) for c in draft.channels]
        if settings.get("markerfile"):
            _check_markers(path, _linked(path, settings["markerfile"]), draft)
    return [draft]


def companions(path: Path) -> list[Path]:
    """Return the sample and marker files that a header names."""
    settings = _settings(path)
    return [_linked(path, settings[key]) for key in ("datafile", "markerfile") if settings.get(key)]


def _settings(path: Path) -> dict[str, str]:
    settings: dict[str, str] = {}
    for key, value in _SETTING.findall(read_text(path)):
        settings.setdefault(key.lower(), value)  # later sections use the keys Ch1.. again
    if "datafile" not in settings:
        raise EegdlError(f"{path} has no DataFile line, so it is not a BrainVision header.")
    return settings


def _linked(path: Path, name: str) -> Path:
    linked = path.parent / name
    if not linked.is_file():
        raise EegdlError(
            f"{path} names {name}, which is missing. Put it beside the header; if the files "
            "were renamed, correct the header's DataFile and MarkerFile lines."
        )
    return linked


def _unit(line: str) -> str:
    fields = line.split(",")
    return fields[3] if len(fields) > 3 and fields[3] else "uV"


def _check_samples(path: Path, settings: dict[str, str]) -> None:
    data = _linked(path, settings["datafile"])
    count, size = int(settings.get("numberofchannels", 0)), data.stat().st_size
    check_size(path, count, 1)
    if settings.get("dataformat", "BINARY").upper() != "BINARY":
        check_bytes(data, int(settings.get("datapoints", 0)) * count, size)
        return
    frame = count * _SAMPLE_BYTES.get(settings.get("binaryformat", ""), 2)
    check_bytes(data, int(settings.get("datapoints", 0)) * frame, size)
    if size % frame:
        raise truncated(data, f"its {size:,} bytes are not whole samples of {count} channels")


def _check_markers(path: Path, marker_file: Path, draft: Draft) -> None:
    """Most headers give no length, so a marker long after the end is the only sign of a cut."""
    markers = markers_of(mne.read_annotations(marker_file, sfreq=draft.sfreq), draft.sfreq)
    end = draft.signal.shape[1]
    late = sum(marker.sample > end + draft.sfreq for marker in markers)
    if late:
        raise truncated(path, f"{late} marker(s) lie after its end at {end / draft.sfreq:.1f} s")

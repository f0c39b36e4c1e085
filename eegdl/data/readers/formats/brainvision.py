"""BrainVision: a `.vhdr` header, or a V-Amp's `.ahdr`, with its sample and marker files."""

import re
from pathlib import Path

import mne

from eegdl.data.readers.draft import Draft
from eegdl.data.readers.formats.mne_objects import (
    as_stored,
    draft_of,
    in_pieces,
    linked_as,
    markers_of,
    mne_reading,
)
from eegdl.data.readers.limits import check_bytes, check_size, truncated
from eegdl.data.readers.naming import beside
from eegdl.data.readers.options import ReadOptions
from eegdl.errors import EegdlError
from eegdl.text.decode import read_text

_SETTING = re.compile(r"^(\w+) *= *(.*?) *$", re.MULTILINE)
_LINK = re.compile(rb"^(DataFile|MarkerFile) *=[^\r\n]*", re.MULTILINE | re.IGNORECASE)
_PARTS = {"datafile": (".eeg", ".dat", ".seg"), "markerfile": (".vmrk", ".amrk")}
_SAMPLE_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def read(path: Path, options: ReadOptions) -> list[Draft]:
    """Read a recording. Markers keep MNE's names, such as `Stimulus/S  1`."""
    settings = _settings(path)
    parts = _parts(path, settings)
    names = {key: f"a{_PARTS[key][0]}" for key in parts}
    with mne_reading(path, "BrainVision"), linked_as({names[k]: parts[k] for k in parts}) as folder:
        _check_samples(path, parts["datafile"], settings)
        header = _LINK.sub(
            lambda line: b"%s=%s" % (line[1], names.get(line[1].decode().lower(), "").encode()),
            path.read_bytes(),
        )
        renamed = folder / ("a.ahdr" if _is_v_amp(path) else "a.vhdr")
        renamed.write_bytes(header)
        raw = mne.io.read_raw_brainvision(renamed)
        raw.filenames = [parts["datafile"].absolute()]  # The link goes with its folder.
        gains = [channel["range"] for channel in raw.info["chs"]]
        units = [_unit(settings.get(f"ch{i + 1}", "")) for i in range(len(gains))]
        draft = as_stored(draft_of(raw, path, in_pieces(raw, path)), gains, units)
        # MNE takes a channel without a position for a non-EEG one.
        draft.channels = [c._replace(kind=None, reason=None) for c in draft.channels]
        if "markerfile" in parts:
            _check_markers(path, folder / names["markerfile"], draft)
    for key, part in parts.items():
        own = beside(path, part.suffix.lower())
        if part.name != settings[key]:
            draft.notes.append(f"its header names {settings[key]}; read {part.name} in its place")
        elif own and own != part:
            draft.notes.append(f"its header names {part.name}, which is read, and not {own.name}")
    return [draft]


def companions(path: Path) -> list[Path]:
    """Return the sample and marker files that a header names."""
    return list(_parts(path, _settings(path)).values())


def _is_v_amp(path: Path) -> bool:
    return path.suffix.lower() == ".ahdr"


def _settings(path: Path) -> dict[str, str]:
    settings: dict[str, str] = {}
    for key, value in _SETTING.findall(read_text(path)):
        settings.setdefault(key.lower(), value)  # later sections use the keys Ch1.. again
    if not settings.get("datafile"):
        raise EegdlError(f"{path} has no DataFile line, so it is not a BrainVision header.")
    return settings


def _parts(path: Path, settings: dict[str, str]) -> dict[str, Path]:
    """Find the files that the header names or, if they were renamed with it, those of its stem."""
    parts = {}
    for key, suffixes in _PARTS.items():
        if name := settings.get(key):
            named = path.parent / name
            part = named if named.is_file() else beside(path, *suffixes)
            if part is None:
                raise EegdlError(
                    f"{path} names {name}, which is missing. Put it beside the header."
                )
            parts[key] = part
    return parts


def _unit(line: str) -> str:
    fields = line.split(",")
    return fields[3] if len(fields) > 3 and fields[3] else "uV"


def _check_samples(path: Path, data: Path, settings: dict[str, str]) -> None:
    count, size = int(settings.get("numberofchannels", 0)), data.stat().st_size
    check_size(path, count, 1)
    count += _is_v_amp(path)  # It stores one column more than its header lists.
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

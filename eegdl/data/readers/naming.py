"""What a file's name and first bytes say that it is, before it is read."""

import glob
import re
from pathlib import Path

from eegdl.data.readers.side_files import is_side_file
from eegdl.errors import EegdlError

FORMATS = {
    ".edf": "edf",
    ".bdf": "edf",
    ".rec": "edf",
    ".gdf": "gdf",
    ".vhdr": "brainvision",
    ".ahdr": "brainvision",
    ".set": "eeglab",
    ".fif": "fif",
    ".fif.gz": "fif",
    ".xdf": "xdf",
    ".csv": "delimited",
    ".tsv": "delimited",
    ".txt": "delimited",
    ".arff": "delimited",
    ".npz": "arrays",
    ".npy": "arrays",
    ".mat": "arrays",
    **dict.fromkeys((".cnt", ".mff", ".cdt", ".dap", ".lay", ".nxe", ".nedf"), "vendors"),
}
"""Suffix -> the module whose `read(path, options)` returns the file's drafts."""

# Many programs use these suffixes, so the first bytes tell: Nihon Kohden, BCI2000 and EGI.
_BY_CONTENT = {
    ".eeg": (b"EEG-", b"QI-403A", b"DAE-"),
    ".dat": (b"BCI2000V=", b"HeaderLen="),
    ".raw": tuple(bytes([0, 0, 0, version]) for version in range(2, 8)),
}
OWN_READER = "Or read it with a few lines of your own Python, named in data.reader."
"""The sentence that ends every refusal of a format."""

_ARCHIVES = (".zip", ".tar", ".tgz", ".gz", ".bz2", ".xz", ".7z", ".rar")
_NAMED_BY_HEADER = (".vmrk", ".amrk", ".fdt")
_EXPORT = "Export it as EDF+ from {}."
_ADVICE = {
    **dict.fromkeys(_ARCHIVES, "Unpack it."),
    **dict.fromkeys((".xlsx", ".xls", ".ods"), "If it holds EEG or events, save it as CSV."),
    **dict.fromkeys(
        (".pkl", ".pickle", ".h5", ".hdf5", ".nwb", ".parquet", ".feather"),
        "Save its arrays with np.savez(path, X=X, y=y, sfreq=sfreq).",
    ),
    **dict.fromkeys((".vmrk", ".eeg"), "Name the BrainVision .vhdr file that belongs to it."),
    **dict.fromkeys(
        (".sqd", ".con", ".meg4", ".ns3", ".mefd"), "Open it in MNE and save its EEG as FIF."
    ),
    ".amrk": "Name the BrainVision .ahdr file that belongs to it.",
    ".fdt": "Name the EEGLAB .set file that belongs to it.",
    ".dat": "Name its header (.vhdr, .lay or .dap), or export it as EDF+ or CSV.",
    ".hea": "Convert this WFDB record to EDF, with mit2edf.",
    ".ov": "Convert it to CSV or GDF, with openvibe-convert.",
    ".muse": "Convert it to CSV.",
    ".xdfz": "Unpack it with gunzip, and name the result .xdf.",
    ".easy": "Use the .nedf or .edf file of the same recording.",
    ".trc": _EXPORT.format("Micromed's software"),
    ".e": _EXPORT.format("Nicolet's software"),
    ".erd": _EXPORT.format("Natus NeuroWorks"),
    ".acq": _EXPORT.format("AcqKnowledge"),
    ".poly5": _EXPORT.format("TMSi's software"),
    ".smr": _EXPORT.format("Spike2"),
    ".adicht": _EXPORT.format("LabChart"),
}
_HEADERS = (".vhdr", ".ahdr", ".set", ".lay", ".dap", ".nedf")
_PARTS = (".eeg", ".vmrk", ".amrk", ".fdt", ".dat", ".easy")
_MNE_EVENTS = re.compile(r".*[-_.](eve|annot)\.fif(\.gz)?|.*[-_]eve\.(txt|lst)|.*\.eve")
_MNE_ANNOTATIONS = (b"onset,duration,description", b"# MNE-Annotations")
_TABLE_ENDING = re.compile(
    r"[-_. ](eve|annot|annotations?|events|markers|hypnogram)\.(fif|fif\.gz|csv|tsv|txt|edf)|\.eve"
)
_RECORDING_ENDING = re.compile(r"([-_. ](raw|eeg|psg))+$")
_SLEEP_EDF = re.compile(r"(s[ct]\d{4}[a-z])0-psg\.edf")


def suffix_of(path: Path) -> str:
    """Return a file's suffix in lower case, counting `.fif.gz` as one."""
    return ".fif.gz" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


def head_of(path: Path) -> bytes:
    """Return a file's first bytes; none if it cannot be read."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(512)
    except OSError:
        pass
    return b""


def format_of(path: Path) -> str | None:
    """Return the module that reads a recording: by its suffix, or its content if that is vague."""
    suffix = suffix_of(path)
    if suffix in _BY_CONTENT:
        return "vendors" if head_of(path).startswith(_BY_CONTENT[suffix]) else None
    if suffix == ".data":
        return "vendors" if beside(path, ".head") else None
    return None if is_side_file(path) else FORMATS.get(suffix)


def beside(path: Path, *suffixes: str) -> Path | None:
    """Return the file of the same stem that has one of `suffixes`, in any letter case."""
    others = sorted(path.parent.glob(f"{glob.escape(path.stem)}.*"))
    return next((p for p in others if p.stem == path.stem and suffix_of(p) in suffixes), None)


def advice_for(path: Path) -> str | None:
    """Say what to do with a file that looks like a recording and that eegdl cannot read.

    None for any other file, and for one that holds part of a recording beside it.
    """
    suffix = suffix_of(path)
    if format_of(path) or (suffix in _PARTS and beside(path, *_HEADERS)):
        return None
    return advice_for_suffix(suffix)


def advice_for_suffix(suffix: str) -> str | None:
    """Say how to get at the recording in a file with this suffix, if it is a known one."""
    advice = _ADVICE.get(suffix)
    return (
        advice if suffix in (*_ARCHIVES, *_NAMED_BY_HEADER) else advice and f"{advice} {OWN_READER}"
    )


def is_event_table(path: Path) -> bool:
    """Whether a file holds only events: as MNE writes them, or as EDF+ annotations."""
    suffix = suffix_of(path)
    if _MNE_EVENTS.fullmatch(path.name.lower()):
        return True
    if suffix not in (".csv", ".txt", ".edf", ".bdf"):
        return False
    head = head_of(path)
    if suffix in (".csv", ".txt"):
        return head.removeprefix(b"\xef\xbb\xbf").startswith(_MNE_ANNOTATIONS)
    count = head[252:256].strip()
    return count.isdigit() and 0 < int(count) == head[256:].count(b"DF Annotations ")


def event_table_beside(path: Path) -> Path | None:
    """Find a recording's event table by name: `X-eve.fif` for `X_raw.fif`, and the like."""
    stem = path.name[: len(path.name) - len(suffix_of(path))].lower()
    stems = {stem, _RECORDING_ENDING.sub("", stem)}
    night = _SLEEP_EDF.fullmatch(path.name.lower())  # Its last letter names the scorer.
    shared = night[1] if night else min(stems, key=len)
    found = []
    for other in sorted(path.parent.glob(f"{glob.escape(path.name[: len(shared)])}*")):
        name = other.name.lower()
        rests = [name[len(shared) + 1 :]] if night else [name.removeprefix(s) for s in stems]
        if other != path and any(map(_TABLE_ENDING.fullmatch, rests)):
            found += [other] if suffix_of(other) != ".edf" or is_event_table(other) else []
    if len(found) > 1:
        raise EegdlError(
            f"{path} has two event tables, {found[0].name} and {found[1].name}. "
            "Keep one, or name one in the events column of a manifest."
        )
    return found[0] if found else None

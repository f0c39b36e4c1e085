"""What a file's name and first bytes say that it is, and which files beside it belong to it."""

import glob
import re
import time
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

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


_SIGNAL_SUFFIXES = (".npy", ".npz", ".mat")
_SIDE_SUFFIXES = (".npy", ".mat", ".csv", ".tsv", ".txt")
_SPLITS = r"train(?:ing)?|test(?:ing)?|valid(?:ation)?|(?<![a-wz])val(?![a-w])"
_WORD = re.compile(rf"{_SPLITS}|(?:(?!{_SPLITS})[^\W\d_])+|\d+")
_SIGNAL_WORDS = re.compile(r"\b(x|data|eeg|signals?|epochs|trials)\b")
# The keys are the roles of `arrays.variables`. A singular such as `run 1` names a recording.
_SIDE_WORDS = {
    "sfreq": re.compile(r"\b(sfreq|fs|srate|sampl(e|ing) rate)\b"),
    "channels": re.compile(r"\b(ch(an|annel)? (names|labels)|channels)\b"),
    "classes": re.compile(r"\b((class|label) names|classes)\b"),
    "y": re.compile(r"\b(y|labels?|targets?)\b"),
    "subjects": re.compile(r"\b((subj|subject|participant) ids?|subjects|groups)\b|^subject$"),
    "sessions": re.compile(r"\b(session ids?|sessions)\b"),
    "runs": re.compile(r"\b(run ids?|runs)\b"),
}
_SHARED_BY_ALL = ("sfreq", "channels", "classes")
_SMALL_BYTES = 2**12
# A folder's time of change is coarse, so its listing is only reused once it is this old.
_SETTLED_SECONDS = 2.0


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


class _Name(NamedTuple):
    """A file's name: what it says the file holds (None for signal), and its other words."""

    role: str | None
    rest: tuple[str, ...]


def side_files(path: Path) -> dict[str, Path]:
    """Return the files that describe the signal in `path`, by the role of the array in each.

    They differ from it in one word (`X_train.npy` and `y_train.npy`, `s1.npy` and
    `s1_labels.csv`) or in their folder (`data/s1.npy` and `labels/s1.npy`).
    """
    own = _parse(path.stem)
    if path.suffix.lower() not in _SIGNAL_SUFFIXES or own.role or _folder_role(path):
        return {}
    here, found = _listing(path.parent), {}
    for role in _SIDE_WORDS:
        shared = here.get(_Name(role, ()), []) if role in _SHARED_BY_ALL else []
        named = [*here.get(_Name(role, own.rest), []), *shared]
        named += [p for folder in _parallel(path, role) for p in _listing(folder).get(own, [])]
        if sides := [side for side in named if _may_describe(side, role, path)]:
            found[role] = min(sides, key=lambda side: _SIDE_SUFFIXES.index(side.suffix.lower()))
    return found


def is_side_file(path: Path) -> bool:
    """Say whether a file describes the signal in another, and so is no recording itself."""
    own, in_folder = _parse(path.stem), _folder_role(path)
    if path.suffix.lower() not in _SIDE_SUFFIXES or not (own.role or in_folder):
        return False
    folders = [path.parent] if own.role else _parallel(path, None)
    signals = (
        signal
        for folder in folders
        for name, files in _listing(folder).items()
        if name.role is None and (name.rest == own.rest or own.role in _SHARED_BY_ALL)
        for signal in files
    )
    return any(path in side_files(signal).values() for signal in signals)


def part_of_split(path: Path) -> str | None:
    """Return `train`, `test` or the like for a file such as `X_train.npy` with labels beside it."""
    parts = [word for word in _parse(path.stem).rest if re.fullmatch(_SPLITS, word)]
    return parts[0] if parts and "y" in side_files(path) else None


def _may_describe(side: Path, role: str, signal: Path) -> bool:
    """A `channels.tsv` is a table of BIDS, and a `target.npy` as large as the signal is signal."""
    suffix = side.suffix.lower()
    if suffix not in _SIDE_SUFFIXES or (role in _SHARED_BY_ALL and suffix in (".tsv", ".csv")):
        return False
    try:
        return side.stat().st_size <= max(signal.stat().st_size / 2, _SMALL_BYTES)
    except OSError:
        return False


@lru_cache(maxsize=2**16)
def _parse(stem: str) -> _Name:
    words = " ".join(_WORD.findall(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", stem).casefold()))
    role = next((role for role, pattern in _SIDE_WORDS.items() if pattern.search(words)), None)
    rest = _SIGNAL_WORDS.sub("", _SIDE_WORDS[role].sub("", words) if role else words)
    return _Name(role, tuple(rest.split()))


def _folder_role(path: Path) -> str | None:
    """Return the role of a file in a folder such as `labels` that lies beside one of `data`."""
    role = _parse(path.parent.name).role
    return role if role == "y" and _parallel(path, None) else None


def _parallel(path: Path, role: str | None) -> list[Path]:
    """Return the folders beside a file's own whose names differ from it only in their role."""
    folder = path.parent
    own = _parse(folder.name)
    says_what_it_holds = own.role or _SIGNAL_WORDS.search(
        " ".join(_WORD.findall(folder.name.casefold()))
    )
    if not says_what_it_holds or own.role == role:
        return []
    return [p for p in _listing(folder.parent).get(_Name(role, own.rest), []) if p.is_dir()]


def _listing(folder: Path) -> dict[_Name, list[Path]]:
    """Return a folder's entries by what their names say."""
    try:
        changed = folder.stat().st_mtime
        is_settled = abs(time.time() - changed) > _SETTLED_SECONDS
        return _remembered_listing(folder, changed) if is_settled else _list(folder)
    except OSError:
        return {}


@lru_cache(maxsize=64)
def _remembered_listing(folder: Path, changed: float) -> dict[_Name, list[Path]]:
    return _list(folder)


def _list(folder: Path) -> dict[_Name, list[Path]]:
    entries: dict[_Name, list[Path]] = {}
    for path in sorted(folder.iterdir()):
        if not path.name.startswith("."):
            entries.setdefault(_parse(path.stem), []).append(path)
    return entries


_MNE_PART = re.compile(r"(.*(?:raw|epo|eeg))-[1-9]\d*(\.fif(?:\.gz)?)")
_BIDS_PART = re.compile(r"(.*_split-)(?!01)\d+(_.*\.fif(?:\.gz)?)")


def first_part(path: Path) -> Path | None:
    """Return the file that `path` continues, or None if it is a recording in its own right."""
    for pattern, first in ((_MNE_PART, ""), (_BIDS_PART, "01")):
        found = pattern.fullmatch(path.name)
        if found and (start := path.with_name(found[1] + first + found[2])).is_file():
            return start
    return None

"""The files that describe an array of signal by their names alone, such as `y.npy` for `X.npy`."""

import re
import time
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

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

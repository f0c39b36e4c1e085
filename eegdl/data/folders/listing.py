"""A recording on disk with what is known of it before it is opened."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from eegdl.data.folders.walking import walk_once
from eegdl.data.readers import FORMATS, suffix_of
from eegdl.data.readers.formats.fif_parts import first_part
from eegdl.errors import EegdlError
from eegdl.schema.base import natural_key

MAX_FILES = 1_000_000

_TABLE_SUFFIXES = (".tsv", ".csv", ".txt")
_EVENT_ENDINGS = tuple(mark + word for word in ("events", "markers") for mark in "_-. ")
_NOT_A_RECORDING = re.compile(
    r"(readme|licen[cs]e|changes|notes?|requirements|sha\d*sums|md5sums|records).*"
    r"|(.*[-_. ])?(events|markers|channels|electrodes|participants|scans|sessions|manifest)"
)


@dataclass(frozen=True)
class Listed:
    """One file. A subject, session or run that nothing names is None."""

    path: Path
    subject: str | None = None
    session: str | None = None
    run: str | None = None
    label: str | None = None
    event_table: Path | None = None
    channel_table: Path | None = None


def walk(root: Path) -> list[Path]:
    """Return the visible files under `root` in natural order, following links to folders once."""
    found: list[Path] = []
    for visited, (folder, children, files) in enumerate(walk_once(root), 1):
        children[:] = [name for name in children if not name.startswith((".", "__MACOSX"))]
        found += [Path(folder, name) for name in files if not name.startswith((".", "~$"))]
        if len(found) + visited > MAX_FILES:
            raise EegdlError(
                f"{root} holds more than the limit of {MAX_FILES:,} files. "
                "Name the folder that holds the recordings."
            )
    return sorted(found, key=lambda path: natural_key(path.as_posix()))


def is_recording(path: Path) -> bool:
    """Whether a file's name is that of a recording, and not of a table or note beside one."""
    suffix = suffix_of(path)
    if suffix in _TABLE_SUFFIXES and _NOT_A_RECORDING.fullmatch(path.stem.lower()):
        return False
    return suffix in FORMATS and first_part(path) is None


def tables_in(folder: Path) -> dict[str, str]:
    """Return the names of a folder's tables by their folded spelling."""
    names = (path.name for path in folder.iterdir())
    return {folded(name): name for name in names if name.lower().endswith(_TABLE_SUFFIXES)}


def event_table_beside(path: Path, tables: dict[str, str]) -> Path | None:
    """Find `NAME_events.csv` or the like for the recording `NAME.ext` among `tables`."""
    stem = path.name[: -len(suffix_of(path))]
    stems = {stem, re.sub(r"[_-](eeg|raw)$", "", stem)}
    wanted = {
        folded(stem + ending + suffix)
        for stem in stems
        for ending in _EVENT_ENDINGS
        for suffix in _TABLE_SUFFIXES
    }
    found = sorted(tables[name] for name in wanted if name in tables)
    if len(found) > 1:
        raise EegdlError(f"{path} has two event tables, {found[0]} and {found[1]}. Keep one.")
    return path.with_name(found[0]) if found else None


def folded(name: str) -> str:
    """Spell a file name so that letter case and the encoding of accents do not matter."""
    return unicodedata.normalize("NFC", name).casefold()

"""What is known of the files in a folder before they are opened."""

import os
import re
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from eegdl.data.readers import format_of, is_event_table, suffix_of
from eegdl.data.readers.naming import first_part
from eegdl.data.recording import Ignored
from eegdl.errors import EegdlError
from eegdl.schema.base import canonical_id, natural_key
from eegdl.signal.channels import channel_key
from eegdl.text.decode import plain_spelling

MAX_FILES = 1_000_000
TABLE_SUFFIXES = (".tsv", ".csv", ".txt")

_FOLDER_SUFFIXES = (".mff",)
_HIDDEN = (".", "~$", "__MACOSX")
_EVENTS = re.compile(r"(.*[-_. ])?(events|markers|annot|annotations?|hypnogram)")
_NOT_A_RECORDING = re.compile(
    r"(readme|licen[cs]e|changes|notes?|requirements|sha\d*sums|md5sums|records).*"
    r"|(.*[-_. ])?(channels|electrodes|participants|scans|sessions|manifest)"
)


@dataclass(frozen=True)
class Listed:
    """One recording's file or files. A subject, session or run that nothing names is None."""

    path: Path
    subject: str | None = None
    session: str | None = None
    run: str | None = None
    label: str | None = None
    event_table: Path | None = None
    channel_table: Path | None = None
    group: str | None = None
    """The group of people within which the file's name counts, such as patients."""
    channel_files: tuple[tuple[str, Path], ...] = ()
    """Where each channel has a file: the name and path of each. ``path`` is the first."""
    namesakes: tuple[Path, ...] = ()
    """Files of the same stem, which a user's reader may open as well."""
    is_anonymous: bool = False
    """Nobody knows whose it is, so ``subject`` only names the file."""

    @property
    def paths(self) -> list[Path]:
        """The files that hold its signal."""
        return [path for _, path in self.channel_files] or [self.path]


class Layout(StrEnum):
    """What says which files are recordings, and whose they are."""

    FILE = "file"
    MANIFEST = "manifest"
    BIDS = "BIDS"
    PATTERN = "pattern"
    FOLDER = "folder"
    """Nothing does, unless the files name their own subjects."""


class LeftOut(NamedTuple):
    """Why a file is not used."""

    reason: str
    matters: bool = True
    """It may hold a recording or its events, so that leaving it out could change a result."""


@dataclass
class Found:
    """The recordings at a path."""

    layout: Layout
    folder: Path
    """Where relative names count from."""
    items: list[Listed]
    left_out: dict[Path, LeftOut] = field(default_factory=dict)
    tables: list[Path] = field(default_factory=list)
    """The manifest and the table of participants, if they are used."""
    ignored: list[Ignored] = field(default_factory=list)
    """Their columns and rows that are not."""

    def name_of(self, path: Path) -> str:
        """Return a file's path from the folder."""
        inside = path.is_relative_to(self.folder)
        return (path.relative_to(self.folder) if inside else path).as_posix()

    def leave_out(self, paths: set[Path], why: LeftOut) -> None:
        """Move recordings from the items to what is left out."""
        self.left_out |= {p: why for item in self.items if item.path in paths for p in item.paths}
        self.items = [item for item in self.items if item.path not in paths]


def join_channels(files: Iterable[tuple[Hashable, str, Listed]]) -> list[Listed]:
    """Join files of one channel each. Each comes with its recording's key and its channel."""
    recordings: dict[Hashable, Listed] = {}
    for key, channel, item in files:
        first = recordings.get(key, item)
        for name, path in first.channel_files:
            if channel_key(name) == channel_key(channel):
                raise EegdlError(
                    f"{path} and {item.path} are both the channel {channel} of one recording. "
                    "Give them different runs, or leave one out."
                )
        recordings[key] = replace(first, channel_files=(*first.channel_files, (channel, item.path)))
    return list(recordings.values())


def walk_once(root: Path) -> Iterator[tuple[str, list[str], list[str]]]:
    """Like ``os.walk`` in sorted order, following links but entering no folder twice."""
    visited = set()
    for folder, children, files in os.walk(root, followlinks=True):
        real = os.path.realpath(folder)
        if real in visited:
            children.clear()
            continue
        visited.add(real)
        children.sort()
        yield folder, children, files


def walk(root: Path) -> tuple[list[Path], list[Path]]:
    """Return the visible files under `root` in natural order, and the hidden files and folders.

    A recording that is a folder counts as one file. Links to folders are followed once.
    """
    found: list[Path] = []
    for visited, (folder, children, files) in enumerate(walk_once(root), 1):
        closed = [n for n in children if n.startswith(_HIDDEN) or is_folder_recording(Path(n))]
        children[:] = [name for name in children if name not in closed]
        found += [Path(folder, name) for name in (*files, *closed)]
        if len(found) + visited > MAX_FILES:
            raise EegdlError(
                f"{root} holds more than the limit of {MAX_FILES:,} files. "
                "Name the folder that holds the recordings."
            )
    found.sort(key=lambda path: natural_key(path.as_posix()))
    hidden = [path for path in found if path.name.startswith(_HIDDEN)]
    return [path for path in found if not path.name.startswith(_HIDDEN)], hidden


def is_folder_recording(path: Path) -> bool:
    """Whether a name is that of a format whose recordings are folders."""
    return suffix_of(path) in _FOLDER_SUFFIXES


def is_recording(path: Path) -> bool:
    """Whether a file may be a recording, and is no table or note beside one."""
    return bool(format_of(path)) and first_part(path) is None and not is_note_or_table(path)


def is_note_or_table(path: Path) -> bool:
    """Whether a file is named as the notes and tables beside recordings are, or holds events."""
    is_text = suffix_of(path) in TABLE_SUFFIXES or not path.suffix
    return bool(is_text and _NOT_A_RECORDING.fullmatch(path.stem.lower())) or holds_events(path)


def holds_events(path: Path) -> bool:
    """Whether a file is an event table, by its name or its first bytes."""
    named = suffix_of(path) in TABLE_SUFFIXES and _EVENTS.fullmatch(path.stem.lower())
    return bool(named) or is_event_table(path)


def folded(name: str) -> str:
    """Spell a name regardless of case, leading zeros, and how accents and spaces are encoded."""
    return canonical_id(plain_spelling(name)).casefold()

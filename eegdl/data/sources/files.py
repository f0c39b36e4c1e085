"""Your own recordings: a BIDS folder, a plain folder with a pattern, a manifest, or one file."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from eegdl.data.folders.accounting import files_of, label_doubts, left_out_notes
from eegdl.data.folders.channel_files import read_channel_files
from eegdl.data.folders.discover import FolderKeys, discover, with_sidecars
from eegdl.data.folders.guessing.conventions import Clues
from eegdl.data.folders.listing import Found, Layout, Listed
from eegdl.data.folders.questions import read_people
from eegdl.data.folders.spelling import loose, respelled, spellings
from eegdl.data.readers import (
    NotARecordingError,
    ReadOptions,
    format_of,
    read_recordings,
    reader_digest,
)
from eegdl.data.recording import Recording
from eegdl.data.sources.base import Catalog, Entry
from eegdl.data.sources.recent import remembered
from eegdl.errors import EegdlError, listed, suggest
from eegdl.notices import notice
from eegdl.schema import DataConfig
from eegdl.schema.base import canonical_id, is_plain_number, natural_key
from eegdl.schema.questions import Question, QuestionError
from eegdl.signal.channels import GROUPS
from eegdl.storage import digest, file_checksum

DEFAULTS: dict[str, Any] = {}

Reader = Callable[[Listed, DataConfig], list[Recording]]

_READY_CUT = ("arrays", "eeglab", "fif")
"""The formats that can hold ready-cut trials."""
_LARGEST_TRIAL_FILE = 2**20
"""Bytes. A larger file is not opened merely to see whether it is a single trial."""
_LABEL_FILES = (".csv", ".tsv", ".txt", ".json", ".xlsx", ".mat", ".npy")
_IDENTITY = ("subject", "session", "run")


class Options(FolderKeys):
    """The keys of ``data.source=files``."""


def catalog(data: DataConfig) -> Catalog:
    """Find the recordings at ``data.path``, say what is left out, and settle the classes."""
    return _announced_files(data).catalog()


def unlabelled_catalog(data: DataConfig) -> Catalog:
    """Find the recordings at ``data.path``, whether or not anything labels them."""
    files = _announced_files(data)
    items = (item for item in files.found.items if is_wanted(item, data))
    return Catalog(tuple(files.entry(item, {}) for item in items), ())


def _announced_files(data: DataConfig) -> "Files":
    found = find(data)
    for note in (*left_out_notes(found), *label_doubts(found)):
        notice(note)
    key = _reader_key(found, data)
    return Files(data, partial(_read_once, reader_key=key), found, key)


def _reader_key(found: Found, data: DataConfig) -> object:
    """Describe the user's reader, and the tables that it may open although eegdl does not."""
    if not data.reader:
        return None
    folders = {found.folder, *(item.path.parent for item in found.items)}
    tables = {
        found.name_of(path): file_checksum(path)
        for path in found.left_out
        if path.parent in folders and path.suffix.lower() in _LABEL_FILES and path.is_file()
    }
    return digest([reader_digest(read_options(data)), tables])


def find(data: DataConfig) -> Found:
    """List what ``data.path`` holds."""
    if not data.path:
        raise EegdlError(
            "data.source=files needs data.path: a BIDS folder, a plain folder, a manifest or one "
            "recording. `eegdl inspect PATH` prints a configuration to start from."
        )
    root = Path(data.path).expanduser().absolute()
    reading = replace(read_options(data), channels=(), markers=(), tile=False)
    return discover(root, data.options(Options), reading, knows_people=data.people == "known")


def defaults(data: DataConfig) -> dict[str, Any]:
    """Where no window is set, ready-cut trials and files of one trial are used whole."""
    with suppress(EegdlError, OSError, StopIteration):  # ``catalog`` says what is wrong.
        first = next(item for item in find(data).items if is_wanted(item, data))
        is_small = first.label and first.path.stat().st_size <= _LARGEST_TRIAL_FILE
        if is_small or format_of(first.path) in _READY_CUT or _states_own_structure(data):
            recording = read_file(first, data)[0]
            is_one_trial = first.label and recording.duration < data.window[1]
            span = recording.details["span"] or (is_one_trial and (0.0, recording.duration))
            return {"data": {"window": span}} if span else {}
    return {}


def entry(path: Path, data: DataConfig) -> Entry | None:
    """Describe one loose file, with the tables beside it."""
    if format_of(path) is None and not data.reader:
        return None
    item = with_sidecars([Listed(path.absolute())])[0] if path.exists() else Listed(path)
    found = Found(Layout.FILE, path.parent, [item])
    return Files(data, read_file, found, _reader_key(found, data)).entry(item, markers_of(data))


def is_wanted(item: Listed, data: DataConfig) -> bool:
    """Whether the subjects, sessions and runs of ``data`` may include a file."""
    holds_arrays = format_of(item.path) == "arrays" or "epo" in item.path.name.lower()
    if holds_arrays or _states_own_structure(data):
        return True  # It may name several of its own.
    return data.selects(item.subject, item.session, item.run)


def _states_own_structure(data: DataConfig) -> bool:
    """Whether a file of any format may hold trials, or several subjects."""
    return bool(getattr(data, "columns", None) or data.reader)


def read_file(item: Listed, data: DataConfig) -> list[Recording]:
    """Read a file with its side tables."""
    return _read(item, _read_options(item, data))


def _read(item: Listed, options: ReadOptions) -> list[Recording]:
    if item.channel_files:
        return [read_channel_files(item, options)]
    return read_recordings(item.path, options)


def _read_once(item: Listed, data: DataConfig, reader_key: object) -> list[Recording]:
    options = _read_options(item, data)
    # A group holds EEG alone, which is read whether it is asked for or not.
    singles = tuple(name for name in options.channels if name.lower() not in GROUPS)
    read = partial(_read, item, replace(options, channels=singles))
    return remembered(read, files_of(item), [item.channel_files, repr(read.args[1]), reader_key])


def read_options(data: DataConfig) -> ReadOptions:
    """Return what the readers need of these settings."""
    options = data.options(Options).for_reading(data.channels, markers_of(data))
    return replace(options, tile=data.tile, reader=data.reader)


def _read_options(item: Listed, data: DataConfig) -> ReadOptions:
    options = read_options(data)
    return replace(options, event_table=item.event_table, channel_table=item.channel_table)


def named(item: Listed, recordings: list[Recording]) -> list[Recording]:
    """Name a file's recordings as it is listed. What varies within the file keeps its own names."""
    names: dict[str, Any] = {
        key: canonical_id(getattr(item, key))
        for key in _IDENTITY
        if getattr(item, key) is not None and len({getattr(r, key) for r in recordings}) == 1
    }
    recordings = [replace(recording, **names) for recording in recordings]
    if item.is_anonymous and len(recordings) > 1:
        return [replace(r, subject=f"{item.subject}#{n}") for n, r in enumerate(recordings, 1)]
    return recordings


def markers_of(data: DataConfig) -> dict[str, str]:
    """Return marker -> class. Without ``data.events``, a class is its own marker."""
    if not data.events:
        return {name: name for name in data.classes or ()}
    for name in data.classes or ():
        if name not in data.events:
            raise EegdlError(
                f"data.classes: '{name}' is not in data.events. " + suggest(name, data.events)
            )
    markers: dict[str, str] = {}
    for name, own in data.events.items():
        for marker in own:
            if markers.setdefault(marker, name) != name:
                raise EegdlError(
                    f"data.events gives the marker '{marker}' to both {markers[marker]} and "
                    f"{name}. A marker belongs to one class."
                )
    return {m: name for m, name in markers.items() if name in (data.classes or data.events)}


@dataclass(frozen=True)
class Files:
    """The files that were found, and how they are read.

    Attributes:
        data: The settings that select recordings and name the classes.
        read: Opens one file, when its entry is read or its classes must be known.
        found: What ``find`` gave.
        key: Whatever else decides what ``read`` gives, for the cache.
    """

    data: DataConfig
    read: Reader
    found: Found
    key: object = None

    def catalog(self) -> Catalog:
        """Settle the classes, and describe each file that is used."""
        data, found = self.data, self.found
        items = [item for item in found.items if is_wanted(item, data)]
        markers = markers_of(data) or self._implied_markers(items)
        classes = data.classes or tuple(data.events or dict.fromkeys(markers.values()))
        entries = [(item, self.entry(item, markers)) for item in items]
        used = [entry for item, entry in entries if not item.label or entry.label in classes]
        if items and not used:
            labels = listed(dict.fromkeys(item.label for item in items))
            raise EegdlError(
                f"No recording in {data.path} has a label of the classes {listed(classes)}; the "
                f"labels are {labels}. Correct data.classes or data.events."
            )
        others = [found.name_of(item.path) for item, e in entries if item.label and not e.label]
        notes = [f"{listed(others, 2)}: Left out, as the label is in no class."] if others else []
        return Catalog(tuple(used), classes, tuple(notes))

    def _implied_markers(self, items: list[Listed]) -> dict[str, str]:
        """Take the classes from labels: those of whole recordings, or of ready-cut trials."""
        chosen = [i for i in reversed(items) if self.data.selects(i.subject, i.session, i.run)]
        whole = {loose(item.label): item.label for item in chosen if item.label}
        labels, declared = set(whole.values()), []
        for item in (item for item in items if not item.label):
            for recording in self._recordings(item, {}):
                labels.update(_trial_labels(recording))
                declared += recording.details["classes"]
        numeric = whole and all(map(is_plain_number, labels))
        ordered = sorted(labels, key=float) if numeric else sorted(labels, key=natural_key)
        return {name: name for name in (*declared, *ordered) if name in labels}

    def entry(self, item: Listed, markers: dict[str, str]) -> Entry:
        """Describe one file."""
        label = item.label
        if label and label not in markers:
            label = spellings([label], markers).get(label, label)
        return Entry(
            read=partial(self._recordings, item, markers),
            files=files_of(item),
            key=[
                item.subject,
                item.session,
                item.run,
                [n for n, _ in item.channel_files],
                self.key,
            ],
            markers={} if item.label else markers,
            label=label and markers.get(label),
        )

    def _recordings(self, item: Listed, markers: dict[str, str]) -> Iterator[Recording]:
        layout = self.found.layout
        is_one_of_many = layout in (Layout.FOLDER, Layout.PATTERN) and len(self.found.items) > 1
        try:
            recordings = named(item, self.read(item, self.data))
        except NotARecordingError as error:
            if not is_one_of_many:
                raise
            notice(f"Left out: {error}")
            return
        for recording in (respelled(recording, markers) for recording in recordings):
            is_named = item.subject or recording.details["names_subject"]
            if is_one_of_many and layout is Layout.FOLDER and not is_named:
                has_cues = any(not markers or event.name in markers for event in recording.events)
                clues = Clues(not (has_cues or item.label), len(recording.channels) == 1)
                names = [self.found.name_of(own.path) for own in self.found.items]
                raise QuestionError(read_people(names, clues).question)
            yield recording


def _trial_labels(recording: Recording) -> list[str]:
    """Return the labels of ready-cut trials, or of a column that is stated to hold labels."""
    names = list(dict.fromkeys(event.name for event in recording.events))
    if recording.details["span"] or recording.details["classes"]:
        return names
    remedy = (
        f"Its markers are {listed(names, 30)}. Write, for example, "
        f"'data.events={{left: {names[0]}, right: {names[-1]}}}'."
        if names
        else "It has no markers: add an event table, or label each file by {label} in "
        "data.pattern, in a manifest, or by data.target from a table of participants."
    )
    text = f"data.events must say which markers of {recording.name} are classes. {remedy}"
    raise QuestionError(Question("events", text, otherwise="`eegdl inspect` offers answers."))

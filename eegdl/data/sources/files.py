"""Your own recordings: a BIDS folder, a plain folder with a pattern, a manifest, or one file."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from eegdl.data.folders.accounting import files_of, left_out_notes
from eegdl.data.folders.discover import discover, with_sidecars
from eegdl.data.folders.doubts import label_doubts
from eegdl.data.folders.guessing.patterns import guess_pattern
from eegdl.data.folders.keys import FolderKeys
from eegdl.data.folders.listing import Found, Listed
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
from eegdl.errors import EegdlError, WindowError, listed, suggest
from eegdl.notices import notice
from eegdl.schema import DataConfig
from eegdl.schema.base import canonical_id, is_plain_number, natural_key
from eegdl.signal.channels import GROUPS

DEFAULTS: dict[str, Any] = {}

Reader = Callable[[Listed, DataConfig], list[Recording]]

_READY_CUT = ("arrays", "eeglab", "fif")
_IDENTITY = ("subject", "session", "run")


class Options(FolderKeys):
    """The keys of ``data.source=files``."""


def catalog(data: DataConfig) -> Catalog:
    """Find the recordings at ``data.path``, say what is left out, and settle the classes."""
    found = find(data)
    for note in (*left_out_notes(found), *label_doubts(found)):
        notice(note)
    return catalog_of(found, data, _read_once)


def find(data: DataConfig) -> Found:
    """List what ``data.path`` holds."""
    if not data.path:
        raise EegdlError(
            "data.source=files needs data.path: a BIDS folder, a plain folder, a manifest or one "
            "recording. `eegdl inspect PATH` prints a configuration to start from."
        )
    return discover(Path(data.path).expanduser().absolute(), data.options(Options))


def catalog_of(found: Found, data: DataConfig, read: Reader) -> Catalog:
    """Settle the classes of the files that were found, which ``read`` opens when asked."""
    items = [item for item in found.items if is_wanted(item, data)]
    files = _Files(data, read, found)
    markers = markers_of(data) or files.implied_markers(items)
    classes = data.classes or tuple(data.events or dict.fromkeys(markers.values()))
    entries = [(item, files.entry(item, markers)) for item in items]
    used = [entry for item, entry in entries if not item.label or entry.label in classes]
    if items and not used:
        labels = listed(dict.fromkeys(item.label for item in items))
        raise EegdlError(
            f"No recording in {data.path} has a label of the classes {listed(classes)}; the labels "
            f"are {labels}. Correct data.classes or data.events."
        )
    others = [found.name_of(item.path) for item, e in entries if item.label and not e.label]
    notes = [f"{listed(others, 2)}: Left out, as the label is in no class."] if others else []
    return Catalog(tuple(used), classes, tuple(notes))


def defaults(data: DataConfig) -> dict[str, Any]:
    """Where no window is set, ready-cut trials are used whole."""
    with suppress(EegdlError, StopIteration):  # ``catalog`` says what is wrong.
        first = next(item for item in find(data).items if is_wanted(item, data))
        if format_of(first.path) in _READY_CUT:
            span = read_file(first, data)[0].details["span"]
            return {"data": {"window": span}} if span else {}
    return {}


def entry(path: Path, data: DataConfig) -> Entry | None:
    """Describe one loose file, with the tables beside it."""
    if format_of(path) is None:
        return None
    item = with_sidecars([Listed(path.absolute())])[0] if path.exists() else Listed(path)
    return _Files(data, read_file, Found("file", path.parent, [item])).entry(item, markers_of(data))


def is_wanted(item: Listed, data: DataConfig) -> bool:
    """Whether the subjects, sessions and runs of ``data`` may include a file."""
    if format_of(item.path) == "arrays" or "epo" in item.path.name.lower():
        return True  # It may name several of its own.
    return data.selects(item.subject, item.session, item.run)


def read_file(item: Listed, data: DataConfig) -> list[Recording]:
    """Read a file with its side tables."""
    return read_recordings(item.path, _read_options(item, data))


def _read_once(item: Listed, data: DataConfig) -> list[Recording]:
    options = _read_options(item, data)
    # A group holds EEG alone, which is read whether it is asked for or not.
    singles = tuple(name for name in options.channels if name.lower() not in GROUPS)
    read = partial(read_recordings, item.path, replace(options, channels=singles))
    return remembered(read, files_of(item), [repr(read.args), reader_digest(options)])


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
    return [replace(recording, **names) for recording in recordings]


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
class _Files:
    """The files that were found, and how they are read."""

    data: DataConfig
    read: Reader
    found: Found

    def implied_markers(self, items: list[Listed]) -> dict[str, str]:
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
            read=partial(self._fitted, item, markers),
            files=files_of(item),
            key=[item.subject, item.session, item.run, reader_digest(read_options(self.data))],
            markers={} if item.label else markers,
            label=label and markers.get(label),
        )

    def _fitted(self, item: Listed, markers: dict[str, str]) -> Iterator[Recording]:
        for recording in self._recordings(item, markers):
            yield _fit_trials(recording, self.data, bool(item.label))

    def _recordings(self, item: Listed, markers: dict[str, str]) -> Iterator[Recording]:
        is_one_of_many = self.found.layout in ("folder", "pattern") and len(self.found.items) > 1
        try:
            recordings = named(item, self.read(item, self.data))
        except NotARecordingError as error:
            if not is_one_of_many:
                raise
            notice(f"Left out: {error}")
            return
        for recording in (respelled(recording, markers) for recording in recordings):
            if is_one_of_many and not (item.subject or recording.details["names_subject"]):
                has_cues = any(not markers or event.name in markers for event in recording.events)
                raise _subjects_needed(self.found, not (has_cues or item.label))
            yield recording


def _trial_labels(recording: Recording) -> list[str]:
    """Return the labels of ready-cut trials."""
    names = list(dict.fromkeys(event.name for event in recording.events))
    if recording.details["span"]:
        return names
    remedy = (
        f"Its markers are {listed(names, 30)}. Write, for example, "
        f"'data.events={{left: {names[0]}, right: {names[-1]}}}'."
        if names
        else "It has no markers: add an event table, or label each file by {label} in "
        "data.pattern, in a manifest, or by data.target from a table of participants."
    )
    raise EegdlError(
        f"data.events must say which markers of {recording.name} are classes. {remedy}"
    )


def _subjects_needed(found: Found, labelled: bool) -> EegdlError:
    names = [found.name_of(item.path) for item in found.items]
    guess = guess_pattern(names, labelled)
    settings = guess.settings if guess else {"pattern": "{subject}_{run}.edf"}
    example = " ".join(f"'data.{key}={value}'" for key, value in settings.items())
    remedy = f"Set data.pattern, such as {example}, or list them in a manifest."
    return EegdlError(
        f"{found.folder} holds {len(names)} recordings ({listed(names, 3)}), and nothing says "
        f"whose they are. {guess.explained() if guess and len(guess.readings) > 1 else remedy}"
    )


def _fit_trials(recording: Recording, data: DataConfig, tiled: bool) -> Recording:
    """Refuse a window that ready-cut trials do not cover: it would reach into their neighbours."""
    span = recording.details["span"]
    if span and not tiled:
        sfreq, (start, stop) = recording.sfreq, data.window
        first = round(start * sfreq)
        last = first + round((stop - start) * sfreq)
        if first < round(span[0] * sfreq) or last > round(span[1] * sfreq):
            raise WindowError(
                f"data.window={list(data.window)} reaches outside the ready-cut trials of "
                f"{recording.name}. Set 'data.window=[{span[0]:.10g},{span[1]:.10g}]', "
                "or a part of that."
            )
    return recording

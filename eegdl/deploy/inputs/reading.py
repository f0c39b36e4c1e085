"""Reading files, folders, manifests and objects, each with what labels it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from eegdl.data.folders import bids
from eegdl.data.folders.accounting import label_doubts, left_out_notes
from eegdl.data.folders.discover import with_sidecars
from eegdl.data.folders.listing import Found, Layout, Listed, is_folder_recording
from eegdl.data.folders.manifest import is_manifest
from eegdl.data.folders.spelling import respelled, spellings
from eegdl.data.readers import NotARecordingError
from eegdl.data.recording import Recording
from eegdl.data.sources import files
from eegdl.data.sources.base import Entry
from eegdl.data.sources.registry import SOURCES, get_source
from eegdl.data.trials.remarks import Remarks
from eegdl.data.trials.store import Roster
from eegdl.deploy.card import Card
from eegdl.deploy.inputs.arguments import READING_KEYS, reading_settings
from eegdl.deploy.inputs.objects import object_settings, read_object
from eegdl.errors import EegdlError, listed
from eegdl.notices import notice
from eegdl.own.trust import permit_reader
from eegdl.schema import DataConfig
from eegdl.schema.base import unmatched
from eegdl.signal.channels import refuse_lookalikes

_FOLDER_KEYS = ("data.pattern", "data.task", "data.target", "data.people", "data.exclude")


@dataclass(frozen=True)
class Reading:
    """A recording as it was read, and what gives it labels."""

    recording: Recording
    markers: Mapping[str, str]
    """Event name -> label."""
    label: str | None = None
    """The label of the whole recording."""
    in_study: bool = False
    """It was found in a folder or a manifest, and not named by itself."""
    is_anonymous: bool = False
    """Nobody knows whose it is, so its subject only names the file."""


def read_all(items: Sequence[Any], card: Card, settings: Mapping[str, Any]) -> Iterator[Reading]:
    """Read the recordings that the settings select, one at a time.

    Args:
        items: Paths of files, folders or manifests, and objects.
        card: The model, which brings the settings that it was trained with.
        settings: The user's settings by dotted key.

    Yields:
        Each recording, with a subject, session and run that no other has.
    """
    if not items:
        raise EegdlError("No recording was given. Name one or more after the model.")
    data = reading_settings(card, settings)
    roster, subjects, remarks = Roster(data), [], Remarks()
    for reading in _readings(items, card, settings, data):
        if recording := roster.admit(reading.recording):
            subjects.append(recording.subject)
            if reading.in_study:
                remarks.add(recording.name, recording.notes)
            else:
                tell_notes(recording)
            if (
                recording.lookalikes
                and recording.digest_among(card.trained_on) not in card.trained_on
            ):
                refuse_lookalikes(card.channels, recording.lookalikes, recording.name)
            yield replace(reading, recording=recording)
    for note in remarks.notes():
        notice(note)
    if not subjects:
        raise EegdlError(
            "No recording is left to use. Check data.subjects, data.sessions and data.runs; "
            "`eegdl inspect` shows what there is."
        )
    for wanted in unmatched(data.subjects, subjects):
        raise EegdlError(f"There is no recording of subject {wanted}. Correct data.subjects.")


def tell_notes(recording: Recording) -> None:
    """Pass on what reading or cleaning found."""
    for note in recording.notes:
        notice(f"{recording.name}: {note}")


def _readings(
    items: Sequence[Any], card: Card, settings: Mapping[str, Any], data: DataConfig
) -> Iterator[Reading]:
    if any(isinstance(item, Path) for item in items):
        _check_reader(card, settings)
        permit_reader(data.reader)
        _tell_assumed(data, settings)
    elif unused := [key for key in _FOLDER_KEYS if settings.get(key)]:
        raise EegdlError(f"{unused[0]} applies to files and folders, and none is given. Remove it.")
    own_study, joined = _OwnStudy(card, settings, data), set()
    for number, item in enumerate(items, 1):
        if isinstance(item, Path):
            known = own_study.at(item)
            if known and known.items[0].channel_files and item.is_file():
                if known.items[0] in joined:
                    continue  # Another of its channels has brought in the whole recording.
                joined.add(known.items[0])
            yield from _from_path(item, known, card, settings, data)
        else:
            own = object_settings(item, card, settings)
            for recording in read_object(item, f"recording {number}", card, own):
                yield Reading(recording, files.markers_of(own))


def _check_reader(card: Card, settings: Mapping[str, Any]) -> None:
    reader = card.data.reader
    if reader and not card.is_trusted and "data.reader" not in settings:
        raise EegdlError(
            f"The model was trained on files that {reader} read, and using it imports that code. "
            f"If you trust it, pass --trust or repeat data.reader={reader}. For files that eegdl "
            "reads itself, set data.reader=null."
        )


def _tell_assumed(data: DataConfig, settings: Mapping[str, Any]) -> None:
    values = {f"data.{name}": getattr(data, name, None) for name in ("unit", "sfreq", "reader")}
    if assumed := [f"{k}={value}" for k, value in values.items() if value and k not in settings]:
        notice(f"Reading as in training, with {listed(assumed)}. Set a key to null to undo that.")


class _OwnStudy:
    """The files that a run was trained on. They are named and labelled as they were then."""

    def __init__(self, card: Card, settings: Mapping[str, Any], data: DataConfig) -> None:
        self._study, self._data = card.study, data
        self._applies = card.study.source == "files" and not settings.keys() & _FOLDER_KEYS

    def at(self, path: Path) -> Found | None:
        """Return what lies at a path in the study's folder; None for any other path."""
        if not (self._applies and self._study.path):
            return None
        root, path = Path(self._study.path), path.absolute()
        folder = root if root.is_dir() else root.parent
        place = path.resolve() if path.is_dir() else path.parent.resolve() / path.name
        if place.is_relative_to(folder.resolve()):  # It may be reached through a link, or "..".
            path = folder / place.relative_to(folder.resolve())
        if not path.is_relative_to(folder) or (found := self._found) is None:
            return None
        if path == root:
            return found
        items = [i for i in found.items if any(own.is_relative_to(path) for own in i.paths)]
        left_out = {own: why for own, why in found.left_out.items() if own.is_relative_to(path)}
        return replace(found, items=items, left_out=left_out) if items else None

    @cached_property
    def _found(self) -> Found | None:
        names = ("path", *(key.removeprefix("data.") for key in _FOLDER_KEYS))
        stated = {name: value for name in names if (value := getattr(self._study, name, None))}
        try:
            return files.find(self._data.replace(**stated))
        except EegdlError:  # The folder has changed since.
            return None


def _from_path(
    path: Path, known: Found | None, card: Card, settings: Mapping[str, Any], data: DataConfig
) -> Iterator[Reading]:
    in_study = (
        not is_folder_recording(path) if path.is_dir() else path.is_file() and is_manifest(path)
    )
    if in_study:
        found = known or _find(data.replace(path=str(path)), card, settings)
        for note in (*left_out_notes(found), *label_doubts(found)):
            notice(note)
        items = [item for item in found.items if files.is_wanted(item, data)]
    elif known:
        items = known.items
    elif path.exists() and (settings.keys() & _FOLDER_KEYS or bids.is_bids_recording(path)):
        items = files.find(data.replace(path=str(path))).items
    else:
        items = with_sidecars([Listed(path.absolute())]) if path.exists() else [Listed(path)]
    entries = _public_entries(path, items, card, settings)
    if in_study:
        _tell_doubts(path, items, any(entries), card, data)
    for item, entry in zip(items, entries, strict=True):
        try:
            if entry:
                yield from (Reading(r, entry.markers, entry.label, in_study) for r in entry.read())
            else:
                yield from (replace(r, in_study=in_study) for r in _from_file(item, card, data))
        except NotARecordingError as error:
            if len(items) == 1:
                raise
            notice(f"Left out: {error}")


def _public_entries(
    path: Path, items: list[Listed], card: Card, settings: Mapping[str, Any]
) -> list[Entry | None]:
    """Describe the files that belong to the public data set on which the model was trained."""
    if card.data.source not in SOURCES.keys() - {"files"} or settings.keys() & READING_KEYS:
        return [None] * len(items)
    source = get_source(card.data.source)
    paths = (path if item.path == path.absolute() else item.path for item in items)
    return [
        None if item.label else source.entry(own, card.data)
        for item, own in zip(items, paths, strict=True)
    ]


def _tell_doubts(
    path: Path, items: list[Listed], is_public: bool, card: Card, data: DataConfig
) -> None:
    if is_public and not data.runs:
        notice(
            f"Every recording in {path} is labelled by the rules of {card.data.source}, whichever "
            "ones training used. data.runs chooses among them."
        )
    if not is_public and len(items) > 1 and not any(item.subject for item in items):
        notice(
            f"Nothing says whose the recordings in {path} are, so those that name no subject "
            "count as one person's. data.pattern says it, such as 'data.pattern={subject}_*'."
        )


def _from_file(item: Listed, card: Card, data: DataConfig) -> Iterator[Reading]:
    markers, label = files.markers_of(data), item.label
    if label:
        known = {name: name for name in card.classes} | markers
        label = known.get(spellings([label], known).get(label, label), label)
    for recording in files.named(item, files.read_file(item, data)):
        yield Reading(
            respelled(recording, markers),
            {} if label else markers,
            label,
            is_anonymous=item.is_anonymous,
        )


def _find(data: DataConfig, card: Card, settings: Mapping[str, Any]) -> Found:
    """List another study. Training's pattern and target apply to it where they fit."""
    pattern = None if "data.pattern" in settings else getattr(card.study, "pattern", None)
    if pattern and _fits(pattern, data):
        notice(f"File names are read as {pattern}, as in training; data.pattern=null undoes it.")
        people = settings.get("data.people", card.study.people)
        data = data.replace(pattern=pattern, people=people)
    target = None if "data.target" in settings else getattr(card.data, "target", None)
    if target:
        try:
            found = files.find(data.replace(target=target))
        except EegdlError:
            notice(f"{data.path} has no '{target}' to label it by. data.target names a column.")
        else:
            notice(f"Labels are taken from '{target}', as in training; data.target=null undoes it.")
            return found
    return files.find(data)


def _fits(pattern: str, data: DataConfig) -> bool:
    """Say whether a pattern names every recording of a folder that nothing else describes."""
    try:
        plain = files.find(data.replace(target=None))
        if plain.layout is not Layout.FOLDER:
            return False
        named = files.find(data.replace(pattern=pattern, target=None))
    except EegdlError:
        return False
    return {item.path for item in plain.items} <= {p for item in named.items for p in item.paths}

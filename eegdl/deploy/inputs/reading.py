"""Reading files, folders, manifests and objects, each with what labels it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eegdl.data.folders import bids
from eegdl.data.folders.accounting import label_doubts, left_out_notes
from eegdl.data.folders.discover import with_sidecars
from eegdl.data.folders.listing import Found, Listed, is_folder_recording
from eegdl.data.folders.manifest import is_manifest
from eegdl.data.folders.spelling import respelled, spellings
from eegdl.data.readers import NotARecordingError
from eegdl.data.recording import Recording
from eegdl.data.sources import files
from eegdl.data.sources.base import Entry
from eegdl.data.sources.registry import SOURCES, get_source
from eegdl.data.trials.remarks import Remarks
from eegdl.data.trials.roster import Roster
from eegdl.deploy.card import Card
from eegdl.deploy.inputs.arguments import READING_KEYS, reading_settings
from eegdl.deploy.inputs.objects import object_settings, read_object
from eegdl.errors import EegdlError, listed
from eegdl.notices import notice
from eegdl.schema import DataConfig
from eegdl.schema.base import unmatched
from eegdl.signal.channels import refuse_lookalikes

_FOLDER_KEYS = ("data.pattern", "data.task", "data.target", "data.exclude")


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
        _tell_assumed(data, settings)
    elif unused := [key for key in _FOLDER_KEYS if settings.get(key)]:
        raise EegdlError(f"{unused[0]} applies to files and folders, and none is given. Remove it.")
    for number, item in enumerate(items, 1):
        if isinstance(item, Path):
            yield from _from_path(item, card, settings, data)
        else:
            own = object_settings(item, card, settings)
            for recording in read_object(item, f"recording {number}", card, own):
                yield Reading(recording, files.markers_of(own))


def _tell_assumed(data: DataConfig, settings: Mapping[str, Any]) -> None:
    values = {f"data.{name}": getattr(data, name, None) for name in ("unit", "sfreq")}
    if assumed := [f"{k}={value}" for k, value in values.items() if value and k not in settings]:
        notice(f"Reading as in training, with {listed(assumed)}. Set a key to null to undo that.")


def _from_path(
    path: Path, card: Card, settings: Mapping[str, Any], data: DataConfig
) -> Iterator[Reading]:
    in_study = (
        not is_folder_recording(path) if path.is_dir() else path.is_file() and is_manifest(path)
    )
    if in_study:
        items = _study(path, card, settings, data)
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
            f"Every run in {path} is labelled by the rules of {card.data.source}, whichever runs "
            "training used. data.runs chooses among them."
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
        yield Reading(respelled(recording, markers), {} if label else markers, label)


def _study(path: Path, card: Card, settings: Mapping[str, Any], data: DataConfig) -> list[Listed]:
    """List a folder or a manifest, and say what is left out."""
    found = _find(data.replace(path=str(path)), card, "data.target" in settings)
    for note in (*left_out_notes(found), *label_doubts(found)):
        notice(note)
    return [item for item in found.items if files.is_wanted(item, data)]


def _find(data: DataConfig, card: Card, has_target: bool) -> Found:
    """Take labels from the column that training used, if this study has it too."""
    target = None if has_target else getattr(card.data, "target", None)
    if target:
        try:
            found = files.find(data.replace(target=target))
        except EegdlError:
            notice(f"{data.path} has no '{target}' to label it by. data.target names a column.")
        else:
            notice(f"Labels are taken from '{target}', as in training; data.target=null undoes it.")
            return found
    return files.find(data)

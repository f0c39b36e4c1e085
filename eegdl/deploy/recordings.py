"""New recordings, read and prepared as a model's training recordings were."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import Any

from eegdl.data.recording import Event, Recording
from eegdl.data.sources import files
from eegdl.data.sources.base import Entry
from eegdl.data.sources.registry import SOURCES, get_source
from eegdl.data.trials import Frame
from eegdl.data.trials.cutting import Cut, cut, find_cues, mark_repeats
from eegdl.deploy.card import Card
from eegdl.deploy.inputs import READING, checked
from eegdl.deploy.stride import cue_samples
from eegdl.errors import EegdlError, listed, suggest
from eegdl.notices import notice
from eegdl.schema import DataConfig
from eegdl.signal.channels import match_channels, refuse_lookalikes

_BLOCK_VALUES = 4 << 20
CHANNEL_REMEDY = "The model needs all of its channels; data.channel_names renames yours."


@dataclass(frozen=True)
class Prepared:
    """A recording with the model's channels and rate, and the cues to cut it at."""

    recording: Recording
    frame: Frame
    cues: list[Event]
    labelled: bool
    """The cues are named by their class. Otherwise they are sliding windows."""
    tiled: bool
    """The whole recording carries one label."""
    fingerprint: str

    def sliding(self, stride: float) -> "Prepared":
        """Return the recording with a window every ``stride`` seconds in place of its cues."""
        sfreq, frame = self.recording.sfreq, self.frame
        last = self.recording.signal.shape[1] - frame.length - frame.start
        samples = takewhile(lambda cue: cue <= last, cue_samples(stride, sfreq, -frame.start))
        return replace(self, cues=[Event(cue / sfreq, "") for cue in samples], labelled=False)

    def blocks(self) -> Iterator[Cut]:
        """Cut the windows, a few megabytes at a time."""
        values = len(self.recording.channels) * (self.frame.length + 2 * self.frame.margin)
        size = max(1, _BLOCK_VALUES // values)
        for start in range(0, len(self.cues), size):
            yield cut(self.recording, self.cues[start : start + size], self.frame)


def reading_settings(card: Card, settings: Mapping[str, Any]) -> DataConfig:
    """Return how to read a loose file: as the training files were, unless the user says."""
    stored = card.data.model_dump() if card.data.source == "files" else {}
    names = [key.removeprefix("data.") for key in READING]
    given = {name: settings[f"data.{name}"] for name in names if f"data.{name}" in settings}
    kept = {name: stored[name] for name in names if stored.get(name) and name not in given}
    if assumed := [f"data.{name}={kept[name]}" for name in ("unit", "sfreq") if name in kept]:
        notice(f"Reading as in training, with {listed(assumed)}. Set a key to null to undo that.")
    content = {**kept, **given}
    checked(files.Options, {k: v for k, v in content.items() if k != "events"}, "data.")
    classes = None if given.get("events") else card.classes
    data = checked(
        DataConfig,
        {
            **content,
            "source": "files",
            "channels": card.channels,
            "window": card.window,
            "classes": classes,
        },
        "data.",
    )
    for name in data.events if given.get("events") and data.events else ():
        if name not in card.classes:
            raise EegdlError(
                f"data.events: the model has no class '{name}'. {suggest(name, card.classes)}"
            )
    return data


def read_all(
    items: Sequence[Any], card: Card, settings: Mapping[str, Any]
) -> Iterator[tuple[Entry, Recording]]:
    """Read paths, MNE objects or ``Recording``s, each with what its markers mean."""
    if not items:
        raise EegdlError("No recording was given. Name one or more after the model.")
    data = reading_settings(card, settings)
    as_trained = card.data.source in SOURCES.keys() - {"files"} and not settings.keys() & READING
    for number, item in enumerate(items, 1):
        entry = None
        if as_trained and isinstance(item, Path):
            entry = get_source(card.data.source).entry(item, card.data)
        entry = entry or _loose_entry(item, data, f"recording {number}")
        for recording in entry.read():
            _tell_notes(recording)
            resembling: Any = recording.details.get("lookalikes")
            if resembling and recording.fingerprint not in card.trained_on:
                refuse_lookalikes(card.channels, resembling, recording.name)
            yield entry, recording


def _tell_notes(recording: Recording) -> None:
    for note in recording.notes:
        notice(f"{recording.name}: {note}")


def _loose_entry(item: Any, data: DataConfig, name: str) -> Entry:
    from eegdl.data.readers import format_of, from_mne, read_recordings

    events = data.events or {label: (label,) for label in data.classes or ()}
    markers = {marker: label for label, own in events.items() for marker in own}
    options = data.options(files.Options).for_reading(data.channels, markers)
    if isinstance(item, Path):
        if item.is_dir() and not format_of(item):
            raise EegdlError(
                f"{item} is a folder. Name the recordings in it, such as {item}/*.edf."
            )
        return files.entry(item, data) or Entry(lambda: read_recordings(item, options))
    recording = item if isinstance(item, Recording) else from_mne(item, name, options)
    return Entry(lambda: [recording], markers=markers)


def with_model_channels(recording: Recording, card: Card) -> Recording:
    """Return the recording with the model's channels only, in the model's order."""
    positions = match_channels(card.channels, recording.channels, recording.name, CHANNEL_REMEDY)
    return replace(recording.pick(positions), eog=None, eog_channels=())


def note_rate(origin: str, sfreq: float, card: Card) -> None:
    """Say that a signal is resampled, and what it lacks if it is the slower."""
    if abs(sfreq / card.sfreq - 1) < 1e-4:
        return
    top = (card.data.band or (None, None))[1] or card.sfreq / 2
    lacks = (
        f" It holds nothing above {sfreq / 2:g} Hz, as the training data did."
        if sfreq / 2 < top
        else ""
    )
    notice(f"{origin}: resampled from {sfreq:g} to the model's {card.sfreq:g} Hz.{lacks}")


def prepare(items: Sequence[Any], card: Card, settings: Mapping[str, Any]) -> Iterable[Prepared]:
    """Read, clean, pick and resample recordings in training's order, and find their cues."""
    frame = card.signature.frame
    for entry, whole in read_all(items, card, settings):
        recording = with_model_channels(whole, card)
        if card.data.ica != "none":
            from eegdl.data.trials.cleaning import clean

            cleaned = clean(replace(whole, notes=()), card.data)[0]
            _tell_notes(cleaned)
            recording = with_model_channels(cleaned, card)
        note_rate(recording.name, recording.sfreq, card)
        recording = recording.resampled(card.sfreq)
        found = find_cues(recording, frame, entry.markers, entry.label)
        cues = mark_repeats([cue for cue in found if cue.name in card.classes], card.sfreq)
        yield Prepared(
            recording, frame, cues, bool(cues), entry.label is not None, whole.fingerprint
        )


def explain_no_cues(recording: Recording, card: Card) -> str:
    """Return a sentence on why a recording has no trials, with the remedy."""
    markers = sorted({event.name for event in recording.events})
    if not markers:
        return f"{recording.name} has no markers."
    return (
        f"{recording.name} has no marker of {listed(card.classes)}; it has {listed(markers)}. "
        f"If some are cues, say so: 'data.events={{{card.classes[0]}: MARKER, ...}}'."
    )

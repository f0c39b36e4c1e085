"""New recordings, prepared and cued as a model's training recordings were."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

from eegdl.data.recording import Event, Recording
from eegdl.data.trials import Frame
from eegdl.data.trials.background import background_cues
from eegdl.data.trials.cutting import (
    Cut,
    Tile,
    Uncued,
    cut_in_blocks,
    find_cues,
    mark_repeats,
    place,
    unlabelled_cues,
)
from eegdl.data.trials.epoching import without_artefacts
from eegdl.deploy.card import Card
from eegdl.deploy.inputs.arguments import interpolating, reading_settings
from eegdl.deploy.inputs.arrays import covers, explain_not_covered
from eegdl.deploy.inputs.reading import Reading, read_all, tell_notes
from eegdl.design import RECORDING
from eegdl.errors import EegdlError, WindowError, listed
from eegdl.notices import notice
from eegdl.schema import DataConfig, RejectConfig
from eegdl.schema.base import is_plain_number

DEFAULT_STRIDE = 0.25
"""Seconds between sliding windows."""
_CALIBRATION_OVERLAP = 4  # Windows that each sample is in.
_UNKNOWN = "no label that the model knows"
CHANNEL_REMEDY = "The model needs all of its channels; data.channel_names renames yours."


@dataclass(frozen=True)
class Prepared:
    """A recording with the model's channels and rate, and the cues to cut it at."""

    recording: Recording
    frame: Frame
    reject: RejectConfig | None = None
    cues: Sequence[Event] = ()
    """Named by their label. Sliding windows and unlabelled trials have no name."""
    trial_cues: Sequence[Event] = ()
    """The cues of the labelled trials that training would have cut, even if ``cues`` slide."""
    digest: str = ""
    """Of a labelled recording as it was read."""
    label: str | None = None
    """What a table or its name calls the whole recording, be it a label of the model or not."""
    unknown_labels: tuple[str, ...] = ()
    """Its label, or its markers, that stand for none of the model's classes."""
    in_study: bool = False
    is_anonymous: bool = False
    """Nobody knows whose it is, so its subject only names the file."""

    @property
    def labelled(self) -> bool:
        """Whether the cues have labels."""
        return any(cue.name for cue in self.cues)

    def sliding(self, stride: float) -> "Prepared":
        """Return the recording with a window every ``stride`` seconds in place of its cues."""
        sfreq, frame = self.recording.sfreq, self.frame
        last = self.recording.signal.shape[1] - frame.length - frame.start
        samples = takewhile(lambda cue: cue <= last, cue_samples(stride, sfreq, -frame.start))
        return replace(self, cues=[Uncued(cue / sfreq, "") for cue in samples])

    def for_calibration(self) -> "Prepared":
        """Return the recording with overlapping windows throughout, less those with artefacts."""
        stride = self.frame.length / _CALIBRATION_OVERLAP / self.recording.sfreq
        return self.sliding(stride).rejecting()

    def for_alignment(self) -> "Prepared":
        """Return the recording with the windows that evaluation would have aligned it by."""
        if self.trial_cues:
            return replace(self, cues=self.trial_cues)
        return replace(self, cues=unlabelled_cues(self.recording, self.frame)).rejecting()

    def as_trials(self, data: DataConfig) -> "Prepared":
        """Return the recording with training's trials: idle windows added, artefacts ruled out."""
        cues = self.cues
        if data.background and not self.label:
            idle = background_cues(self.recording, cues, self.frame, data.background, data.tile)
            cues = sorted([*cues, *idle], key=lambda cue: cue.onset)
        item = replace(self, cues=cues).rejecting()
        return replace(item, trial_cues=item.cues)

    def rejecting(self) -> "Prepared":
        """Return the recording with the cues ruled out that ``data.reject`` drops in training."""
        if not self.reject or not (placed := place(self.recording, self.cues, self.frame)).kept:
            return self
        placed = without_artefacts(self.recording, placed, self.frame, self.reject)
        dropped = [replace(cue, rejected=reason) for cue, reason in placed.dropped]
        return replace(self, cues=sorted([*placed.kept, *dropped], key=lambda cue: cue.onset))

    def blocks(self) -> Iterator[Cut]:
        """Cut the windows, a few megabytes at a time."""
        return cut_in_blocks(self.recording, self.cues, self.frame)

    def row(self, cue: Event, number: int) -> dict[str, Any]:
        """Return a cue's row of a trial table, in which this is recording ``number``."""
        who = {key: getattr(self.recording, key) for key in RECORDING}
        group = f"block {cue.block}" if isinstance(cue, Tile) else cue.onset
        own = {"onset": cue.onset, "label": cue.name, "tiled": isinstance(cue, Tile)}
        return {**who, **own, "recording": number, "group": f"{number}: {group}"}


def with_model_channels(recording: Recording, card: Card) -> Recording:
    """Return the recording with the model's channels only, in the model's order."""
    chosen = recording.with_channels(card.channels, CHANNEL_REMEDY, card.data.interpolate)
    if "interpolated" in chosen.details:
        notice(f"{recording.name}: {chosen.details['interpolated']}")
    return replace(chosen, eog=None, eog_channels=())


def note_rate(origin: str, sfreq: float, card: Card) -> None:
    """Tell the user that a signal is resampled, and which frequencies it lacks, if any.

    Args:
        origin: What the notice calls the signal.
        sfreq: Its rate in Hz.
        card: The model, to whose rate it is brought.
    """
    if abs(sfreq / card.sfreq - 1) < 1e-4:
        return
    top = (card.data.band or (None, None))[1] or card.sfreq / 2
    lacks = (
        f" It holds nothing above {sfreq / 2:g} Hz, unlike the training data."
        if sfreq / 2 < top
        else ""
    )
    notice(f"{origin}: resampled from {sfreq:g} to the model's {card.sfreq:g} Hz.{lacks}")


def prepare(
    items: Sequence[Any], card: Card, settings: Mapping[str, Any], stride: float | None = None
) -> Iterator[Prepared]:
    """Read, clean, pick and resample recordings in training's order, and find their cues.

    Args:
        items: Paths of files, folders or manifests, and objects.
        card: The model.
        settings: The user's settings by dotted key.
        stride: Seconds between sliding windows, which then take the place of the cues.
    """
    card = interpolating(card, settings)
    data, rates = reading_settings(card, settings), set[float]()
    for reading in read_all(items, card, settings):
        whole = reading.recording
        # Training's crop is not for sliding windows over a new recording, which equal a stream's.
        is_as_in_training = not whole.details.get("span") and (reading.in_study or stride is None)
        if data.crop and (is_as_in_training or "data.crop" in settings):
            if not rates and "data.crop" not in settings:
                stop = "the end" if data.crop[1] is None else f"{data.crop[1]:g} s"
                notice(
                    f"As in training, recordings are used from {data.crop[0]:g} s to {stop}. "
                    "data.crop=null undoes that."
                )
            whole = whole.cropped(*data.crop)
        recording = _cleaned(whole, card)
        if recording.sfreq not in rates:
            rates.add(recording.sfreq)
            note_rate(recording.name, recording.sfreq, card)
        item = Prepared(
            recording.resampled(card.sfreq),
            card.signature.frame,
            data.reject,
            label=reading.label,
            in_study=reading.in_study,
            is_anonymous=reading.is_anonymous,
        )
        if not (stride and whole.details.get("span")):
            item = _with_trials(item, reading, card, data, "data.events" in settings)
        if stride:
            yield item.sliding(stride)
        elif item.labelled or (data.background and item.in_study):
            # The digest costs a pass over the file, and only a score needs it.
            yield replace(item, digest=reading.recording.digest_among(card.trained_on))
        else:
            yield item


def _with_trials(
    item: Prepared, reading: Reading, card: Card, data: DataConfig, has_events: bool
) -> Prepared:
    """Cue a recording at its trials. ``has_events`` says that the user has named the markers."""
    recording, markers = item.recording, _markers(reading, card, has_events)
    label = reading.label if reading.label and card.is_label(reading.label) else None
    cues = mark_repeats(find_cues(recording, item.frame, markers, label, data.tile), card.sfreq)
    if recording.details.get("span") and not reading.label:
        cues = _ready_cut(reading.recording, cues, card)
    names = {reading.label} if reading.label else {event.name for event in recording.events}
    item = replace(item, cues=cues, unknown_labels=tuple(sorted(names - {label, *markers})))
    if not item.labelled:
        return item
    return item.as_trials(data)


def _cleaned(whole: Recording, card: Card) -> Recording:
    if card.data.ica == "none":
        return with_model_channels(whole, card)
    whole.with_channels(card.channels, CHANNEL_REMEDY, card.data.interpolate)  # Fail before ICA.
    from eegdl.data.trials.cleaning import clean

    cleaned = clean(replace(whole, notes=()), card.data)[0]
    tell_notes(cleaned)
    return with_model_channels(cleaned, card)


def _markers(reading: Reading, card: Card, are_given: bool) -> dict[str, str]:
    """Return event name -> label. Where none of training's markers occurs, labels may be spelt."""
    names = {event.name for event in reading.recording.events}
    markers = {name: label for name, label in reading.markers.items() if card.is_label(label)}
    if are_given or reading.label or names & markers.keys():
        return markers
    # A number among the markers of a continuous recording is a code, which could mean anything.
    is_cut = bool(reading.recording.details.get("span"))
    spelt = (name for name in names if is_cut or not is_plain_number(name))
    return {name: name for name in spelt if card.is_label(name)}


def _ready_cut(whole: Recording, labelled: list[Event], card: Card) -> list[Event]:
    """Give each ready-cut trial a cue. Beside labelled trials, the others are left out."""
    span: Any = whole.details["span"]
    if not covers(span, whole.sfreq, card.signature):
        if labelled:
            raise WindowError(
                f"{explain_not_covered(whole.name, span, card.signature)} Cut them wider; or, for "
                "arrays that do not say when they start, set data.tmin."
            )
        return []
    if any(isinstance(cue, Tile) for cue in labelled):
        return labelled
    length = round((span[1] - span[0]) * whole.sfreq)
    taken = {round((cue.onset + span[0]) * whole.sfreq / length) for cue in labelled}
    others = [
        Event(trial * length / whole.sfreq - span[0], "", rejected=_UNKNOWN if labelled else None)
        for trial in range(whole.signal.shape[1] // length)
        if trial not in taken
    ]
    return [*labelled, *others]


def explain_no_labels(item: Prepared, card: Card) -> str:
    """Return a sentence on why a recording has no labelled trials, with the remedy."""
    name, markers = item.recording.name, sorted({event.name for event in item.recording.events})
    wanted, example = (
        ("a number", 10) if card.is_regression else (listed(card.classes), card.classes[0])
    )
    if item.label and not card.is_label(item.label):
        return (
            f"{name} has the label '{item.label}', and the model predicts {wanted}. "
            f"If it stands for one, say so: 'data.events={{{example}: {item.label}, ...}}'."
        )
    if item.label:
        return f"{name} has no unbroken stretch as long as the model's window."
    if not markers:
        return f"{name} has no markers."
    return (
        f"{name} has no marker of {wanted}; it has {listed(markers)}. "
        f"If some are cues, say so: 'data.events={{{example}: MARKER, ...}}'."
    )


def check_stride(stride: float) -> None:
    """Refuse a stride that is not a positive number of seconds."""
    if not 0 < stride < math.inf:
        raise EegdlError(f"--stride {stride:g} is not possible. Give seconds above zero.")


def cue_samples(stride: float, sfreq: float, first: int = 0) -> Iterator[int]:
    """Yield the samples nearest to 0, ``stride``, ``2 * stride`` ... seconds, from ``first`` on.

    A sliding window is scored as the trial that a cue at such a sample would start. ``predict``
    and ``stream`` share these places.

    Args:
        stride: Seconds between windows.
        sfreq: The model's rate in Hz.
        first: The earliest sample that may be yielded.
    """
    step = max(stride * sfreq, 1.0)
    count = max(math.floor(first / step), 0)
    while True:
        if (sample := round(count * step)) >= first:
            yield sample
        count += 1

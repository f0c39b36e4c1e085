"""Cutting windows out of a recording: the same for training and for prediction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from eegdl.data.recording import Event, Recording
from eegdl.data.trials import Frame

OUTSIDE = "window outside the recording"
BROKEN = "gap or missing samples in the window"


@dataclass(frozen=True)
class Cut:
    """The trials of one recording, and the cues that gave none."""

    signal: np.ndarray
    """``(trial, channel, margin + length + margin)``."""
    eog: np.ndarray | None
    """``(trial, eog channel, margin + length + margin)``."""
    kept: list[Event]
    dropped: list[tuple[Event, str]]
    """Each with the reason."""


def find_cues(
    recording: Recording, frame: Frame, markers: Mapping[str, str], label: str | None = None
) -> list[Event]:
    """Return the events that start a trial, in time order and named by their class.

    With ``label``, windows tile each unbroken stretch of the recording.
    """
    if label is not None:
        return [
            Event((first - frame.start) / recording.sfreq, label)
            for start, stop in recording.segments()
            for first in range(start, stop - frame.length + 1, frame.length)
        ]
    cues = [
        Event(event.onset, markers[event.name], event.duration, event.rejected)
        for event in recording.events
        if event.name in markers
    ]
    return sorted(cues, key=lambda cue: cue.onset)


def mark_repeats(cues: list[Event], sfreq: float) -> list[Event]:
    """Rule out a cue that repeats another on the same sample, and cues that contradict."""
    seen: dict[int, list[str]] = {}
    for cue in cues:
        seen.setdefault(round(cue.onset * sfreq), []).append(cue.name)
    marked = []
    for cue in cues:
        names = seen.pop(round(cue.onset * sfreq), None)
        if names is None or len(set(names)) > 1:
            cue = replace(cue, rejected="another marker at the same moment")
        marked.append(cue)
    return marked


def cut(recording: Recording, cues: Sequence[Event], frame: Frame) -> Cut:
    """Cut a window and its margins at each cue.

    A margin that passes the end of the signal, or a gap in it, repeats the last sample.
    """
    segments = recording.segments()
    kept, dropped, samples = [], [], []
    for cue in cues:
        first = round(cue.onset * recording.sfreq) + frame.start
        last = first + frame.length
        around = segments[(segments[:, 0] <= first) & (last <= segments[:, 1])]
        reason = cue.rejected or _obstacle(recording, first, last, bool(len(around)))
        if reason:
            dropped.append((cue, reason))
            continue
        kept.append(cue)
        wanted = np.arange(first - frame.margin, last + frame.margin)
        samples.append(np.clip(wanted, around[0, 0], around[0, 1] - 1))

    def take(rows: np.ndarray) -> np.ndarray:
        trials = np.empty((len(kept), len(rows), frame.length + 2 * frame.margin), np.float32)
        for trial, index in zip(trials, samples, strict=True):
            trial[:] = rows[:, index]
        return trials

    eog = None if recording.eog is None else take(recording.eog)
    return Cut(take(recording.signal), eog, kept, dropped)


def _obstacle(recording: Recording, first: int, last: int, unbroken: bool) -> str | None:
    if first < 0 or last > recording.signal.shape[1]:
        return OUTSIDE
    if not unbroken:
        return BROKEN
    start, stop = first / recording.sfreq, last / recording.sfreq
    return next((span.reason for span in recording.bad if span.touches(start, stop)), None)

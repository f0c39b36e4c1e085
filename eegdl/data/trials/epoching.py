"""From one recording of a study to the places of its trials: pick, resample, cue and reject."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eegdl.data.recording import Recording
from eegdl.data.sources.base import Catalog, Entry
from eegdl.data.trials import Frame
from eegdl.data.trials.background import background_cues
from eegdl.data.trials.cutting import (
    Placed,
    cue_notes,
    find_cues,
    mark_repeats,
    place,
    unlabelled_cues,
)
from eegdl.errors import EegdlError, WindowError, listed
from eegdl.schema import DataConfig, RejectConfig
from eegdl.signal.blocks import LazyTrials
from eegdl.signal.channels import expand_groups, match_channels
from eegdl.signal.pieces import take_windows

UNLABELLED = ("",)
"""The classes of a catalog whose recordings are cut into windows whatever their labels."""

_SAME_RATE = 1e-4
"""Rates that differ by no more than this share count as one."""
_SHARE_CHANNELS = "Name the channels that all files share in data.channels, or leave the file out."


class Epoched(NamedTuple):
    """What became of one recording."""

    trials: Placed
    notes: list[str]


def lowest_rate(rates: Sequence[float]) -> float:
    """Return the rate at which a study is cut: the lowest, and of nearly equal ones the first."""
    lowest = rates[0]
    for rate in rates:
        lowest = rate if rate < lowest * (1 - _SAME_RATE) else lowest
    return lowest


def with_channels(recording: Recording, channels: Sequence[str], interpolate: bool) -> Recording:
    """Return a recording with a study's channels, in their order."""
    return recording.with_channels(channels, _SHARE_CHANNELS, interpolate)


class Epocher:
    """Cuts the recordings of a study alike.

    Args:
        data: The window, the choice of channels and the rule for rejection.
        catalog: Has the labels that give trials.
        sfreq: The study's rate in Hz.
        first: The recording that decides the channels and their order.
    """

    def __init__(self, data: DataConfig, catalog: Catalog, sfreq: float, first: Recording) -> None:
        self._data, self._classes, self._first = data, catalog.classes, first
        self._idle_window = catalog.background_window
        wanted = expand_groups(data.channels or (), first.channels, first.name)
        remedy = "Correct data.channels."
        chosen = first.with_channels(wanted, remedy, data.interpolate) if wanted else first
        self.channels = list(chosen.channels)
        self.sfreq, self.frame = sfreq, Frame.of(data, sfreq)

    def conform(self, recording: Recording) -> Recording:
        """Give a recording the study's channels, or say why it does not fit the first."""
        unlike = (recording.lookalikes ^ self._first.lookalikes) & {*recording.channels}
        if mixed := [name for name in self.channels if name in unlike]:
            raise EegdlError(
                f"{self._first.title} and {recording.name} both have {listed(mixed, 4)}, but one "
                "cap is numbered by bundle, so they lie elsewhere. Leave one out with "
                "data.exclude, or name its sites in data.channel_names."
            )
        if self._data.channels is None:
            match_channels(recording.channels, self.channels, self._first.title, _SHARE_CHANNELS)
        return with_channels(recording, self.channels, self._data.interpolate)

    def epoch(self, entry: Entry, recording: Recording) -> Epoched:
        """Find the trials of one of an entry's recordings, which has the study's channels."""
        data, sfreq, frame, notes = self._data, self.sfreq, self.frame, []
        if "interpolated" in recording.details:
            notes.append(recording.details["interpolated"])
        if entry.label is None:
            check_window_fits(recording, data.window)
        if abs(recording.sfreq / sfreq - 1) > _SAME_RATE and not data.resample:
            notes.append(f"Resampled from {recording.sfreq:g} to {sfreq:g} Hz, the lowest rate.")
        recording = recording.resampled(sfreq)
        markers = {marker: name for marker, name in entry.markers.items() if name in self._classes}
        if self._classes == UNLABELLED:
            found = unlabelled_cues(recording, frame)
        else:
            found = find_cues(recording, frame, markers, entry.label, data.tile)
        cues = mark_repeats([cue for cue in found if cue.name in self._classes], sfreq)
        if data.background and self._idle_window and entry.label is None:
            own = Frame.of(data.replace(window=self._idle_window), sfreq)
            cues += background_cues(recording, cues, own, data.background, data.tile)
            cues.sort(key=lambda cue: cue.onset)
        trials = place(recording, cues, frame)
        if data.crop:
            trials = _blame_crop(trials, frame, sfreq, *data.crop)
        if entry.label is None and not recording.details.get("span"):
            notes += cue_notes(find_cues(recording, frame, markers), frame, sfreq, data.tile)
        if not cues:
            notes.append("It holds no trial of the chosen classes.")
        if data.reject and trials.kept:
            trials = without_artefacts(recording, trials, frame, data.reject)
        return Epoched(trials, notes)


def check_window_fits(recording: Recording, window: tuple[float, float]) -> None:
    """Refuse a window that ready-cut trials do not cover: it would reach into their neighbours."""
    if span := recording.details.get("span"):
        sfreq, (start, stop) = recording.sfreq, window
        first = round(start * sfreq)
        last = first + round((stop - start) * sfreq)
        if first < round(span[0] * sfreq) or last > round(span[1] * sfreq):
            raise WindowError(
                f"data.window={list(window)} reaches outside the ready-cut trials of "
                f"{recording.name}. Set 'data.window=[{span[0]:.10g},{span[1]:.10g}]', "
                "or a part of that."
            )


def _blame_crop(
    trials: Placed, frame: Frame, sfreq: float, start: float, stop: float | None
) -> Placed:
    """Give the cues that ``data.crop`` cut off that as their reason."""
    earliest = start - frame.start / sfreq
    latest = (stop or np.inf) - (frame.start + frame.length) / sfreq
    dropped = [
        (cue, reason if earliest <= cue.onset <= latest else "window outside data.crop")
        for cue, reason in trials.dropped
    ]
    return replace(trials, dropped=dropped)


def without_artefacts(
    recording: Recording, trials: Placed, frame: Frame, config: RejectConfig
) -> Placed:
    """Drop the trials whose amplitude is far above that of the recording's rest.

    Args:
        recording: What the trials were placed in.
        trials: At least one of them is kept so far.
        frame: Where a window lies relative to its cue.
        config: The threshold and the shares.
    """
    from eegdl.data.trials.rejection import amplitude_rejections  # Slow to import.

    places = trials.places + np.array([frame.margin, 0, 0])
    windows = LazyTrials(
        (len(places), len(recording.channels), frame.length),
        lambda rows: take_windows(recording.signal, places[rows], frame.length),
    )
    onsets = np.array([cue.onset for cue in trials.kept])
    bad = amplitude_rejections(recording, windows, onsets, config)
    pairs = list(zip(trials.kept, bad, strict=True))
    return Placed(
        trials.places[~bad],
        [cue for cue, rejected in pairs if not rejected],
        trials.dropped
        + [(cue, "amplitude above the threshold") for cue, rejected in pairs if rejected],
    )

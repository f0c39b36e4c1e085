"""Cutting windows out of a recording: the same for training and for prediction."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from eegdl.data.recording import Event, Recording
from eegdl.data.trials import Frame
from eegdl.signal.pieces import take_windows

OUTSIDE = "window outside the recording"
BROKEN = "gap or missing samples in the window"
SHORT = "event shorter than the window"
MIXED = "window shared with an event of another class"

_LONG_SECONDS = 5.0
"""An event that lasts longer may be a block, which the user would want tiled."""
_BLOCK_VALUES = 4 << 20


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


@dataclass(frozen=True)
class Placed:
    """Where the trials of one recording lie, and the cues that give none. It holds no samples."""

    places: np.ndarray
    """``(trial, 3)``: the first sample with the margin, and the start and stop of its segment."""
    kept: list[Event]
    dropped: list[tuple[Event, str]]
    """Each with the reason."""


@dataclass(frozen=True)
class Uncued(Event):
    """Where the cue of a window would lie that follows no event."""


@dataclass(frozen=True)
class Tile(Uncued):
    """One of the windows that fill a block or a labelled recording."""

    block: int = 0
    """The same for the windows that got their label together, within one recording."""


def find_cues(
    recording: Recording,
    frame: Frame,
    markers: Mapping[str, str],
    label: str | None = None,
    tile: bool = False,
) -> list[Event]:
    """Return the events that start a trial, in time order and named by their class.

    Args:
        recording: Gives the events.
        frame: Where a window lies relative to its cue.
        markers: The class of each event name that starts a trial.
        label: The class of the whole recording. Windows then fill each of its unbroken stretches.
        tile: Fill each event with windows, end to end.
    """
    if label is not None:
        return [
            Tile((first - frame.start) / recording.sfreq, label)
            for start, stop in recording.segments().tolist()
            for first in range(start, stop - frame.length + 1, frame.length)
        ]
    cues = [
        Event(event.onset, markers[event.name], event.duration, event.rejected)
        for event in sorted(recording.events, key=lambda event: event.onset)
        if event.name in markers
    ]
    return _tiles(recording, frame, cues) if tile else cues


def unlabelled_cues(recording: Recording, frame: Frame) -> list[Event]:
    """Return nameless cues for windows that fill a recording, or for each ready-cut trial."""
    if not (span := recording.details.get("span")):
        return find_cues(recording, frame, {}, label="")
    lead = max(frame.start - round(span[0] * recording.sfreq), 0)
    return [
        Event((min(start + lead, stop - frame.length) - frame.start) / recording.sfreq, "")
        for start, stop in recording.segments().tolist()
    ]


def have_durations(events: Sequence[Event], sfreq: float) -> bool:
    """Whether any event lasts longer than the one sample that some formats give every marker."""
    return any(event.duration * sfreq > 1.5 for event in events)


def _tiles(recording: Recording, frame: Frame, cues: list[Event]) -> list[Event]:
    """Lay windows end to end in each cue's block, from the window's start after the cue."""
    sfreq = recording.sfreq
    starts = np.array([round(cue.onset * sfreq) for cue in cues])
    stops = np.minimum(block_ends(recording, cues), recording.signal.shape[1])
    names = np.array([cue.name for cue in cues])
    tiles: list[Event] = []
    for block, cue in enumerate(cues):
        origin = starts[block] + max(frame.start, 0)
        firsts = range(origin, stops[block] - frame.length + 1, frame.length)
        if not firsts:
            tiles.append(Tile(cue.onset, cue.name, rejected=SHORT, block=block))
        rivals = (names != cue.name) & (starts < stops[block]) & (stops > origin)
        others = [*zip(starts[rivals].tolist(), stops[rivals].tolist(), strict=True)]
        for first in firsts:
            # Onsets and durations are rounded apart, so neighbours may share one sample.
            is_mixed = any(min(b, first + frame.length) - max(a, first) > 1 for a, b in others)
            reason = cue.rejected or (MIXED if is_mixed else None)
            tiles.append(Tile((first - frame.start) / sfreq, cue.name, 0.0, reason, block))
    return sorted(tiles, key=lambda cue: cue.onset)


def block_ends(recording: Recording, cues: list[Event]) -> np.ndarray:
    """Return ``(cue,)`` samples. Where no cue has a duration, each lasts until the next marker."""
    onsets = np.array([cue.onset for cue in cues])
    if have_durations(cues, recording.sfreq):
        ends = onsets + [cue.duration for cue in cues]
    else:
        moments = np.unique([event.onset for event in recording.events])
        ends = np.append(moments, np.inf)[np.searchsorted(moments, onsets, "right")]
        # Nothing ends the last block, so it is taken to be no longer than the others.
        longest = max((ends - onsets)[np.isfinite(ends)], default=recording.duration)
        ends = np.minimum(ends, onsets + longest)
    return np.round(ends * recording.sfreq).astype(np.int64)


def cue_notes(cues: Sequence[Event], frame: Frame, sfreq: float, tile: bool) -> list[str]:
    """Say where the windows do not match the events that they are cut from.

    Args:
        cues: The events that start a trial, before any tiling.
        frame: Where a window lies relative to its cue.
        sfreq: The rate in Hz.
        tile: Whether windows fill each event.
    """
    if tile:
        until_next = "Its events state no duration, so each block lasts until the next marker."
        return [until_next] if cues and not have_durations(cues, sfreq) else []
    notes = []
    end = (frame.start + frame.length) / sfreq
    if any(cue.duration >= max(end + frame.length / sfreq, _LONG_SECONDS) for cue in cues):
        notes.append(
            "Events last far longer than data.window, and each gives one trial. "
            "data.tile=true cuts their whole duration into windows."
        )
    if any(a.name != b.name and (a.onset + end - b.onset) * sfreq > 1.5 for a, b in pairwise(cues)):
        notes.append(
            "Some windows run on past the next cue, which is of another class. Unless stimuli "
            "are meant to follow so fast, shorten data.window."
        )
    return notes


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


def place(recording: Recording, cues: Sequence[Event], frame: Frame) -> Placed:
    """Find where the window of each cue lies, or why it has none, without reading the signal.

    Args:
        recording: What the windows will be cut from.
        cues: In any order, which is kept.
        frame: Where a window lies relative to its cue.
    """
    ground = _Ground(recording)
    kept, dropped, places = [], [], []
    for cue in cues:
        first = round(cue.onset * recording.sfreq) + frame.start
        if reason := cue.rejected or ground.obstacle(cue, first, first + frame.length):
            dropped.append((cue, reason))
        else:
            kept.append(cue)
            places.append((first - frame.margin, *ground.segment_from(first)))
    return Placed(np.array(places, np.int64).reshape(-1, 3), kept, dropped)


def cut(recording: Recording, cues: Sequence[Event], frame: Frame) -> Cut:
    """Cut a window and its margins at each cue.

    A margin that passes the end of the signal, or a gap in it, repeats the last sample.

    Args:
        recording: What the windows are cut from.
        cues: In any order, which is kept.
        frame: Where a window lies relative to its cue.
    """
    placed = place(recording, cues, frame)
    signal = take_windows(recording.signal, placed.places, frame.width)
    eog = None if recording.eog is None else take_windows(recording.eog, placed.places, frame.width)
    return Cut(signal, eog, placed.kept, placed.dropped)


def cut_in_blocks(recording: Recording, cues: Sequence[Event], frame: Frame) -> Iterator[Cut]:
    """Cut as ``cut`` does, a few megabytes at a time.

    Args:
        recording: What the windows are cut from.
        cues: In any order, which is kept.
        frame: Where a window lies relative to its cue.
    """
    size = max(1, _BLOCK_VALUES // (len(recording.channels) * frame.width))
    for start in range(0, len(cues), size):
        yield cut(recording, cues[start : start + size], frame)


class _Ground:
    """Where a recording allows a window, for quick look-up."""

    def __init__(self, recording: Recording) -> None:
        self._recording, self._breaks = recording, sorted(recording.breaks)
        self._starts, self._stops = recording.segments().T.tolist()
        self._bad = np.array([(span.start, span.stop) for span in recording.bad]).reshape(-1, 2)

    def segment_from(self, sample: int) -> tuple[int, int]:
        """Return the start and stop of the last segment that begins at or before a sample."""
        number = bisect_right(self._starts, sample) - 1
        return (self._starts[number], self._stops[number]) if number >= 0 else (0, 0)

    def obstacle(self, cue: Event, first: int, last: int) -> str | None:
        """Return why a cue's window from the sample ``first`` to ``last`` cannot be cut, if so."""
        recording = self._recording
        if first < 0 or last > recording.signal.shape[1]:
            return OUTSIDE
        if last > self.segment_from(first)[1] or self._is_parted(cue, first, last):
            return BROKEN
        if not recording.bad:
            return None
        start, stop = first / recording.sfreq, last / recording.sfreq
        near = np.flatnonzero((self._bad[:, 0] < stop) & (self._bad.max(axis=1) >= start))
        spans = (recording.bad[number] for number in near)
        return next((span.reason for span in spans if span.touches(start, stop)), None)

    def _is_parted(self, cue: Event, first: int, last: int) -> bool:
        """Whether a break lies between a cue and its window, whose time is then not as it seems.

        The cue of a tile, or of a ready-cut trial, is only worked out from its window.
        """
        if isinstance(cue, Uncued) or self._recording.details.get("span"):
            return False
        sample = round(cue.onset * self._recording.sfreq)
        at_cue, at_first, at_last = (
            bisect_right(self._breaks, at) for at in (sample, first, last - 1)
        )
        return at_cue < at_first or at_last < at_cue

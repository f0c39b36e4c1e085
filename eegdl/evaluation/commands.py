"""Scoring the commands that a decoder gives on uncued signal: hits, errors and latency."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypedDict

import numpy as np
from scipy import stats

from eegdl.evaluation.statistics import CONFIDENCE, FEWEST_SUBJECTS, mean_interval, wilson_interval

_SHIFTS = 199  # Random placements of the commands, from which chance is taken.


class Rates(TypedDict):
    """How a decoder behaves on uncued signal. A figure is None where nothing defines it."""

    hit_rate: float | None
    """The share of events whose first command is their class."""
    wrong_rate: float | None
    """The share whose first command is another class."""
    false_per_minute: float | None
    """Commands from windows that hold no event, per minute of such windows."""
    latency: float | None
    """The median seconds from an event's onset until its hit can be given."""
    chance_hit_rate: float | None
    """What the same commands would hit at random times."""
    n_events: int
    n_commands: int
    idle_minutes: float
    intervals: dict[str, list[float] | None]
    """95 % confidence, for each of the first four."""


class CurvePoint(Rates):
    """The rates at one threshold."""

    threshold: float


class SubjectRates(Rates):
    """One person's rates."""

    thresholds: list[float]
    """Those that their signal was scored at."""


class TimedClass(TypedDict):
    """An event or a command in a timeline, in seconds of the recording."""

    start: float
    stop: float
    name: str


class Timeline(TypedDict):
    """The first minutes that were replayed of one recording."""

    recording: str
    threshold: float
    times: list[float]
    """When each decision can be given, in seconds."""
    probabilities: dict[str, list[float]]
    events: list[TimedClass]
    commands: list[TimedClass]


class ScoredReplay(SubjectRates):
    """The rates of all subjects, with the details behind them."""

    threshold: float
    """The one that was asked for, or else the one that is recommended for new signal."""
    threshold_is_recommended: bool
    subjects: dict[str, SubjectRates]
    curve: list[CurvePoint]
    timeline: Timeline


class ReplayRecord(ScoredReplay):
    """``replay.json``."""

    format_version: int
    model: str
    classes: list[str]
    background: str | None
    stride: float
    smooth: int
    dwell: float
    refractory: float
    n_windows: int
    skipped: dict[str, int]
    caveats: list[str]
    warnings: list[str]


class Tally(NamedTuple):
    """What became of the events and commands of some signal."""

    events: int
    hits: int
    wrong: int
    false: int
    commands: int
    idle_seconds: float
    chance_hits: float
    latencies: list[float]

    @property
    def gain(self) -> int:
        """The hits less the errors of both kinds, by which a threshold is chosen."""
        return self.hits - self.wrong - self.false


@dataclass(frozen=True, eq=False)
class Passage:
    """The windows that one model decided in one recording, and the events among them."""

    subject: str
    windows: np.ndarray
    """``(window, 2)``: the start and end of each in seconds, in the order of time."""
    delay: float
    """Seconds from a window's end until it can be decided."""
    stride: float
    events: np.ndarray
    """``(event, 2)``: the onset and end of each in seconds, in the order of time."""
    labels: np.ndarray
    """``(event,)``: the number of each one's class."""

    def part(self, windows: slice, events: slice) -> "Passage":
        """Return the passage with some of its windows and events."""
        return replace(
            self,
            windows=self.windows[windows],
            events=self.events[events],
            labels=self.labels[events],
        )

    @cached_property
    def _ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """The first window that belongs to each event, and the first that no longer does.

        A window belongs to the event that it overlaps; of two, to the one that it overlaps more.
        """
        onsets, ends = self.events.T
        first = np.searchsorted(self.windows[:, 1], onsets, "right")
        stop = np.searchsorted(self.windows[:, 0], ends)
        between = np.searchsorted(self.windows.mean(axis=1), (ends[:-1] + onsets[1:]) / 2)
        stop[:-1] = np.minimum(stop[:-1], np.maximum(between, first[1:]))
        first[1:] = np.maximum(first[1:], np.maximum.accumulate(stop[:-1]))
        return first, np.maximum(first, stop)

    def tally(self, fired: np.ndarray, classes: np.ndarray) -> Tally:
        """Score commands, given as the rising positions of their windows and their class numbers.

        For chance, all commands are moved around the passage together by random steps, which
        keeps their number, classes and spacing.
        """
        (first, stop), count = self._ranges, len(self.windows)
        idle_seconds = float((count - (stop - first).sum()) * self.stride)
        if not len(fired):
            return Tally(len(first), 0, 0, 0, 0, idle_seconds, 0.0, [])
        shifts = np.append(0, np.random.default_rng(count).integers(count, size=_SHIFTS))[:, None]
        starts, around = (first + shifts) % count, np.append(fired, fired + count)
        earliest = np.searchsorted(around, starts)
        answered = around[earliest] - starts < stop - first
        right = answered & (classes[earliest % len(fired)] == self.labels)
        hits = fired[earliest[0, right[0]] % len(fired)]
        latencies = self.windows[hits, 1] + self.delay - self.events[right[0], 0]
        in_events = (np.searchsorted(fired, stop) - np.searchsorted(fired, first)).sum()
        return Tally(
            events=len(first),
            hits=len(hits),
            wrong=int(answered[0].sum()) - len(hits),
            false=len(fired) - int(in_events),
            commands=len(fired),
            idle_seconds=idle_seconds,
            chance_hits=float(right[1:].sum(axis=1).mean()),
            latencies=latencies.tolist(),
        )


def rates(tallies: Sequence[Tally]) -> Rates:
    """Return the rates of some signal taken together, with intervals over its events."""
    *counts, parts = zip(*tallies, strict=True)
    events, hits, wrong, false, commands, idle_seconds, chance_hits = map(sum, counts)
    latencies, minutes = np.sort(np.concatenate(parts)), idle_seconds / 60
    return {
        "hit_rate": hits / events if events else None,
        "wrong_rate": wrong / events if events else None,
        "false_per_minute": false / minutes if minutes else None,
        "latency": float(np.median(latencies)) if hits else None,
        "chance_hit_rate": chance_hits / events if events else None,
        "n_events": events,
        "n_commands": commands,
        "idle_minutes": minutes,
        "intervals": {
            "hit_rate": wilson_interval(hits / events, events) if events else None,
            "wrong_rate": wilson_interval(wrong / events, events) if events else None,
            "false_per_minute": _poisson_interval(false, minutes) if minutes else None,
            "latency": _median_interval(latencies),
        },
    }


def rates_of_people(tallies: Mapping[str, Sequence[Tally]]) -> Rates:
    """Return the rates of all subjects' signal together.

    People differ by more than their events do, so an interval is widened to the spread of the
    subjects' own figures, if there are enough of them.
    """
    pooled = rates([tally for own in tallies.values() for tally in own])
    figures: list[Mapping] = [pooled, *map(rates, tallies.values())]
    for name, interval in pooled["intervals"].items():
        centre, *values = (own[name] for own in figures)
        values = [value for value in values if value is not None]
        if interval and len(values) >= FEWEST_SUBJECTS:
            half = np.ptp(mean_interval(values) or 0) / 2
            low, high = min(interval[0], centre - half), max(interval[1], centre + half)
            interval[:] = np.clip([low, high], 0, 1 if name.endswith("_rate") else None).tolist()
    return pooled


def best_threshold(tallies: Sequence[Sequence[Tally]]) -> int:
    """Return the position of the threshold that gains most; of equal ones, the middle one.

    Args:
        tallies: For each passage, its tally at each threshold.
    """
    gains = np.sum([[tally.gain for tally in own] for own in tallies], axis=0)
    best = np.flatnonzero(gains == gains.max())
    return int(best[len(best) // 2])


def _poisson_interval(count: int, minutes: float) -> list[float]:
    """Return Garwood's exact interval for a rate per minute."""
    tail = (1 - CONFIDENCE) / 2
    low = stats.gamma.ppf(tail, count) if count else 0.0
    return [float(low / minutes), float(stats.gamma.isf(tail, count + 1) / minutes)]


def _median_interval(ordered: np.ndarray) -> list[float] | None:
    """Return the two order statistics that enclose the median; None of too few values."""
    rank = int(stats.binom.ppf((1 - CONFIDENCE) / 2, len(ordered), 0.5))
    return [float(ordered[rank - 1]), float(ordered[-rank])] if rank else None

"""What a live stream's timestamps show: lost samples, and the rate at which it really runs."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from eegdl.data.readers.timing import RATE_TOLERANCE

# A step this close to a whole number of sample periods comes from a clock that counts samples.
_EXACT = 0.01
# Seconds. Senders date a chunk back from the moment they push it, so small steps back are normal.
_CLOCK_RESET = 10.0
_BURST_SECONDS = 0.25  # The samples of one burst are stamped within this time.
_RATE_SECONDS = 30.0  # How far back the rate is measured.


class Gaps(NamedTuple):
    """What some timestamps show."""

    settled: int
    """How many of them, from the first, have been judged. The rest must be given again."""
    lost: dict[int, int]
    """Each sample that follows a gap, with the number of samples that were lost before it."""


class GapFinder:
    """Tells lost samples from jitter and bursts in the timestamps of one connection.

    While they keep to the sampling grid, one missing sample is a gap. Once they have shown jitter,
    a gap is a sample that is more than ``tolerance`` seconds late, unless the samples right after
    it make up for the delay: a sender that stamps on arrival shows each burst that way.
    """

    def __init__(self, sfreq: float, tolerance: float) -> None:
        self._sfreq = sfreq
        self._tolerance = tolerance
        self._previous: float | None = None
        self._jitters = False

    def find(self, timestamps: np.ndarray) -> Gaps:
        """Judge the timestamps that follow the last settled one."""
        before = timestamps[0] - 1 / self._sfreq if self._previous is None else self._previous
        late = np.diff(timestamps, prepend=before) - 1 / self._sfreq
        periods = late * self._sfreq
        jumps = (late > self._tolerance) | (late < -_CLOCK_RESET)
        off_grid = (np.abs(periods - np.round(periods)) > _EXACT) | (periods < -_EXACT)
        self._jitters |= bool((off_grid & ~jumps).any())
        settled, lost = len(timestamps), {}
        for index in np.flatnonzero(jumps if self._jitters else jumps | (periods > 0.5)).tolist():
            delay = late[index]
            if self._jitters and delay > 0:
                later = np.flatnonzero(timestamps[index:] > timestamps[index] + _BURST_SECONDS)
                delay = np.cumsum(late[index:][: later[0] if len(later) else None]).min()
                if delay <= self._tolerance:
                    continue
                if not len(later):
                    settled = index
                    break
            lost[index] = max(round(delay * self._sfreq), 0)
        if settled:
            self._previous = float(timestamps[settled - 1])
        return Gaps(settled, lost)


class _Point(NamedTuple):
    """The sample that came soonest, of those that were stamped at about the same time."""

    delay: float
    """Its timestamp, less the time that its position has at the declared rate."""
    timestamp: float
    slot: int


class RateMeter:
    """Notices when the timestamps drift away from the declared rate.

    Jitter and bursts only ever delay a sample, so the least delayed samples show the true rate. It
    is wrong if they drift by more than ``tolerance`` seconds, the same way, twice in a row.
    """

    def __init__(self, sfreq: float, tolerance: float) -> None:
        self._sfreq, self._tolerance = sfreq, tolerance
        self._points: deque[_Point] = deque(maxlen=round(_RATE_SECONDS / _BURST_SECONDS))
        self.true_sfreq: float | None = None
        """The measured rate in Hz, while it contradicts the declared one."""

    def add(self, timestamps: np.ndarray, start: int) -> None:
        """Take the timestamps of consecutive samples, of which the first has position ``start``."""
        points = self._points
        if points and timestamps[0] < points[-1].timestamp - _CLOCK_RESET:
            points.clear()
        delays = timestamps - (start + np.arange(len(timestamps))) / self._sfreq
        slots = np.floor(timestamps / _BURST_SECONDS)
        for slot in np.unique(slots):
            best = np.argmin(np.where(slots == slot, delays, np.inf))
            point = _Point(delays[best], timestamps[best], int(slot))
            if points and slot <= points[-1].slot:
                points[-1] = min(points[-1], point._replace(slot=points[-1].slot))
            else:
                self.true_sfreq = self._measure()
                points.append(point)

    def _measure(self) -> float | None:
        points, third = list(self._points), len(self._points) // 3
        if not third:
            return None
        soonest = [min(points[:third]), min(points[third:-third]), min(points[-third:])]
        drifts, seconds, _ = np.diff(soonest, axis=0).T
        is_large = np.abs(drifts) > np.maximum(self._tolerance, RATE_TOLERANCE * seconds)
        if not (is_large.all() and math.prod(drifts) > 0 and seconds.sum() > 0):
            return None
        return float(self._sfreq * (1 - drifts.sum() / seconds.sum()))

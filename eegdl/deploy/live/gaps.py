"""Telling lost samples from jitter in a live stream's timestamps."""

import numpy as np

# A step this close to a whole number of sample periods comes from a clock that counts samples.
_EXACT = 0.01
# Seconds. Senders date a chunk back from the moment they push it, so small steps back are normal.
_CLOCK_RESET = 10.0


class GapFinder:
    """Follows the timestamps of one connection.

    While they keep to the sampling grid, one missing sample is a gap. Once they have shown jitter,
    a gap is a sample that is more than ``tolerance`` seconds late.
    """

    def __init__(self, sfreq: float, tolerance: float) -> None:
        self._sfreq = sfreq
        self._tolerance = tolerance
        self._previous: float | None = None
        self._jitters = False

    def find(self, timestamps: np.ndarray) -> dict[int, int]:
        """Return each sample that follows a gap, with the number of samples lost before it."""
        before = timestamps[0] - 1 / self._sfreq if self._previous is None else self._previous
        self._previous = float(timestamps[-1])
        late = np.diff(timestamps, prepend=before) - 1 / self._sfreq
        periods = late * self._sfreq
        jumps = (late > self._tolerance) | (late < -_CLOCK_RESET)
        off_grid = (np.abs(periods - np.round(periods)) > _EXACT) | (periods < -_EXACT)
        self._jitters |= bool((off_grid & ~jumps).any())
        gaps = jumps if self._jitters else jumps | (periods > 0.5)
        return {int(i): max(round(periods[i]), 0) for i in np.flatnonzero(gaps)}

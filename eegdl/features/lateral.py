"""Features that carry over between people: rhythms in stretches of a trial, and slow waves.

Each ends in a fixed mixture of the channels, `rows`. That is where a blur over neighbours goes,
and the difference between the two sides of the head.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from pyriemann.geometry.base import invsqrtm, logm

from eegdl.features.base import PerTrial, as_trials
from eegdl.features.covariance import LEAST_VARIANCE, BandCovariances, covariances
from eegdl.features.filtering import BandFilter

SHORTEST_SEGMENT = 0.4
"""Seconds; a shorter one could not tell the mu band from its neighbours."""
WAVE_RATE = 40.0
"""Hz, at which a trial's slow waves are whitened."""
WAVE_BIN = 4
"""Samples at that rate in one feature."""
WAVE_LIMIT = 2.0
"""Standard deviations at which the whitened signal saturates."""


class SegmentLogs(PerTrial):
    """(trial, channel, time) -> (trial, feature): log-covariances by stretch of time and band.

    Args:
        sfreq: The rate in Hz.
        bands: (low, high) pairs in Hz.
        segments: How many stretches, or fewer if one would be under 0.4 s. They grow to twice
            the first one's length, since most changes soon after a cue.
        shrinkage: The identity's share in each covariance.
        picks: The positions of the channels to use.
        rows: (row, pick). A logarithm `L` gives `rows @ L @ columns.T`.
        columns: (column, pick); None takes `rows`, and the upper triangle of the result.
        prefilter: Remove all outside the bands first, as slow waves leak into short stretches.
    """

    def __init__(
        self,
        sfreq: float,
        bands: Sequence[Sequence[float]],
        segments: int,
        shrinkage: float,
        picks: Sequence[int],
        rows: np.ndarray,
        columns: np.ndarray | None = None,
        prefilter: bool = False,
    ) -> None:
        self.sfreq = sfreq
        self.bands = bands
        self.segments = segments
        self.shrinkage = shrinkage
        self.picks = picks
        self.rows = rows
        self.columns = columns
        self.prefilter = prefilter

    def spans(self, n_times: int) -> list[slice]:
        """The samples of each stretch."""
        for count in range(self.segments, 1, -1):
            lengths = np.geomspace(1, 2, count)
            edges = np.append(0, np.round(n_times * lengths.cumsum() / lengths.sum()))
            if edges[1] >= SHORTEST_SEGMENT * self.sfreq:
                return [slice(int(start), int(stop)) for start, stop in pairwise(edges)]
        return [slice(0, n_times)]

    def bank(self) -> BandCovariances:
        """What gives a stretch's covariances."""
        return BandCovariances(self.sfreq, self.bands, self.shrinkage)

    def outer_band(self) -> tuple[float, float]:
        """What `prefilter` keeps, in Hz."""
        return float(np.min(self.bands)), float(np.max(self.bands))

    def entries(self) -> np.ndarray:
        """The flat positions that are kept of a mixed logarithm."""
        if self.columns is None:
            return np.flatnonzero(np.triu(np.ones((len(self.rows),) * 2)))
        return np.arange(len(self.rows) * len(self.columns))

    def n_features(self, n_times: int) -> int:
        """How many features a trial gives."""
        return len(self.spans(n_times)) * len(self.bands) * len(self.entries())

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Compute each trial's features."""
        signal = as_trials(X)[:, list(self.picks)]
        n_trials, _, n_times = signal.shape
        if self.prefilter:
            signal = BandFilter(self.sfreq, self.outer_band()).transform(signal)
        stretches = [self.bank().transform(signal[..., span]) for span in self.spans(n_times)]
        columns = self.rows if self.columns is None else self.columns
        mixed = self.rows @ logm(np.concatenate(stretches, axis=1)) @ columns.T
        return mixed.reshape(*mixed.shape[:2], -1)[..., self.entries()].reshape(n_trials, -1)


class WhitenedWaves(PerTrial):
    """Map (trial, channel, time) to its time course in steps of about 0.1 s, (trial, feature).

    Each trial is whitened by its own covariance, and softly clipped. That turns down blinks, drift
    and loose electrodes.

    Args:
        sfreq: The sampling rate in Hz.
        shrinkage: The share of the identity in that covariance.
        rows: ``(row, channel)``: the mixtures of channels that become the features.
    """

    def __init__(self, sfreq: float, shrinkage: float, rows: np.ndarray) -> None:
        self.sfreq = sfreq
        self.shrinkage = shrinkage
        self.rows = rows

    def pools(self, n_times: int) -> tuple[int, int]:
        """How many samples are averaged before whitening, and how many of those after it."""
        if n_times < 2 * WAVE_BIN:
            return 1, 1
        return max(1, min(round(self.sfreq / WAVE_RATE), n_times // (2 * WAVE_BIN))), WAVE_BIN

    def n_features(self, n_times: int) -> int:
        """How many features a trial gives."""
        before, after = self.pools(n_times)
        return len(self.rows) * (n_times // before // after)

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Compute each trial's features."""
        signal = as_trials(X)
        before, after = self.pools(signal.shape[-1])
        signal = _bin_means(signal, before)
        signal -= signal.mean(axis=-1, keepdims=True)
        signal = invsqrtm(covariances(signal, self.shrinkage)) @ signal
        spread = np.sqrt(np.mean(signal**2, axis=(1, 2), keepdims=True) + LEAST_VARIANCE)
        return (self.rows @ _bin_means(np.tanh(signal / (WAVE_LIMIT * spread)), after)).reshape(
            len(signal), -1
        )


def _bin_means(signal: np.ndarray, size: int) -> np.ndarray:
    """Average (..., time) over each `size` samples; a remainder is left out."""
    count = signal.shape[-1] // size
    return signal[..., : count * size].reshape(*signal.shape[:-1], count, size).mean(axis=-1)


class Joined(PerTrial):
    """The (trial, feature) of several `parts` that learn nothing, side by side."""

    def __init__(self, parts: Sequence[PerTrial]) -> None:
        self.parts = parts

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Apply every part to the trials."""
        return np.hstack([part.transform(X) for part in self.parts])

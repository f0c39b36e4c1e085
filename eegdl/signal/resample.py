"""Polyphase resampling that passes a constant offset exactly."""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from eegdl.signal.pieces import (
    LazySignal,
    Signal,
    find_gaps,
    gaps_in_all_rows,
    lazy_like,
)

_ZERO_CROSSINGS = 10
"""On each side of the anti-aliasing filter, as in SciPy's own design."""


def rate_ratio(source: float, target: float) -> tuple[int, int]:
    """Return ``(up, down)`` for which ``source * up / down`` is ``target``, or nearly so."""
    ratio = Fraction(target / source).limit_denominator(10_000)
    return ratio.numerator, ratio.denominator


def nearest_samples(start: int, stop: int, step: float) -> tuple[int, np.ndarray]:
    """Choose the samples that bring a nearly right rate to the wanted one.

    ``rate_ratio`` can miss a rate by 5 in 100,000, which would move the signal 0.18 s against its
    events in an hour. New sample ``k`` is therefore the one nearest to ``k * step``.

    Args:
        start: The first sample that may be chosen.
        stop: The sample after the last.
        step: The rate that was reached, divided by the one that is wanted.

    Returns:
        The first ``k`` that falls into this stretch, and the chosen samples from there on.
    """
    first = max(int(start / step) - 1, 0)
    samples = np.round(np.arange(first, stop / step + 1) * step).astype(np.int64)
    low, high = np.searchsorted(samples, [start, stop])
    return first + int(low), samples[low:high]


@lru_cache(maxsize=4)
def resampling_taps(up: int, down: int) -> np.ndarray:
    """Return the symmetric anti-aliasing filter, of odd length, at ``up`` times the source rate.

    Each of its ``up`` phases sums to one. Otherwise an electrode offset of tens of millivolts
    would come out as a ripple larger than the EEG.
    """
    from scipy.signal import firwin

    slower = max(up, down)
    taps = firwin(2 * _ZERO_CROSSINGS * slower + 1, 1 / slower, window=("kaiser", 5.0))
    phase = np.arange(len(taps)) % up
    return taps / np.bincount(phase, weights=taps)[phase]


def resample(signal: np.ndarray, source: float, target: float) -> np.ndarray:
    """Resample a signal, with its end samples repeated outwards.

    Output sample ``k`` lies at ``k / target`` seconds, as nearly as ``rate_ratio`` allows.

    Args:
        signal: ``(..., time)``.
        source: Its rate in Hz.
        target: The new rate in Hz.
    """
    up, down = rate_ratio(source, target)
    if up == down:
        return signal
    from scipy.signal import resample_poly

    window = resampling_taps(up, down) / up
    resampled = resample_poly(signal.astype(np.float64), up, down, -1, window, padtype="edge")
    return resampled.astype(np.float32)


def scale_samples(samples: np.ndarray | int, up: int, down: int) -> np.ndarray:
    """Return for each sample the first one at another rate that does not precede it.

    Args:
        samples: Positions at the old rate.
        up: The new rate is ``up / down`` times the old one.
        down: See ``up``.
    """
    return np.asarray(-(-np.asarray(samples) * up // down))


def resample_segments(signal: Signal, segments: np.ndarray, up: int, down: int) -> Signal:
    """Resample each unbroken stretch of a signal by itself, in pieces if the signal is long.

    Args:
        signal: ``(channel, time)``.
        segments: ``(segment, 2)``: the start and stop of each stretch, in order.
        up: The new rate is ``up / down`` times the old one.
        down: See ``up``.

    Returns:
        ``(channel, time)`` in float32, which is missing between the stretches.
    """
    scaled, n_times = scale_samples(segments, up, down), scale_samples(signal.shape[1], up, down)
    # The old samples on each side that the filter reads, with the zeros that SciPy adds to it.
    reach = (_ZERO_CROSSINGS * max(up, down) + 2 * down) // up + 2

    def read(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        values = np.full((len(rows), stop - start), np.nan, np.float32)
        for number in np.flatnonzero((scaled[:, 0] < stop) & (scaled[:, 1] > start)):
            first, last = max(scaled[number, 0], start), min(scaled[number, 1], stop)
            earliest = max(first * down // up - reach, segments[number, 0])
            # Begin on a sample that both rates share, so that the stretch keeps its timing.
            anchor = earliest - earliest % down
            low = max(anchor, segments[number, 0])
            high = min(last * down // up + reach, segments[number, 1])
            old = np.pad(signal[rows, low:high], [(0, 0), (low - anchor, 0)], "edge")
            shift = anchor * up // down
            new = resample(old, down, up)[:, first - shift : last - shift]
            values[:, first - start : last - start] = new
        return values

    between = np.concatenate([[0], scaled.ravel(), [n_times]]).reshape(-1, 2)
    gaps = gaps_in_all_rows(len(signal), between)
    return lazy_like(signal, LazySignal((len(signal), int(n_times)), read, gaps=gaps))


def first_nearest(sample: int, step: float) -> int:
    """Return the first ``k`` for which ``k * step`` rounds to ``sample`` or a later one."""
    return nearest_samples(sample, sample + 2, step)[0]


def keep_time(signal: Signal, step: float) -> Signal:
    """Skip or repeat a sample now and then, as ``nearest_samples`` does, to reach a rate."""

    def read(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        samples = np.round(np.arange(start, stop) * step).astype(np.int64)
        return signal[rows, samples[0] : samples[-1] + 1][:, samples - samples[0]]

    old = find_gaps(signal)
    edges = np.array([first_nearest(sample, step) for sample in old[:, 1:].flat], np.int64)
    gaps = np.column_stack([old[:, 0], edges.reshape(-1, 2)])
    shape = len(signal), first_nearest(signal.shape[1], step)
    return lazy_like(signal, LazySignal(shape, read, gaps=gaps[gaps[:, 1] < gaps[:, 2]]))

"""Sampling rate, gaps and event positions from timestamps that jitter or arrive in bursts."""

import math
from bisect import bisect_right
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegdl.data.readers.draft import Draft, Marker

Times = NDArray[np.float64]

RATE_TOLERANCE = 0.02
"""The fraction by which a measured rate may differ from the stated one."""

NOMINAL_RATES = (100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048)
_LOOK_SECONDS = 2.0
_JITTER_SECONDS = 0.1
_PAUSE_SECONDS = 10.0  # No link buffers samples for this long, so the stream was stopped.
_STEADY_COUNTER = 0.98  # the share of its steps that a counter must take in order


def rough_period(times: Times, expected: float = math.nan) -> float:
    """Return the usual step of `times` (time,), unmoved by gaps; NaN if it has none.

    Long bursts hide the step. So if the mean step is about the `expected` one, which the stated
    rate implies, and most steps are far shorter, that mean is returned.
    """
    steps = np.diff(times)
    if len(steps) and abs(steps.mean() / expected - 1) < RATE_TOLERANCE and are_bursts(steps):
        return float(steps.mean())
    period = math.nan
    for lag in (32, 1, 512):
        lag = min(lag, max(len(times) // 4, 1))
        if len(times) > lag:
            low, middle, high = np.percentile(times[lag:] - times[:-lag], [25, 50, 75]) / lag
            period = float(middle) if middle > 0 else math.nan
            if high - low < 0.1 * middle:
                break
    return period


def are_bursts(steps: Times) -> bool:
    """Say whether the steps between timestamps (time,) show samples that arrived in batches."""
    return bool(np.median(steps) < steps.mean() / 4)


def _find_gaps(times: Times, period: float) -> list[int]:
    """Return the samples at which the clock jumps for good, forwards or back.

    A sample may be stamped late but never early, so the lower envelope of the delay is the
    true clock: a burst leaves it level and a gap moves it.
    """
    steps = np.diff(times)
    errors = np.abs(steps - period)
    if not errors.size:
        return []
    tolerance = max(1.5 * period, 2 * float(np.percentile(errors, 90)))
    if np.any((steps > -_JITTER_SECONDS) & (steps < period / 4)):  # A true clock never stalls.
        tolerance = max(tolerance, _JITTER_SECONDS)
    delay = times - period * np.arange(len(times))
    look = max(round(_LOOK_SECONDS / period), 1)
    gaps = [0]
    for sample in np.flatnonzero(errors > tolerance) + 1:
        before = delay[max(sample - look, gaps[-1]) : sample].min()
        after = delay[sample : sample + look].min()
        forwards = times[sample] > times[sample - 1]
        if (after - before if forwards else before - after) > tolerance:
            gaps.append(int(sample))
    return gaps[1:]


def _fit_clock(times: Times, gaps: list[int]) -> tuple[Times, float]:
    """Fit a line to each stretch between gaps; return those times (time,) and their rate."""
    steady, weights, slopes = times.copy(), 0.0, 0.0
    for start, stop in pairwise([0, *gaps, len(times)]):
        if stop - start > 1:
            index = np.arange(stop - start) - (stop - start - 1) / 2
            middle = times[start:stop].mean()
            slope, weight = float(index @ (times[start:stop] - middle)), float(index @ index)
            steady[start:stop] = middle + index * slope / weight
            weights, slopes = weights + weight, slopes + slope
    return steady, weights / slopes if slopes > 0 else math.nan


def nominal_rate(measured: float) -> float:
    """Round a measured rate to the one that the amplifier was set to."""
    if abs(measured - round(measured)) < 1e-4 * measured:
        return float(round(measured))
    nearest = min(NOMINAL_RATES, key=lambda rate: abs(rate - measured))
    return float(nearest) if abs(nearest - measured) < 0.005 * nearest else round(measured, 2)


def skipped_samples(counter: NDArray[Any]) -> NDArray[np.float64] | None:
    """Return how many samples a device's counter skips before each one, shape (time,).

    The counter (time,) rises in equal steps and may wrap around. None if it is no such counter.
    """
    steps = np.diff(counter)
    step = float(np.median(steps)) if len(steps) else 0.0
    if not step >= 1 or (counter % 1).any():
        return None
    skipped = (steps - step) % (np.ptp(counter) + step) / step
    return np.append(0, skipped) if np.mean(skipped == 0) >= _STEADY_COUNTER else None


def _gaps_by_counter(times: Times, period: float, skipped: NDArray[np.float64]) -> list[int]:
    """Return the gaps of a stream whose counter shows where samples were lost.

    The times are those of arrival then, and a jump in them counts only where the counter agrees.
    """
    is_gap = skipped * period > _JITTER_SECONDS
    is_gap[1:] |= np.diff(times) > _PAUSE_SECONDS
    jumps = _find_gaps(times, period)
    is_gap[jumps] |= skipped[jumps] > 0
    return np.flatnonzero(is_gap).tolist()


def attach_clock(
    draft: Draft, times: Times, period: float, skipped: NDArray[np.float64] | None = None
) -> float:
    """Give a draft its clock, and a break at each gap.

    Args:
        draft: The file's content.
        times: Each sample's timestamp in seconds, shape (time,).
        period: The usual seconds from one sample to the next.
        skipped: What `skipped_samples` gave, if the device counts its samples.

    Returns:
        The measured rate in Hz.
    """
    if skipped is None:
        gaps = _find_gaps(times, period)
    else:
        gaps = _gaps_by_counter(times, period, skipped)
    draft.times, rate = _fit_clock(times, gaps)
    draft.breaks = sorted({*draft.breaks, *gaps})
    if gaps:
        lost = sum(max(times[gap] - times[gap - 1] - period, 0) for gap in gaps)
        draft.notes.append(
            f"{len(gaps)} gap(s) in the timestamps, {lost:.2f} s in all; no trial spans one"
        )
    return rate


def samples_at(moments: Times, times: Times, sfreq: float) -> NDArray[Any]:
    """Return the nearest sample to each moment, or -1 in a gap or outside the signal.

    Args:
        moments: Seconds on the file's clock, shape (moment,).
        times: Each sample's time on that clock, shape (time,).
        sfreq: The sampling rate in Hz.
    """
    order = np.argsort(times, kind="stable")
    ranked = times[order]
    right = np.searchsorted(ranked, moments).clip(0, len(times) - 1)
    left = (right - 1).clip(0)
    nearest = np.where(abs(ranked[left] - moments) <= abs(ranked[right] - moments), left, right)
    return np.where(abs(ranked[nearest] - moments) <= 1.5 / sfreq, order[nearest], -1)


def samples_after_start(seconds: Times, draft: Draft) -> Times:
    """Return the position of moments (moment,) in samples: NaN for NaN, and -1 in a gap."""
    if draft.times is None or not draft.breaks:
        return seconds * draft.sfreq
    samples = samples_at(seconds + draft.times[0], draft.times, draft.sfreq)
    return np.where(np.isnan(seconds), np.nan, samples)


def seconds_after_start(samples: Times, draft: Draft) -> Times:
    """Return the time of positions (moment,) in samples, with what the gaps before them lost."""
    lost = np.cumsum([0, *(_samples_lost(draft, gap) for gap in draft.breaks)])
    passed = np.searchsorted(draft.breaks, samples, "right")
    return np.asarray((samples + lost[passed]) / draft.sfreq)


def _samples_lost(draft: Draft, gap: int) -> int:
    step = 0.0 if draft.times is None else float(draft.times[gap] - draft.times[gap - 1])
    return max(round(step * draft.sfreq) - 1, 0)


def timed_marker(draft: Draft, sample: float, name: str, onset: float, seconds: float) -> Marker:
    """Mark an event that lasts `seconds` by the clock. Time lost in a gap has no samples.

    Args:
        draft: The file's content, with its clock and breaks.
        sample: The position of the event's onset, or -1 if that lies in a gap.
        name: The event's name.
        onset: Its seconds after the first sample, which place an event that begins in a gap.
        seconds: Its duration by the clock.
    """
    first, length = round(sample), max(round(seconds * draft.sfreq), 0)
    if draft.times is None:
        return Marker(first, name, length)
    if first < 0:
        for start in (0, *draft.breaks):
            missed = draft.times[start] - draft.times[0] - onset
            if missed > 0 and round((seconds - missed) * draft.sfreq) > 0:
                rest = timed_marker(draft, start, name, onset + missed, seconds - missed)
                return rest._replace(clipped=True)
        return Marker(first, name)
    for gap in draft.breaks[bisect_right(draft.breaks, first) :]:
        if gap >= first + length:
            break
        length = max(length - _samples_lost(draft, gap), gap - first)
    return Marker(first, name, length)

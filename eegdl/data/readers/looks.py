"""What the samples of a channel look like, whatever it is called."""

from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

_FEWEST_SAMPLES = 16
_EXCERPT = 2**17
_MOST_CODES = 64
_MOST_FLAGS = 4
_FEWEST_EDGES = 8
_PULSE_HEIGHT = 12  # in SDs of the noise


class Look(Enum):
    """A kind of samples; each value ends the sentence `its samples ...`."""

    SIGNAL = "vary as a signal does"
    FLAT = "never change"
    COUNTER = "count up, as a counter or clock does"
    CODES = "hold a few levels, as a trigger does"
    FLAGS = "take a few values, as a quality flag does"
    PULSES = "are pulses over faint noise, as on a trigger line"
    HELD = "change in steps, as those of a slower sensor do"


def look_of(samples: NDArray[Any]) -> Look:
    """Judge one channel, shape (time,). Too few samples to judge count as a signal."""
    if len(samples) > 2 * _EXCERPT:  # Nearly every channel is a signal, which a part shows.
        middle = len(samples) // 2
        if look_of(samples[middle - _EXCERPT : middle + _EXCERPT]) is Look.SIGNAL:
            return Look.SIGNAL
    values = np.asarray(samples, float)
    values = values[np.isfinite(values)]
    if len(values) < _FEWEST_SAMPLES:
        return Look.SIGNAL
    steps = np.diff(values)
    changes = np.flatnonzero(steps)
    if not len(changes):
        return Look.FLAT
    rising, seldom = np.mean(steps[changes] > 0), len(changes) < 0.2 * len(steps)
    if len(changes) >= _FEWEST_EDGES and rising > (0.99 if seldom else 0.95):
        return Look.COUNTER
    if seldom and len(np.unique(values[changes + 1])) <= _MOST_CODES:
        return Look.CODES
    if len(changes) >= _FEWEST_EDGES and np.mean(np.diff(changes) > 3) > 0.9:
        return Look.HELD
    if len(np.unique(values[:1000])) <= _MOST_FLAGS and len(np.unique(values)) <= _MOST_FLAGS:
        return Look.FLAGS
    return Look.SIGNAL if pulses_of(values) is None else Look.PULSES


def is_railed(values: NDArray[Any]) -> bool:
    """Whether a channel (time,) only ever stands at one limit of the amplifier or the other."""
    sizes = np.abs(values[np.isfinite(values)].astype(float))
    return bool(
        sizes.size
        and sizes.max() - sizes.min() < 1e-4 * sizes.max()
        and (np.ptp(values) == 0 or values.min() < 0 < values.max())
    )


def pulses_of(values: NDArray[np.float64]) -> NDArray[np.bool_] | None:
    """Return where a noisy line (time,) is off its resting level, if it moves by clean steps.

    Blinks and drift cross any threshold gradually; a trigger jumps, stays and jumps back.
    """
    sizes = np.abs(np.diff(values))
    sparse = max(len(values) // 10_000, 1)
    noise = float(np.median(sizes[::sparse]))
    if not noise > 0 or np.count_nonzero(sizes > _PULSE_HEIGHT * noise) < _FEWEST_EDGES:
        return None
    away = np.abs(values - np.percentile(values[::sparse], 25)) > _PULSE_HEIGHT * noise
    edges = np.flatnonzero(away[1:] != away[:-1])
    steep = sizes > _PULSE_HEIGHT / 2 * noise
    clean = len(edges) >= _FEWEST_EDGES and steep[edges].mean() > 0.9
    return away if clean and steep.sum() <= 3 * len(edges) else None

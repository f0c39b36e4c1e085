"""What the samples of a channel look like, whatever it is called."""

from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegdl.signal.pieces import true_spans
from eegdl.signal.quality import LIMIT_TOLERANCE

_FEWEST_SAMPLES = 16
_MOST_CODES = 64
_MOST_FLAGS = 4
_FEWEST_EDGES = 8
_PULSE_HEIGHT = 12  # in SDs of the noise
_LARGEST_CODE = 255  # A parallel port has eight bits, and no converter's limit is that low.
_LONGEST_REPEAT = 16  # samples; a longer standstill of all channels is a pause
_MOST_LABEL_CHANGES = 0.3  # Two shuffled classes change at every second row.
_FAR_SMOOTHER = 0.7
_FEWEST_TIME_POINTS = 24  # A row with fewer values is no trial.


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
        return Look.FLAT if _are_glitches(values, changes) else Look.CODES
    if len(changes) >= _FEWEST_EDGES and np.mean(np.diff(changes) > 3) > 0.9:
        return Look.HELD
    if len(np.unique(values[:1000])) <= _MOST_FLAGS and len(np.unique(values)) <= _MOST_FLAGS:
        return Look.FLAGS
    return Look.SIGNAL if pulses_of(values) is None else Look.PULSES


def undo_microvolts(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Scale up a line's values if they are so small that MNE must have taken codes for µV."""
    known = np.nan_to_num(values)
    return values * 1e6 if np.ptp(known) > 0 and abs(known).max() < 0.1 else values


def _are_glitches(values: NDArray[np.float64], changes: NDArray[np.intp]) -> bool:
    """Say whether a flat channel's few other values are stray samples of signal, and not codes."""
    levels, counts = np.unique(undo_microvolts(values), return_counts=True)
    is_stray = (counts == 1) & (abs(levels - np.round(levels)) > 0.1)
    return bool(is_stray.sum() > len(changes) / 2)


def is_railed(values: NDArray[Any], largest_signal: float) -> bool:
    """Say whether a channel (time,) stands at a limit of the amplifier for most of the time.

    A limit is the channel's largest value, is no small code, and bounds the other channels too,
    whose largest magnitude is `largest_signal`.
    """
    sizes = np.abs(values[np.isfinite(values)].astype(float))
    limit = sizes.max(initial=0.0)
    is_code = limit <= _LARGEST_CODE and limit == round(limit)
    near_limit = (1 - LIMIT_TOLERANCE) * limit
    if is_code or (1 + LIMIT_TOLERANCE) * limit < largest_signal:
        return False
    return bool(np.mean(sizes >= near_limit) > 0.5)


def repeated_samples(signal: NDArray[Any]) -> NDArray[np.bool_]:
    """Find the samples that a program wrote again because the amplifier had sent no new one.

    Args:
        signal: Shape (channel, time).

    Returns:
        Shape (time,): True where every channel repeats the sample before for a moment. It is
        False throughout where values repeat only because they are stored in coarse steps.
    """
    repeated = np.append(False, (signal[:, 1:] == signal[:, :-1]).all(axis=0))
    spans = true_spans(repeated)
    for start, stop in spans[spans[:, 1] - spans[:, 0] > _LONGEST_REPEAT]:
        repeated[start:stop] = False
    if repeated.any():
        steps = np.abs(np.diff(signal.astype(float))).max(axis=0)
        moves = steps[steps > 0]
        repeated &= bool(moves.size and np.median(moves) > 2 * moves.min())
    return np.asarray(repeated)


def changes_row_by_row(labels: NDArray[Any]) -> bool:
    """Say whether labels (row,) change too often to be held over the samples of a signal."""
    return bool(len(labels) > 1 and np.mean(labels[1:] != labels[:-1]) > _MOST_LABEL_CHANGES)


def runs_along_rows(matrix: NDArray[Any]) -> bool:
    """Say whether time runs along each row of `matrix` (row, column), and not down its columns.

    Neighbouring moments are far more alike than neighbouring trials or channels. Where there are
    more columns than rows, it is enough that they are more alike than distant moments.
    """
    if matrix.shape[1] < _FEWEST_TIME_POINTS or len(matrix) < 2:
        return False
    is_wide = matrix.shape[1] > len(matrix)
    corner = np.nan_to_num(matrix[:500, :500].astype(float))
    down, along = (np.abs(np.diff(corner, axis=axis)).mean() for axis in (0, 1))
    distant = np.abs(corner - np.roll(corner, corner.shape[1] // 2, axis=1)).mean()
    return bool(along < _FAR_SMOOTHER * (max(down, distant) if is_wide else down))


def pulses_of(values: NDArray[np.float64]) -> NDArray[np.bool_] | None:
    """Return where a noisy line (time,) is off its resting level, if it moves by clean steps.

    Blinks and drift cross any threshold gradually; a trigger jumps, stays and jumps back.
    """
    sizes = np.abs(np.diff(values))
    sparse = max(len(values) // 10_000, 1)
    noise = float(np.median(sizes[::sparse]))
    if not noise > 0 or np.count_nonzero(sizes > _PULSE_HEIGHT * noise) < _FEWEST_EDGES:
        return None
    heights = values - np.percentile(values[::sparse], 25)
    away = np.abs(heights) > _PULSE_HEIGHT * noise
    edges = np.flatnonzero(away[1:] != away[:-1])
    steep = sizes > _PULSE_HEIGHT / 2 * noise
    clean = len(edges) >= _FEWEST_EDGES and steep[edges].mean() > 0.9
    is_pulsed = clean and steep.sum() <= 3 * len(edges)
    return away if is_pulsed and _have_levels(heights[away], noise) else None


def _have_levels(heights: NDArray[np.float64], noise: float) -> bool:
    """Say whether most pulses' heights (sample,) recur, unlike a loose electrode's spikes."""
    ranked = np.sort(heights)
    levels = np.split(ranked, np.flatnonzero(np.diff(ranked) > _PULSE_HEIGHT / 3 * noise) + 1)
    on_level = 0
    for level in levels:
        low, high = np.percentile(level, [10, 90])
        is_narrow = high - low <= max(_PULSE_HEIGHT / 3 * noise, 0.3 * abs(high))
        on_level += len(level) * (len(level) > 1 and is_narrow)
    return on_level > 0.8 * len(heights)

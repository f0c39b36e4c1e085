"""Find the channels that carry no signal, because they are flat or stand at the amplifier's limit.

The functions take plain arrays in any unit, so files and live streams are judged alike.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegdl.signal.pieces import Signal

# Coarsely stored or oversampled EEG repeats a value for a few samples, but not for this long.
_BLOCK_SECONDS = 0.25
_FEWEST_BLOCK_SAMPLES = 16
# A converter's two limits differ in size by one step, which is far less than this share.
LIMIT_TOLERANCE = 1e-4
# A filter turns a flat channel into rounding noise, this far below the largest channel or more.
_ROUNDING_NOISE = 1e-7
_MOST_BLOCKS = 512  # Enough to tell whether half of a recording's blocks are stuck.


def stuck_channels(block: NDArray[Any]) -> NDArray[np.bool_]:
    """Say which channels are flat, or only jump between two limits, throughout a block.

    Args:
        block: Samples of shape (channel, ..., time).

    Returns:
        Shape (channel, ...). It is False where a sample is missing.
    """
    low, high = block.min(axis=-1).astype(float), block.max(axis=-1).astype(float)
    with np.errstate(invalid="ignore"):
        spread = high - low
        flat = spread <= _ROUNDING_NOISE * np.nan_to_num(spread, posinf=0).max(axis=0)
        railed = (low < 0) & (abs(low + high) < LIMIT_TOLERANCE * high)
    nearest_to_zero = np.abs(block[railed].astype(float)).min(axis=-1)
    railed[railed] = nearest_to_zero > (1 - LIMIT_TOLERANCE) * high[railed]
    return np.asarray(flat | railed)


def dead_channels(signal: Signal, sfreq: float) -> NDArray[np.bool_]:
    """Say which channels are flat or railed for most of a signal.

    Moments at which every channel is stuck are pauses and do not count, unless there are no
    others. A long signal is judged on evenly spread blocks, so the cost does not grow with it.

    Args:
        signal: Shape (channel, time). Missing samples are NaN.
        sfreq: The sampling rate in Hz.

    Returns:
        Shape (channel,). All are False if the signal is too short to judge.
    """
    n_channels, n_times = signal.shape
    length = min(max(round(_BLOCK_SECONDS * sfreq), _FEWEST_BLOCK_SAMPLES), n_times)
    if length < _FEWEST_BLOCK_SAMPLES:
        return np.zeros(n_channels, bool)
    starts = np.linspace(0, n_times - length, min(n_times // length, _MOST_BLOCKS)).astype(int)
    blocks = np.stack([signal[:, start : start + length] for start in starts], axis=1)
    stuck, judged = stuck_channels(blocks), np.isfinite(blocks).all(axis=-1)
    recording = (judged & ~stuck).any(axis=0)
    if recording.any():
        judged &= recording
    return np.asarray((stuck & judged).sum(axis=1) > judged.sum(axis=1) / 2)

"""Sliding windows inside a trial."""

import numpy as np

from eegdl.errors import EegdlError
from eegdl.schema import SlidingConfig


def window_index(sliding: SlidingConfig | None, n_times: int, sfreq: float) -> np.ndarray:
    """Return ``(window, time)``: the samples of each window within a trial.

    Args:
        sliding: The windows' length and stride in seconds. None gives the whole trial as one.
        n_times: The samples in a trial.
        sfreq: The rate in Hz.
    """
    if sliding is None:
        return np.arange(n_times)[None]
    length = round(sliding.length * sfreq)
    if not 2 <= length <= n_times:
        raise EegdlError(
            f"data.sliding.length={sliding.length:g} s is {length} samples, and a trial has "
            f"{n_times}. Choose 2 to {n_times} samples' worth, or widen data.window."
        )
    stride = max(sliding.stride * sfreq, 1.0)
    starts = np.round(np.arange(0, n_times - length + 1e-6, stride)).astype(np.int64)
    return starts[:, None] + np.arange(length)

"""The amplitude rule: drop trials that stay far above the level of clean rest."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import detrend

from eegdl.data.recording import Recording
from eegdl.schema import RejectConfig
from eegdl.signal.blocks import TrialArray

_FLAT_MICROVOLTS = 1e-3


def amplitude_rejections(
    recording: Recording, windows: TrialArray, onsets: np.ndarray, config: RejectConfig
) -> np.ndarray:
    """Mark the trials in which any channel exceeds its threshold too long or too often.

    Amplitude is measured from a window's own linear trend, so offsets and drift do not count.
    No label is used, but the threshold does come from the recording that is being judged.

    Args:
        recording: The whole recording, which supplies the clean rest.
        windows: (trial, channel, time), cut from it.
        onsets: (trial,): the cues, in seconds.
        config: The threshold and the shares.

    Returns:
        (trial,): True for a trial to drop.
    """
    threshold = config.sd * rest_sd(recording, windows.shape[-1], onsets, config.rest)
    return np.array([_exceeds(window, threshold, config) for window in windows], dtype=bool)


def _exceeds(window: np.ndarray, threshold: np.ndarray, config: RejectConfig) -> bool:
    above = np.abs(detrend(window.astype(np.float64))) > threshold[:, None]
    samples = np.arange(window.shape[-1])
    in_a_row = samples - np.maximum.accumulate(np.where(above, -1, samples), axis=-1)
    too_long = in_a_row.max() / len(samples) >= config.consecutive
    return bool(too_long or above.mean(axis=-1).max() >= config.total)


def rest_sd(recording: Recording, length: int, onsets: np.ndarray, seconds: float) -> np.ndarray:
    """Return each channel's SD over ``seconds`` of clean rest: (channel,).

    That is the quietest stretch without a cue. Where there is none, or it is noisier than the
    recording's typical stretch, it is the quietest of all. It is measured in pieces of ``length``
    samples, detrended as trials are, and leaves out those in which a live channel goes flat.

    Args:
        recording: The whole recording.
        length: The samples in a trial.
        onsets: (trial,): the cues, in seconds.
        seconds: How much rest to measure.
    """
    starts = np.concatenate([np.arange(a, b - length + 1, length) for a, b in recording.segments()])
    pieces = (recording.signal[:, start : start + length] for start in starts)
    power = np.array([detrend(piece.astype(np.float64)).var(axis=-1) for piece in pieces])
    power = np.maximum(power, _FLAT_MICROVOLTS**2)
    n_flat = (power == _FLAT_MICROVOLTS**2).sum(axis=1)
    starts, power = starts[n_flat == n_flat.min()], power[n_flat == n_flat.min()]

    count = int(np.clip(round(seconds * recording.sfreq / length), 1, len(power)))
    stretches = sliding_window_view(power, count, axis=0).mean(axis=-1)
    level = np.log(stretches).mean(axis=1)
    cues = np.sort(onsets) * recording.sfreq
    # A cue shortly before a stretch starts a task that reaches into it.
    first, last = starts[: len(level)] - length, starts[count - 1 :] + length
    at_rest = (np.searchsorted(cues, first) == np.searchsorted(cues, last)) & (
        level <= np.median(level)
    )
    best = np.argmin(np.where(at_rest, level, np.inf) if at_rest.any() else level)
    return np.sqrt(stretches[best])

"""Welch estimates of power and coherence at chosen frequencies, for many trials at once."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import get_window

_SEGMENT_SECONDS = 0.5


def coherence(trials: np.ndarray, frequencies: np.ndarray, sfreq: float) -> np.ndarray:
    """Compute the magnitude-squared coherence, which is zero wherever a channel is flat.

    Args:
        trials: ``(trial, channel, time)`` in microvolts.
        frequencies: ``(frequency,)`` in Hz.
        sfreq: The sampling rate in Hz.

    Returns:
        ``(trial, frequency, channel, channel)``.
    """
    spectra = _segment_spectra(trials, frequencies, sfreq)
    norms = np.linalg.norm(spectra, axis=-1, keepdims=True)
    spectra /= np.where(norms > 0, norms, 1)
    return np.abs(spectra @ spectra.conj().swapaxes(2, 3)) ** 2


def energy(trials: np.ndarray, frequencies: np.ndarray, sfreq: float) -> np.ndarray:
    """Compute the one-sided power spectral density.

    Args:
        trials: ``(trial, channel, time)`` in microvolts.
        frequencies: ``(frequency,)`` in Hz.
        sfreq: The sampling rate in Hz.

    Returns:
        ``(trial, frequency, channel)`` in µV²/Hz.
    """
    return np.mean(np.abs(_segment_spectra(trials, frequencies, sfreq)) ** 2, axis=-1)


def _segment_spectra(trials: np.ndarray, frequencies: np.ndarray, sfreq: float) -> np.ndarray:
    """Spectra (trial, frequency, channel, segment) of half-overlapping Hann segments.

    A segment is at most half the trial, since the coherence of a single one is always 1.
    SciPy's ``coherence`` would transform each channel again for every pair.
    """
    length = max(2, min(int(_SEGMENT_SECONDS * sfreq), trials.shape[-1] // 2))
    segments = sliding_window_view(trials, length, axis=-1)[:, :, :: length - length // 2]
    segments = segments - segments.mean(axis=-1, keepdims=True, dtype=np.float64)
    taper = get_window("hann", length)
    taper *= np.sqrt(2 / (sfreq * np.sum(taper**2)))
    waves = np.exp(-2j * np.pi * np.outer(np.arange(length), frequencies) / sfreq)
    return np.moveaxis(segments @ (taper[:, None] * waves), -1, 1)

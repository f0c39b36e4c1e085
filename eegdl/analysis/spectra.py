"""Band power, band covariances and slow means of unfiltered trials."""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.signal import windows

RHYTHMS = {"mu": (8.0, 13.0), "beta": (13.0, 30.0)}
_SEGMENT = 0.5
_TAPERED = 0.4  # Steeper ends would leak slow eye movements into the mu band.


def bin_means(signal: np.ndarray, count: int) -> np.ndarray:
    """Average ``(..., time)`` in up to ``count`` equal spans: ``(..., span)``."""
    spans = np.array_split(signal, min(max(count, 1), signal.shape[-1]), axis=-1)
    return np.stack([span.mean(axis=-1, dtype=float) for span in spans], axis=-1)


def _spectrum(signal: np.ndarray, taper: np.ndarray) -> np.ndarray:
    centred = signal - signal.mean(axis=-1, keepdims=True)
    return fft.rfft(centred * taper.astype(signal.dtype))


def _members(length: int, sfreq: float, bands: Sequence[tuple[float, float]]) -> np.ndarray:
    frequency = fft.rfftfreq(length, 1 / sfreq)
    return np.array([(low <= frequency) & (frequency < high) for low, high in bands])


def band_power(
    signal: np.ndarray, sfreq: float, bands: Sequence[tuple[float, float]]
) -> np.ndarray:
    """Return the power in each band, in µV², as ``(trial, channel, band)``.

    It is averaged over half-second segments, so windows of different lengths are comparable.

    Args:
        signal: ``(trial, channel, time)`` in microvolts.
        sfreq: The sampling rate in Hz.
        bands: Each band's lower and upper edge in Hz.
    """
    length = max(1, min(round(_SEGMENT * sfreq), signal.shape[-1]))
    whole = signal[..., : signal.shape[-1] // length * length]
    taper = windows.hann(length, sym=False)
    spectrum = _spectrum(whole.reshape(*signal.shape[:-1], -1, length), taper)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=-2)
    return power @ _members(length, sfreq, bands).T * (2 / (length * taper @ taper))


def periodogram(signal: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies in Hz, and the density of ``(..., time)`` in µV²/Hz at each."""
    taper = windows.hann(signal.shape[-1], sym=False)
    density = np.abs(_spectrum(signal, taper)) ** 2 * (2 / (sfreq * taper @ taper))
    return fft.rfftfreq(len(taper), 1 / sfreq), density


def band_components(
    signal: np.ndarray, sfreq: float, bands: Sequence[tuple[float, float]]
) -> list[np.ndarray]:
    """Return each band's sine and cosine components, whose products are covariances in that band.

    Args:
        signal: ``(trial, channel, time)``.
        sfreq: The sampling rate in Hz.
        bands: Each band's lower and upper edge in Hz.

    Returns:
        ``(trial, channel, component)`` for each band, up to a common factor.
    """
    length = signal.shape[-1]
    spectrum = _spectrum(signal, windows.tukey(length, _TAPERED))
    parts = (spectrum[..., inside] for inside in _members(length, sfreq, bands))
    return [np.concatenate([part.real, part.imag], axis=-1) for part in parts]


def band_covariance(signal: np.ndarray, sfreq: float, band: tuple[float, float]) -> np.ndarray:
    """Return the covariances within a band as ``(trial, channel, channel)``, up to a factor.

    Args:
        signal: ``(trial, channel, time)``.
        sfreq: The sampling rate in Hz.
        band: The lower and upper edge in Hz.
    """
    (components,) = band_components(signal.astype(float), sfreq, [band])
    return components @ components.swapaxes(1, 2)

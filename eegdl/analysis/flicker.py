"""Finding the flicker of each class in the signal: a narrow peak that the other classes lack."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter
from scipy.signal import windows

STEP = 0.1
"""Hz between the points of a spectrum, which starts at 0."""

_LOWEST, _HIGHEST = 4.0, 47.0  # Below mains hum.
_ALPHA = (7.0, 14.0)
_BACKGROUND_HERTZ = 10.0
_SHRINKAGE = 1e-3
_FEWEST_TRIALS = 3
# Standard errors: for a peak on its own, once two classes are known to flicker, and for a
# fundamental whose harmonic stands out more.
_CLEAR, _LIKELY, _FUNDAMENTAL = 6.0, 4.5, 3.0
_ORDERS = (2, 3)
_WIDEST = 0.3
"""The share of a peak's height that may remain beyond the reach of a steady sinusoid."""
_RESOLVING_SECONDS = 2.0


class Spectra(NamedTuple):
    """The trials of one window."""

    power: np.ndarray
    """``(trial, frequency)``, from ``log_spectra``."""
    labels: np.ndarray
    """``(trial,)``: class names."""
    seconds: float
    """The window's length."""


def log_spectra(signal: np.ndarray, sfreq: float) -> np.ndarray:
    """Return ``(trial, frequency)`` of ``(trial, channel, time)``, at a rate of whole tenths of Hz.

    It is the logarithm of the mean power of the channels, which are first whitened. That removes
    their gains, and the background that they share and that would hide a weak flicker.
    """
    changes = np.diff(signal, axis=-1)  # Drift would leak into the lowest flickers.
    taper = windows.hann(changes.shape[-1]).astype(changes.dtype)
    spectrum = fft.rfft(changes * taper, round(sfreq / STEP))[..., : round(0.48 * sfreq / STEP)]
    band = spectrum[..., _bin(_LOWEST) : _bin(_HIGHEST)]
    covariance = (band @ band.conj().swapaxes(1, 2)).real.astype(float)
    ridge = _SHRINKAGE * np.diagonal(covariance, axis1=1, axis2=2) + 1e-12
    root = np.linalg.cholesky(covariance + ridge[..., None] * np.eye(signal.shape[1]))
    whitened = np.linalg.inv(root).astype(np.float32) @ spectrum
    return np.log((np.abs(whitened) ** 2).mean(axis=1) + 1e-20)


def find_frequencies(spectra: Spectra) -> dict[str, float]:
    """Return the Hz of each class that flickers; nothing unless the trials clearly show flicker.

    Alpha can be nearly as narrow. So two of these must hold: several classes have a peak, one
    lies outside the alpha band, and the window is long enough to show how narrow they are.
    """
    names, counts = np.unique(spectra.labels, return_counts=True)
    if (counts >= _FEWEST_TRIALS).sum() < 2:
        return {}
    heights = _heights(spectra)
    peaks = {str(name): _peak(spectra, heights, name) for name in names[counts >= _FEWEST_TRIALS]}
    clear = {name: hertz for name, (hertz, size) in peaks.items() if size >= _CLEAR}
    beyond_alpha = any(not _ALPHA[0] <= hertz <= _ALPHA[1] for hertz in clear.values())
    signs = [len(clear) > 1, beyond_alpha, spectra.seconds >= _RESOLVING_SECONDS]
    found = {name: hertz for name, (hertz, size) in peaks.items() if size >= _LIKELY}
    is_distinct = (np.diff(sorted(found.values())) > 0.75 * STEP).all()
    return found if sum(signs) > 1 and is_distinct else {}


def contrast(spectra: Spectra, frequencies: Mapping[str, float]) -> float:
    """Return by how many standard errors the classes' own flickers stand out, on average."""
    heights = _heights(spectra)
    sizes = [
        _standing_out(heights, spectra.labels == name)[_bin(hertz)]
        for name, hertz in frequencies.items()
        if 1 < (spectra.labels == name).sum() < len(heights) - 1 and _bin(hertz) < heights.shape[1]
    ]
    return float(np.mean(sizes)) if sizes else 0.0


def _bin(hertz: float) -> int:
    return round(hertz / STEP)


def _flanks(power: np.ndarray, seconds: float) -> np.ndarray:
    """Return ``(side, ..., frequency)``: the mean just beyond the reach of a tapered sinusoid."""
    offsets = np.unique([_bin(cycles / seconds) for cycles in (2, 2.5, 3)])
    bins, last = np.arange(power.shape[-1]), power.shape[-1] - 1
    sides = (np.clip(bins + sign * offsets[:, None], 0, last) for sign in (-1, 1))
    return np.stack([power[..., side].mean(axis=-2) for side in sides])


def _heights(spectra: Spectra) -> np.ndarray:
    """Return ``(trial, frequency)``: how far the power rises above that on either side."""
    return spectra.power - _flanks(spectra.power, spectra.seconds).mean(axis=0)


def _standing_out(heights: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Return ``(frequency,)``: standard errors above both no peak and the other trials' peak."""
    mean, others = heights[own].mean(axis=0), heights[~own].mean(axis=0)
    variance = heights[~own].var(axis=0, ddof=1)
    # Few trials agree by luck at some frequency, so none counts as steadier than the usual one.
    error = np.sqrt(np.maximum(variance, np.median(variance)) * (1 / own.sum() + 1 / (~own).sum()))
    return (mean - np.maximum(others, 0)) / (error + 1e-9)


def _peak(spectra: Spectra, heights: np.ndarray, name: str) -> tuple[float, float]:
    """Return the Hz of a class's clearest narrow peak, and its size in standard errors."""
    own = spectra.labels == name
    excess = spectra.power[own].mean(axis=0) - spectra.power[~own].mean(axis=0)
    excess -= median_filter(excess, _bin(_BACKGROUND_HERTZ), mode="mirror")
    is_narrow = _flanks(excess, spectra.seconds).max(axis=0) < _WIDEST * excess
    sizes = _standing_out(heights, own)[: _bin(_HIGHEST)]
    sizes[: _bin(_LOWEST)] = 0
    # A peak counts for more if its fundamental stands out too.
    bins = np.arange(len(sizes))
    below = np.stack([sizes[np.round(bins / order).astype(int)] for order in _ORDERS])
    joint = np.where(below >= _FUNDAMENTAL, (sizes + below) / np.sqrt(2), 0).max(axis=0)
    joint = np.where(is_narrow[bins] & (sizes >= _FUNDAMENTAL), np.maximum(sizes, joint), 0)
    best = int(joint.argmax())
    hertz = _summit(excess, best, spectra.seconds)
    has_fundamental = below[:, best].max() >= _FUNDAMENTAL
    order = _ORDERS[below[:, best].argmax()] if has_fundamental else 1
    return _rounded(hertz / order), float(joint[best])


def _summit(excess: np.ndarray, near: int, seconds: float) -> float:
    """Return the Hz at the centre of the upper half of a peak."""
    reach = _bin(1.5 / seconds)
    bins = np.arange(max(near - reach, 0), min(near + reach + 1, len(excess)))
    weights = np.maximum(excess[bins] - excess[bins].max() / 2, 0) + 1e-12
    return STEP * float(np.average(bins, weights=weights))


def _rounded(hertz: float) -> float:
    """Take a whole number where the spectrum cannot tell the frequency from it."""
    return float(round(hertz)) if abs(hertz - round(hertz)) < 0.8 * STEP else round(hertz, 2)

"""Shrunk spatial covariances of trials, of their frequency bands and of their segments."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct

from eegdl.errors import EegdlError
from eegdl.features.base import PerTrial, as_trials
from eegdl.features.filtering import band_mask

Shrinkage = float | Literal["oas"]

# Even "no shrinkage" keeps this much, so that every matrix has an inverse and a logarithm.
LEAST_SHRINKAGE = 1e-7
# The variance given to a trial that is flat on every channel.
LEAST_VARIANCE = 1e-20


def shrink(matrices: np.ndarray, n_samples: int, shrinkage: Shrinkage = "oas") -> np.ndarray:
    """Pull covariances towards a scaled identity, which makes them all positive definite.

    Args:
        matrices: ``(..., channel, channel)``.
        n_samples: How many samples each was estimated from, which "oas" needs.
        shrinkage: The share of a scaled identity matrix in each covariance, from 0 to 1, or "oas"
            to estimate it by oracle approximating shrinkage.
    """
    size = matrices.shape[-1]
    variance = np.trace(matrices, axis1=-2, axis2=-1)[..., None, None] / size
    variance = np.maximum(variance, LEAST_VARIANCE)
    if shrinkage == "oas":
        energy = np.mean((matrices / variance) ** 2, axis=(-2, -1), keepdims=True)
        share = (energy + 1) / np.maximum((n_samples + 1) * (energy - 1 / size), 1e-12)
    elif isinstance(shrinkage, str) or not 0 <= shrinkage <= 1:
        raise EegdlError(f"shrinkage is {shrinkage!r}; use 'oas' or a number from 0 to 1.")
    else:
        share = shrinkage
    share = np.clip(share, LEAST_SHRINKAGE, 1.0)
    return (1 - share) * matrices + share * variance * np.eye(size)


def covariances(signal: np.ndarray, shrinkage: Shrinkage = "oas") -> np.ndarray:
    """Covariances over time: (..., channel, time) -> (..., channel, channel)."""
    centred = signal - signal.mean(axis=-1, keepdims=True)
    return _moments(centred, signal.shape[-1], shrinkage)


def _moments(samples: np.ndarray, n_times: int, shrinkage: Shrinkage) -> np.ndarray:
    return shrink(samples @ samples.swapaxes(-1, -2) / n_times, n_times, shrinkage)


class Covariances(PerTrial):
    """(trial, channel, time) -> (trial, channel, channel), positive definite at any rank."""

    def __init__(self, shrinkage: Shrinkage = "oas") -> None:
        self.shrinkage = shrinkage

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Estimate each trial's covariance."""
        return covariances(as_trials(X), self.shrinkage)


class BandCovariances(PerTrial):
    """A filter bank that maps (trial, channel, time) to (trial, band, channel, channel).

    The cosine transform is orthonormal, so a band's covariance comes straight from its
    coefficients, and no filtered signal is formed.

    Args:
        sfreq: The sampling rate in Hz.
        bands: ``(low, high)`` pairs in Hz.
        shrinkage: The share of a scaled identity matrix in each covariance, from 0 to 1, or "oas"
            to estimate it by oracle approximating shrinkage.
    """

    def __init__(
        self, sfreq: float, bands: Sequence[Sequence[float]], shrinkage: Shrinkage = "oas"
    ) -> None:
        self.sfreq = sfreq
        self.bands = bands
        self.shrinkage = shrinkage

    def masks(self, n_times: int) -> list[np.ndarray]:
        """For each band, which of the `n_times` cosine coefficients it holds."""
        return [band_mask(band, n_times, self.sfreq) for band in self.bands]

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Estimate each trial's covariance in each band."""
        coefficients = dct(as_trials(X), norm="ortho")
        n_times = coefficients.shape[-1]
        per_band = [
            _moments(coefficients[..., mask], n_times, self.shrinkage)
            for mask in self.masks(n_times)
        ]
        return np.stack(per_band, axis=1)


class SegmentCovariances(PerTrial):
    """Map (trial, channel, time) to the covariances (trial, segment, channel, channel).

    Segments are not centred, so the band filter decides whether an offset stays.

    Args:
        sfreq: The sampling rate in Hz.
        length: Seconds in a segment. A shorter trial is one segment.
        stride: Seconds from the start of one segment to the next, to the nearest sample.
        shrinkage: The share of a scaled identity matrix in each covariance, from 0 to 1, or "oas"
            to estimate it by oracle approximating shrinkage.
    """

    def __init__(
        self, sfreq: float, length: float = 1.0, stride: float = 0.02, shrinkage: Shrinkage = "oas"
    ) -> None:
        self.sfreq = sfreq
        self.length = length
        self.stride = stride
        self.shrinkage = shrinkage

    def segments(self, n_times: int) -> np.ndarray:
        """(segment, time): the samples of each segment of a trial."""
        size = min(round(self.length * self.sfreq), n_times)
        if size < 2 or self.stride <= 0:
            raise EegdlError(
                f"Segments of {self.length:g} s every {self.stride:g} s are not possible at "
                f"{self.sfreq:g} Hz. Give a length of two samples or more and a stride above 0."
            )
        step = max(self.stride * self.sfreq, 1.0)
        starts = np.arange(0, n_times - size + 1e-6, step).round().astype(np.int64)
        return starts[:, None] + np.arange(size)

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Estimate each segment's covariance."""
        signal = as_trials(X)
        n_trials, n_channels, n_times = signal.shape
        samples = self.segments(n_times)
        starts, size = samples[:, 0], samples.shape[1]
        result = np.empty((n_trials, len(starts), n_channels, n_channels))
        for index, trial in enumerate(signal):
            segments = sliding_window_view(trial, size, axis=-1).swapaxes(0, 1)[starts]
            result[index] = _moments(segments, size, self.shrinkage)
        return result

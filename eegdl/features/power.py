"""Band powers and band covariances of windows of any length, on any number of channels."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.fft import dct

from eegdl.errors import EegdlError
from eegdl.features.base import PerTrial, as_trials, require_counts
from eegdl.features.covariance import LEAST_VARIANCE
from eegdl.features.filtering import band_mask

SEGMENT_SECONDS = 4.0
"""A longer window is cut into equal parts, which keeps the transform in an ONNX file small."""
LEAST_POWER = 1e-6
"""What a flat channel is given, as a share of the mean power of the channels beside it."""


def segment_length(n_times: int, sfreq: float) -> int:
    """The samples in each of the equal parts of a window."""
    return n_times // math.ceil(n_times / round(SEGMENT_SECONDS * sfreq))


class _FilterBank(PerTrial):
    sfreq: float
    bands: Sequence[Sequence[float]]

    def masks(self, n_times: int) -> list[np.ndarray]:
        """For each band, which cosine coefficients of a window's segment it holds."""
        length = segment_length(n_times, self.sfreq)
        return [band_mask(band, length, self.sfreq) for band in self.bands]

    def _band_samples(self, X: np.ndarray) -> list[np.ndarray]:
        """For each band (trial, channel, coefficient), whose squares add up to its power."""
        signal = as_trials(X)
        *shape, n_times = signal.shape
        length = segment_length(n_times, self.sfreq)
        used = n_times // length * length
        segments = dct(signal[..., :used].reshape(*shape, -1, length), norm="ortho")
        spans = [np.flatnonzero(mask)[[0, -1]] for mask in self.masks(n_times)]
        return [(segments[..., a : b + 1] / used**0.5).reshape(*shape, -1) for a, b in spans]


def _floor(powers: np.ndarray) -> np.ndarray:
    return LEAST_POWER * powers.mean(axis=-1, keepdims=True) + LEAST_VARIANCE


class BandPowers(_FilterBank):
    """(trial, channel, time) -> (trial, band * channel): the logarithm of the power in µV².

    `bands` holds (low, high) pairs in Hz.
    """

    def __init__(self, sfreq: float, bands: Sequence[Sequence[float]]) -> None:
        self.sfreq = sfreq
        self.bands = bands

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Measure each channel in each band."""
        powers = np.stack([np.vecdot(band, band) for band in self._band_samples(X)], axis=1)
        return np.log(powers + _floor(powers)).reshape(len(powers), -1)


class BankCovariances(_FilterBank):
    """Map (trial, channel, time) to covariances per band, (trial, band * set, member, member).

    Args:
        sfreq: The sampling rate in Hz.
        bands: ``(low, high)`` pairs in Hz.
        shrinkage: The share by which the entries off the diagonal are reduced. Unlike shrinkage
            towards the identity, this does not let a strong channel, such as EOG, drown the others.
        max_channels: More channels are divided into equal sets of consecutive ones, so that the
            result grows with their number and not with its square.
    """

    def __init__(
        self,
        sfreq: float,
        bands: Sequence[Sequence[float]],
        shrinkage: float = 0.01,
        max_channels: int = 24,
    ) -> None:
        self.sfreq = sfreq
        self.bands = bands
        self.shrinkage = shrinkage
        self.max_channels = max_channels

    def sets(self, n_channels: int) -> np.ndarray:
        """(set, member): the channels of each set. Sets overlap where they do not come out even."""
        require_counts(max_channels=self.max_channels)
        count = math.ceil(n_channels / self.max_channels)
        size = math.ceil(n_channels / count)
        return np.linspace(0, n_channels - size, count).astype(np.int64)[:, None] + np.arange(size)

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Estimate each set's covariance in each band; all come out positive definite."""
        if not 0 <= self.shrinkage <= 1:
            raise EegdlError(f"shrinkage is {self.shrinkage!r}; use a number from 0 to 1.")
        grouped = [band[:, self.sets(band.shape[1])] for band in self._band_samples(X)]
        matrices = np.concatenate([band @ band.swapaxes(-1, -2) for band in grouped], axis=1)
        powers = np.diagonal(matrices, axis1=-2, axis2=-1)
        diagonal = (self.shrinkage * powers + _floor(powers))[..., None] * np.eye(powers.shape[-1])
        return (1 - self.shrinkage) * matrices + diagonal

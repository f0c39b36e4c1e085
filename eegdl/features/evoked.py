"""Steps for responses that are locked to a cue: time bins, soft clipping and spatial filters."""

import math
from typing import Self

import numpy as np
from pyriemann.spatialfilters import Xdawn
from scipy.stats import median_abs_deviation
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from eegdl.errors import EegdlError
from eegdl.features.base import LabelFree, PerTrial, as_trials, require_counts, subsample
from eegdl.features.covariance import covariances
from eegdl.features.csp import variances

SCALE_TRIALS = 2000
"""The most trials from which the channels' scales and their covariance are estimated."""
NOISE_SHRINKAGE = 1e-3


def _concatenated(signal: np.ndarray) -> np.ndarray:
    """(trial, channel, time) -> (channel, sample), from at most `SCALE_TRIALS` trials."""
    return np.hstack(list(as_trials(signal[subsample(len(signal), SCALE_TRIALS)])))


class TimeBins(PerTrial):
    """Map (trial, channel, time) to the means over successive bins, (trial, channel, bin).

    Args:
        sfreq: The sampling rate in Hz.
        width: Seconds in a bin, roughly. A bin holds at least one sample.
        max_bins: Bins are widened if a trial would have more than this.
    """

    def __init__(self, sfreq: float, width: float = 0.025, max_bins: int = 50) -> None:
        self.sfreq = sfreq
        self.width = width
        self.max_bins = max_bins

    def weights(self, n_times: int) -> np.ndarray:
        """(time, bin): each sample's share in each mean."""
        require_counts(max_bins=self.max_bins)
        count = min(math.ceil(n_times / (self.width * self.sfreq)), self.max_bins, n_times)
        members = np.eye(count)[np.arange(n_times) * count // n_times]
        return members / members.sum(axis=0)

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Average within each bin."""
        signal = as_trials(X)
        return signal @ self.weights(signal.shape[-1])


class SoftClip(LabelFree):
    """Squash (trial, channel, time) by tanh into -1 to 1, so that blinks lose their weight.

    A value of `limit` robust standard deviations from its channel's median becomes tanh(1).
    """

    def __init__(self, limit: float = 3.0) -> None:
        self.limit = limit

    def fit(self, X: np.ndarray, y: np.ndarray | None = None) -> Self:
        """Find `center_` and `gain_`, each (channel, 1). A flat channel's gain is 0."""
        samples = _concatenated(X)
        spread = median_abs_deviation(samples, axis=1, scale="normal")[:, None]
        self.center_ = np.median(samples, axis=1, keepdims=True)
        self.gain_ = 1 / np.where(spread > 1e-6 * spread.max(), self.limit * spread, np.inf)
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Centre, scale and squash each channel."""
        check_is_fitted(self)
        return np.tanh((as_trials(X) - self.center_) * self.gain_)


class PrincipalChannels(LabelFree):
    """(trial, channel, time) -> (trial, component, time): the `n_components` strongest mixtures."""

    def __init__(self, n_components: int = 24) -> None:
        self.n_components = n_components

    def fit(self, X: np.ndarray, y: np.ndarray | None = None) -> Self:
        """Find `filters_` (component, channel)."""
        require_counts(n_components=self.n_components)
        axes = np.linalg.eigh(covariances(_concatenated(X), 0.0))[1]
        self.filters_ = axes.T[::-1][: self.n_components].copy()
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Mix the channels."""
        check_is_fitted(self)
        return self.filters_ @ as_trials(X)


class XdawnSignals(TransformerMixin, BaseEstimator):
    """(trial, channel, time) -> (trial, 2 * class * filter, time), by pyRiemann's xDAWN.

    The first half of the rows are the classes' filtered mean responses, the same in every
    trial; the second half is the filtered trial. Their covariance is the xDAWN covariance.
    Flat and duplicated channels and a common average are allowed.
    """

    def __init__(self, n_filters: int = 2) -> None:
        self.n_filters = n_filters

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Find `filters_` (class * filter, channel), of unit output variance, and `evoked_`."""
        require_counts(n_filters=self.n_filters)
        signal = as_trials(X)
        if signal.shape[-1] < 2:
            raise EegdlError("xDAWN needs two time bins or more. Lengthen data.window.")
        noise = covariances(_concatenated(signal), NOISE_SHRINKAGE)
        xdawn = Xdawn(self.n_filters, baseline_cov=noise).fit(signal, np.asarray(y))
        spread = np.sqrt(variances(noise, xdawn.filters_))[:, None]
        self.filters_, self.evoked_ = xdawn.filters_ / spread, xdawn.evokeds_ / spread
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Filter each trial, and put the mean responses above it."""
        check_is_fitted(self)
        filtered = self.filters_ @ as_trials(X)
        return np.concatenate([np.broadcast_to(self.evoked_, filtered.shape), filtered], axis=1)

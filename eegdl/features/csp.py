"""Common spatial patterns: on covariances, on a filter bank, and as a filter of the signal."""

import warnings
from collections.abc import Sequence
from typing import Self

import numpy as np
from pyriemann import spatialfilters
from scipy.linalg import eigh
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.feature_selection import mutual_info_classif
from sklearn.utils.validation import check_is_fitted

from eegdl.errors import EegdlError
from eegdl.features.base import as_trials, require_counts, subsample
from eegdl.features.covariance import Shrinkage, covariances

# Joint diagonalisation sweeps over pairs of dimensions, so it is given only this many
# (or two a filter): those in which the classes differ most.
JOINT_DIMENSIONS = 12
MAX_INFORMATION_TRIALS = 5000


def class_means(matrices: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """(trial, channel, channel) -> (class, channel, channel), in the order of sorted labels."""
    matrices, labels = np.asarray(matrices), np.asarray(labels)
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2]:
        raise EegdlError(
            f"CSP takes (trial, channel, channel), got shape {matrices.shape}. "
            "Put Covariances before it."
        )
    classes = np.unique(labels)
    if len(classes) < 2:
        raise EegdlError("CSP needs trials of two classes or more, and got one.")
    return np.stack([matrices[labels == label].mean(axis=0) for label in classes])


def csp_filters(means: np.ndarray, n_filters: int) -> np.ndarray:
    """Filters (filter, channel) from class covariances (class, channel, channel), best first.

    Two classes are diagonalised exactly, more by Pham's joint approximation. Every filter's
    output has unit variance on average over the classes.
    """
    identity = np.eye(means.shape[-1])
    powers, axes = eigh(means.mean(axis=0))
    basis = axes / np.sqrt(powers)
    contrasts = basis.T @ means @ basis - identity
    directions = eigh((contrasts @ contrasts).sum(axis=0))[1][:, ::-1]
    basis = basis @ directions[:, : max(JOINT_DIMENSIONS, 2 * n_filters)]
    if basis.shape[1] == 1:
        return basis.T
    with warnings.catch_warnings():
        # An approximate diagonalisation is all that more than two classes allow anyway.
        warnings.filterwarnings("ignore", "Convergence not reached")
        csp = spatialfilters.CSP(int(n_filters)).fit(basis.T @ means @ basis, np.arange(len(means)))
    filters = csp.filters_ @ basis.T
    return filters / np.sqrt(variances(means.mean(axis=0), filters))[:, None]


def variances(matrices: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """(..., channel, channel) and (..., filter, channel) -> output variances (..., filter)."""
    return ((filters @ matrices) * filters).sum(axis=-1)


class CSP(TransformerMixin, BaseEstimator):
    """Map covariances (trial, channel, channel) to log variances (trial, filter).

    With fewer channels than `n_filters`, there is one filter per channel.
    """

    def __init__(self, n_filters: int = 6) -> None:
        self.n_filters = n_filters

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Find `filters_` (filter, channel)."""
        require_counts(n_filters=self.n_filters)
        self.filters_ = csp_filters(class_means(X, y), self.n_filters)
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        """The log variance of each filter's output."""
        check_is_fitted(self)
        return np.log(variances(np.asarray(X), self.filters_))


class FilterBankCSP(TransformerMixin, BaseEstimator):
    """Map band covariances (trial, band, channel, channel) to log variances (trial, feature).

    Args:
        n_filters: How many CSP filters are fitted in each band.
        n_features: How many of all these are kept: those with most mutual information with the
            label.
        bands: The bands' edges in Hz, which only ``details`` uses.
        random_state: Seeds the estimate of the mutual information.
    """

    def __init__(
        self,
        n_filters: int = 4,
        n_features: int = 8,
        bands: Sequence[Sequence[float]] | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.n_filters = n_filters
        self.n_features = n_features
        self.bands = bands
        self.random_state = random_state

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Find `filters_` (band, filter, channel) and `selected_`, indices into band x filter."""
        require_counts(n_filters=self.n_filters, n_features=self.n_features)
        self.filters_ = np.stack(
            [csp_filters(class_means(X[:, band], y), self.n_filters) for band in range(X.shape[1])]
        )
        rows = subsample(len(X), MAX_INFORMATION_TRIALS, self.random_state)
        information = mutual_info_classif(
            self._all_features(X)[rows], np.asarray(y)[rows], random_state=self.random_state
        )
        self.selected_ = np.argsort(-information, kind="stable")[: self.n_features]
        self.information_ = information[self.selected_]
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        """The log variance of each selected filter's output in its band."""
        check_is_fitted(self)
        return self._all_features(X)[:, self.selected_]

    def details(self) -> dict[str, object]:
        """Each kept feature's band, rank within the band, and mutual information in nats."""
        bands, ranks = np.divmod(self.selected_, self.filters_.shape[1])
        return {
            "features": [
                {
                    "band": int(band) if self.bands is None else list(map(float, self.bands[band])),
                    "filter": int(rank),
                    "information": float(information),
                }
                for band, rank, information in zip(bands, ranks, self.information_, strict=True)
            ]
        }

    def _all_features(self, X: np.ndarray) -> np.ndarray:
        return np.log(variances(np.asarray(X), self.filters_)).reshape(len(X), -1)


class CSPSignals(TransformerMixin, BaseEstimator):
    """(trial, channel, time) -> (trial, filter, time): one filter for two classes, else one each.

    A class gets the free filter whose variance sets it furthest apart from the other classes.
    """

    def __init__(self, shrinkage: Shrinkage = "oas") -> None:
        self.shrinkage = shrinkage

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Find `filters_` (filter, channel)."""
        means = class_means(covariances(as_trials(X), self.shrinkage), y)
        if len(means) == 2:
            self.filters_ = csp_filters(means, 1)
            return self
        filters = csp_filters(means, max(JOINT_DIMENSIONS // 2, len(means)))
        own = variances(means, filters)
        others = (own.sum(axis=0) - own) / (len(means) - 1)
        chosen: list[int] = []
        for contrast in np.abs(np.log(own / others))[: len(filters)]:
            contrast[chosen] = -1
            chosen.append(int(contrast.argmax()))
        self.filters_ = filters[chosen]
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Mix the channels."""
        check_is_fitted(self)
        return self.filters_ @ as_trials(X)

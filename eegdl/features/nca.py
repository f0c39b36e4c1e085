"""Feature selection by neighbourhood component analysis with one weight a feature."""

from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from eegdl.errors import EegdlError
from eegdl.features.base import require_counts, subsample

BLOCK_VALUES = 2**18  # Differences held at once: few enough to stay in the processor's cache.


def nca_objective(
    weights: np.ndarray,
    samples: np.ndarray,
    labels: np.ndarray,
    groups: np.ndarray,
    sigma: float,
    penalty: float,
) -> tuple[float, np.ndarray]:
    """Return the expected share of leave-one-out hits less the penalty, and its gradient.

    Memory does not grow with the number of pairs.

    Args:
        weights: ``(feature,)``. The distance is ``sum(weights**2 * abs(difference))``.
        samples: ``(sample, feature)``.
        labels: ``(sample,)``.
        groups: ``(sample,)``. A sample's neighbours come from other groups, so there must be two.
        sigma: The scale of the distance in the softmax over neighbours.
        penalty: The factor on ``sum(weights**2)``.
    """
    scales = (weights**2 / sigma).astype(samples.dtype)
    hits, slope = 0.0, np.zeros(len(weights))
    size = max(1, BLOCK_VALUES // samples.size)
    for start in range(0, len(samples), size):
        rows = slice(start, start + size)
        gaps = samples[rows, None] - samples
        gaps = np.abs(gaps, out=gaps).reshape(-1, len(weights))
        closeness = -(gaps @ scales).reshape(-1, len(samples)).astype(np.float64)
        chances = softmax(np.where(groups[rows, None] == groups, -np.inf, closeness), axis=1)
        chances[chances < 1e-20] = 0  # Subnormal floats would slow the product below.
        right = chances * (labels[rows, None] == labels)
        hit = right.sum(axis=1, keepdims=True)
        hits += hit.sum()
        slope += (hit * chances - right).ravel().astype(samples.dtype) @ gaps
    value = hits / len(samples) - penalty * (weights**2).sum()
    return float(value), 2 * weights * (slope / (sigma * len(samples)) - penalty)


def _between_class_variance(samples: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For centred (sample, feature), the variance of the class means: (feature,)."""
    members = labels == np.unique(labels)[:, None]
    return ((members @ samples) ** 2 / members.sum(axis=1, keepdims=True)).sum(axis=0) / len(labels)


class NCASelector(SelectorMixin, BaseEstimator):
    """Keep the columns of (sample, feature) to which diagonal NCA gives weight.

    The distance is `sum(w^2 |x_i - x_j|)` over standardised features. The cost grows with samples^2
    x features, so both are limited.

    Args:
        penalty: The factor on `sum(w^2)`, against the mean hit rate. None is 1 / samples.
        sigma: The scale of the distance.
        threshold: A feature stays if its `w^2` reaches this share of the largest.
        max_samples: NCA sees at most this many samples, drawn at random.
        max_features: NCA sees at most this many features: those with the largest F statistic.
        max_iter: The most steps of L-BFGS.
        random_state: Decides which samples are drawn.
    """

    def __init__(
        self,
        penalty: float | None = None,
        sigma: float = 1.0,
        threshold: float = 0.02,
        max_samples: int = 500,
        max_features: int = 150,
        max_iter: int = 40,
        random_state: int | None = 0,
    ) -> None:
        self.penalty = penalty
        self.sigma = sigma
        self.threshold = threshold
        self.max_samples = max_samples
        self.max_features = max_features
        self.max_iter = max_iter
        self.random_state = random_state

    def fit(self, X: np.ndarray, y: np.ndarray, groups: np.ndarray | None = None) -> Self:
        """Find `weights_` (feature,), the squared weights.

        Args:
            X: ``(sample, feature)``.
            y: ``(sample,)``.
            groups: ``(sample,)``. Samples of one group, such as overlapping segments of a trial,
                are never each other's neighbours, as their likeness says nothing about the class.
        """
        self._check_settings()
        X, y = validate_data(self, X, y, dtype=np.float64, ensure_min_samples=2)
        labels = np.unique(y, return_inverse=True)[1]
        spread = X.std(axis=0)
        varies = spread > 1e-9 * spread.max()
        samples = (X - X.mean(axis=0)) / np.where(varies, spread, np.inf)
        ranking = np.argsort(-_between_class_variance(samples, labels), kind="stable")
        columns = ranking[: self.max_features]
        rows = subsample(len(X), self.max_samples, self.random_state)
        codes = rows if groups is None else np.unique(groups, return_inverse=True)[1][rows]
        self.weights_ = np.zeros(X.shape[1])
        self.weights_[columns] = self._weights(
            samples[np.ix_(rows, columns)], labels[rows], codes if np.ptp(codes) else rows
        )
        return self

    def details(self) -> dict[str, object]:
        """The kept columns, heaviest first, and their squared weights."""
        kept = np.argsort(-self.weights_, kind="stable")[: self.get_support().sum()]
        return {"features": kept.tolist(), "weights": self.weights_[kept].tolist()}

    def _weights(self, samples: np.ndarray, labels: np.ndarray, groups: np.ndarray) -> np.ndarray:
        penalty = 1 / len(samples) if self.penalty is None else self.penalty
        single = np.ascontiguousarray(samples, dtype=np.float32)

        def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = nca_objective(weights, single, labels, groups, self.sigma, penalty)
            return -value, -gradient

        # Distances start with a spread near sigma; far more would saturate the softmax.
        start = np.full(samples.shape[1], np.sqrt(self.sigma) * samples.shape[1] ** -0.25)
        limits = {"maxiter": self.max_iter, "maxfun": 2 * self.max_iter, "ftol": 1e-6}
        return minimize(loss, start, jac=True, method="L-BFGS-B", options=limits).x ** 2

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return self.weights_ >= self.threshold * self.weights_.max()

    def _check_settings(self) -> None:
        require_counts(max_features=self.max_features, max_iter=self.max_iter)
        if self.max_samples < 2:
            raise EegdlError(f"max_samples is {self.max_samples}; NCA needs 2 or more.")
        if self.sigma <= 0 or (self.penalty or 0) < 0 or not 0 <= self.threshold <= 1:
            raise EegdlError(
                "NCA needs sigma above 0, penalty of 0 or more and threshold from 0 to 1; got "
                f"{self.sigma}, {self.penalty} and {self.threshold}."
            )

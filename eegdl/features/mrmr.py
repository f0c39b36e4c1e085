"""Feature selection by minimum redundancy and maximum relevance (mRMR)."""

from typing import Literal, Self

import numpy as np
from scipy.special import entr
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from eegdl.errors import EegdlError

Criterion = Literal["mid", "miq"]

_LEAST_REDUNDANCY = 1e-4


def discretize(features: np.ndarray, bins: int) -> np.ndarray:
    """Each feature's bin, of ``bins`` equally filled ones: (sample, feature), as integers.

    A value on an edge goes to the side that splits the samples more evenly, so that
    a feature with many ties, such as a count, keeps its information.
    """
    codes = np.zeros(features.shape, dtype=np.intp)
    for share in np.arange(1, bins) / bins:
        edge = np.quantile(features, share, axis=0)
        above, from_edge = features > edge, features >= edge
        strict = np.abs(above.mean(axis=0) - 0.5) <= np.abs(from_edge.mean(axis=0) - 0.5)
        codes += np.where(strict, above, from_edge)
    return codes


def mutual_information(codes: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Nats that each column of ``codes`` (sample, feature) shares with ``other`` (sample,)."""
    n_samples, n_features = codes.shape
    rows, columns = codes.max() + 1, other.max() + 1
    cells = (np.arange(n_features) * rows + codes) * columns + other[:, None]
    counts = np.bincount(cells.ravel(), minlength=n_features * rows * columns)
    joint = counts.reshape(n_features, rows, columns) / n_samples
    apart = entr(joint.sum(axis=1)).sum(axis=1) + entr(joint.sum(axis=2)).sum(axis=1)
    return apart - entr(joint).sum(axis=(1, 2))


def mrmr(codes: np.ndarray, labels: np.ndarray, count: int, criterion: Criterion) -> np.ndarray:
    """Return the positions of the features that the greedy search takes, in that order.

    A constant feature repeats nothing and would outrank useful ones, so it is never taken while
    another is left.

    Args:
        codes: ``(sample, feature)``: the features as bin numbers.
        labels: ``(sample,)``: class numbers.
        count: How many features to take.
        criterion: Relevance minus ("mid") or over ("miq") the mean redundancy.
    """
    relevance = mutual_information(codes, labels)
    free = np.ptp(codes, axis=0) > 0
    redundancy = np.zeros(codes.shape[1])
    score = relevance
    chosen: list[int] = []
    for _ in range(max(1, min(count, int(free.sum())))):
        best = int(np.argmax(np.where(free, score, -np.inf)))
        chosen.append(best)
        free[best] = False
        redundancy += mutual_information(codes, codes[:, best])
        mean = redundancy / len(chosen)
        score = relevance - mean if criterion == "mid" else relevance / (mean + _LEAST_REDUNDANCY)
    return np.array(chosen)


class Mrmr(SelectorMixin, BaseEstimator):
    """Keep the features that say most about the label and least about each other.

    Args:
        keep: The fraction of features to keep; at least one is.
        criterion: Relevance minus ("mid") or over ("miq") the mean redundancy.
        bins: Mutual information is counted over this many equally filled bins.

    Attributes:
        selected_: The kept features' positions, in the order in which they were chosen.
    """

    def __init__(self, keep: float = 0.1, criterion: Criterion = "mid", bins: int = 3) -> None:
        self.keep = keep
        self.criterion = criterion
        self.bins = bins

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Choose among the features (sample, feature) for the labels (sample,)."""
        if self.criterion not in ("mid", "miq") or not 0 < self.keep <= 1:
            raise EegdlError(
                f"mRMR cannot keep {self.keep} by {self.criterion!r}. "
                "Give a fraction above 0 and at most 1, and the criterion mid or miq."
            )
        X, y = validate_data(self, X, y)
        labels = np.unique(y, return_inverse=True)[1]
        count = round(self.keep * X.shape[1])
        self.selected_ = mrmr(discretize(X, self.bins), labels, count, self.criterion)
        return self

    def details(self) -> dict[str, object]:
        """The chosen features, for the fold's record."""
        return {"selected": self.selected_.tolist(), "n_features": self.n_features_in_}

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return np.isin(np.arange(self.n_features_in_), self.selected_)

"""Classify the parts of a trial, its channels or its segments, and combine the verdicts."""

from typing import Literal, Self

import numpy as np
from sklearn.base import clone
from sklearn.neighbors import NearestNeighbors
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from eegdl.features.base import (
    ProbabilisticClassifier,
    fit_with_groups,
    require_counts,
    step_details,
)

Distance = Literal["euclidean", "cosine"]


class ChannelVote(ProbabilisticClassifier):
    """One k-nearest-neighbour classifier a channel of (trial, channel, feature); majority wins.

    Probabilities are shares of the votes. The neighbours of all channels together cast one
    more vote, split by class, which settles ties and cannot overturn a majority. A channel
    that never varied in training has no vote.

    Args:
        n_neighbors: How many training trials are a trial's neighbours.
        distance: "euclidean", or "cosine" to compare directions alone.
        joint: Find neighbours once, by all channels' features together. The probabilities are
            then the classes' shares of those neighbours.
    """

    distance: Distance = "euclidean"  # For estimators that were stored without these.
    joint = False

    def __init__(
        self, n_neighbors: int = 5, distance: Distance = "euclidean", joint: bool = False
    ) -> None:
        self.n_neighbors = n_neighbors
        self.distance = distance
        self.joint = joint

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Keep the training features."""
        require_counts(n_neighbors=self.n_neighbors)
        self.classes_, self.labels_ = np.unique(y, return_inverse=True)
        self.features_ = np.array(X, dtype=np.float32)
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        """Vote shares: (trial, class)."""
        check_is_fitted(self)
        if self.joint:
            return self._neighbour_shares(X, slice(None))
        varies = np.ptp(self.features_, axis=0).any(axis=1)
        voters = np.flatnonzero(varies).tolist() if varies.any() else [0]
        shares = np.stack([self._neighbour_shares(X, channel) for channel in voters])
        winners = shares == shares.max(axis=-1, keepdims=True)
        votes = (winners / winners.sum(axis=-1, keepdims=True)).sum(axis=0)
        return (votes + shares.mean(axis=0)) / (len(voters) + 1)

    def _neighbour_shares(self, X: np.ndarray, channels: int | slice) -> np.ndarray:
        """Each class's share of a trial's neighbours on some channels: (trial, class)."""
        count = min(self.n_neighbors, len(self.labels_))
        index = NearestNeighbors(n_neighbors=count, algorithm="brute", metric=self.distance)
        known, asked = (side[:, channels].reshape(len(side), -1) for side in (self.features_, X))
        nearest = index.fit(known).kneighbors(asked.astype(np.float32), return_distance=False)
        return np.eye(len(self.classes_))[self.labels_[nearest]].mean(axis=1)


class SegmentMean(ProbabilisticClassifier):
    """Fit a pipeline to the segments of (trial, segment, ...) and average its probabilities.

    Training takes evenly spaced segments of every trial, no more than `max_segments` in all
    unless there are more trials than that. Prediction uses every segment.
    """

    def __init__(self, estimator: Pipeline, max_segments: int | None = None) -> None:
        self.estimator = estimator
        self.max_segments = max_segments

    def fit(self, X: np.ndarray, y: np.ndarray, groups: np.ndarray | None = None) -> Self:
        """Fit `estimator_` to the segments.

        Args:
            X: ``(trial, segment, ...)``.
            y: ``(trial,)``.
            groups: ``(trial,)``. A segment's group is that of its trial, or else the trial itself.
        """
        require_counts(max_segments=self.max_segments)
        n_trials, n_segments = X.shape[:2]
        count = int(np.clip((self.max_segments or X.size) // n_trials, 1, n_segments))
        taken = ((np.arange(count) + 0.5) * n_segments / count).astype(int)
        if groups is None or len(np.unique(groups)) < 2:
            groups = np.arange(n_trials)
        self.estimator_ = fit_with_groups(
            clone(self.estimator),
            X[:, taken].reshape(-1, *X.shape[2:]),
            np.repeat(y, count),
            np.repeat(groups, count),
        )
        self.classes_ = self.estimator_.classes_
        self.segments_ = {"segments_per_trial": n_segments, "training_segments_per_trial": count}
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        """The mean over each trial's segments: (trial, class)."""
        check_is_fitted(self)
        probabilities = self.estimator_.predict_proba(X.reshape(-1, *X.shape[2:]))
        return probabilities.reshape(*X.shape[:2], -1).mean(axis=1)

    def details(self) -> dict[str, object]:
        """How many segments a trial gave, and what the inner steps chose."""
        return {**self.segments_, **step_details(self.estimator_)}

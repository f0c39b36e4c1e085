"""What the estimators share: base classes, argument checks, and how pipelines call them."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags
from sklearn.utils.validation import has_fit_parameter

from eegdl.errors import EegdlError


class PerTrial(TransformerMixin, BaseEstimator):
    """A transformer whose output row depends on its input row alone.

    It cannot leak, so eegdl computes the leading run of such steps once for all folds.
    """

    def fit(self, X: np.ndarray, y: np.ndarray | None = None) -> Self:
        """Do nothing."""
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.three_d_array = True
        return tags


class LabelFree(TransformerMixin, BaseEstimator):
    """A transformer that learns from the training signal alone, and never looks at a label.

    ``model.name=auto`` fits the leading run of such steps once on a fold's training side, and
    shares the result among its inner folds. The fold's test trials have no part in it.
    """


class ProbabilisticClassifier(ClassifierMixin, BaseEstimator):
    """A classifier that decides by its ``predict_proba``, whose columns are ``classes_``."""

    classes_: np.ndarray

    def predict(self, X: np.ndarray) -> np.ndarray:
        """The most probable class: (sample,)."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]


def as_trials(X: np.ndarray) -> np.ndarray:
    """Return `X` as finite float64 (trial, channel, time), or say what is wrong with it."""
    signal = np.asarray(X, dtype=np.float64)
    if signal.ndim != 3:
        raise EegdlError(f"Expected an array of (trial, channel, time), got shape {signal.shape}.")
    if not np.isfinite(signal).all():
        raise EegdlError("The trials hold NaN or infinite samples. Drop or repair those trials.")
    return signal


def require_counts(**values: int | None) -> None:
    """Refuse any named value below 1; None stands for a default and passes."""
    for name, value in values.items():
        if value is not None and value < 1:
            raise EegdlError(f"{name} is {value}; it must be 1 or more.")


def subsample(n_items: int, limit: int, seed: int | None = 0) -> np.ndarray:
    """Return the sorted positions of all items, or of a random choice if there are too many.

    Args:
        n_items: How many there are.
        limit: The most that are returned.
        seed: Decides the choice.
    """
    if n_items <= limit:
        return np.arange(n_items)
    return np.sort(np.random.default_rng(seed).choice(n_items, limit, replace=False))


def fit_with_groups(
    pipeline: Pipeline, X: np.ndarray, y: np.ndarray, groups: np.ndarray
) -> Pipeline:
    """Fit a pipeline, and pass the groups to each step whose ``fit`` takes them.

    Args:
        pipeline: It is fitted in place, and returned.
        X: The input of its first step, ``(sample, ...)``.
        y: The targets, ``(sample,)``.
        groups: ``(sample,)``: the units that a step's own cross-validation must keep whole.
    """
    takers = [name for name, step in pipeline.steps if has_fit_parameter(step, "groups")]
    return pipeline.fit(X, y, **{f"{name}__groups": groups for name in takers})


def step_details(pipeline: Pipeline) -> dict[str, object]:
    """Return what each fitted step chose, by step name, from the steps that have ``details()``."""
    return {name: step.details() for name, step in pipeline.steps if hasattr(step, "details")}

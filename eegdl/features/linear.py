"""Linear models that need no tuning: classifiers and a ridge regression."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, KFold
from sklearn.utils.extmath import randomized_svd
from sklearn.utils.validation import check_is_fitted

from eegdl.errors import EegdlError
from eegdl.features.base import ProbabilisticClassifier

RIDGE_PENALTIES = np.logspace(4, -4, 17)
"""In units of the features' total variance; the strongest comes first and so wins a tie."""
RIDGE_FOLDS = 5
RIDGE_DIMENSIONS = 1000


def _rows(X: np.ndarray) -> np.ndarray:
    return np.asarray(X, dtype=np.float64).reshape(len(X), -1)


class LinearClassifier(ProbabilisticClassifier):
    """The softmax of a linear function of (sample, ...), whose further axes are flattened.

    A subclass's `fit` finds `classes_`, `coef_` (class, feature) and `intercept_` (class,).
    """

    coef_: np.ndarray
    intercept_: np.ndarray

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        """Return (sample, class)."""
        check_is_fitted(self)
        return softmax(_rows(X) @ self.coef_.T + self.intercept_, axis=1)


def class_weights(
    model: LogisticRegression | LinearDiscriminantAnalysis | LinearClassifier,
) -> tuple[np.ndarray, np.ndarray]:
    """A fitted classifier's weights (class, feature) and biases (class,), for two classes too."""
    weights, bias = model.coef_, model.intercept_
    if len(weights) == 1:  # Two classes share one score: the second's against the first.
        return np.vstack([0 * weights, weights]), np.append(0.0, bias)
    return weights, bias


class ScaledLogistic(LinearClassifier):
    """Logistic regression in which every class weighs the same, however rare it is.

    The L2 penalty (scikit-learn's 1 / C) is `penalty` times the features' total variance, so one
    value suits any number of features in any unit.
    """

    def __init__(self, penalty: float = 1.0) -> None:
        self.penalty = penalty

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Fit to features (sample, ...) and labels (sample,)."""
        features = _rows(X)
        mean, scale = features.mean(axis=0), np.sqrt(features.var(axis=0).mean()) or 1.0
        model = LogisticRegression(
            C=1 / (self.penalty * len(mean)), class_weight="balanced", max_iter=2000
        ).fit((features - mean) / scale, y)
        weights, bias = class_weights(model)
        self.classes_, self.coef_ = model.classes_, weights / scale
        self.intercept_ = bias - self.coef_ @ mean
        return self


class BlockLogistic(LinearClassifier):
    """Logistic regression on blocks of features, each scaled to the same total variance.

    Every class weighs the same.

    Args:
        sizes: The number of features in each block.
        penalty: The L2 penalty, which is scikit-learn's 1 / C at a variance of one. Give one for
            all blocks, or one for each.
        antisymmetric: Whether changing every feature's sign would swap the two classes. The model
            then has no bias, as if it had learnt from those mirror images too.
    """

    def __init__(
        self,
        sizes: Sequence[int],
        penalty: float | Sequence[float] = 1.0,
        antisymmetric: bool = False,
    ) -> None:
        self.sizes = sizes
        self.penalty = penalty
        self.antisymmetric = antisymmetric

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Fit to features (sample, feature) and labels (sample,)."""
        mean = _rows(X).mean(axis=0) * (not self.antisymmetric)
        features = _rows(X) - mean
        blocks = np.split(features, np.cumsum(self.sizes)[:-1], axis=1)
        spreads = [np.linalg.norm(block) / np.sqrt(len(block)) or 1.0 for block in blocks]
        scale = np.repeat(np.sqrt(self.penalty) * np.array(spreads), self.sizes)
        features /= scale
        model = LogisticRegression(
            fit_intercept=not self.antisymmetric,
            class_weight="balanced",
            tol=1e-6,
            max_iter=2000,
        ).fit(features, y)
        weights, bias = class_weights(model)
        self.classes_, self.coef_ = model.classes_, weights / scale
        self.intercept_ = bias - self.coef_ @ mean
        return self

    def details(self) -> dict[str, object]:
        """Whether the two classes were taken as mirror images."""
        return {"mirrored": self.antisymmetric}


def shrunk_lda() -> LinearDiscriminantAnalysis:
    """Return LDA with Ledoit-Wolf shrinkage."""
    return LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")


class BalancedLDA(LinearClassifier):
    """LDA with Ledoit-Wolf shrinkage that takes all classes as equally likely.

    The covariance still weighs every sample alike, which scikit-learn's `priors` would not.

    Args:
        least_spread: A feature whose standard deviation is below this share of the largest one is
            left out. LDA scales each feature, which would magnify mere rounding errors, such as
            those that are left where a baseline was subtracted.
    """

    least_spread = 0.0  # For estimators that were stored without it.

    def __init__(self, least_spread: float = 0.0) -> None:
        self.least_spread = least_spread

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Fit to features (sample, ...) and labels (sample,)."""
        features = _rows(X)
        spread = features.std(axis=0)
        model = shrunk_lda().fit(features * (spread >= self.least_spread * spread.max()), y)
        self.classes_, (self.coef_, bias) = model.classes_, class_weights(model)
        self.intercept_ = bias - np.log(model.priors_)
        return self


class GroupRidge(RegressorMixin, BaseEstimator):
    """Ridge regression from (sample, ...) whose penalty is chosen by holding out whole groups.

    If each group has one target, as a person has one age, its samples are averaged into one.
    The fit lies within the first 1,000 principal components. `penalty` multiplies the penalty
    that was chosen.
    """

    def __init__(self, penalty: float = 1.0) -> None:
        self.penalty = penalty

    def fit(self, X: np.ndarray, y: np.ndarray, groups: np.ndarray | None = None) -> Self:
        """Find `coef_` (feature,), `intercept_` and `alpha_`.

        Args:
            X: ``(sample, feature)``.
            y: ``(sample,)``.
            groups: ``(sample,)``: the units that are held out whole to choose the penalty. With
                fewer than two, stretches of consecutive samples are held out.
        """
        features, targets = _rows(X), np.asarray(y, dtype=np.float64)
        if len(targets) < 2 or not np.isfinite(targets).all():
            raise EegdlError(
                "Regression needs two training trials or more, each with a finite target. "
                "Add trials, or drop those whose number is missing."
            )
        named = np.zeros(len(targets)) if groups is None else groups
        _, first, codes = np.unique(named, return_index=True, return_inverse=True)
        if len(first) > 1 and (targets[first][codes] == targets).all():
            features = np.stack([features[codes == code].mean(axis=0) for code in codes[first]])
            targets, codes = targets[first], codes[first]
        mean = features.mean(axis=0)
        axes = _principal_axes(features - mean)
        scores = (features - mean) @ axes.T
        penalties = RIDGE_PENALTIES * (scores.var(axis=0).sum() or 1.0)
        errors = _held_out_errors(scores, targets, codes, penalties)
        self.alpha_ = float(penalties[errors.argmin()] * self.penalty)
        self.coef_ = _ridge_path(scores, targets, np.array([self.alpha_]))[:, 0] @ axes
        self.intercept_ = float(targets.mean() - mean @ self.coef_)
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return (sample,)."""
        check_is_fitted(self)
        return _rows(X) @ self.coef_ + self.intercept_

    def details(self) -> dict[str, object]:
        """The penalty, as scikit-learn's `alpha`."""
        return {"alpha": self.alpha_}


def _principal_axes(centred: np.ndarray) -> np.ndarray:
    """(sample, feature) -> (component, feature)."""
    if min(centred.shape) <= RIDGE_DIMENSIONS:
        return np.linalg.svd(centred, full_matrices=False)[2]
    return randomized_svd(centred, RIDGE_DIMENSIONS, n_iter=2, random_state=0)[2]


def _ridge_path(features: np.ndarray, targets: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """The weights (feature, penalty), all from one eigendecomposition."""
    centred = features - features.mean(axis=0)
    powers, axes = np.linalg.eigh(centred.T @ centred)
    projected = (targets - targets.mean()) @ centred @ axes
    return axes @ (projected[:, None] / (powers[:, None] + penalties))


def _held_out_errors(
    features: np.ndarray, targets: np.ndarray, groups: np.ndarray, penalties: np.ndarray
) -> np.ndarray:
    """The summed squared error of each penalty on held-out groups, numbered from 0."""
    if groups.any():
        splits = GroupKFold(min(RIDGE_FOLDS, groups.max() + 1)).split(features, groups=groups)
    else:
        splits = KFold(min(RIDGE_FOLDS, len(targets))).split(features)
    errors = np.zeros(len(penalties))
    for train, test in splits:
        weights = _ridge_path(features[train], targets[train], penalties)
        found = (features[test] - features[train].mean(axis=0)) @ weights + targets[train].mean()
        errors += ((found - targets[test, None]) ** 2).sum(axis=0)
    return errors

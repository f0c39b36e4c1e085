"""Scores of probabilities against labels. A score that the labels do not allow is NaN."""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def confusion_matrix(labels: np.ndarray, predicted: np.ndarray, n_classes: int) -> np.ndarray:
    """Count ``(true class, predicted class)``."""
    return np.bincount(labels * n_classes + predicted, minlength=n_classes**2).reshape(
        n_classes, -1
    )


def _ratio(top: np.ndarray | float, bottom: np.ndarray | float) -> np.ndarray:
    return np.where(bottom == 0, np.nan, top / np.where(bottom == 0, 1, bottom))


def _mean(values: np.ndarray | list[float]) -> float:
    return float(pd.Series(values, dtype=float).mean())


def kappa(confusion: np.ndarray) -> tuple[float, float]:
    """Return Cohen's kappa and its large-sample standard error (Fleiss, Cohen and Everitt 1969)."""
    total = confusion.sum()
    shares = confusion / total
    rows, columns = shares.sum(axis=1), shares.sum(axis=0)
    expected = rows @ columns
    if expected >= 1:
        return np.nan, np.nan
    value = (np.trace(shares) - expected) / (1 - expected)
    influence = np.eye(len(rows)) - (columns[:, None] + rows[None, :]) * (1 - value)
    variance = (shares * influence**2).sum() - (shares * influence).sum() ** 2
    return float(value), float(np.sqrt(max(variance, 0) / total) / (1 - expected))


def roc_auc(labels: np.ndarray, probabilities: np.ndarray) -> float:
    """Return the area under each class's ROC curve against the rest, averaged over classes."""
    ranks = pd.DataFrame(probabilities).rank().to_numpy()
    members = labels[:, None] == np.arange(probabilities.shape[1])
    count = members.sum(axis=0)
    wins = (ranks * members).sum(axis=0) - count * (count + 1) / 2
    return _mean(_ratio(wins, count * (len(labels) - count)))


def score(
    labels: np.ndarray, probabilities: np.ndarray, classes: Sequence[str]
) -> dict[str, float]:
    """Return every metric of ``(trial,)`` class positions and ``(trial, class)`` probabilities."""
    confusion = confusion_matrix(labels, probabilities.argmax(axis=1), len(classes))
    hits, true, called = np.diag(confusion), confusion.sum(axis=1), confusion.sum(axis=0)
    sensitivity = _ratio(hits, true)
    false_positives = _ratio(called - hits, len(labels) - true)
    agreement, error = kappa(confusion)
    return {
        "accuracy": float(hits.sum() / len(labels)),
        "balanced_accuracy": _mean(sensitivity),
        "kappa": agreement,
        "kappa_se": error,
        "macro_f1": _mean(_ratio(2 * hits, true + called)),
        "roc_auc": roc_auc(labels, probabilities),
        **{
            f"sensitivity_{name}": float(value)
            for name, value in zip(classes, sensitivity, strict=True)
        },
        **{
            f"false_positive_rate_{name}": float(value)
            for name, value in zip(classes, false_positives, strict=True)
        },
    }


def chance_levels(labels: np.ndarray, n_classes: int) -> dict[str, float]:
    """Return what a model scores that ignores the signal.

    ``accuracy`` is the largest class's share. ``accuracy_95`` is the accuracy that guessing at
    that level exceeds in at most one run of twenty, if trials are independent.
    """
    from scipy.special import bdtr

    share = np.bincount(labels).max() / len(labels)
    reached = bdtr(np.arange(len(labels) + 1), len(labels), share) >= 0.95
    return {
        "accuracy": float(share),
        "accuracy_95": float(reached.argmax() / len(labels)),
        "balanced_accuracy": 1 / n_classes,
        "kappa": 0.0,
        "macro_f1": 1 / n_classes,
        "roc_auc": 0.5,
    }

"""Every metric of a set of predictions. One that the labels do not allow is NaN."""

from collections.abc import Sequence

import numpy as np

from eegdl.metrics import METRICS, Decisions, defined_mean, ratio


def confusion_matrix(labels: np.ndarray, predicted: np.ndarray, n_classes: int) -> np.ndarray:
    """Count ``(true class, predicted class)``."""
    return np.bincount(labels * n_classes + predicted, minlength=n_classes**2).reshape(
        n_classes, -1
    )


def kappa(confusion: np.ndarray) -> tuple[float, float]:
    """Return Cohen's kappa and its large-sample standard error (Fleiss, Cohen and Everitt 1969)."""
    total = confusion.sum()
    shares = confusion / total
    rows, columns = shares.sum(axis=1), shares.sum(axis=0)
    expected = rows @ columns
    if np.count_nonzero(rows) < 2:
        return np.nan, np.nan
    value = (np.trace(shares) - expected) / (1 - expected)
    influence = np.eye(len(rows)) - (columns[:, None] + rows[None, :]) * (1 - value)
    variance = (shares * influence**2).sum() - (shares * influence).sum() ** 2
    return float(value), float(np.sqrt(max(variance, 0) / total) / (1 - expected))


def score(
    targets: np.ndarray, outputs: np.ndarray, classes: Sequence[str], n_units: int | None = None
) -> dict[str, float]:
    """Return every metric of predictions that are taken together.

    Args:
        targets: ``(prediction,)`` class positions, or numbers if there is one name in ``classes``.
        outputs: ``(prediction, class)`` probabilities, or ``(prediction, 1)`` numbers.
        classes: The names of the outputs.
        n_units: How many independent units the predictions are of; by default one each.
    """
    together = np.zeros(len(targets), dtype=int)
    decisions = Decisions(np.arange(len(targets)), outputs, together, together)

    def of(name: str) -> float:
        return float(METRICS[name].by_part(targets[None], decisions)[0, 0])

    if len(classes) == 1:
        varied = np.ptp(targets) > 0 and np.ptp(outputs) > 0
        return {
            "mae": of("mae"),
            "rmse": float(np.sqrt(np.mean((targets - outputs[:, 0]) ** 2))),
            "r2": of("r2"),
            "correlation": float(np.corrcoef(targets, outputs[:, 0])[0, 1]) if varied else np.nan,
        }
    confusion = confusion_matrix(targets, outputs.argmax(axis=1), len(classes))
    hits, true, called = np.diag(confusion), confusion.sum(axis=1), confusion.sum(axis=0)
    by_class = {
        "sensitivity": ratio(hits, true),
        "false_positive_rate": ratio(called - hits, len(targets) - true),
    }
    agreement, error = kappa(confusion)
    return {
        "accuracy": of("accuracy"),
        "balanced_accuracy": of("balanced_accuracy"),
        "kappa": agreement,
        "kappa_se": error * float(np.sqrt(len(targets) / (n_units or len(targets)))),
        "macro_f1": float(defined_mean(ratio(2 * hits, true + called))),
        "roc_auc": of("roc_auc"),
        **{
            f"{metric}_{name}": float(value)
            for metric, values in by_class.items()
            for name, value in zip(classes, values, strict=True)
        },
    }

"""All metrics of a set of predictions, as results list them.

One that the labels do not allow is NaN.
"""

import numpy as np

from eegdl.metrics import METRICS, metrics_for, ratio
from eegdl.task import Task


def confusion_matrix(task: Task, targets: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """Count predictions as ``(true class, predicted class)``.

    Args:
        task: Gives the classes, and which of them wins a tie.
        targets: ``(prediction,)`` positions in the classes.
        outputs: ``(prediction, class)`` probabilities.
    """
    count, predicted = len(task.classes), task.as_one_part(targets, outputs).predicted
    return np.bincount(targets * count + predicted, minlength=count**2).reshape(count, count)


def kappa_error(confusion: np.ndarray) -> float:
    """Return the large-sample standard error of kappa (Fleiss, Cohen and Everitt 1969)."""
    total = confusion.sum()
    shares = confusion / total
    rows, columns = shares.sum(axis=1), shares.sum(axis=0)
    expected = rows @ columns
    if np.count_nonzero(rows) < 2:
        return np.nan
    kappa = (np.trace(shares) - expected) / (1 - expected)
    influence = np.eye(len(rows)) - (columns[:, None] + rows[None, :]) * (1 - kappa)
    variance = (shares * influence**2).sum() - (shares * influence).sum() ** 2
    return float(np.sqrt(max(variance, 0) / total) / (1 - expected))


def all_metrics(
    task: Task, targets: np.ndarray, outputs: np.ndarray, n_units: int | None = None
) -> dict[str, float]:
    """Return every metric of predictions that are taken together.

    Args:
        task: Gives the classes.
        targets: ``(prediction,)`` positions in the classes, or numbers.
        outputs: ``(prediction, class)`` probabilities, or ``(prediction, 1)`` numbers.
        n_units: How many independent units the predictions are of; by default one each.
    """
    decisions = task.as_one_part(targets, outputs)
    values = {name: float(METRICS[name].by_part(decisions)[0]) for name in metrics_for(task.kind)}
    if task.is_regression:
        return values
    confusion = confusion_matrix(task, targets, outputs)
    hits, true, called = np.diag(confusion), confusion.sum(axis=1), confusion.sum(axis=0)
    by_class = {
        "sensitivity": ratio(hits, true),
        "false_positive_rate": ratio(called - hits, len(targets) - true),
    }
    per_unit = len(targets) / (n_units or len(targets))
    return {
        **values,
        "kappa_se": kappa_error(confusion) * float(np.sqrt(per_unit)),
        **{
            f"{metric}_{name}": float(value)
            for metric, rates in by_class.items()
            for name, value in zip(task.classes, rates, strict=True)
        },
    }

"""A task's score with its interval and p-value, and the difference between two scores."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import stats

from eegdl.evaluation.significance import has_slow_labels, significance, variance_inflation
from eegdl.evaluation.statistics import CONFIDENCE, FEWEST_SUBJECTS, mean_interval, wilson_interval
from eegdl.metrics import METRICS, Decisions, Interval, defined_mean
from eegdl.runs.records import Accuracy, Difference, Score
from eegdl.task import Predictions, Task

_JACKKNIFE_GROUPS = 40
_JACKKNIFE_STRETCHES = 8
"""Few enough for each stretch to outlast the likeness of neighbours."""
_TINY = 1e-12


def judge(task: Task, predictions: Predictions) -> Score:
    """Score held-out predictions by the task's metric, over its independent units."""
    decisions, chance = task.decisions(predictions), task.chance(predictions)
    value, (p, untested) = _value(task, decisions), significance(task, predictions, decisions)
    if np.isnan(value):
        p = 1.0
    elif task.sign * (value - chance) <= _TINY:
        p = max(p, 0.5)  # Outputs can follow the labels and still do no better than chance.
    score: Score = {
        "metric": task.metric,
        "value": value,
        "interval": _interval(task, decisions, variance_inflation(predictions))[0],
        "chance": chance,
        "p": p,
        "unit": task.unit,
        "n_units": task.design.count(decisions.units),
    }
    return {**score, "untested": untested} if untested else score


def accuracy_of(task: Task, predictions: Predictions) -> Accuracy:
    """Return the accuracy with its interval, whatever the task's own metric."""
    if task.is_regression:
        return {"accuracy": None, "interval": None}
    task = replace(task, metric="accuracy")
    decisions = task.decisions(predictions)
    interval, over = _interval(task, decisions, variance_inflation(predictions))
    return {"accuracy": _value(task, decisions), "interval": interval, "interval_over": over}


def difference(task: Task, first: Predictions, second: Predictions) -> Difference:
    """Return by how much one model is better than another, with a paired interval.

    Args:
        task: Gives the metric and the units.
        first: The predictions of the model whose lead is wanted.
        second: Those of the other model, for the same trials in the same folds.
    """
    ours, theirs = task.decisions(first), task.decisions(second)
    gains = task.sign * (task.by_part(ours) - task.by_part(theirs))
    gains = gains[~np.isnan(gains)]
    value = float(defined_mean(gains))
    if len(gains) >= FEWEST_SUBJECTS:
        return {"value": value, "interval": mean_interval(gains)}
    error, freedom = _jackknife(
        task, ours, lambda kept: _value(task, ours.subset(kept)) - _value(task, theirs.subset(kept))
    )
    return {"value": value, "interval": _students_interval(value, error, freedom)}


def _value(task: Task, decisions: Decisions) -> float:
    return float(defined_mean(task.by_part(decisions)))


def _interval(task: Task, decisions: Decisions, inflation: float) -> tuple[list[float] | None, str]:
    """Return the interval and what it is over: subjects; or, of too few or equal ones, units."""
    metric, values = METRICS[task.metric], task.by_part(decisions)
    values, over = values[~np.isnan(values)], f"{task.unit}s"
    if not len(values):
        return None, over
    if len(values) >= FEWEST_SUBJECTS and np.ptp(values) > _TINY:
        interval, over = mean_interval(values), "subjects"
    else:
        interval = _interval_over_units(task, decisions, float(values.mean()), inflation)
    return None if interval is None else np.clip(interval, *metric.bounds).tolist(), over


def _interval_over_units(
    task: Task, decisions: Decisions, value: float, inflation: float
) -> list[float] | None:
    kind, count = METRICS[task.metric].interval, float(task.design.count(decisions.units))
    if kind is Interval.BINOMIAL and not has_slow_labels(task):
        return wilson_interval(value, count / inflation)
    error, freedom = _jackknife(task, decisions, lambda kept: _value(task, decisions.subset(kept)))
    if kind is Interval.JACKKNIFE:
        return _students_interval(value, error * np.sqrt(inflation), freedom)
    if kind is Interval.EFFECTIVE_BINOMIAL:
        # The rarest class limits the evidence, even for a perfect score.
        sizes = np.unique(task.unit_targets[np.unique(decisions.units)], return_counts=True)[1]
        count = min(count, len(sizes) ** 2 / (1 / sizes).sum())
    if error > _TINY:
        count = min(count, value * (1 - value) / error**2)
    return wilson_interval(value, max(count, 1) / inflation)


def _jackknife(
    task: Task, decisions: Decisions, statistic: Callable[[np.ndarray], float]
) -> tuple[float, int]:
    """Return the standard error of a statistic of the kept rows, and its degrees of freedom.

    Groups of units are left out in turn. Each gets its share of every label; but where successive
    units are alike, so that they are not independent, a group is a stretch of them.
    """
    units, position = np.unique(decisions.units, return_inverse=True)
    if has_slow_labels(task):
        count = min(len(units), _JACKKNIFE_STRETCHES)
        groups = position * count // len(units)
    else:
        count, targets = min(len(units), _JACKKNIFE_GROUPS), task.unit_targets[units]
        keys = targets if task.is_regression else np.argsort(task.by_frequency)[targets]
        groups = keys.argsort(kind="stable").argsort()[position] % count
    values = np.array([statistic(groups != group) for group in range(count if count > 1 else 0)])
    values = values[~np.isnan(values)]
    return float(np.sqrt((count - 1) * values.var())) if len(values) > 1 else np.nan, count - 1


def _students_interval(value: float, error: float, freedom: int) -> list[float] | None:
    if np.isnan(error):
        return None
    half = float(stats.t.ppf((1 + CONFIDENCE) / 2, freedom) * error)
    return [value - half, value + half]

"""A task's score with its interval and p-value, and the difference between two scores."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy import stats

from eegdl.design import Design
from eegdl.evaluation.statistics import CONFIDENCE, mean_interval, wilson_interval
from eegdl.metrics import METRICS, Decisions, defined_mean
from eegdl.runs.records import Accuracy, Difference, Score
from eegdl.task import Predictions, Task

PERMUTATIONS = 1999
_VALUES_AT_ONCE = 2**21
_JACKKNIFE_GROUPS = 40
_FEWEST_SUBJECTS = 3
"""Student's interval over two subjects is 25 standard errors wide, which says nothing."""
_TINY = 1e-12
_MOST_SHARED_UNITS = 25_000
"""The permutations of so many take 100 MB."""

_drawn: WeakKeyDictionary[Design, tuple[int, list[np.ndarray]]] = WeakKeyDictionary()


def judge(task: Task, predictions: Predictions) -> Score:
    """Score held-out predictions by the task's metric, over its independent units."""
    decisions, chance = task.decisions(predictions), task.chance(predictions)
    value, inflation = _value(task, decisions), _variance_inflation(task, predictions)
    return {
        "metric": task.metric,
        "value": value,
        "interval": _interval(task, decisions, inflation)[0],
        "chance": chance,
        "p": _p_value(task, decisions, value, chance, inflation),
        "unit": task.unit,
        "n_units": len(np.unique(decisions.units)),
    }


def accuracy_of(task: Task, predictions: Predictions) -> Accuracy:
    """Return the accuracy with its interval, whatever the task's own metric."""
    if task.kind == "regression":
        return {"accuracy": None, "interval": None}
    task = replace(task, metric="accuracy")
    decisions = task.decisions(predictions)
    interval, over = _interval(task, decisions, _variance_inflation(task, predictions))
    return {"accuracy": _value(task, decisions), "interval": interval, "interval_over": over}


def difference(task: Task, first: Predictions, second: Predictions) -> Difference:
    """Return by how much ``first`` is better. Both are of the same trials in the same folds."""
    ours, theirs = task.decisions(first), task.decisions(second)
    gains = task.sign * (task.by_part(ours) - task.by_part(theirs))
    gains = gains[~np.isnan(gains)]
    value = float(defined_mean(gains))
    if len(gains) >= _FEWEST_SUBJECTS:
        return {"value": value, "interval": mean_interval(gains)}
    error = _jackknife_error(
        task, ours, lambda kept: _value(task, ours.subset(kept)) - _value(task, theirs.subset(kept))
    )
    return {"value": value, "interval": _around(value, error, ours)}


def _value(task: Task, decisions: Decisions) -> float:
    return float(defined_mean(task.by_part(decisions)))


def _variance_inflation(task: Task, predictions: Predictions) -> float:
    """Return by how much the score varies more than that of independent units would.

    Where folds train on each other's test trials, a chance likeness of two units helps both
    when each is tested. Every such term counts twice, which at most doubles the variance.
    """
    owners = task.design.subjects[predictions.rows] if task.knows_subjects else [""]
    return 2.0 if len(np.unique(predictions.folds)) > len(set(owners)) else 1.0


def _p_value(
    task: Task, decisions: Decisions, value: float, chance: float, inflation: float
) -> float:
    """Exchange labels between units, and count how often that passes chance by as much."""
    step = max(1, _VALUES_AT_ONCE // max(len(decisions.units), len(task.unit_targets)))
    metric, draws = METRICS[task.metric], []
    for donors in _permutations(task.design, step):
        targets = task.unit_targets[donors[:, decisions.units]]
        draws.append(defined_mean(metric.by_part(targets, decisions)))
    null = task.sign * np.concatenate(draws)
    null = null[~np.isnan(null)]
    if np.isnan(value) or not len(null):
        return 1.0
    margin = task.sign * value - max(null.mean(), task.sign * chance)
    reached = np.sqrt(inflation) * (null - null.mean()) >= margin - _TINY
    p = float((1 + reached.sum()) / (1 + len(null)))
    return p if margin > _TINY else max(p, 0.5)


def _permutations(design: Design, step: int) -> Iterable[np.ndarray]:
    """Return ``(draw, unit)`` in blocks of ``step`` draws. A model and its controls share them."""
    rng, n_units = np.random.default_rng(0), len(design.first_trials)
    blocks = (
        design.permutations(min(step, PERMUTATIONS - done), rng).astype(np.min_scalar_type(n_units))
        for done in range(0, PERMUTATIONS, step)
    )
    if n_units > _MOST_SHARED_UNITS:
        return blocks
    if design not in _drawn or _drawn[design][0] != step:
        _drawn[design] = step, list(blocks)
    return _drawn[design][1]


def _interval(task: Task, decisions: Decisions, inflation: float) -> tuple[list[float] | None, str]:
    """Return the interval over subjects; or, of too few or equal ones, over the units."""
    values = task.by_part(decisions)
    values, over = values[~np.isnan(values)], f"{task.unit}s"
    if not len(values):
        return None, over
    value, bounds = float(values.mean()), METRICS[task.metric].bounds
    counts = np.unique(task.unit_targets[np.unique(decisions.units)], return_counts=True)[1]
    if len(values) >= _FEWEST_SUBJECTS and np.ptp(values) > _TINY:
        interval, over = mean_interval(values), "subjects"
    elif task.metric == "accuracy":
        interval = wilson_interval(value, counts.sum() / inflation)
    else:
        error = _jackknife_error(task, decisions, lambda kept: _value(task, decisions.subset(kept)))
        interval = _around(value, error * np.sqrt(inflation), decisions)
        if bounds == (0, 1):  # The rarest class limits the evidence, even for a perfect score.
            count = len(counts) ** 2 / (1 / counts).sum()
            count = min(count, value * (1 - value) / error**2) if error > _TINY else count
            interval = wilson_interval(value, max(count, 1) / inflation)
    return None if interval is None else np.clip(interval, *bounds).tolist(), over


def _jackknife_error(
    task: Task, decisions: Decisions, statistic: Callable[[np.ndarray], float]
) -> float:
    """Return the standard error of a statistic of the kept rows, leaving out groups of units."""
    units, position = np.unique(decisions.units, return_inverse=True)
    count = min(len(units), _JACKKNIFE_GROUPS)
    groups = task.unit_targets[units].argsort(kind="stable").argsort()[position] % count
    values = np.array([statistic(groups != group) for group in range(count if count > 1 else 0)])
    values = values[~np.isnan(values)]
    return float(np.sqrt((count - 1) * values.var())) if len(values) > 1 else np.nan


def _around(value: float, error: float, decisions: Decisions) -> list[float] | None:
    if np.isnan(error):
        return None
    freedom = min(len(np.unique(decisions.units)), _JACKKNIFE_GROUPS) - 1
    half = float(stats.t.ppf((1 + CONFIDENCE) / 2, freedom) * error)
    return [value - half, value + half]

"""What a control is given, and how its linear model is fitted and scored."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.preprocessing import StandardScaler

from eegdl.analysis import unfiltered
from eegdl.analysis.unfiltered import UnfilteredTrials
from eegdl.data.splits import Fold
from eegdl.data.splits.calibration import calibration_counts
from eegdl.evaluation.results import held_out
from eegdl.evaluation.score import accuracy_of, difference, judge
from eegdl.runs.folder import RunFolder
from eegdl.runs.records import Finding
from eegdl.task import Predictions, Task

Features = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From the positions of training and test trials, among those that a control is given, to their
``(trial, feature)`` arrays."""

# A larger study is thinned evenly, so that the controls' time and memory stop growing with it.
_MOST_TRIALS, _MOST_VALUES = 20_000, 2**28


def not_possible(reason: str) -> Finding:
    """Return the finding of a control that these data do not allow."""
    return {"possible": False, "accuracy": None, "interval": None, "reason": reason}


def finding_of(task: Task, predictions: Predictions) -> Finding:
    """Score predictions by the task's metric, and by accuracy."""
    score, accuracy = judge(task, predictions), accuracy_of(task, predictions)
    by_accuracy = task if task.is_regression else replace(task, metric="accuracy")
    return {
        "possible": True,
        "score": score,
        **accuracy,
        "chance": by_accuracy.chance(predictions),
        "p": score["p"],
        "n_trials": len(np.unique(predictions.rows)),
    }


def standardised(values: np.ndarray) -> Features:
    """Scale ``values`` (trial, feature) by each fold's training side."""

    def features(train: np.ndarray, test: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scaler = StandardScaler().fit(values[train])
        return scaler.transform(values[train]), scaler.transform(values[test])

    return features


class Study:
    """A run's task and folds, and its trials as they were recorded."""

    def __init__(self, run: RunFolder) -> None:
        self.run, self.data = run, run.config.data
        self.task, self.trials = run.task, run.trials()

    @cached_property
    def _early(self) -> UnfilteredTrials | None:
        return unfiltered.from_before_cue(self.data, self.trials.table)

    @cached_property
    def from_before_cue(self) -> UnfilteredTrials | None:
        """The trials from before the cue on, if most have such signal."""
        return self._early and self._thinned(self._early)

    @cached_property
    def unfiltered(self) -> UnfilteredTrials:
        """The trials with every recorded channel; from before the cue on, if all have that."""
        if self._early and len(self._early.rows) == len(self.trials):
            return self._thinned(self._early)
        return self._thinned(unfiltered.in_own_window(self.data, self.trials.table))

    def _thinned(self, source: UnfilteredTrials) -> UnfilteredTrials:
        """Of a large study, keep evenly spaced trials of each class in each recording."""
        shape, table = source.trials.signal.shape, self.trials.table.iloc[source.rows]
        every = math.ceil(max(shape[0] / _MOST_TRIALS, math.prod(shape) / _MOST_VALUES))
        groups = table.groupby("recording" if self.task.is_regression else ["recording", "label"])
        return source.subset(groups.cumcount().to_numpy() % every == 0)

    def test(
        self, features: Features, signal: str, strength: float, rows: np.ndarray | None = None
    ) -> Finding:
        """Cross-validate a linear model on some features, and set it against the run's model.

        Args:
            features: What the control is given.
            signal: That, in words.
            strength: The inverse of the L2 penalty.
            rows: The positions of the trials that the features are of; by default all.
        """
        if rows is not None and len(rows) < len(self.trials):
            signal += f", of {len(rows):,} of the trials"
        return self.finding(self.predict(self.task, features, strength, rows), signal)

    def finding(self, predictions: Predictions | None, signal: str) -> Finding:
        """Score a control's predictions, which it made from what ``signal`` says in words."""
        if predictions is None:
            return not_possible("too few trials have this signal")
        finding = finding_of(self.task, predictions)
        if np.isnan(finding["score"]["value"]):
            return not_possible("the trials that have this signal do not define the metric")
        finding["signal"] = signal
        if (model := self._model_predictions) is not None:
            model = model.subset(np.isin(model.rows, predictions.rows))
            if len(model.rows) == len(predictions.rows):
                finding["model_lead"] = difference(self.task, model, predictions)
        return finding

    @cached_property
    def _model_predictions(self) -> Predictions | None:
        is_finished = all(map(self.run.is_finished, range(len(self.run.folds()))))
        return held_out(self.run) if is_finished else None

    def predict(
        self, task: Task, features: Features, strength: float, rows: np.ndarray | None = None
    ) -> Predictions | None:
        """Cross-validate a linear model in the folds that have two labels to train on.

        Args:
            task: The run's task, or the same with other targets.
            features: What the model is given.
            strength: The inverse of the L2 penalty.
            rows: The positions of the trials that the features are of; by default all.

        Returns:
            The held-out predictions, or None if no fold could be fitted.
        """
        rows = np.arange(len(self.trials)) if rows is None else rows
        folds = [
            Fold(np.intersect1d(fold.train, rows), fold.validation, np.intersect1d(fold.test, rows))
            for fold in self.run.folds()
        ]
        folds = [f for f in folds if len(f.test) and len(np.unique(task.targets[f.train])) > 1]
        outputs = []
        for fold in folds:
            sides = features(np.searchsorted(rows, fold.train), np.searchsorted(rows, fold.test))
            counts = calibration_counts(self.trials.table, self.run.config.split, fold)
            weights = counts * trial_weights(task, fold.train)
            outputs.append(_fit_and_score(task, fold.train, weights, *sides, strength))
        return task.predictions(folds, outputs) if folds else None


def _fit_and_score(
    task: Task,
    train: np.ndarray,
    weights: np.ndarray,
    seen: np.ndarray,
    unseen: np.ndarray,
    strength: float,
) -> np.ndarray:
    """Fit on the features ``seen`` of the trials ``train``, and return outputs for ``unseen``."""
    targets = task.targets[train]
    if task.is_regression:
        return Ridge(1 / strength).fit(seen, targets, weights).predict(unseen)[:, None]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", message="The number of unique classes")
        model: Any = LogisticRegression(C=strength, max_iter=300).fit(seen, targets, weights)
    outputs = np.zeros((len(unseen), len(task.classes)))
    outputs[:, model.classes_] = model.predict_proba(unseen)
    return outputs


def trial_weights(task: Task, train: np.ndarray) -> np.ndarray:
    """Weigh every unit alike, and every class too unless the metric rewards the frequent one."""
    units = task.design.units[train]
    weights = 1 / np.bincount(units)[units]
    if not task.is_regression and task.metric != "accuracy":
        weights /= np.bincount(task.targets[train], weights)[task.targets[train]]
    return weights / weights.mean()

"""What a control is given, and how its linear model is fitted and scored."""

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
from eegdl.evaluation.results import held_out
from eegdl.evaluation.score import accuracy_of, difference, judge
from eegdl.runs.folder import RunFolder
from eegdl.runs.records import Finding
from eegdl.task import Predictions, Task

Features = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From the positions of training and test trials to their ``(trial, feature)`` arrays."""


def not_possible(reason: str) -> Finding:
    """Return the finding of a control that these data do not allow."""
    return {"possible": False, "accuracy": None, "interval": None, "reason": reason}


def finding_of(task: Task, predictions: Predictions) -> Finding:
    """Score predictions by the task's metric, and by accuracy."""
    score, accuracy = judge(task, predictions), accuracy_of(task, predictions)
    by_accuracy = task if task.kind == "regression" else replace(task, metric="accuracy")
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
    def from_before_cue(self) -> UnfilteredTrials | None:
        """The trials from before the cue on, if most have such signal."""
        return unfiltered.from_before_cue(self.data, self.trials.table)

    @cached_property
    def unfiltered(self) -> UnfilteredTrials:
        """Every trial, with every recorded channel."""
        early = self.from_before_cue
        if early is not None and early.found.all():
            return early
        return unfiltered.in_own_window(self.data, self.trials.table)

    def test(
        self, features: Features, signal: str, strength: float, usable: np.ndarray | None = None
    ) -> Finding:
        """Cross-validate a linear model on some features, and set it against the run's model.

        Args:
            features: What the control is given.
            signal: That, in words.
            strength: The inverse of the L2 penalty.
            usable: ``(trial,)``: which trials have the features; by default all.
        """
        return self.finding(self.predict(self.task, features, strength, usable), signal)

    def finding(self, predictions: Predictions | None, signal: str) -> Finding:
        """Score a control's predictions, which it made from what ``signal`` says in words."""
        if predictions is None:
            return not_possible("too few trials have this signal")
        finding = finding_of(self.task, predictions)
        if np.isnan(finding["score"]["value"]):
            return not_possible("the trials that have this signal do not define the metric")
        finding["signal"] = signal
        model = self._model_predictions
        if model is not None and len(model.rows) == len(predictions.rows):
            finding["model_lead"] = difference(self.task, model, predictions)
        return finding

    @cached_property
    def _model_predictions(self) -> Predictions | None:
        is_finished = all(map(self.run.is_finished, range(len(self.run.folds()))))
        return held_out(self.run) if is_finished else None

    def predict(
        self, task: Task, features: Features, strength: float, usable: np.ndarray | None = None
    ) -> Predictions | None:
        """Cross-validate a linear model in the folds that have two labels to train on.

        Args:
            task: The run's task, or the same with other targets.
            features: What the model is given.
            strength: The inverse of the L2 penalty.
            usable: ``(trial,)``: which trials have the features; by default all.

        Returns:
            The held-out predictions, or None if no fold could be fitted.
        """
        folds = self.run.folds()
        if usable is not None:
            folds = [
                Fold(f.train[usable[f.train]], f.validation, f.test[usable[f.test]]) for f in folds
            ]
        folds = [f for f in folds if len(f.test) and len(np.unique(task.targets[f.train])) > 1]
        outputs = [_fit_and_score(task, fold, features, strength) for fold in folds]
        return task.predictions(folds, outputs) if folds else None


def _fit_and_score(task: Task, fold: Fold, features: Features, strength: float) -> np.ndarray:
    seen, unseen = features(fold.train, fold.test)
    targets, weights = task.targets[fold.train], trial_weights(task, fold.train)
    if task.kind == "regression":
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
    if task.kind == "classification" and task.metric != "accuracy":
        weights /= np.bincount(task.targets[train], weights)[task.targets[train]]
    return weights / weights.mean()

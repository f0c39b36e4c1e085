"""No signal at all: only which recording a trial is from, which any model can tell."""

import numpy as np

from eegdl.auditing.controls import standing
from eegdl.auditing.controls.base import Confound
from eegdl.auditing.controls.study import Study, not_possible, trial_weights
from eegdl.data.splits import Fold
from eegdl.runs.records import Finding, Score
from eegdl.task import Task

_LEAST_PROGRESS = 0.05
"""The share of the way from chance to a perfect score from which it is shown beside chance."""


def _measure(study: Study) -> Finding:
    task, folds = study.task, study.run.folds()
    recordings = study.trials.table["recording"].to_numpy()
    if all(len(np.unique(recordings[fold.train])) == 1 for fold in folds):
        return not_possible("each fold trains on a single recording")
    if not any(np.isin(recordings[fold.test], recordings[fold.train]).any() for fold in folds):
        return not_possible("the tested recordings are never trained on")
    outputs = [_of_own_recording(task, fold, recordings) for fold in folds]
    known = "mean target" if task.is_regression else "shares of the classes"
    finding = study.finding(
        task.predictions(folds, outputs), f"the {known} in a trial's own recording"
    )
    if finding["possible"]:
        finding["above_chance"] = standing.progress(finding["score"]) >= _LEAST_PROGRESS
    return finding


def _of_own_recording(task: Task, fold: Fold, recordings: np.ndarray) -> np.ndarray:
    """Return ``(test trial, output)``: the mean label of its recording's training trials.

    A recording that is not trained on gets the mean of all that are.
    """
    targets, weights = task.targets[fold.train], trial_weights(task, fold.train)
    labels = targets[:, None] if task.is_regression else np.eye(len(task.classes))[targets]
    sums = np.zeros((recordings.max() + 1, labels.shape[1]))
    np.add.at(sums, recordings[fold.train], weights[:, None] * labels)
    totals = np.bincount(recordings[fold.train], weights, len(sums))[:, None]
    means = np.tile(sums.sum(axis=0) / totals.sum(), (len(sums), 1))
    return np.divide(sums, totals, out=means, where=totals > 0)[recordings[fold.test]]


class _Recording(Confound):
    """Its finding says whether it is ``above_chance``, and is then shown beside chance."""

    def conclusion(self, finding: Finding, model: Score) -> str:
        if self.warning(finding, model):
            return super().conclusion(finding, model)
        if finding["above_chance"]:
            return f"{self.summary(finding)}: set the model against that, rather than chance."
        return f"{self.summary(finding)}, which is hardly more than chance."


RECORDING = _Recording(
    name="recording",
    title="Recording only",
    measure=_measure,
    quick=True,
    opening="Knowing the recording alone gives",
    meaning="the labels differ between recordings, so a model reaches that by telling recordings "
    "apart; split.by=run holds whole recordings out",
    least_progress=0.2,
    is_in_null=True,
)

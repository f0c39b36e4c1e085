"""Controls that get no signal: a trial's recording, its length, and the trial's place in it."""

import numpy as np

from eegdl.auditing.controls.base import Confound, progress
from eegdl.auditing.controls.study import Study, not_possible, standardised, trial_weights
from eegdl.data.splits import Fold
from eegdl.runs.records import Finding, Score
from eegdl.task import Task

_BUMPS = 8
_LEAST_SPREAD = 0.01

_LEAST_PROGRESS = 0.05
"""The share of the way from chance to a perfect score from which it is shown beside chance."""


def _has_one_label(study: Study) -> bool:
    return bool(study.trials.table.groupby("recording")["label"].nunique().max() == 1)


def _length(study: Study) -> Finding:
    if not _has_one_label(study):
        return not_possible("the label varies within a recording")
    lengths = np.log(study.trials.table[["recording_seconds"]].to_numpy(dtype=float))
    if np.ptp(lengths) < _LEAST_SPREAD:
        return not_possible("all recordings are equally long")
    return study.test(standardised(lengths), "the seconds that each recording lasts", 1.0)


def _position(study: Study) -> Finding:
    if _has_one_label(study):
        return not_possible("the label is the same throughout a recording")
    table = study.trials.table
    share = (table["onset"] / table["recording_seconds"]).to_numpy()[:, None]
    bumps = np.exp(-0.5 * ((share - np.linspace(0, 1, _BUMPS)) * (_BUMPS - 1)) ** 2)
    # Not standardised: a bump that the training side hardly touches would become huge in the test.
    return study.test(
        lambda train, test: (bumps[train], bumps[test]),
        "how far into its recording a trial lies",
        1.0,
    )


LENGTH = Confound(
    name="length",
    title="Recording length only",
    measure=_length,
    quick=True,
    opening="The length of the recordings alone gives",
    meaning="the labels go with how long a recording lasted, and so with tiredness or drift",
    alpha=0.05,
)
POSITION = Confound(
    name="position",
    title="Position only",
    measure=_position,
    quick=True,
    opening="A trial's position in the recording alone gives",
    meaning="the labels come in a fixed order, so drift can stand in for them, "
    "unless the file was sorted afterwards",
    least_progress=0.1,
    is_in_null=True,
)


def _recording(study: Study) -> Finding:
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
        finding["above_chance"] = progress(finding["score"]) >= _LEAST_PROGRESS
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
            return (
                f"{self.summary(finding)}: compare the model's score with that, rather than with "
                "chance."
            )
        return f"{self.summary(finding)}, which is hardly more than chance."


RECORDING = _Recording(
    name="recording",
    title="Recording only",
    measure=_recording,
    quick=True,
    opening="Knowing the recording alone gives",
    meaning="the labels differ between recordings, so a model can reach that score just by telling "
    "recordings apart; split.by=run holds whole recordings out",
    least_progress=0.2,
    is_in_null=True,
)

"""What is predicted, and how it is judged: the metric, the independent unit and chance.

Whatever shows or compares a score asks a ``Task``, and works none of this out again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from eegdl.design import FEW_CLASSES, Design, Unit
from eegdl.errors import EegdlError, listed
from eegdl.metrics import METRICS, Decisions, Kind, defined_mean
from eegdl.schema import Config
from eegdl.schema.base import is_plain_number, is_regression

DECIMALS = 12
"""Probabilities are scored and stored with so many decimals, which text keeps exactly."""

_SATURATED = 1e-8
"""A float tells 1e-20 from 1e-30, but not their complements. Probabilities below this are therefore
moved closer to it, in their order, so that the columns of both classes show that order."""

# A class is rare below this share of the largest class: over everyone, or in a typical subject.
_RARE_OVERALL, _RARE_IN_SUBJECT = 0.6, 0.5
# Numbers are also classes up to so many different values, if each has so many units on average.
_MOST_CLASSES, _UNITS_PER_CLASS = 50, 4


class Sides(Protocol):
    """A fold, as positions in the trial table."""

    @property
    def train(self) -> np.ndarray: ...

    @property
    def test(self) -> np.ndarray: ...


def as_scored(outputs: np.ndarray) -> np.ndarray:
    """Return a model's ``(trial, output)`` as it is scored and stored. Apply this only once."""
    outputs = np.asarray(outputs, dtype=np.float64)
    if is_regression(outputs.T):
        return outputs
    logarithms = np.log(np.clip(outputs, np.finfo(float).tiny, _SATURATED))
    is_saturated = (outputs > 0) & (outputs < _SATURATED)
    outputs = np.where(is_saturated, _SATURATED * np.log(_SATURATED) / logarithms, outputs)
    totals = outputs.sum(axis=1, keepdims=True)
    return (outputs / np.where(totals > 0, totals, 1)).round(DECIMALS)


class Predictions(NamedTuple):
    """What the models of some folds gave for their held-out trials."""

    rows: np.ndarray
    """``(prediction,)``: positions in the trial table. Repeated hold-outs repeat them."""
    folds: np.ndarray
    """``(prediction,)``: the fold whose model made each."""
    outputs: np.ndarray
    """``(prediction, class)`` probabilities, or ``(prediction, 1)`` numbers."""
    means: np.ndarray
    """``(prediction,)``: the mean target of that fold's training side; NaN if it is not known."""
    trained: tuple[np.ndarray, ...] = ()
    """For each fold, the positions that it trained on. Empty if the model learnt elsewhere."""

    @classmethod
    def of(cls, tested: list[np.ndarray], outputs: list[np.ndarray]) -> Self:
        """Join each fold's positions and outputs."""
        folds = np.repeat(np.arange(len(tested)), [len(rows) for rows in tested])
        joined = as_scored(np.concatenate(outputs))
        return cls(np.concatenate(tested), folds, joined, np.full(len(folds), np.nan))

    def subset(self, kept: np.ndarray) -> "Predictions":
        """Return the predictions that the mask ``kept`` marks."""
        return Predictions(
            self.rows[kept], self.folds[kept], self.outputs[kept], self.means[kept], self.trained
        )

    def sides(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the training and the test positions of each fold whose training side is known."""
        by_fold = pd.Series(self.folds).groupby(self.folds).indices if self.trained else {}
        return [(self.trained[fold], self.rows[own]) for fold, own in by_fold.items()]


@dataclass(frozen=True, eq=False)
class Task:
    """A trial table's targets, and how predictions of them are scored."""

    metric: str
    """The primary metric, a key of ``METRICS``."""
    classes: tuple[str, ...]
    targets: np.ndarray
    """``(trial,)``: positions in ``classes``, or the numbers to predict."""
    design: Design
    knows_subjects: bool
    """Whether a fold's model has trained on the subjects that it is tested on."""
    by_frequency: tuple[int, ...] = (0,)
    """Positions in ``classes``, from the class with most units to the rarest. Of equally frequent
    ones, the first to occur comes first. This order, and never a name, breaks ties."""
    is_calibrated: bool = False
    """Whether a fold trains on other people, and on the first trials of those that it tests."""

    @classmethod
    def of(
        cls,
        table: pd.DataFrame,
        classes: tuple[str, ...],
        config: Config,
        design: Design | None = None,
    ) -> Self:
        """Make the task of a trial table.

        Args:
            table: A row per trial; see ``Trials.table``.
            classes: The names of the model's outputs.
            config: Gives the metric, the kind of split, and whether the people are known.
            design: The units, if they are not to be found from the table.
        """
        design = design or Design.of(table, is_regression(classes))
        if design.unit == "subject" and config.data.people == "unknown":  # Each is one recording.
            design = replace(design, unit="recording")
        if is_regression(classes):
            targets = table["label"].to_numpy(dtype=float)
        else:
            targets = pd.Index(classes).get_indexer(table["label"]).astype(np.int64)
        is_calibrated = bool(config.split.calibration)
        knows = is_calibrated or not config.split.by_subject
        task = cls(config.metric, classes, targets, design, knows, is_calibrated=is_calibrated)
        metric = task._usual_metric() if config.metric == "auto" else config.metric
        return replace(task, metric=metric, by_frequency=task._classes_by_frequency())

    def _usual_metric(self) -> str:
        if self.is_regression:
            return "mae"
        counts = np.zeros((len(self.design.parts), len(self.classes)))
        np.add.at(counts, (self._parts, self.unit_targets), 1)
        total, own = counts.sum(axis=0), counts.min(axis=1) / counts.max(axis=1)
        rare = total.min() < _RARE_OVERALL * total.max() or own.mean() < _RARE_IN_SUBJECT
        if len(self.classes) == 2 and (
            self.design.between_subjects or (rare and self.unit == "trial")
        ):
            return "roc_auc"
        return "balanced_accuracy" if rare else "accuracy"

    def _classes_by_frequency(self) -> tuple[int, ...]:
        if self.is_regression:
            return (0,)
        counts = np.bincount(self.unit_targets, minlength=len(self.classes))
        by_occurrence = dict.fromkeys([*self.unit_targets.tolist(), *range(len(self.classes))])
        return tuple(sorted(by_occurrence, key=lambda label: -counts[label]))

    @property
    def is_regression(self) -> bool:
        """Whether the target is a number rather than a class."""
        return is_regression(self.classes)

    @property
    def kind(self) -> Kind:
        """The kind of target, as results and metrics name it."""
        return "regression" if self.is_regression else "classification"

    @property
    def unit(self) -> Unit:
        """What counts as one independent piece of evidence."""
        return self.design.unit

    @property
    def sign(self) -> int:
        """1 if a higher value of the metric is better, -1 if a lower one is."""
        return METRICS[self.metric].sign

    @cached_property
    def unit_targets(self) -> np.ndarray:
        """``(unit,)``: each unit's most frequent class, or its mean number."""
        design = self.design
        if not self.is_regression:
            return design.usual_labels(self.targets)
        first = self.targets[design.first_trials]  # A constant number is then kept exactly.
        offsets = np.bincount(design.units, self.targets - first[design.units])
        return first + offsets / np.bincount(design.units)

    @cached_property
    def _parts(self) -> np.ndarray:
        """``(unit,)``: its subject's number, or 0 where subjects are the units."""
        parts = np.zeros(len(self.design.first_trials), dtype=np.int64)
        for number, members in enumerate(self.design.parts.values()):
            parts[members] = number
        return parts

    def per_trial(self) -> "Task":
        """Return the task with every trial or window as a unit of its own."""
        return replace(self, design=self.design.per_trial())

    def decisions(self, predictions: Predictions) -> Decisions:
        """Average each fold's outputs over the trials of a unit, which gives one decision."""
        units = self.design.units[predictions.rows]
        keys = [self._parts[units], predictions.folds, units]
        means = pd.DataFrame(predictions.outputs).astype(float).groupby(keys).mean()
        parts, folds, units = (means.index.get_level_values(i).to_numpy() for i in range(3))
        outputs = means.to_numpy() if self.is_regression else means.to_numpy().round(DECIMALS)
        # Each fold's model has its own calibration, so ranks are taken within folds if possible.
        targets, pools = self.unit_targets[units], parts * (folds.max() + 1) + folds
        is_mixed = pd.Series(targets).groupby(pools).nunique() > 1
        if self.design.between_subjects or is_mixed.mean() <= 0.5:
            pools = parts
        return Decisions(units, targets, outputs, parts, pools, self.by_frequency)

    def as_one_part(self, targets: np.ndarray, outputs: np.ndarray) -> Decisions:
        """Return ``(row,)`` targets and ``(row, output)`` outputs as decisions of one part."""
        together = np.zeros(len(targets), dtype=int)
        units = np.arange(len(targets))
        return Decisions(units, targets, outputs, together, together, self.by_frequency)

    def by_part(self, decisions: Decisions) -> np.ndarray:
        """Return the metric of each subject in the decisions; of all, if they are the units."""
        return METRICS[self.metric].by_part(decisions)

    def by_subject(self, predictions: Predictions) -> dict[str, float]:
        """Return each subject's metric.

        Where a subject has one label, it is whether their decision is right, or its error.
        """
        task = self
        if self.design.between_subjects:
            alone = replace(self.design, between_subjects=False)
            task = replace(self, design=alone, metric=self.subject_metric)
        decisions, names = task.decisions(predictions), list(task.design.parts)
        values = task.by_part(decisions).tolist()
        return dict(zip((names[part] for part in np.unique(decisions.parts)), values, strict=True))

    @property
    def subject_metric(self) -> str:
        """The metric that ``by_subject`` gives."""
        return self.single_decision_metric if self.design.between_subjects else self.metric

    @property
    def single_decision_metric(self) -> str:
        """The metric that any decisions define, even a single one."""
        return "mae" if self.is_regression else "accuracy"

    def value(self, predictions: Predictions) -> float:
        """Return the primary metric: the mean over the subjects that define it, or else NaN."""
        return float(defined_mean(self.by_part(self.decisions(predictions))))

    def chance(self, predictions: Predictions) -> float:
        """Return the most that a model scores on the trials predicted, without their signal."""
        if level := METRICS[self.metric].chance:
            return level(self.decisions(predictions), self.knows_subjects)
        return self.value(predictions._replace(outputs=predictions.means[:, None]))

    def training_mean(self, train: np.ndarray) -> float:
        """Return the mean target of the units at the positions ``train``."""
        return float(self.unit_targets[np.unique(self.design.units[train])].mean())

    def predictions(self, folds: Sequence[Sides], outputs: list[np.ndarray]) -> Predictions:
        """Join the outputs that each fold's model gave for its test side."""
        joined = Predictions.of([fold.test for fold in folds], outputs)
        means = np.array([self.training_mean(fold.train) for fold in folds])[joined.folds]
        if self.is_calibrated and self.is_regression:  # A person's own mean needs no signal either.
            own = np.concatenate(list(map(self._own_means, folds)))
            errors = [np.abs(guess - self.targets[joined.rows]).sum() for guess in (own, means)]
            means = own if errors[0] < errors[1] else means
        return joined._replace(means=means, trained=tuple(fold.train for fold in folds))

    def _own_means(self, fold: Sides) -> np.ndarray:
        """Return ``(test trial,)``: the mean target of the same subject's training trials."""
        subjects = self.design.subjects
        means = pd.Series(self.targets[fold.train]).groupby(subjects[fold.train]).mean()
        return means.reindex(subjects[fold.test]).fillna(self.training_mean(fold.train)).to_numpy()


def kind_of(table: pd.DataFrame, config: Config) -> Kind:
    """Return the kind of target that a configuration asks for, or that a trial table suggests."""
    data, labels = config.data, pd.Series(table["label"].unique())
    words = labels[~labels.map(is_plain_number)]
    if config.task != "auto":
        kind = config.task
    elif config.metric != "auto":
        kind = METRICS[config.metric].target
    elif len(words) or data.events or data.classes or data.frequencies:
        kind = "classification"
    else:
        most = min(_MOST_CLASSES, len(Design.of(table).first_trials) / _UNITS_PER_CLASS)
        kind = "regression" if len(labels) > max(most, FEW_CLASSES) else "classification"
    if config.metric != "auto" and METRICS[config.metric].target != kind:
        raise EegdlError(f"metric={config.metric} does not judge task={kind}. Change one of them.")
    if kind == "regression" and len(words):
        raise EegdlError(
            f"task=regression predicts a number, and the labels of {data.path or data.source} "
            f"include {listed(words, 4)}. Set data.target to a column of numbers, or leave out "
            "the recordings that have none."
        )
    return kind

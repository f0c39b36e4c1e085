"""What is predicted, and how it is judged: the metric, the independent unit and chance.

Whatever shows or compares a score asks a ``Task``, and works none of this out again.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from eegdl.metrics import METRICS, Decisions, defined_mean
from eegdl.schema import Config
from eegdl.storage import digest

Kind = Literal["classification", "regression"]
Unit = Literal["trial", "block", "recording", "subject"]

RECORDING = ["subject", "session", "run"]
"""The columns of a trial table that tell one recording from another."""

# A class is rare below this share of the largest class: over everyone, or in a typical subject.
_RARE_OVERALL, _RARE_IN_SUBJECT = 0.6, 0.5
# Trials come in blocks if the label changes this much more rarely than in a random order,
_BLOCK_CHANGES = 0.4
# and a random order would change it often enough for that to be no accident.
_FEWEST_CHANGES = 10


class Predictions(NamedTuple):
    """What the models of some folds gave for their held-out trials."""

    rows: np.ndarray
    """``(prediction,)``: positions in the trial table. Repeated hold-outs repeat them."""
    folds: np.ndarray
    """``(prediction,)``: the fold whose model made each."""
    outputs: np.ndarray
    """``(prediction, class)`` probabilities, or ``(prediction, 1)`` numbers."""

    @classmethod
    def of(cls, tested: list[np.ndarray], outputs: list[np.ndarray]) -> Self:
        """Join each fold's positions and outputs."""
        folds = np.repeat(np.arange(len(tested)), [len(rows) for rows in tested])
        return cls(np.concatenate(tested), folds, np.concatenate(outputs))

    def subset(self, kept: np.ndarray) -> "Predictions":
        """Return the predictions that the mask ``kept`` marks."""
        return Predictions(*(column[kept] for column in self))


@dataclass(frozen=True, eq=False)
class Design:
    """Which trials got their label together, and so are one piece of evidence."""

    unit: Unit
    units: np.ndarray
    """``(trial,)``: the number of each trial's unit, from 0 in order of appearance."""
    subjects: np.ndarray
    """``(trial,)``: each trial's subject, by name."""

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        """Find the largest stretches of a trial table over which the label cannot have varied."""
        subjects = table["subject"].to_numpy()
        constant = table.groupby("subject")["label"].nunique() == 1
        if len(constant) > 1 and constant.mean() > 0.5:
            return cls("subject", _numbered(table, ["subject", "label"]), subjects)
        if len(table) > len(table.groupby(RECORDING)) and _has_one_label(table, RECORDING):
            recordings, sessions = _numbered(table, RECORDING), _numbered(table, RECORDING[:2])
            if sessions.max() < recordings.max() and _has_one_label(table, RECORDING[:2]):
                return cls("block", sessions, subjects)
            return cls("recording", recordings, subjects)
        if not table["group"].duplicated().any() and (blocks := _blocks(table)) is not None:
            return cls("block", blocks, subjects)
        return cls.of_groups(table)

    @classmethod
    def of_groups(cls, table: pd.DataFrame) -> Self:
        """Take the units that cutting made: trials, or the windows of a block or recording."""
        pooled = table["group"].duplicated(keep=False).mean() > 0.5
        return cls(
            "block" if pooled else "trial", _numbered(table, ["group"]), table["subject"].to_numpy()
        )

    @cached_property
    def first_trials(self) -> np.ndarray:
        """``(unit,)``: the position of each unit's first trial."""
        return np.unique(self.units, return_index=True)[1]

    @cached_property
    def strata(self) -> dict[str, np.ndarray]:
        """The units among which labels may be exchanged: each subject's, or all subjects."""
        if self.unit == "subject":
            return {"": np.arange(len(self.first_trials))}
        owners = pd.Series(self.subjects[self.first_trials])
        return owners.groupby(owners).indices

    def permutations(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return ``(draw, unit)``: in each draw, the unit whose label each unit takes."""
        drawn = np.empty((count, len(self.first_trials)), dtype=np.int32)
        for members in self.strata.values():
            drawn[:, members] = rng.permuted(np.tile(members, (count, 1)), axis=1)
        return drawn

    def shuffled(self, labels: np.ndarray, attempt: int = 0) -> np.ndarray:
        """Exchange ``labels`` (trial,) between units.

        A subject's draw follows from their name and ``attempt``, whoever else is selected.
        """
        drawn = labels[self.first_trials]
        for name, members in self.strata.items():
            rng = np.random.default_rng(int(digest(name)[:8], 16) + attempt)
            drawn[members] = rng.permutation(drawn[members])
        return drawn[self.units]


def _numbered(table: pd.DataFrame, columns: list[str]) -> np.ndarray:
    return table.groupby(columns, sort=False).ngroup().to_numpy()


def _has_one_label(table: pd.DataFrame, columns: list[str]) -> bool:
    return bool(table.groupby(columns)["label"].nunique().max() == 1)


def _blocks(table: pd.DataFrame) -> np.ndarray | None:
    """Number the stretches of one label, if they are far too long for a random order.

    Trials that are merely sorted by class are no blocks: files are often saved that way.
    """
    recordings = _numbered(table, RECORDING)
    labels = pd.factorize(table["label"])[0]
    starts = (np.diff(recordings, prepend=-1) != 0) | (np.diff(labels, prepend=-1) != 0)
    counts = pd.Series(labels).groupby([recordings, labels]).size()
    sizes = counts.groupby(level=0).sum()
    by_luck = (sizes - (counts**2).groupby(level=0).sum() / sizes).sum()
    changes = starts.sum() - len(sizes)
    if by_luck < _FEWEST_CHANGES or changes > _BLOCK_CHANGES * by_luck:
        return None
    is_sorted = table[starts].groupby(["subject", "label"]).size().max() == 1
    return None if is_sorted and labels.max() < _FEWEST_CHANGES else np.cumsum(starts) - 1


@dataclass(frozen=True, eq=False)
class Task:
    """A trial table's targets, and how predictions of them are scored."""

    kind: Kind
    metric: str
    """The primary metric, a key of ``METRICS``."""
    classes: tuple[str, ...]
    targets: np.ndarray
    """``(trial,)``: positions in ``classes``, or the numbers to predict."""
    design: Design
    knows_subjects: bool
    """Whether a fold's model has trained on the subjects that it is tested on."""

    @classmethod
    def of(cls, table: pd.DataFrame, classes: tuple[str, ...], config: Config) -> Self:
        """Make the task of a trial table. A single name in ``classes`` stands for a number."""
        design, knows_subjects = Design.of(table), not config.split.by_subject
        if len(classes) == 1:
            numbers = table["label"].to_numpy(dtype=float)
            task = cls("regression", "mae", classes, numbers, design, knows_subjects)
        else:
            labels = pd.Index(classes).get_indexer(table["label"]).astype(np.int64)
            task = cls("classification", "accuracy", classes, labels, design, knows_subjects)
        return replace(
            task, metric=task._usual_metric() if config.metric == "auto" else config.metric
        )

    def _usual_metric(self) -> str:
        if self.kind == "regression":
            return "mae"
        counts = self._class_counts(np.arange(len(self.design.first_trials)))
        total, own = counts.sum(axis=0), counts.min(axis=1) / counts.max(axis=1)
        rare = total.min() < _RARE_OVERALL * total.max() or own.mean() < _RARE_IN_SUBJECT
        if len(self.classes) == 2 and (self.unit == "subject" or (rare and self.unit == "trial")):
            return "roc_auc"
        return "balanced_accuracy" if rare else "accuracy"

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
        """``(unit,)``: each unit's target."""
        return self.targets[self.design.first_trials]

    @cached_property
    def _parts(self) -> np.ndarray:
        """``(unit,)``: its subject's number, or 0 where subjects are the units."""
        parts = np.zeros(len(self.design.first_trials), dtype=np.int64)
        for number, members in enumerate(self.design.strata.values()):
            parts[members] = number
        return parts

    def _class_counts(self, units: np.ndarray) -> np.ndarray:
        """``(part, class)``: how many of these units there are, in the parts that have any."""
        counts = np.zeros((len(self.design.strata), len(self.classes)))
        np.add.at(counts, (self._parts[units], self.unit_targets[units]), 1)
        return counts[counts.any(axis=1)]

    def per_trial(self) -> "Task":
        """Return the task with every trial or window as a unit of its own."""
        trials = Design("trial", np.arange(len(self.targets)), self.design.subjects)
        return replace(self, design=trials)

    def decisions(self, predictions: Predictions) -> Decisions:
        """Average each fold's outputs over the trials of a unit, which gives one decision."""
        units = self.design.units[predictions.rows]
        keys = [self._parts[units], predictions.folds, units]
        pooled = pd.DataFrame(predictions.outputs).astype(float).groupby(keys).mean()
        parts, folds, units = (pooled.index.get_level_values(i).to_numpy() for i in range(3))
        # Each fold's model has its own calibration, so ranks are taken within folds if possible.
        pools = parts * (folds.max() + 1) + folds
        mixed = pd.Series(self.unit_targets[units]).groupby(pools).nunique() > 1
        own_ranks = self.unit != "subject" and mixed.mean() > 0.5
        return Decisions(units, pooled.to_numpy(), parts, pools if own_ranks else parts)

    def by_subject(self, decisions: Decisions) -> np.ndarray:
        """Return the metric of each subject, in order of name; of all, if they are the units."""
        return METRICS[self.metric].by_part(self.unit_targets[None, decisions.units], decisions)[0]

    def value(self, predictions: Predictions) -> float:
        """Return the primary metric: the mean over the subjects that define it, or else NaN."""
        return float(defined_mean(self.by_subject(self.decisions(predictions))))

    def chance(self, tested: np.ndarray) -> float:
        """Return the most that a classifier scores on the trials ``tested`` without their signal.

        A model that knows its subjects can name each one's own largest class.
        """
        counts = self._class_counts(np.unique(self.design.units[tested]))
        shares, present = counts / counts.sum(axis=1, keepdims=True), (counts > 0).sum(axis=1)
        largest = shares.max(axis=1).mean() if self.knows_subjects else shares.mean(axis=0).max()
        evenly = np.mean(1 / present[present > 1]) if present.max() > 1 else 1 / len(self.classes)
        levels = {"accuracy": largest, "balanced_accuracy": evenly, "roc_auc": 0.5, "kappa": 0.0}
        return float(levels[self.metric])

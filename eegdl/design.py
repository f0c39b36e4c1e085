"""A study's independent units: the trials, blocks, recordings or subjects that carry a label.

A unit gets one decision, and a split keeps it on one side. The test against chance does not rely
on the right kind of unit being found: see ``eegdl.evaluation.significance``.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd

from eegdl.schema.base import is_plain_number, natural_key
from eegdl.storage import digest

Unit = Literal["trial", "block", "recording", "subject"]

RECORDING = ["subject", "session", "run"]
"""The columns of a trial table that tell one recording from another."""

FEW_CLASSES = 5
"""Labels that are numbers, with at most so many different values, are taken for classes."""

# A few trials with another label do not make a recording or a subject a mixed one. They must be
# under this share of their class, so that a rare target is never taken for a stray,
_STRAYS_OF_CLASS = 0.1
# and under this share of their recording or subject.
_STRAYS_OF_UNIT = 0.3
# A number counts as constant within units, as an age does over two visits, if under this share of
# its variance lies within them.
_VARIANCE_WITHIN = 0.05
# Trials come in blocks if the label changes this much more rarely than in a random order,
_BLOCK_CHANGES = 0.4
# and a random order would change it often enough for that to be no accident.
_FEWEST_CHANGES = 10


@dataclass(frozen=True, eq=False)
class Design:
    """Which trials got their label together, and so are one piece of evidence."""

    unit: Unit
    units: np.ndarray
    """``(trial,)``: the number of each trial's unit, from 0 in the order of ``trial_order``."""
    recordings: pd.DataFrame
    """A row per trial, with the columns ``RECORDING``."""
    between_subjects: bool = False
    """The label belongs to the person, as a diagnosis does, so no subject has a score alone."""

    @classmethod
    def of(cls, table: pd.DataFrame, is_regression: bool | None = None) -> Self:
        """Find the largest parts of a trial table within which the label is (nearly) constant.

        Args:
            table: A trial table. The order in which it lists the recordings does not matter.
            is_regression: Whether the labels are numbers to predict. By default they are, if all
                are numbers and there are more than ``FEW_CLASSES`` different ones.
        """
        if is_regression is None:
            labels = table["label"].unique()
            is_regression = len(labels) > FEW_CLASSES and all(map(is_plain_number, labels))
        order = trial_order(table)
        ordered = table.iloc[order]
        if is_regression:
            ordered = ordered.astype({"label": float})
        design = cls._as_listed(ordered, allow_strays=True)
        return replace(design, units=design.units[order.argsort()], recordings=table[RECORDING])

    @classmethod
    def of_groups(cls, table: pd.DataFrame) -> Self:
        """Take the units that the column ``group`` gives, numbered as ``of`` numbers them."""
        order = trial_order(table)
        design = cls._of_listed_groups(table.iloc[order])
        return replace(design, units=design.units[order.argsort()], recordings=table[RECORDING])

    @classmethod
    def of_earlier_releases(cls, table: pd.DataFrame) -> list[Self]:
        """Return the designs by which stored runs may have shuffled their labels."""
        return [cls._as_listed(table, allow_strays=False), cls._of_listed_groups(table)]

    @classmethod
    def _as_listed(cls, table: pd.DataFrame, allow_strays: bool) -> Self:
        def is_constant(columns: list[str]) -> bool:
            is_exactly = table.groupby(columns)["label"].nunique().max() == 1
            return bool(is_exactly) or (allow_strays and _is_nearly_constant(table, columns))

        where = table[RECORDING]
        has_one_label = table.groupby("subject")["label"].nunique() == 1
        if len(has_one_label) > 1 and is_constant(["subject"]):
            return cls("subject", _numbered(table, ["subject"]), where, True)
        if len(has_one_label) > 1 and has_one_label.mean() > 0.5:
            return cls("subject", _numbered(table, ["subject", "label"]), where, True)
        if len(table) > len(table.groupby(RECORDING)) and is_constant(RECORDING):
            recordings, sessions = _numbered(table, RECORDING), _numbered(table, RECORDING[:2])
            if sessions.max() < recordings.max() and is_constant(RECORDING[:2]):
                return cls("block", sessions, where)
            return cls("recording", recordings, where)
        if (blocks := _blocks(table.drop_duplicates("group"))) is not None:
            return cls("block", blocks[_numbered(table, ["group"])], where)
        return cls._of_listed_groups(table)

    @classmethod
    def _of_listed_groups(cls, table: pd.DataFrame) -> Self:
        are_windows = table["group"].duplicated(keep=False).mean() > 0.5
        unit: Unit = "block" if are_windows else "trial"
        return cls(unit, _numbered(table, ["group"]), table[RECORDING])

    def per_trial(self) -> Self:
        """Return the design in which every trial or window is a unit of its own."""
        return replace(self, unit="trial", units=self._order.argsort())

    @cached_property
    def subjects(self) -> np.ndarray:
        """``(trial,)``: each trial's subject, by name."""
        return self.recordings["subject"].to_numpy()

    @cached_property
    def _order(self) -> np.ndarray:
        return trial_order(self.recordings)

    @cached_property
    def first_trials(self) -> np.ndarray:
        """``(unit,)``: the position of each unit's first trial."""
        return self._order[np.unique(self.units[self._order], return_index=True)[1]]

    @cached_property
    def parts(self) -> dict[str, np.ndarray]:
        """The units that are scored together: each subject's by name, or else all of them."""
        if self.between_subjects:
            return {"": np.arange(len(self.first_trials))}
        owners = pd.Series(self.subjects[self.first_trials])
        return owners.groupby(owners).indices

    def count(self, units: np.ndarray) -> int:
        """Count different units. A subject with two labels has two decisions, but counts once."""
        if self.between_subjects and self.unit != "trial":
            return len(set(self.subjects[self.first_trials[units]]))
        return len(np.unique(units))

    def usual_labels(self, labels: np.ndarray) -> np.ndarray:
        """Return ``(unit,)``: each one's most frequent of ``labels``; of equals, the first."""
        rows = pd.DataFrame({"unit": self.units, "label": labels}).iloc[self._order]
        counts = rows.groupby(["unit", "label"])["unit"].transform("size")
        return labels[counts.groupby(rows["unit"]).idxmax().to_numpy()]

    def is_divided(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Say whether two sets of trial positions share a unit."""
        return bool(np.isin(self.units[first], self.units[second]).any())

    def shuffled(self, labels: np.ndarray, attempt: int = 0) -> np.ndarray:
        """Deal ``labels`` (trial,) out again among the units of each part.

        That leaves no link between label and signal, not even by way of the recording or of time.
        A subject's draw follows from their name and ``attempt``, whoever else is selected.
        """
        drawn = self.usual_labels(labels)
        for name, members in self.parts.items():
            rng = np.random.default_rng(int(digest(name)[:8], 16) + attempt)
            drawn[members] = rng.permutation(drawn[members])
        return drawn[self.units]


def trial_order(table: pd.DataFrame) -> np.ndarray:
    """Return the positions of a table's trials, sorted by the names of subject, session and run.

    The trials of one recording keep their order. Whatever deals out trials goes by this order, so
    that it does not matter how the files were listed.
    """
    keys = []
    for column in reversed(RECORDING):
        codes, names = pd.factorize(table[column])
        order = sorted(range(len(names)), key=lambda i: (natural_key(str(names[i])), names[i]))
        keys.append(np.argsort(order)[codes])
    return np.lexsort(keys)


def _numbered(table: pd.DataFrame, columns: list[str]) -> np.ndarray:
    return table.groupby(columns, sort=False).ngroup().to_numpy()


def _is_nearly_constant(table: pd.DataFrame, columns: list[str]) -> bool:
    """Say whether the label hardly varies among the trials that agree in ``columns``."""
    labels, groups = table["label"].reset_index(drop=True), _numbered(table, columns)
    if labels.dtype == float:
        # Recordings are set against the others of their subject, and subjects against everyone.
        wider = _numbered(table, ["subject"]) if len(columns) > 1 else np.zeros(len(table))
        within, total = (
            ((labels - labels.groupby(keys).transform("mean")) ** 2).sum()
            for keys in (groups, wider)
        )
        return bool(within < _VARIANCE_WITHIN * total)
    counts = labels.groupby([groups, labels]).transform("size")
    is_stray = counts < counts.groupby(groups).transform("max")
    usual_share = (counts / labels.groupby(groups).transform("size")).groupby(groups).max()
    return bool(
        is_stray.groupby(labels).mean().max() < _STRAYS_OF_CLASS
        and usual_share.min() > 1 - _STRAYS_OF_UNIT
    )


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

"""A study's independent units: the trials, blocks, recordings or subjects that carry a label.

A unit gets one decision, and a split keeps it on one side. The test against chance does not rely
on the right kind of unit being found: see ``eegdl.evaluation.significance``.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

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
_ROUNDING = 1e-9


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
        rows = _Rows.of(table, trial_order(table), is_regression)
        return cls._from(table, rows, *_find_units(rows, allow_strays=True))

    @classmethod
    def of_groups(cls, table: pd.DataFrame) -> Self:
        """Take the units that the column ``group`` gives, numbered as ``of`` numbers them."""
        rows = _Rows.of(table, trial_order(table))
        return cls._from(table, rows, *_groups_as_units(rows))

    @classmethod
    def of_earlier_releases(cls, table: pd.DataFrame) -> list[Self]:
        """Return the designs by which stored runs may have shuffled their labels."""
        rows = _Rows.of(table, np.arange(len(table)))
        found = [_find_units(rows, allow_strays=False), _groups_as_units(rows)]
        return [cls._from(table, rows, unit, units) for unit, units in found]

    @classmethod
    def _from(cls, table: pd.DataFrame, rows: "_Rows", unit: Unit, units: np.ndarray) -> Self:
        return cls(unit, units[rows.positions.argsort()], table[RECORDING], unit == "subject")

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
        units = self.units[self._order]
        counts = _sizes(_numbered(units, labels[self._order]))
        by_count = np.lexsort((-counts, units))
        return labels[self._order[by_count[np.unique(units[by_count], return_index=True)[1]]]]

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


def nested_numbers(table: pd.DataFrame) -> list[np.ndarray]:
    """Return the number of each row's subject, session and recording, in order of appearance."""
    columns = [table[column].to_numpy() for column in RECORDING]
    return [_numbered(*columns[:depth]) for depth in (1, 2, 3)]


class _Rows(NamedTuple):
    """A trial table's columns as numbers, in the order in which its units are to be numbered."""

    positions: np.ndarray
    subjects: np.ndarray
    sessions: np.ndarray
    recordings: np.ndarray
    groups: np.ndarray
    labels: np.ndarray
    numbers: np.ndarray | None
    """The labels' values, if they are numbers to predict."""

    @classmethod
    def of(cls, table: pd.DataFrame, order: np.ndarray, is_regression: bool = False) -> "_Rows":
        table = table.iloc[order]
        subjects, sessions, recordings = nested_numbers(table)
        groups, labels = (_numbered(table[name].to_numpy()) for name in ("group", "label"))
        numbers = table["label"].to_numpy(dtype=float) if is_regression else None
        return cls(order, subjects, sessions, recordings, groups, labels, numbers)


def _numbered(*columns: np.ndarray) -> np.ndarray:
    """Number the different rows of some columns, in order of appearance."""
    numbers = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        codes, values = pd.factorize(column)
        numbers = pd.factorize(numbers * len(values) + codes)[0]
    return numbers


def _sizes(numbers: np.ndarray) -> np.ndarray:
    """Return for each row how many rows have its number."""
    return np.bincount(numbers)[numbers]


def _find_units(rows: _Rows, allow_strays: bool) -> tuple[Unit, np.ndarray]:
    """Return the largest kind of unit that carries a label, and each row's unit."""

    def is_constant(units: np.ndarray, wider: np.ndarray) -> bool:
        is_exactly = _numbered(units, rows.labels).max() == units.max()
        return is_exactly or (allow_strays and _is_nearly_constant(rows, units, wider))

    subjects, sessions, recordings = rows.subjects, rows.sessions, rows.recordings
    if subjects.max() > 0:
        if is_constant(subjects, np.zeros_like(subjects)):
            return "subject", subjects
        by_label = _numbered(subjects, rows.labels)
        labels_per_subject = np.bincount(subjects[np.unique(by_label, return_index=True)[1]])
        if np.mean(labels_per_subject == 1) > 0.5:
            return "subject", by_label
    if recordings.max() + 1 < len(recordings) and is_constant(recordings, subjects):
        if sessions.max() < recordings.max() and is_constant(sessions, subjects):
            return "block", sessions
        return "recording", recordings
    blocks = _blocks(rows)
    return _groups_as_units(rows) if blocks is None else ("block", blocks)


def _groups_as_units(rows: _Rows) -> tuple[Unit, np.ndarray]:
    """Take the units that cutting made: trials, or the windows of a block or recording."""
    return "block" if np.mean(_sizes(rows.groups) > 1) > 0.5 else "trial", rows.groups


def _is_nearly_constant(rows: _Rows, units: np.ndarray, wider: np.ndarray) -> bool:
    """Say whether the label hardly varies within ``units``.

    A number's variance within them is measured against its variance within the ``wider`` units.
    """
    if rows.numbers is not None:
        within, total = (
            np.sum((rows.numbers - np.bincount(keys, rows.numbers)[keys] / _sizes(keys)) ** 2)
            for keys in (units, wider)
        )
        return bool(within < _VARIANCE_WITHIN * total)
    share, usual = _sizes(_numbered(units, rows.labels)) / _sizes(units), np.zeros(units.max() + 1)
    np.maximum.at(usual, units, share)
    strays = np.bincount(rows.labels, share < usual[units]) / np.bincount(rows.labels)
    return bool(strays.max() < _STRAYS_OF_CLASS and usual.min() > 1 - _STRAYS_OF_UNIT)


def _blocks(rows: _Rows) -> np.ndarray | None:
    """Number the stretches of one label, if they are far too long for a random order.

    Trials that are merely sorted by class are no blocks: files are often saved that way.
    """
    first = np.unique(rows.groups, return_index=True)[1]
    recordings, labels = rows.recordings[first], rows.labels[first]
    starts = (np.diff(recordings, prepend=-1) != 0) | (np.diff(labels, prepend=-1) != 0)
    by_luck = np.sum(1 - _sizes(_numbered(recordings, labels)) / _sizes(recordings))
    changes = starts.sum() - len(np.unique(recordings))
    if by_luck < _FEWEST_CHANGES - _ROUNDING or changes > _BLOCK_CHANGES * by_luck + _ROUNDING:
        return None
    is_sorted = _sizes(_numbered(rows.subjects[first][starts], labels[starts])).max() == 1
    if is_sorted and labels.max() < _FEWEST_CHANGES:
        return None
    return (np.cumsum(starts) - 1)[rows.groups]

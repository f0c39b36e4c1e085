"""A study's independent units: the trials, blocks, recordings or subjects that carry a label."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd

from eegdl.storage import digest

Unit = Literal["trial", "block", "recording", "subject"]

RECORDING = ["subject", "session", "run"]
"""The columns of a trial table that tell one recording from another."""

# Trials come in blocks if the label changes this much more rarely than in a random order,
_BLOCK_CHANGES = 0.4
# and a random order would change it often enough for that to be no accident.
_FEWEST_CHANGES = 10


@dataclass(frozen=True, eq=False)
class Design:
    """Which trials got their label together, and so are one piece of evidence."""

    unit: Unit
    units: np.ndarray
    """``(trial,)``: the number of each trial's unit, from 0 in order of appearance."""
    subjects: np.ndarray
    """``(trial,)``: each trial's subject, by name."""
    between_subjects: bool = False
    """The label belongs to the person, as a diagnosis does, so no subject has a score alone."""

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        """Find the largest stretches of a trial table over which the label cannot have varied."""
        subjects = table["subject"].to_numpy()
        constant = table.groupby("subject")["label"].nunique() == 1
        if len(constant) > 1 and constant.mean() > 0.5:
            return cls("subject", _numbered(table, ["subject", "label"]), subjects, True)
        if len(table) > len(table.groupby(RECORDING)) and _has_one_label(table, RECORDING):
            recordings, sessions = _numbered(table, RECORDING), _numbered(table, RECORDING[:2])
            if sessions.max() < recordings.max() and _has_one_label(table, RECORDING[:2]):
                return cls("block", sessions, subjects)
            return cls("recording", recordings, subjects)
        if (blocks := _blocks(table.drop_duplicates("group"))) is not None:
            return cls("block", blocks[_numbered(table, ["group"])], subjects)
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
        if self.between_subjects:
            return {"": np.arange(len(self.first_trials))}
        owners = pd.Series(self.subjects[self.first_trials])
        return owners.groupby(owners).indices

    def is_divided(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Say whether two sets of trial positions share a unit."""
        return bool(np.isin(self.units[first], self.units[second]).any())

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

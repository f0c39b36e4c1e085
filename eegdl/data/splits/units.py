"""What a split may not divide: subjects, sessions, runs, blocks, and trials that overlap."""

import numpy as np
import pandas as pd

from eegdl.data.trials import Trials
from eegdl.design import Design
from eegdl.schema import SplitConfig

LEVELS = (["subject"], ["subject", "session"], ["subject", "session", "run"])
_INNER_BLOCKS = 5


def split_table(trials: Trials) -> pd.DataFrame:
    """Return the trial table with what a split needs to know of each trial.

    ``unit`` must not be divided. ``stratum`` is the label, where units have to be dealt out by it.
    ``crowded`` marks a trial that shares samples with the next. ``class`` is the label, or the
    target's name where it is a number.
    """
    table = _with_units(trials.table, numeric=trials.is_regression)
    gaps = -table.groupby("recording")["onset"].diff(-1)
    crowded = np.round(gaps * trials.sfreq).abs() < trials.frame.length
    return table.assign(crowded=crowded, **{"class": np.array(trials.classes)[class_index(trials)]})


def divided_groups(trials: Trials, split: SplitConfig) -> np.ndarray | None:
    """Return ``(trial,)`` groups in which a class's only block is divided; None if there is none.

    Its stretches get negative numbers. Hold-out alone divides it, as nothing else could test that
    class, and the results then say that the score cannot be compared with chance.
    """
    table, is_holdout = trials.table, split.scheme == "within_subject" and split.by == "holdout"
    if not is_holdout or trials.is_regression or "tiled" not in table:
        return None
    is_only = table.groupby(["subject", "label"])["group"].transform("nunique") == 1
    is_block = table.groupby("recording")["label"].transform("nunique") > 1
    if not (lone := is_only & is_block & table["tiled"]).any():
        return None
    windows = table.groupby("group")["group"]
    stretch = windows.cumcount() * _INNER_BLOCKS // windows.transform("size")
    return np.where(lone, -1 - _INNER_BLOCKS * table["group"] - stretch, table["group"])


def class_index(trials: Trials) -> np.ndarray:
    """``(trial,)``: each trial's position in ``classes``. Numbers to predict are one class."""
    return trials.labels if not trials.is_regression else np.zeros(len(trials), dtype=int)


def _with_units(table: pd.DataFrame, numeric: bool) -> pd.DataFrame:
    design = Design.of(table)
    if design.between_subjects:
        labels = table["label"].astype(float) if numeric else table["label"]
        return table.assign(unit=design.units, stratum=labels)
    units = table.assign(unit=design.units)
    spread = units.groupby(["subject"] if numeric else ["subject", "label"])["unit"].nunique()
    if design.unit == "trial" or spread.min() < 2:  # A class's only unit cannot be held out.
        return table.assign(unit=table["group"], stratum="")
    return units.assign(stratum="" if numeric else table["label"])


def inner_groups(
    table: pd.DataFrame, index: np.ndarray, split: SplitConfig, *, numeric: bool = False
) -> np.ndarray:
    """Number the units of a training side, for validation and search to hold out whole.

    They are the outer split's units. Where the side has only one, they are the next finer kind:
    subjects, sessions, runs, then contiguous blocks. ``numeric`` says that the labels are numbers
    to predict, which need not recur as a class must.
    """
    rows = (table if "unit" in table else _with_units(table, numeric)).iloc[index]
    if split.by_subject:
        first = 0
    else:
        first = 1 if split.scheme == "cross_session" else 2 if split.by == "run" else 3
    for columns in LEVELS[first:]:
        groups = rows.groupby(columns, sort=False).ngroup().to_numpy()
        if groups.max() > 0:
            return groups
    return contiguous_blocks(rows, _INNER_BLOCKS)


def contiguous_blocks(rows: pd.DataFrame, most: int) -> np.ndarray:
    """Number up to ``most`` contiguous blocks of whole units, with a share of each stratum."""
    position, units = pd.factorize(rows["unit"])
    count = min(most, len(units))
    strata = rows.groupby("unit", sort=False)["stratum"].first()
    sizes = strata.groupby(strata).transform("size").to_numpy()
    if sizes.min() >= count:
        return (strata.groupby(strata).cumcount().to_numpy() * count // sizes)[position]
    return (strata.to_numpy().argsort(kind="stable").argsort())[position] % count


def overlapping(trials: Trials, index: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Mark the trials of ``index`` whose window shares samples with one of ``others``."""
    if not len(others):
        return np.zeros(len(index), dtype=bool)
    samples = np.round(trials.table["onset"].to_numpy() * trials.sfreq).astype(np.int64)
    clock = (trials.table["recording"].to_numpy().astype(np.int64) << 40) + samples
    held, length = np.sort(clock[others]), trials.frame.length
    return np.searchsorted(held, clock[index] - length, "right") < np.searchsorted(
        held, clock[index] + length, "left"
    )

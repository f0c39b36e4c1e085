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

    ``unit`` must not be divided, and ``class`` is its label, or the target's name where that is a
    number. ``stratum`` is a number to sort by, where units have to be dealt out by their label.
    ``crowded`` marks a trial that shares samples with the next.
    """
    table = _with_units(trials.table, numeric=trials.is_regression)
    gaps = -table.groupby("recording")["onset"].diff(-1)
    crowded = np.round(gaps * trials.sfreq).abs() < trials.frame.length
    if trials.is_regression:
        table["class"] = trials.classes[0]
    return table.assign(crowded=crowded)


def divided_groups(trials: Trials, split: SplitConfig) -> np.ndarray | None:
    """Return ``(trial,)`` groups in which a class's only block is divided; None if there is none.

    Its stretches get negative numbers. Hold-out alone divides it, as nothing else could test that
    class, and the results then say that the score cannot be tested against chance. A class's only
    recording is divided likewise if there are no other subjects to test on.
    """
    table, is_holdout = trials.table, split.scheme == "within_subject" and split.by == "holdout"
    if not is_holdout or trials.is_regression or "tiled" not in table:
        return None
    is_only = table.groupby(["subject", "label"])["group"].transform("nunique") == 1
    is_block = table.groupby("recording")["label"].transform("nunique") > 1
    has_no_others = table["subject"].nunique() == 1
    if not (lone := is_only & (is_block | has_no_others) & table["tiled"]).any():
        return None
    windows = table.groupby("group")["group"]
    stretch = windows.cumcount() * _INNER_BLOCKS // windows.transform("size")
    return np.where(lone, -1 - _INNER_BLOCKS * table["group"] - stretch, table["group"])


def class_index(trials: Trials) -> np.ndarray:
    """``(trial,)``: each trial's position in ``classes``. Numbers to predict are one class."""
    return np.zeros(len(trials), dtype=int) if trials.is_regression else trials.labels


def _with_units(table: pd.DataFrame, numeric: bool) -> pd.DataFrame:
    design = Design.of(table, numeric)
    labels = design.usual_labels(table["label"].to_numpy())
    # Classes are numbered as they occur, so that their names decide nothing.
    strata = (labels.astype(float) if numeric else pd.factorize(labels)[0])[design.units]
    whole = table.assign(unit=design.units, stratum=strata, **{"class": labels[design.units]})
    if design.between_subjects:
        return whole
    spread = whole.groupby(["subject"] if numeric else ["subject", "class"])["unit"].nunique()
    if design.unit == "trial" or spread.min() < 2:  # A class's only unit cannot be held out.
        return table.assign(unit=table["group"], stratum=0, **{"class": table["label"]})
    return whole.assign(stratum=0) if numeric else whole


def inner_groups(
    table: pd.DataFrame, index: np.ndarray, split: SplitConfig, *, numeric: bool = False
) -> np.ndarray:
    """Number the units of a training side, for validation and search to hold out whole.

    They are the outer split's units. Where the side has only one, they are the next finer kind:
    subjects, sessions, runs, then contiguous blocks.

    Args:
        table: The whole trial table.
        index: The positions of the training side.
        split: The outer split.
        numeric: Whether the labels are numbers to predict, which need not recur as a class must.

    Returns:
        A group number for each position in ``index``.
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
    """Mark the trials whose window shares samples with that of another set.

    Args:
        trials: All trials.
        index: The positions to examine. The result has a flag for each.
        others: The positions of the other set.
    """
    if not len(others):
        return np.zeros(len(index), dtype=bool)
    samples = np.round(trials.table["onset"].to_numpy() * trials.sfreq).astype(np.int64)
    clock = (trials.table["recording"].to_numpy().astype(np.int64) << 40) + samples
    held, length = np.sort(clock[others]), trials.frame.length
    return np.searchsorted(held, clock[index] - length, "right") < np.searchsorted(
        held, clock[index] + length, "left"
    )

"""``split.calibration``: a test person's first trials, which are learnt from and not scored."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eegdl.data.splits.units import overlapping
from eegdl.data.trials import Trials
from eegdl.design import Design, trial_order
from eegdl.errors import EegdlError, listed
from eegdl.schema import SplitConfig
from eegdl.schema.run import CALIBRATION_WEIGHT

if TYPE_CHECKING:
    from eegdl.data.splits.folds import Fold


def places_in_subject(table: pd.DataFrame) -> np.ndarray:
    """Return ``(trial,)``: how many trials of the same subject come before each one."""
    order = trial_order(table)
    return table.iloc[order].groupby("subject").cumcount().to_numpy()[order.argsort()]


def with_calibration(
    trials: Trials, table: pd.DataFrame, split: SplitConfig, folds: list["Fold"]
) -> list["Fold"]:
    """Move each test person's first trials from the test side to the training side.

    A block or recording with one label is not scored at all if it begins among those trials.

    Args:
        trials: All trials.
        table: Their ``split_table``.
        split: Says how many trials are learnt from, and how many are not scored.
        folds: Folds that test whole subjects.
    """
    if not split.n_unscored:
        return folds
    if Design.of(trials.table, trials.is_regression).between_subjects:
        raise EegdlError(
            "Each subject has one label, so a test person's first trials would give the answer "
            "away. Remove split.calibration and split.scored_after."
        )
    places = pd.Series(places_in_subject(table))
    starts = places.groupby(table["unit"].to_numpy()).transform("min").to_numpy()
    is_scored, is_learnt = starts >= split.n_unscored, places.to_numpy() < split.calibration
    subjects, moved = table["subject"].to_numpy(), []
    for fold in folds:
        test, first = fold.test[is_scored[fold.test]], fold.test[is_learnt[fold.test]]
        if spent := sorted(set(subjects[fold.test]) - set(subjects[test])):
            key = "calibration" if split.calibration == split.n_unscored else "scored_after"
            raise EegdlError(
                f"Subject {listed(spent)} has nothing left to score after the first "
                f"{split.n_unscored} trials and their blocks. Lower split.{key}, or leave the "
                "subject out."
            )
        overlaps = overlapping(trials, first, test)
        train, purged = np.union1d(fold.train, first[~overlaps]), fold.purged + int(overlaps.sum())
        moved.append(replace(fold, train=train, test=test, purged=purged))
    return moved


def is_calibration(table: pd.DataFrame, split: SplitConfig, fold: "Fold") -> np.ndarray:
    """Mark the trials of ``fold.train`` that are among a test person's first.

    Args:
        table: The trial table.
        split: Says how many they are.
        fold: Positions in the table.
    """
    if not split.calibration:
        return np.zeros(len(fold.train), dtype=bool)
    subjects = table["subject"]
    is_tested = subjects.isin(subjects.iloc[fold.test].unique()).to_numpy()
    is_first = places_in_subject(table) < split.calibration
    if (is_tested & ~is_first)[fold.train].any():  # Such a fold does not hold people out.
        return np.zeros(len(fold.train), dtype=bool)
    return is_tested[fold.train]


def calibration_counts(table: pd.DataFrame, split: SplitConfig, fold: "Fold") -> np.ndarray:
    """Return how many times each trial of ``fold.train`` counts.

    Args:
        table: The trial table.
        split: Says how many of a test person's trials calibrate.
        fold: Positions in the table.
    """
    return np.where(is_calibration(table, split, fold), CALIBRATION_WEIGHT, 1)


def weighted_fold(table: pd.DataFrame, split: SplitConfig, fold: "Fold") -> "Fold":
    """Give the calibration trials their weight by repeating them, which any model can take.

    Args:
        table: The trial table.
        split: Says how many of a test person's trials calibrate.
        fold: Positions in the table.
    """
    return replace(fold, train=fold.train.repeat(calibration_counts(table, split, fold)))

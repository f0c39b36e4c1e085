"""A fold's three sides: purged of overlap, with validation data carved out, and checked."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eegdl.data.splits.calibration import is_calibration, with_calibration
from eegdl.data.splits.schemes import held_count, outer_sides
from eegdl.data.splits.units import (
    LEVELS,
    class_index,
    divided_groups,
    inner_groups,
    overlapping,
    split_table,
)
from eegdl.data.trials import Trials
from eegdl.design import trial_order
from eegdl.errors import EegdlError, listed
from eegdl.schema import SplitConfig


@dataclass(frozen=True, eq=False)
class Fold:
    """Positions in the trial table. Each side lists them as ``trial_order`` does."""

    train: np.ndarray
    validation: np.ndarray
    test: np.ndarray
    purged: int = 0
    """Training-side trials left out because they share samples with a held-out trial."""


def make_folds(trials: Trials, split: SplitConfig) -> list[Fold]:
    """Return the folds of a cross-validation."""
    trials, order = _in_order(trials)
    table = split_table(trials)
    if (groups := divided_groups(trials, split)) is not None:
        table = table.assign(unit=np.where(groups < 0, groups, table["unit"]))
    sides = outer_sides(table, split)
    folds = [_fold(trials, table, split, number, *pair) for number, pair in enumerate(sides)]
    return [_as_listed(fold, order) for fold in with_calibration(trials, table, split, folds)]


def final_fold(trials: Trials, split: SplitConfig, rows: np.ndarray | None = None) -> Fold:
    """Return the fold of a model to deploy, which has no test side.

    Args:
        trials: All trials.
        split: Says how much to validate on. Its ``train_trials`` does not thin this fold.
        rows: The positions to learn from; by default all.
    """
    trials, order = _in_order(trials)
    side = np.arange(len(trials)) if rows is None else np.flatnonzero(np.isin(order, rows))
    whole = split.model_copy(update={"train_trials": None})
    return _as_listed(_fold(trials, split_table(trials), whole, len(trials), side, side[:0]), order)


def _in_order(trials: Trials) -> tuple[Trials, np.ndarray]:
    """Sort the table, but not the signal, which no split reads. Return the former positions too."""
    order = trial_order(trials.table)
    return replace(trials, table=trials.table.iloc[order].reset_index(drop=True)), order


def _as_listed(fold: Fold, order: np.ndarray) -> Fold:
    return Fold(order[fold.train], order[fold.validation], order[fold.test], fold.purged)


def check_disjoint(trials: Trials, fold: Fold, split: SplitConfig) -> None:
    """Raise unless the three sides share no trial, no group, no sample and no unit of the split.

    A test person's calibration trials may train, if they share no group or sample with the test.

    Args:
        trials: All trials.
        fold: The sides to check.
        split: Says which of subjects, sessions and runs must be on one side.
    """
    table = trials.table
    if (groups := divided_groups(trials, split)) is not None:
        table = table.assign(group=groups)
    always = [["group"], *([["subject"]] if split.by_subject else [])]
    # A training side of one session or run validates on a part of it.
    of_test = [*always]
    if split.scheme == "cross_session" or split.by == "run":
        of_test.append(LEVELS[1 if split.scheme == "cross_session" else 2])
    calibrates = is_calibration(table, split, fold)
    for first, second, units in (
        (fold.train, fold.validation, always),
        (fold.train[~calibrates], fold.test, of_test),
        (fold.train[calibrates], fold.test, [["group"]]),
        (fold.validation, fold.test, of_test),
    ):
        shared = overlapping(trials, first, second).any()
        for columns in units:
            keys = table.groupby(columns).ngroup().to_numpy()
            shared |= np.isin(keys[first], keys[second]).any()
        if shared:
            raise EegdlError("A fold's sides are not disjoint. Train again in a new --out folder.")


def _fold(
    trials: Trials,
    table: pd.DataFrame,
    split: SplitConfig,
    number: int,
    side: np.ndarray,
    test: np.ndarray,
) -> Fold:
    """Carve validation data from a training side, and thin what remains."""
    rng = np.random.default_rng([split.seed, number])
    size = len(side)
    side = side[~overlapping(trials, side, test)]
    held = _validation(table, side, split, rng)
    train, validation = side[~held], side[held]
    train = train[~overlapping(trials, train, validation)]
    purged = size - len(train) - len(validation)
    if split.train_trials:
        train = _thinned(trials, train, split.train_trials, rng)
    absent = set(trials.classes) - set(table["class"].array[train].unique())
    if absent:
        tested = listed(trials.table["subject"].iloc[test].unique()) or "none"
        raise EegdlError(
            f"Class '{min(absent)}' has no training trials in the fold that tests subject "
            f"{tested}. Leave the class or the subject out, or choose another split "
            "(split.by=holdout suits trials that are sorted by class)."
        )
    return Fold(train, validation, test, purged)


def _validation(
    table: pd.DataFrame, side: np.ndarray, split: SplitConfig, rng: np.random.Generator
) -> np.ndarray:
    if not split.validation or not len(side):
        return np.zeros(len(side), dtype=bool)
    groups = inner_groups(table, side, split)
    by_subject = split.by_subject
    total = table["subject"].iloc[side].nunique() if by_subject else groups.max() + 1
    count = held_count(split.validation, total) if split.validation < 1 else int(split.validation)
    if count >= total:
        unit = "subjects" if by_subject else "sessions, runs or blocks"
        raise EegdlError(
            f"split.validation={split.validation} leaves nothing to train on: a training side has "
            f"{total} {unit}. Lower it."
        )
    order = rng.permutation(total)
    if by_subject:  # Subjects of each label take turns.
        strata = table["stratum"].iloc[side].groupby(groups).first().iloc[order]
        order = order[np.argsort(strata.groupby(strata).cumcount().to_numpy(), kind="stable")]
    return np.isin(groups, order[:count])


def _thinned(trials: Trials, train: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw trials in the classes' proportions. A smaller draw is part of a larger one."""
    if count > len(train):
        raise EegdlError(
            f"split.train_trials={count} is more than the {len(train)} training trials of a fold. "
            "Lower it."
        )
    labels, rank = class_index(trials)[train], np.empty(len(train))
    for label in pd.unique(labels):
        members = labels == label
        rank[members] = rng.permutation(members.sum()) / members.sum()
    return np.sort(train[np.argsort(rank, kind="stable")[:count]])

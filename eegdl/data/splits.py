"""Folds, made from the trial table alone."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegdl.data.trials import Trials
from eegdl.design import Design
from eegdl.errors import EegdlError, listed
from eegdl.schema import SplitConfig
from eegdl.schema.base import is_selected, natural_key

_LEVELS = (["subject"], ["subject", "session"], ["subject", "session", "run"])
_INNER_BLOCKS = 5
# Trials that overlap are held out in up to so many stretches, of at least so many trials.
_STRETCHES, _SHORTEST_STRETCH = 20, 10

Sides = Iterator[tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Fold:
    """Positions in the trial table."""

    train: np.ndarray
    validation: np.ndarray
    test: np.ndarray
    purged: int = 0
    """Training-side trials left out because they share samples with a held-out trial."""


def make_folds(trials: Trials, split: SplitConfig) -> list[Fold]:
    """Return the folds of a cross-validation."""
    table = _for_splitting(trials)
    if (parts := _parts(trials, split)) is not None:
        table = table.assign(unit=np.where(parts < 0, parts, table["unit"]))
    sides = _subject_sides(table, split) if split.by_subject else _own_sides(table, split)
    return [_fold(trials, table, split, number, *pair) for number, pair in enumerate(sides)]


def final_fold(trials: Trials, split: SplitConfig, rows: np.ndarray | None = None) -> Fold:
    """Return the fold of the model that learns from every trial, or from all ``rows``.

    It has no test side, and ``split.train_trials`` does not thin it.
    """
    side = np.arange(len(trials)) if rows is None else rows
    whole = split.model_copy(update={"train_trials": None})
    return _fold(trials, _for_splitting(trials), whole, len(trials), side, side[:0])


def _for_splitting(trials: Trials) -> pd.DataFrame:
    """Return the trial table with what a split needs to know of each trial.

    ``unit`` must not be divided. ``stratum`` is the label, where units have to be dealt out by it.
    ``crowded`` marks a trial that shares samples with the next.
    """
    table = _with_units(trials.table, numeric=len(trials.classes) == 1)
    gaps = -table.groupby("recording")["onset"].diff(-1)
    crowded = np.round(gaps * trials.sfreq).abs() < trials.frame.length
    return table.assign(
        crowded=crowded, **{"class": np.array(trials.classes)[_class_index(trials)]}
    )


def _parts(trials: Trials, split: SplitConfig) -> np.ndarray | None:
    """Return ``(trial,)`` groups in which a class's only block is divided; None if there is none.

    Its stretches get negative numbers. Hold-out alone divides it, as nothing else could test that
    class, and the results then say that the score cannot be compared with chance.
    """
    table, is_holdout = trials.table, split.scheme == "within_subject" and split.by == "holdout"
    if not is_holdout or len(trials.classes) == 1 or "tiled" not in table:
        return None
    is_only = table.groupby(["subject", "label"])["group"].transform("nunique") == 1
    is_block = table.groupby("recording")["label"].transform("nunique") > 1
    if not (lone := is_only & is_block & table["tiled"]).any():
        return None
    windows = table.groupby("group")["group"]
    stretch = windows.cumcount() * _INNER_BLOCKS // windows.transform("size")
    return np.where(lone, -1 - _INNER_BLOCKS * table["group"] - stretch, table["group"])


def _class_index(trials: Trials) -> np.ndarray:
    """``(trial,)``: each trial's position in ``classes``. Numbers to predict are one class."""
    return trials.labels if len(trials.classes) > 1 else np.zeros(len(trials), dtype=int)


def _with_units(table: pd.DataFrame, numeric: bool = False) -> pd.DataFrame:
    design = Design.of(table)
    if design.between_subjects:
        labels = table["label"].astype(float) if numeric else table["label"]
        return table.assign(unit=design.units, stratum=labels)
    units = table.assign(unit=design.units)
    spread = units.groupby(["subject"] if numeric else ["subject", "label"])["unit"].nunique()
    if design.unit == "trial" or spread.min() < 2:  # A class's only unit cannot be held out.
        return table.assign(unit=table["group"], stratum="")
    return units.assign(stratum="" if numeric else table["label"])


def inner_groups(table: pd.DataFrame, index: np.ndarray, split: SplitConfig) -> np.ndarray:
    """Number the units of a training side, for validation and search to hold out whole.

    They are the outer split's units. Where the side has only one, they are the next finer kind:
    subjects, sessions, runs, then contiguous blocks.
    """
    rows = (table if "unit" in table else _with_units(table)).iloc[index]
    if split.by_subject:
        first = 0
    else:
        first = 1 if split.scheme == "cross_session" else 2 if split.by == "run" else 3
    for columns in _LEVELS[first:]:
        groups = rows.groupby(columns, sort=False).ngroup().to_numpy()
        if groups.max() > 0:
            return groups
    return _blocks(rows, _INNER_BLOCKS)


def check_disjoint(trials: Trials, fold: Fold, split: SplitConfig) -> None:
    """Raise unless the three sides share no trial, no group, no sample and no unit of the split."""
    units, table = [["group"]], trials.table
    if (parts := _parts(trials, split)) is not None:
        table = table.assign(group=parts)
    if split.by_subject:
        units.append(_LEVELS[0])
    sides = (fold.train, fold.validation, fold.test)
    for first, second in ((0, 1), (0, 2), (1, 2)):
        if second == 2 and (split.scheme == "cross_session" or split.by == "run"):
            units.append(_LEVELS[1 if split.scheme == "cross_session" else 2])
        shared = overlapping(trials, sides[first], sides[second]).any()
        for columns in units:
            keys = table.groupby(columns).ngroup().to_numpy()
            shared |= np.isin(keys[sides[first]], keys[sides[second]]).any()
        if shared:
            raise EegdlError("A fold's sides are not disjoint. Train again in a new --out folder.")


def _subject_sides(table: pd.DataFrame, split: SplitConfig) -> Sides:
    subjects = np.array(sorted(table["subject"].unique(), key=natural_key), dtype=object)
    if len(subjects) < 2:
        raise EegdlError(
            f"split.scheme={split.scheme} tests on unseen subjects, and there is only subject "
            f"{subjects[0]}. Add subjects, or set split.scheme=within_subject."
        )
    if split.scheme == "fixed":
        groups = [_test_subjects(subjects, split)]
    elif split.scheme == "subject_kfold":
        groups = _subject_groups(subjects, table.groupby("subject")["stratum"].first(), split)
    else:
        groups = list(subjects[:, None])
    for held in groups:
        test = table["subject"].isin(held).to_numpy()
        yield np.flatnonzero(~test), np.flatnonzero(test)


def _test_subjects(subjects: np.ndarray, split: SplitConfig) -> np.ndarray:
    if not split.test_subjects:
        raise EegdlError(
            "split.scheme=fixed needs split.test_subjects, such as "
            f"split.test_subjects={subjects[-1]}."
        )
    absent = [
        wanted
        for wanted in split.test_subjects
        if not any(is_selected(name, (wanted,)) for name in subjects)
    ]
    held = subjects[[is_selected(name, split.test_subjects) for name in subjects]]
    if absent or len(held) == len(subjects):
        cause = f"names {listed(absent)}, who have no trials" if absent else "names everyone"
        raise EegdlError(
            f"split.test_subjects {cause}. Name some but not all of {listed(subjects)}."
        )
    return held


def _subject_groups(
    subjects: np.ndarray, strata: pd.Series, split: SplitConfig
) -> list[np.ndarray]:
    """Divide the subjects in order; or, if each has one label, so that folds get all labels."""
    if split.folds > len(subjects):
        raise EegdlError(
            f"split.folds={split.folds} is more folds than the {len(subjects)} subjects. Set "
            f"split.folds to {len(subjects)} or fewer, or split.scheme=leave_one_subject_out."
        )
    if split.shuffle:
        subjects = np.random.default_rng(split.seed).permutation(subjects)
    if strata.nunique() == 1:
        return np.array_split(subjects, split.folds)
    by_label = subjects[np.argsort(strata[subjects].to_numpy(), kind="stable")]
    return [by_label[fold :: split.folds] for fold in range(split.folds)]


def _own_sides(table: pd.DataFrame, split: SplitConfig) -> Sides:
    """Split each subject's own trials."""
    for subject in sorted(table["subject"].unique(), key=natural_key):
        index = np.flatnonzero(table["subject"] == subject)
        for test in _held_out(table.iloc[index], split, subject):
            yield index[~test], index[test]


def _held_out(rows: pd.DataFrame, split: SplitConfig, subject: str) -> list[np.ndarray]:
    if split.scheme == "cross_session" and split.test_sessions:
        test = rows["session"].map(lambda name: is_selected(name, split.test_sessions)).to_numpy()
        if test.all() or not test.any():
            raise EegdlError(
                f"split.test_sessions must name some but not all sessions of subject {subject}, "
                f"which are {listed(rows['session'].unique())}."
            )
        return [test]
    if split.scheme == "cross_session" or split.by == "run":
        unit = "session" if split.scheme == "cross_session" else "run"
        groups = rows.groupby(["session", unit], sort=False).ngroup().to_numpy()
        if groups.max() == 0:
            raise EegdlError(
                f"Subject {subject} has only one {unit}, so none can be held out. Leave the "
                "subject out, or set split.scheme=within_subject split.by=block."
            )
    elif split.by == "block":
        if rows["group"].nunique() < split.folds:
            raise EegdlError(
                f"split.folds={split.folds} is more folds than the {rows['group'].nunique()} "
                f"trials or whole recordings of subject {subject}. Lower split.folds."
            )
        groups = _blocks(rows, split.folds)
    else:
        rng = np.random.default_rng(split.seed)
        return [_random_share(rows, split.test_fraction, rng) for _ in range(split.repeats)]
    return [groups == group for group in range(groups.max() + 1)]


def _blocks(rows: pd.DataFrame, most: int) -> np.ndarray:
    """Number up to ``most`` contiguous blocks of whole units, with a share of each stratum."""
    position, units = pd.factorize(rows["unit"])
    count = min(most, len(units))
    strata = rows.groupby("unit", sort=False)["stratum"].first()
    sizes = strata.groupby(strata).transform("size").to_numpy()
    if sizes.min() >= count:
        return (strata.groupby(strata).cumcount().to_numpy() * count // sizes)[position]
    return (strata.to_numpy().argsort(kind="stable").argsort())[position] % count


def _random_share(rows: pd.DataFrame, share: float, rng: np.random.Generator) -> np.ndarray:
    """Mark a share of each class's units.

    Single trials that overlap would each cost their neighbours, so those go in stretches.
    """
    stretches = min(_STRETCHES, len(rows) // _SHORTEST_STRETCH)
    if rows["crowded"].mean() > 0.5 and stretches > 2:
        chosen = rng.permutation(stretches)[: _count(share, stretches)]
        return np.isin(_blocks(rows, stretches), chosen)
    held = []
    for label, members in rows.groupby("class"):
        units = members["unit"].unique()
        if len(units) < 2:
            raise EegdlError(
                f"Subject {members['subject'].iloc[0]} has one trial or whole recording of class "
                f"'{label}', which cannot be on both sides. Use a subject-wise split.scheme."
            )
        held += list(rng.permutation(units)[: _count(share, len(units))])
    return rows["unit"].isin(held).to_numpy()


def _count(share: float, total: int) -> int:
    return max(1, min(round(share * total), total - 1))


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
    absent = set(trials.classes) - set(table["class"].iloc[train])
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
    count = _count(split.validation, total) if split.validation < 1 else int(split.validation)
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
    labels, rank = _class_index(trials)[train], np.empty(len(train))
    for label in np.unique(labels):
        members = labels == label
        rank[members] = rng.permutation(members.sum()) / members.sum()
    return np.sort(train[np.argsort(rank, kind="stable")[:count]])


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

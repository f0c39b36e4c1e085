"""Which trials each fold tests, for each value of ``split.scheme``."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from eegdl.data.splits.units import contiguous_blocks
from eegdl.errors import EegdlError, listed
from eegdl.schema import SplitConfig
from eegdl.schema.base import is_selected, natural_key, unmatched

# Trials that overlap are held out in up to so many stretches, of at least so many trials.
_STRETCHES, _SHORTEST_STRETCH = 20, 10

Sides = Iterator[tuple[np.ndarray, np.ndarray]]


def outer_sides(table: pd.DataFrame, split: SplitConfig) -> Sides:
    """Yield each fold's training and test side, as positions in a ``split_table``."""
    return _subject_sides(table, split) if split.by_subject else _own_sides(table, split)


def held_count(share: float, total: int) -> int:
    """Return how many of ``total`` to hold out: a share of them, but never none or all."""
    return max(1, min(round(share * total), total - 1))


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
    absent = unmatched(split.test_subjects, subjects)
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
        groups = contiguous_blocks(rows, split.folds)
    else:
        rng = np.random.default_rng(split.seed)
        return [_random_share(rows, split.test_fraction, rng) for _ in range(split.repeats)]
    return [groups == group for group in range(groups.max() + 1)]


def _random_share(rows: pd.DataFrame, share: float, rng: np.random.Generator) -> np.ndarray:
    """Mark a share of each class's units.

    Single trials that overlap would each cost their neighbours, so those go in stretches.
    """
    stretches = min(_STRETCHES, len(rows) // _SHORTEST_STRETCH)
    if rows["crowded"].mean() > 0.5 and stretches > 2:
        chosen = rng.permutation(stretches)[: held_count(share, stretches)]
        return np.isin(contiguous_blocks(rows, stretches), chosen)
    held = []
    for label, members in rows.groupby("class", sort=False):
        units = members["unit"].unique()
        if len(units) < 2:
            raise EegdlError(
                f"Subject {members['subject'].iloc[0]} has one trial or whole recording of class "
                f"'{label}', which cannot be on both sides. Record more of that class, or use a "
                "subject-wise split.scheme."
            )
        held += list(rng.permutation(units)[: held_count(share, len(units))])
    return rows["unit"].isin(held).to_numpy()

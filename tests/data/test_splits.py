from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import KFold

from eegdl import EegdlError
from eegdl.data.splits import Fold, check_disjoint, final_fold, inner_groups, make_folds
from eegdl.schema import SplitConfig
from support.tiny import table_trials, with_table


def units(trials, index, *columns):
    return set(trials.table.iloc[index][list(columns)].itertuples(index=False, name=None))


def test_subject_folds_are_scikit_learns_in_numeric_order():
    trials = table_trials(subjects=23, sessions=1, runs=1)
    folds = make_folds(trials, SplitConfig(folds=10))
    for fold, (_, held) in zip(folds, KFold(10).split(range(23)), strict=True):
        assert units(trials, fold.test, "subject") == {(str(i + 1),) for i in held}


SCHEMES = [
    ({"folds": 3, "shuffle": True}, ["subject"]),
    ({"scheme": "leave_one_subject_out"}, ["subject"]),
    ({"scheme": "cross_session"}, ["subject", "session"]),
    ({"scheme": "within_subject", "by": "run"}, ["subject", "session", "run"]),
    ({"scheme": "within_subject", "folds": 4}, ["group"]),
]


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(SCHEMES), st.integers(4, 6), st.sampled_from([0, 1, 0.3]), st.integers(0, 9))
def test_each_trial_is_tested_once_and_no_unit_is_on_two_sides(scheme, subjects, validation, seed):
    options, columns = scheme
    trials = table_trials(subjects, sessions=3)
    split = SplitConfig(**options, validation=validation, seed=seed)
    folds = make_folds(trials, split)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(trials)))
    for fold in folds:
        check_disjoint(trials, fold, split)
        train, held, test = (
            units(trials, side, *columns) for side in (fold.train, fold.validation, fold.test)
        )
        assert len(train | held | test) == len(train) + len(held) + len(test)
        assert bool(held) == bool(validation)
        if len(columns) > 1 or columns == ["group"]:
            assert units(trials, fold.train, "subject") == units(trials, fold.test, "subject")


def test_named_test_sessions():
    trials = table_trials(subjects=2)
    folds = make_folds(trials, SplitConfig(scheme="cross_session", test_sessions=2))
    assert [units(trials, fold.test, "subject", "session") for fold in folds] == [
        {("1", "2")},
        {("2", "2")},
    ]


def test_blocks_are_contiguous_and_overlapping_neighbours_are_purged():
    trials = table_trials(1, 1, 1, trials=30, spacing=0.5)  # Each window touches three on a side.
    middle = make_folds(trials, SplitConfig(scheme="within_subject", folds=3))[1]
    assert middle.test.tolist() == list(range(10, 20))
    assert middle.train.tolist() == [*range(7), *range(23, 30)]
    assert middle.purged == 6


def test_repeated_holdout_is_stratified_and_keeps_whole_recordings_together():
    trials = table_trials(1, 1, runs=20, trials=3)
    recording = trials.table["recording"]
    trials = with_table(trials, group=recording, label=np.where(recording < 10, "a", "b"))
    folds = make_folds(trials, SplitConfig(scheme="within_subject", by="holdout", repeats=5))
    assert len({tuple(fold.test) for fold in folds}) == 5
    for fold in folds:
        assert np.bincount(trials.labels[fold.test]).tolist() == [9, 9]
        assert not units(trials, fold.train, "run") & units(trials, fold.test, "run")


def test_fewer_training_trials_are_balanced_and_nested():
    trials = table_trials()
    small, large = (make_folds(trials, SplitConfig(folds=2, train_trials=n))[0] for n in (10, 20))
    assert np.bincount(trials.labels[small.train]).tolist() == [5, 5]
    assert set(small.train) < set(large.train)
    assert small.test.tolist() == large.test.tolist()


def test_inner_groups_fall_back_to_the_next_finer_unit():
    trials = table_trials(subjects=1)
    first_session = np.arange(12)
    groups = inner_groups(trials.table, first_session, SplitConfig(scheme="cross_session"))
    assert groups.tolist() == [0] * 6 + [1] * 6
    assert len(final_fold(trials, SplitConfig(scheme="cross_session")).train) == len(trials)


def test_the_runners_check_catches_a_subject_on_both_sides():
    fold = Fold(np.arange(10), np.arange(0), np.arange(12, 20))
    with pytest.raises(EegdlError, match="not disjoint"):
        check_disjoint(table_trials(), fold, SplitConfig())


@pytest.mark.parametrize(
    ("shape", "options", "words"),
    [
        ({}, {"folds": 5}, "more folds than the 4 subjects"),
        ({"subjects": 1}, {"folds": 2}, "within_subject"),
        ({"sessions": 1}, {"scheme": "cross_session"}, "only one session"),
        ({}, {"folds": 2, "validation": 2}, "nothing to train on"),
        ({}, {"folds": 2, "train_trials": 999}, "train_trials"),
        ({}, {"scheme": "cross_session", "test_sessions": 7}, "test_sessions"),
    ],
)
def test_impossible_splits_name_their_cause(shape, options, words):
    with pytest.raises(EegdlError, match=words):
        make_folds(table_trials(**shape), SplitConfig(**options))


def test_a_class_that_only_the_test_subject_has_is_refused():
    trials = table_trials(subjects=2)
    trials = with_table(trials, label=np.where(trials.table["subject"] == "1", "a", "b"))
    with pytest.raises(EegdlError, match="'a' has no training trials"):
        make_folds(trials, SplitConfig(folds=2))


def test_a_fixed_split_tests_the_named_subjects():
    trials = table_trials()
    (fold,) = make_folds(trials, SplitConfig(scheme="fixed", test_subjects="2,4"))
    assert [set(trials.table["subject"][side]) for side in (fold.train, fold.test)] == [
        {"1", "3"},
        {"2", "4"},
    ]


@pytest.mark.parametrize(
    ("named", "words"), [(None, "needs"), ("4-5", "names 5"), ("1-4", "everyone")]
)
def test_a_fixed_split_needs_some_of_the_subjects(named, words):
    with pytest.raises(EegdlError, match=words):
        make_folds(table_trials(), SplitConfig(scheme="fixed", test_subjects=named))


def test_subjects_with_one_label_are_stratified_on_every_side():
    trials = table_trials(subjects=12)
    trials = with_table(trials, label=np.where(trials.table["subject"].astype(int) > 6, "a", "b"))
    for fold in make_folds(trials, SplitConfig(folds=3, validation=2)):
        for side in (fold.train, fold.validation, fold.test):
            assert (trials.table["label"][side] == "a").mean() == 0.5


@pytest.mark.parametrize("by", ["block", "holdout"])
def test_blocks_of_one_label_stay_whole_and_every_fold_has_both_labels(by):
    trials = with_table(table_trials(1, 1, 1, 120), label=np.repeat(list("abababab"), 15))
    for fold in make_folds(trials, SplitConfig(scheme="within_subject", by=by, folds=3)):
        assert not set(fold.train // 15) & set(fold.test // 15)
        assert set(trials.table["label"][fold.test]) == {"a", "b"}


def test_trials_that_overlap_lose_little_to_a_hold_out():
    trials = table_trials(1, 1, 1, 1000, spacing=0.5)
    for fold in make_folds(trials, SplitConfig(scheme="within_subject", by="holdout")):
        assert len(fold.test) == 300
        assert 0 < fold.purged < 0.06 * len(fold.train)


def test_the_fit_on_everyone_is_not_thinned():
    trials = table_trials()
    assert len(final_fold(trials, SplitConfig(train_trials=10)).train) == len(trials)


def test_inner_groups_keep_together_the_trials_that_share_a_rating():
    runs = np.repeat(np.arange(8), 12)
    table = pd.DataFrame({"run": runs, "label": (runs + 0.5).astype(str), "group": range(96)})
    table = table.assign(subject="1", session="1")
    groups = inner_groups(table, np.arange(96), SplitConfig(scheme="within_subject"), numeric=True)
    assert len(set(groups)) == 5
    assert len(set(zip(runs, groups, strict=True))) == 8


@pytest.mark.parametrize("by", ["block", "run", "holdout"])
@pytest.mark.parametrize("per_run", [False, True])
def test_folds_depend_neither_on_class_names_nor_on_the_order_of_recordings(by, per_run):
    trials = table_trials(subjects=2, sessions=1, runs=6)
    is_first = (trials.table["recording"] if per_run else trials.table.index) % 2 == 0
    trials = with_table(trials, label=np.where(is_first, "a", "b"))
    listed = (
        np.random.default_rng(0).permutation(12)[trials.table["recording"]].argsort(kind="stable")
    )
    table = trials.table.assign(label=np.where(is_first, "b", "a")).iloc[listed]
    other = replace(trials, table=table.reset_index(drop=True))
    split = SplitConfig(scheme="within_subject", by=by, folds=3, validation=1, train_trials=10)
    for ours, theirs in zip(make_folds(trials, split), make_folds(other, split), strict=True):
        for side in ("train", "validation", "test"):
            assert listed[getattr(theirs, side)].tolist() == getattr(ours, side).tolist()


def test_a_stray_trial_stays_with_its_recording():
    trials = table_trials(subjects=1, sessions=1, runs=6, trials=12)
    labels = np.where((trials.table["recording"] % 2 == 0) ^ (trials.table.index == 0), "a", "b")
    trials = with_table(trials, label=labels)
    for fold in make_folds(trials, SplitConfig(scheme="within_subject", by="holdout")):
        assert not units(trials, fold.train, "run") & units(trials, fold.test, "run")


def test_a_lone_recording_is_divided_only_where_there_is_nobody_else():
    def tiled(subjects):
        trials = table_trials(subjects, sessions=1, runs=2, trials=20)
        number = trials.table["recording"]
        return with_table(trials, group=number, label=np.where(number % 2, "a", "b"), tiled=True)

    split = SplitConfig(scheme="within_subject", by="holdout", repeats=1)
    (fold,) = make_folds(tiled(1), split)
    check_disjoint(tiled(1), fold, split)
    assert set(tiled(1).labels[fold.test]) == set(tiled(1).labels[fold.train]) == {0, 1}
    with pytest.raises(EegdlError, match="subject-wise"):
        make_folds(tiled(2), split)

"""The test against chance, on outputs that tell no more than the design gives away."""

import numpy as np
import pytest
from scipy import stats

from eegdl.data.splits import Fold
from eegdl.evaluation.score import judge
from eegdl.schema import Config
from eegdl.task import Predictions, Task
from support.studies import table_of, task_of


def folds_of(groups, subjects=0):
    """Hold out each group, and train on the rest of its subject."""
    subjects, none = np.broadcast_to(subjects, len(groups)), np.arange(0)
    return [
        Fold(np.flatnonzero(own & ~held), none, np.flatnonzero(own & held))
        for own in subjects == np.unique(subjects)[:, None]
        for held in groups == np.unique(groups)[:, None]
    ]


def scored(task, folds, predict):
    return judge(task, task.predictions(folds, [predict(fold) for fold in folds]))


def of_numbers(numbers, metric="mae", **places):
    return Task.of(table_of(numbers, **places), ("value",), Config(metric=metric))


def test_knowing_each_recordings_share_is_no_evidence_and_decoding_is():
    rng, runs = np.random.default_rng(0), np.repeat(range(10), 20)
    true = (rng.random(200) < np.where(runs % 2, 0.8, 0.2)).astype(int)
    task = task_of(table_of(true, runs=runs), "within_subject", metric="accuracy")
    folds = folds_of(np.arange(200) % 4)
    by_run = scored(task, folds, lambda fold: np.eye(2)[runs[fold.test] % 2])
    assert (by_run["value"] > 0.75, by_run["p"]) == (True, 1)
    decoded = true ^ (rng.random(200) < 0.25)
    assert scored(task, folds, lambda fold: np.eye(2)[decoded[fold.test]])["p"] < 0.01


def test_recordings_that_are_held_out_are_exchanged_whole():
    runs = np.repeat(range(8), 10)
    task = task_of(table_of(runs % 2, runs=runs), "within_subject")
    score = scored(task, folds_of(runs), lambda fold: np.eye(2)[runs[fold.test] % 2])
    assert score["p"] == pytest.approx(1 / 70, abs=0.007)


def test_independent_random_walks_are_seldom_significant():
    walks = np.random.default_rng(0).normal(size=(40, 2, 60)).cumsum(axis=2)
    assert np.mean([stats.pearsonr(*pair, alternative="greater")[1] < 0.05 for pair in walks]) > 0.2
    found = 0
    for numbers, outputs in walks:
        tested = Predictions.of([np.arange(60)], [outputs[:, None]])
        found += judge(of_numbers(numbers), tested._replace(means=np.full(60, 1e3)))["p"] < 0.05
    assert found <= 4


@pytest.mark.parametrize("held", ["trials", "blocks", "runs"])
def test_a_slow_number_that_is_copied_from_neighbours_is_no_evidence(held):
    rng, (subjects, trial) = np.random.default_rng(0), np.indices((10, 60)).reshape(2, -1)
    numbers = rng.normal(size=(10, 60)).cumsum(axis=1).ravel()
    task = of_numbers(numbers, subjects=subjects, runs=trial // 10 * (held == "runs"))
    folds = folds_of(trial % 3 if held == "trials" else trial // 10, subjects)
    copied = scored(task, folds, lambda f: np.interp(f.test, f.train, numbers[f.train])[:, None])
    assert copied["value"] < 0.7 * copied["chance"]
    assert copied["p"] > 0.05
    decoded = numbers + rng.normal(size=600)
    assert scored(task, folds, lambda fold: decoded[fold.test, None])["p"] < 0.01


@pytest.mark.parametrize("metric", ["mae", "r2"])
def test_a_close_fit_of_sixteen_ages_is_significant(metric):
    rng = np.random.default_rng(0)
    ages = rng.uniform(20, 70, 16)
    task, outputs = of_numbers(ages, metric, subjects=range(16)), rng.normal(ages, 2.5)[:, None]
    assert scored(task, folds_of(np.arange(16) % 4), lambda fold: outputs[fold.test])["p"] < 0.01


@pytest.mark.parametrize(
    ("true", "runs", "groups", "words"),
    [
        (np.arange(80) // 40, 0, np.arange(80) % 4, "sorted by label"),
        (np.arange(80) // 20 % 2, np.arange(80) // 20, np.arange(80) // 20, "With 4 recordings"),
        (np.arange(80) // 5 % 2, np.arange(80) // 5, np.arange(80) % 4, "the same recording"),
    ],
)
def test_a_design_that_allows_no_test_says_why(true, runs, groups, words):
    task = task_of(table_of(true, runs=runs), "within_subject")
    score = scored(task, folds_of(groups), lambda fold: np.eye(2)[true[fold.test]])
    assert (score["value"], score["p"]) == (1, 1)
    assert words in score["untested"]


def test_a_very_long_recording_gets_the_normal_curves_p_value():
    rng = np.random.default_rng(1)
    true = rng.permutation(np.arange(3000) % 2)
    called = true ^ (rng.random(3000) < 0.485)
    score = judge(task_of(table_of(true)), Predictions.of([np.arange(3000)], [np.eye(2)[called]]))
    expected = stats.pearsonr(true, called, alternative="greater")[1]
    assert 0.01 < expected < 0.4
    assert score["p"] == pytest.approx(expected, abs=0.02)


def test_errors_that_come_in_stretches_widen_the_interval():
    runs = np.repeat(range(8), 30)
    true = (np.random.default_rng(0).random(240) < np.where(runs % 2, 0.75, 0.25)).astype(int)
    task = task_of(table_of(true, runs=runs), metric="accuracy")
    score = judge(task, Predictions.of([np.arange(240)], [np.eye(2)[true ^ (runs < 2)]]))
    assert np.ptp(score["interval"]) > 3 * np.ptp(stats.binomtest(180, 240).proportion_ci())

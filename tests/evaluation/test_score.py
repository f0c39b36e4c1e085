import numpy as np
import pytest
from scipy import stats

from eegdl.evaluation.score import difference, judge
from eegdl.task import Predictions
from support.studies import table_of, task_of


def called(classes, folds=1):
    rows = np.array_split(np.arange(len(classes)), folds)
    joined = Predictions.of(rows, [np.eye(2)[np.asarray(classes)[part]] for part in rows])
    return joined._replace(trained=tuple(np.setdiff1d(joined.rows, part) for part in rows))


def test_one_split_gets_fishers_test_and_wilsons_interval():
    task = task_of(table_of("ab" * 20), "within_subject")
    score = judge(task, called([0, 1] * 13 + [1, 0] * 7))
    assert score["value"] == 0.65
    assert score["p"] == pytest.approx(
        stats.fisher_exact([[13, 7], [7, 13]], "greater")[1], abs=0.015
    )
    assert score["interval"] == pytest.approx(
        stats.binomtest(26, 40).proportion_ci(method="wilson")
    )


def test_folds_that_train_on_each_other_need_more_evidence():
    task, classes = task_of(table_of("ab" * 20), "within_subject"), [0, 1] * 14 + [1, 0] * 6
    assert judge(task, called(classes, 4))["p"] > 2 * judge(task, called(classes))["p"]


def test_repeating_a_hold_out_adds_no_evidence():
    task, once = task_of(table_of("ab" * 20), "within_subject"), called([0, 1] * 13 + [1, 0] * 7)
    twice, often = (Predictions.of([once.rows] * n, [once.outputs] * n) for n in (2, 30))
    assert judge(task, often) == judge(task, twice) | {"n_units": 40}


def test_subjects_weigh_alike():
    task = task_of(table_of("abababab", list("11112233")))
    score = judge(task, called([0, 1, 0, 1, 1, 1, 1, 0]))
    assert (score["value"], score["interval"]) == (0.5, [0, 1])


def test_a_perfect_score_on_few_subjects_keeps_an_interval():
    task = task_of(table_of("ab" * 6, range(12)))
    score = judge(task, called([0, 1] * 6, 3))
    assert score["value"] == 1
    assert 0.5 < score["interval"][0] < 0.8
    assert score["p"] < 0.01


def test_a_difference_within_one_subject_is_the_paired_t_interval():
    task, truth = task_of(table_of("ab" * 15), "within_subject"), np.arange(30) % 2
    errors = np.random.default_rng(0).uniform(size=(2, 30)) < [[0.2], [0.5]]
    gain = difference(task, called(truth ^ errors[0]), called(truth ^ errors[1]))
    expected = stats.ttest_rel(errors[1] * 1.0, errors[0] * 1.0).confidence_interval()
    assert gain["interval"] == pytest.approx(expected)

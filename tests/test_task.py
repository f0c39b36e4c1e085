import numpy as np
import pytest
from scipy.special import expit
from sklearn.metrics import average_precision_score, roc_auc_score

from eegdl.design import Design
from eegdl.schema import Config
from eegdl.task import Predictions, Task
from support.studies import table_of, task_of

RNG = np.random.default_rng(0)
CUED = RNG.permutation(list("ab" * 60))
WITH_STRAY = "b" + "a" * 59 + "b" * 60
AGES = np.repeat([20.0, 31, 45, 52, 60, 68], 4)


@pytest.mark.parametrize(
    ("table", "unit", "count"),
    [
        (table_of(CUED), "trial", 120),
        (table_of("ab" * 60), "trial", 120),
        (table_of("a" * 60 + "b" * 60), "trial", 120),
        (table_of(np.repeat(list("ababab"), 20)), "block", 6),
        (table_of(np.repeat(list("aabb"), 30), runs=np.repeat(range(4), 30)), "recording", 4),
        (table_of(np.repeat(list("aabb"), 30), np.repeat(range(4), 30)), "subject", 4),
        (table_of("aabb", range(4)), "subject", 4),
        (table_of(WITH_STRAY, runs=np.repeat(range(4), 30)), "recording", 4),
        (table_of(WITH_STRAY, np.repeat(range(4), 30)), "subject", 4),
        (table_of(("a" * 29 + "b") * 4, runs=np.repeat(range(4), 30)), "trial", 120),
        (table_of(AGES + np.tile([0, 0, 0.1, 0.1], 6), np.repeat(range(6), 4)), "subject", 6),
        (table_of(AGES + RNG.normal(0, 15, 24), np.repeat(range(6), 4)), "trial", 24),
    ],
)
def test_the_unit_is_what_carries_a_label(table, unit, count):
    design = Design.of(table)
    assert (design.unit, len(set(design.units))) == (unit, count)


def test_a_unit_has_its_usual_class_or_its_mean_number():
    classes = task_of(table_of(WITH_STRAY, runs=np.repeat(range(4), 30)))
    assert classes.unit_targets.tolist() == [0, 0, 1, 1]
    table = table_of(AGES + np.tile([0, 0, 1, 1], 6), np.repeat(range(6), 4))
    assert Task.of(table, ("age",), Config()).unit_targets.tolist() == (AGES[::4] + 0.5).tolist()
    shuffled = Design.of(table).shuffled(table["label"].to_numpy()).astype(float)
    assert np.abs(shuffled - AGES).max() > 10


def test_a_subject_with_both_labels_counts_once():
    design = Design.of(table_of("ababab" + "aabb", [1, 1, 2, 2, 3, 3, 4, 5, 6, 7]))
    assert (design.unit, design.count(design.units)) == ("subject", 7)


@pytest.mark.parametrize("metric", ["roc_auc", "average_precision"])
def test_saturated_probabilities_keep_their_order_in_both_columns(metric):
    rare = RNG.random(60) < 0.3
    margins = RNG.uniform(20, 60, 60) + 15 * rare
    outputs = expit(np.column_stack([-margins, margins])).astype(np.float32)
    tested = Predictions.of([np.arange(60)], [outputs])
    function = roc_auc_score if metric == "roc_auc" else average_precision_score
    expected = pytest.approx(function(rare, margins))
    assert task_of(table_of(np.where(rare, "b", "a")), metric=metric).value(tested) == expected
    assert function(rare, tested.outputs[:, 1]) == function(rare, -tested.outputs[:, 0]) == expected


@pytest.mark.parametrize("labels", ["aaab", "bbba"])
def test_a_tie_goes_to_the_more_frequent_class(labels):
    undecided = Predictions.of([np.arange(4)], [np.full((4, 2), 0.5)])
    assert task_of(table_of(labels), metric="accuracy").value(undecided) == 0.75


def test_random_orders_are_never_taken_for_blocks():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        labels = rng.choice(list("ab"), rng.integers(10, 100), p=[0.8, 0.2] if seed % 2 else None)
        assert Design.of(table_of(labels)).unit == "trial"


@pytest.mark.parametrize(
    ("table", "metric"),
    [
        (table_of(CUED), "accuracy"),
        (table_of("aaaaab" * 20), "roc_auc"),
        (table_of("aaaabc" * 20), "balanced_accuracy"),
        (table_of("aaaab" * 10 + "bbbba" * 10, np.repeat([1, 2], 50)), "roc_auc"),
        (table_of(np.repeat(list("aabb"), 5), np.repeat(range(4), 5)), "roc_auc"),
    ],
)
def test_the_metric_follows_the_classes(table, metric):
    assert task_of(table).metric == metric
    assert task_of(table, metric="kappa").metric == "kappa"


def test_chance_knows_what_the_model_knows_of_a_subject():
    table = table_of("aaaab" * 10 + "bbbba" * 10, np.repeat([1, 2], 50))
    tested = Predictions.of([np.arange(100)], [np.zeros((100, 2))])
    assert task_of(table, "within_subject", metric="accuracy").chance(tested) == pytest.approx(0.8)
    assert task_of(table, metric="accuracy").chance(tested) == pytest.approx(0.5)


def test_a_subjects_windows_are_one_decision():
    table = table_of(np.repeat(list("ab" * 5), 7), np.repeat(range(10), 7))
    second = RNG.uniform(size=70)
    tested = Predictions.of([np.arange(70)], [np.column_stack([1 - second, second])])
    expected = roc_auc_score([0, 1] * 5, second.reshape(10, 7).mean(axis=1))
    assert task_of(table).value(tested) == pytest.approx(expected)


def test_shuffling_exchanges_labels_between_whole_units():
    table = table_of(np.repeat(list("a" * 6 + "b" * 6), 5), np.repeat(range(12), 5))
    labels = table["label"].to_numpy()
    shuffled = Design.of(table).shuffled(labels)
    assert (shuffled != labels).any()
    assert sorted(shuffled) == sorted(labels)
    assert all(len(set(own)) == 1 for own in shuffled.reshape(12, 5))

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from eegdl.design import Design
from eegdl.task import Predictions
from support.studies import table_of, task_of

RNG = np.random.default_rng(0)
CUED = RNG.permutation(list("ab" * 60))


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
    ],
)
def test_the_unit_is_what_carries_a_label(table, unit, count):
    design = Design.of(table)
    assert (design.unit, len(set(design.units))) == (unit, count)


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

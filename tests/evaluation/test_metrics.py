import numpy as np
import pytest
from sklearn import metrics

from eegdl.evaluation.metrics import all_metrics, kappa_error
from support.studies import table_of, task_of

TASK = task_of(table_of("aab"))


def test_the_rates_of_a_class_match_scikit_learn():
    rng = np.random.default_rng(0)
    labels, outputs = rng.integers(3, size=200), rng.dirichlet(np.ones(3), 200)
    result, predicted = all_metrics(task_of(table_of("abc")), labels, outputs), outputs.argmax(1)
    assert result["sensitivity_b"] == metrics.recall_score(labels == 1, predicted == 1)
    specificity = metrics.recall_score(labels != 1, predicted != 1)
    assert result["false_positive_rate_b"] == pytest.approx(1 - specificity)


def test_kappas_standard_error_is_its_spread_over_samples():
    shares = np.array([[0.35, 0.05, 0.05], [0.1, 0.2, 0.02], [0.03, 0.05, 0.15]])
    draws = np.random.default_rng(0).multinomial(400, shares.ravel(), 3000).reshape(-1, 3, 3) / 400
    by_luck = (draws.sum(axis=1) * draws.sum(axis=2)).sum(axis=1)
    kappas = (draws.trace(axis1=1, axis2=2) - by_luck) / (1 - by_luck)
    assert kappa_error(shares * 400) == pytest.approx(kappas.std(), rel=0.05)


def test_a_fold_with_one_class_defines_no_more_than_its_accuracy():
    result = all_metrics(TASK, np.zeros(2, int), np.array([[0.9, 0.1], [0.2, 0.8]]))
    assert result["accuracy"] == 0.5
    undefined = ["roc_auc", "average_precision", "kappa", "mcc", "balanced_accuracy"]
    assert np.isnan([result[name] for name in [*undefined, "sensitivity_b"]]).all()

import numpy as np
import pytest
import scipy.stats
from sklearn import metrics

from eegdl.evaluation.metrics import kappa, score


@pytest.mark.parametrize("classes", ["ab", "abcd"])
def test_scores_match_scikit_learn(classes):
    rng = np.random.default_rng(0)
    labels = rng.integers(len(classes), size=200)
    counts = rng.integers(1, 5, (200, len(classes))) + np.eye(len(classes))[labels]
    probabilities = counts / counts.sum(axis=1, keepdims=True)
    predicted = probabilities.argmax(axis=1)
    result = score(labels, probabilities, classes)
    expected = {
        "accuracy": metrics.accuracy_score(labels, predicted),
        "balanced_accuracy": metrics.balanced_accuracy_score(labels, predicted),
        "kappa": metrics.cohen_kappa_score(labels, predicted),
        "macro_f1": metrics.f1_score(labels, predicted, average="macro"),
        "roc_auc": metrics.roc_auc_score(np.eye(len(classes))[labels], probabilities),
        "sensitivity_b": metrics.recall_score(labels == 1, predicted == 1),
        "false_positive_rate_b": 1 - metrics.recall_score(labels != 1, predicted != 1),
    }
    assert {name: result[name] for name in expected} == pytest.approx(expected)


def test_kappas_standard_error_is_its_spread_over_samples():
    shares = np.array([[0.35, 0.05, 0.05], [0.1, 0.2, 0.02], [0.03, 0.05, 0.15]])
    draws = np.random.default_rng(0).multinomial(400, shares.ravel(), 3000)
    spread = np.std([kappa(draw.reshape(3, 3))[0] for draw in draws])
    assert kappa(shares * 400)[1] == pytest.approx(spread, rel=0.05)


def test_a_fold_with_one_class_has_no_auc():
    result = score(np.zeros(4, int), np.tile([0.9, 0.1], (4, 1)), "ab")
    assert result["accuracy"] == 1
    assert np.isnan([result["roc_auc"], result["kappa"], result["sensitivity_b"]]).all()


def test_a_lone_class_has_no_kappa_though_the_model_errs():
    result = score(np.zeros(2, int), np.array([[0.9, 0.1], [0.2, 0.8]]), "ab")
    assert np.isnan([result["kappa"], result["balanced_accuracy"]]).all()


def test_scores_of_numbers_match_scikit_learn():
    true, noise = np.random.default_rng(0).normal(1000, 3, (2, 50))
    predicted = (true + noise) / 2
    assert score(true, predicted[:, None], ["age"]) == pytest.approx(
        {
            "mae": metrics.mean_absolute_error(true, predicted),
            "rmse": metrics.root_mean_squared_error(true, predicted),
            "r2": metrics.r2_score(true, predicted),
            "correlation": scipy.stats.pearsonr(true, predicted)[0],
        }
    )

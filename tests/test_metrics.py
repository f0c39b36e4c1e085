"""The contract that every declared metric keeps."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from sklearn import metrics as sk

from eegdl.auditing.controls.base import progress
from eegdl.evaluation.score import judge
from eegdl.metrics import METRICS, PRIMARY_METRICS
from eegdl.schema import Config
from eegdl.task import Predictions, Task
from eegdl.text.wording import score_line
from support.studies import noise, table_of, train_on


def of_ranks(function):
    def score(true, outputs):
        if outputs.shape[1] == 2:
            rare = np.bincount(true).argmin()
            return function(true == rare, outputs[:, rare])
        return function(np.eye(outputs.shape[1])[true], outputs)

    return score


def of_classes(function):
    return lambda true, outputs: function(true, outputs.argmax(axis=1))


REFERENCES = {
    "accuracy": of_classes(sk.accuracy_score),
    "balanced_accuracy": of_classes(sk.balanced_accuracy_score),
    "kappa": of_classes(sk.cohen_kappa_score),
    "mcc": of_classes(sk.matthews_corrcoef),
    "macro_f1": of_classes(partial(sk.f1_score, average="macro")),
    "roc_auc": of_ranks(sk.roc_auc_score),
    "average_precision": of_ranks(sk.average_precision_score),
    "mae": sk.mean_absolute_error,
    "rmse": sk.root_mean_squared_error,
    "r2": sk.r2_score,
    "correlation": lambda true, outputs: scipy.stats.pearsonr(true, outputs[:, 0])[0],
}


def study(name, shares=(0.7, 0.3), effect=1.0, names="abcd", size=120):
    """Return a task of one subject and predictions with many equal probabilities."""
    rng = np.random.default_rng(0)
    if METRICS[name].target == "regression":
        labels = rng.normal(1000, 3, size)
        classes, outputs = ("age",), 1000 + effect * (labels - 1000 + rng.normal(0, 1, size))
    else:
        true = rng.choice(len(shares), size, p=shares)
        labels, classes = np.array(list(names))[true], tuple(sorted(names[: len(shares)]))
        counts = rng.integers(1, 5, (size, len(shares))) + 2 * effect * np.eye(len(shares))[true]
        counts = counts + 0.1 * np.arange(len(shares))[::-1]
        outputs = (counts / counts.sum(axis=1, keepdims=True))[
            :, np.argsort(list(names[: len(shares)]))
        ]
    task = Task.of(table_of(labels), classes, Config().model_copy(update={"metric": name}))
    predictions = Predictions.of([np.arange(size)], [outputs.reshape(size, -1)])
    return task, predictions._replace(means=np.full(size, 1000.0))


@pytest.mark.parametrize("shares", [(0.7, 0.3), (0.3, 0.7), (0.4, 0.3, 0.2, 0.1)])
@pytest.mark.parametrize("name", REFERENCES)
def test_a_metric_equals_that_of_another_library(name, shares):
    task, predictions = study(name, shares)
    expected = REFERENCES[name](task.targets, predictions.outputs)
    assert task.value(predictions) == pytest.approx(expected)


@pytest.mark.parametrize("name", PRIMARY_METRICS)
def test_an_effect_is_found_whatever_the_classes_are_called(name):
    score, (low, high) = judge(*study(name)), METRICS[name].bounds
    assert low <= score["interval"][0] < score["value"] < score["interval"][1] <= high
    assert progress(score) > 0.2
    assert score["p"] < 0.01
    assert METRICS[name].title in score_line(score)
    assert judge(*study(name, names="zy")) == score


@pytest.mark.parametrize("name", PRIMARY_METRICS)
def test_outputs_that_ignore_the_signal_reach_chance_and_no_more(name):
    task, predictions = study(name, effect=0, size=40)
    rng, outputs = np.random.default_rng(0), predictions.outputs
    guesses = [rng.dirichlet(np.ones(outputs.shape[1]), 40) for _ in range(60)]
    constant = [np.tile(row, (40, 1)) for row in np.eye(outputs.shape[1])]
    strategies = [[outputs]] if task.is_regression else [guesses, *([own] for own in constant)]
    means = [
        np.mean([task.value(predictions._replace(outputs=own)) for own in strategy])
        for strategy in strategies
    ]
    best = max(means, key=lambda mean: task.sign * mean)
    assert best == pytest.approx(task.chance(predictions), abs=0.03)


@pytest.mark.parametrize("name", PRIMARY_METRICS)
def test_a_run_is_judged_and_reported_by_the_metric(name, tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    numbers, signal = np.random.default_rng(0).uniform(1, 2, 40), noise(40)
    labels = numbers if METRICS[name].target == "regression" else np.where(numbers > 1.6, "b", "a")
    signal[:, 0] *= numbers[:, None] ** 2
    settings = ("split.by=holdout", "split.repeats=1", "split.test_fraction=0.5")
    results = train_on(tmp_path, signal, labels, f"metric={name}", "eyes_control=false", *settings)
    assert (results["score"]["metric"], results["score"]["p"] < 0.05) == (name, True)
    assert results["score"]["value"] == pytest.approx(results["overall"][name])
    assert results["score"]["chance"] == pytest.approx(results["chance"][name])
    assert METRICS[name].title in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(pd.read_csv(tmp_path / "predictions.csv")) == 20

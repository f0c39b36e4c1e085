"""A user's estimator gets the folds, the search and a stored model."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC, LinearSVC

import eegdl
from eegdl import EegdlError
from eegdl.features.covariance import Covariances
from eegdl.features.csp import CSP
from eegdl.own import trust
from eegdl.runs.folder import RunFolder
from support.studies import noise

LABELS = np.arange(60) % 2
SIGNAL = noise(60)
SIGNAL[LABELS == 1, 0] *= 1.3


def train(out, model, *settings, signal=SIGNAL, y=np.array(["a", "b"])[LABELS], **options):  # noqa: B008
    data = {"X": signal, "y": y, "sfreq": 128, "unit": "uV"}
    fixed = ["data.band=null", "split.folds=2", "eyes_control=false"]
    return eegdl.train("files", fixed, settings, data=data, model=model, out=out, jobs=1, **options)


def power(last):
    return make_pipeline(FunctionTransformer(lambda x: np.log(x.var(axis=2)) - 4.6), last)


def for_data(n_channels, strength=1.0):
    return power(LogisticRegression(C=strength * n_channels))


def test_an_estimator_is_cloned_scored_as_scikit_learn_would_and_stored(tmp_path, monkeypatch):
    estimator = power(LogisticRegression())
    results = train(tmp_path, estimator)
    assert not hasattr(estimator[-1], "coef_")
    run = RunFolder.open(tmp_path)
    fold, signal = run.fold(1), np.array(run.trials().signal)
    expected = power(LogisticRegression()).fit(signal[fold.train], LABELS[fold.train])
    expected = expected.predict_proba(signal[fold.test])
    np.testing.assert_allclose(run.scores(1)["test"], expected, atol=1e-4)
    np.testing.assert_allclose(run.decoder(1).probabilities(signal[fold.test]), expected, atol=1e-4)
    assert train(tmp_path, power(LogisticRegression())) == results
    assert eegdl.audit(tmp_path, trust=True)["occlusion"]["possible"]
    with pytest.raises(EegdlError, match=r"cannot be exported.*eegdl predict"):
        eegdl.export(tmp_path)
    with pytest.raises(EegdlError, match="different configuration"):
        train(tmp_path, power(LogisticRegression(C=2)))
    (run.fold_dir(0) / "model.pickle").write_bytes(b"other")
    with pytest.raises(EegdlError, match="not the file that was stored"):
        run.decoder(0)
    monkeypatch.setattr(trust, "_trained_here", set())
    with pytest.raises(EegdlError, match="--trust"):
        run.decoder(1)


def test_known_steps_are_stored_without_pickle_and_export(tmp_path):
    train(tmp_path, lambda: make_pipeline(Covariances(), CSP(2), LogisticRegression()), only_fold=0)
    assert not list(tmp_path.rglob("*.pickle"))
    assert eegdl.export(tmp_path, fold=0)["max_difference"] < 1e-4


@pytest.mark.parametrize(
    ("model", "key"),
    [(f"{__name__}:for_data", "strength"), (power(LinearSVC()), "linearsvc__C")],
)
def test_options_are_searched(tmp_path, model, key):
    train(tmp_path, model, f"search={{model.{key}: [1.0e-6, 10]}}", only_fold=0)
    run = RunFolder.open(tmp_path)
    best = run.fit_record(0)["details"]["search"]["best"][f"model.{key}"]
    assert run.decoder(0, trust=True).classifier.pipeline[-1].C in (best, 4 * best)
    assert (run.scores(0)["test"].argmax(1) == LABELS[run.fold(0).test]).mean() > 0.8


@pytest.mark.parametrize(
    ("n_classes", "svm"),
    [
        (3, SVC(decision_function_shape="ovo")),
        (4, GridSearchCV(SVC(), {"decision_function_shape": ["ovo", "ovr"]}, cv=2)),
    ],
)
def test_an_svm_with_margins_for_pairs_of_classes_keeps_its_decisions(tmp_path, n_classes, svm):
    labels, signal = np.arange(60) % n_classes, noise(60)
    signal[np.arange(60), labels] *= 2
    train(tmp_path, power(svm), signal=signal, y=np.array(list("abcd"))[labels], only_fold=0)
    run = RunFolder.open(tmp_path)
    fold, signal = run.fold(0), np.array(run.trials().signal)
    expected = power(clone(svm)).fit(signal[fold.train], labels[fold.train])
    found = run.scores(0)["test"].argmax(axis=1)
    np.testing.assert_array_equal(found, expected.predict(signal[fold.test]))
    assert (found == labels[fold.test]).mean() > 0.9


def test_a_regressor_learns_a_number_and_is_refused_for_classes(tmp_path):
    values = np.linspace(1, 3, 60)[np.random.default_rng(0).permutation(60)]
    signal = noise(60) * np.exp(values)[:, None, None]
    train(tmp_path / "a", power(Ridge()), signal=signal, y=values, only_fold=0)
    run = RunFolder.open(tmp_path / "a")
    np.testing.assert_allclose(run.scores(0)["test"][:, 0], values[run.fold(0).test], atol=0.15)
    with pytest.raises(EegdlError, match="need a classifier"):
        train(tmp_path / "b", power(Ridge()))

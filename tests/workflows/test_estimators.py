"""The estimators behave as scikit-learn's do, and fit what `eegdl.train` fits."""

import os
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import mne
import numpy as np
import pytest
import torch
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import eegdl
from eegdl import EegdlError
from eegdl.deploy.load import load
from eegdl.workflows.estimators.public import Classifier, Regressor
from support.moabb_study import evaluate_in_moabb
from support.studies import noise

NAMES = ["C3", "C4", "Cz", "Pz"]
Y = np.random.default_rng(0).permutation(np.arange(40) % 2)
X = noise(40, 256)
X[Y == 1, 0] *= 1.6


def epochs_of(signal, names=NAMES):
    info = mne.create_info(names, 128, ["stim" if name == "STI" else "eeg" for name in names])
    return mne.EpochsArray(signal * 1e-6, info, verbose="error")


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        ("eegnet", {"train.epochs": 2, "data.band": [4, 30], "seed": 3}),
        (
            "tangent_lr",
            {"data.resample": 64, "data.window": [0.5, 1.5], "data.channels": ["Pz", "C3"]},
        ),
    ],
)
def test_it_fits_what_train_fits_and_pickles_and_exports(tmp_path, model, settings):
    data = {"X": X, "y": Y, "sfreq": 128, "channels": NAMES}
    quick = {"model.name": model, "split.folds": 2, "eyes_control": False}
    eegdl.train("files", quick, settings, data=data, out=tmp_path / "run", jobs=1)
    later, facts = noise(6, 256, seed=1), {"sfreq": 128, "channels": NAMES, "tmin": 0}
    expected = load(tmp_path / "run").predict_proba(later, **facts)
    fitted = Classifier(model, sfreq=128, channels=NAMES, settings=settings).fit(X, Y)
    copy = pickle.loads(pickle.dumps(fitted))
    file = load(copy.export(tmp_path / "m.onnx")["out"])
    for found in (
        fitted.predict_proba(later),
        copy.predict_proba(epochs_of(later[:, ::-1], NAMES[::-1])),
        file.predict_proba(later, **facts),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-4)
    with pytest.raises(NotFittedError):
        clone(fitted).predict(later)


def test_a_fit_is_quiet_and_leaves_nothing(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EEGDL_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def unlink_as_on_windows(path, *, dir_fd=None, unlink=os.unlink):
        if sys.platform == "linux":
            file = Path(f"/proc/self/fd/{dir_fd}" if dir_fd else "", path).resolve()
            opened = {item.resolve() for item in Path("/proc/self/fd").iterdir()}
            if file in opened or str(file) in Path("/proc/self/maps").read_text():
                raise PermissionError(path)
        unlink(path, dir_fd=dir_fd)

    monkeypatch.setattr(os, "unlink", unlink_as_on_windows)
    with pytest.raises(EegdlError, match="no class"):
        Classifier("logpower", sfreq=128, settings={"train.class_weights": {"x": 2}}).fit(X, Y)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        network = Classifier("logpower", sfreq=128, settings={"train": {"epochs": 2}}).fit(X, Y)
        Classifier("tangent_lr", sfreq=128).fit(X, Y).predict(X)
    assert network.curves_["epoch"].tolist() == [1, 2]
    assert capfd.readouterr() == ("", "")
    assert [path for path in tmp_path.iterdir() if "torchinductor" not in path.name] == []
    assert os.environ["EEGDL_CACHE"] == str(tmp_path / "cache")


@pytest.mark.parametrize("labels", [[10, 9], [True, False], ["BAD move", "a, b"], [2.0, -1.0]])
def test_labels_keep_their_type(labels):
    y = np.array(labels)[Y]
    fitted = Classifier("mdm", sfreq=128).fit(X, y)
    assert fitted.classes_.tolist() == sorted(labels)
    assert fitted.predict(X).dtype == y.dtype
    assert fitted.score(X, y) > 0.9


def test_single_settings_are_searched_inside_a_pipeline():
    hum = noise(40, 256) + 8 * Y[:, None, None] * np.sin(2 * np.pi * 20 * np.arange(256) / 128)
    own = {"data": {"band": [40, 60]}}
    steps = make_pipeline(FunctionTransformer(), Classifier("tangent_lr", sfreq=128, settings=own))
    grid = [
        {"classifier__settings": [{"data.band": [35, 45]}]},
        {"classifier__data__band": [(15, 25), (45, 55)], "classifier__model": ["mdm"]},
    ]
    search = GridSearchCV(steps, grid, cv=2, scoring="roc_auc", error_score="raise").fit(hum, Y)
    assert is_classifier(search)
    assert search.best_score_ > 0.95
    assert search.best_estimator_[-1].get_params()["data__band"] == (15, 25)
    assert own == {"data": {"band": [40, 60]}}


class Power(torch.nn.Module):
    def __init__(self, n_channels, n_classes, gain=1.0):
        super().__init__()
        self.out, self.gain = torch.nn.Linear(n_channels, n_classes), gain

    def forward(self, x):
        return self.out(self.gain * (x.var(dim=2) / 100).log())


def test_a_class_a_factory_and_an_estimator_of_ones_own_are_models(tmp_path):
    def spread(n_classes):
        return make_pipeline(FunctionTransformer(np.std, kw_args={"axis": 2}), GaussianNB())

    quick = {"train.epochs": 10, "train.lr": 0.2, "data.normalize": "none"}
    network = Classifier(Power, sfreq=128, settings=quick).set_params(model__gain=2.0)
    handed = Classifier(spread(2), sfreq=128).set_params(model__gaussiannb__var_smoothing=1e-6)
    for estimator in (network, handed, Classifier(spread, sfreq=128)):
        assert clone(estimator).fit(X[:30], Y[:30]).score(X[30:], Y[30:]) == 1
    copy = pickle.loads(pickle.dumps(network.fit(X, Y)))
    assert copy.config_["model"]["gain"] == 2
    file = load(copy.export(tmp_path / "m.onnx")["out"])
    np.testing.assert_allclose(file.predict_proba(X), network.predict_proba(X), atol=1e-4)
    assert Regressor(Power, sfreq=128, settings=quick).fit(X, 50 + Y).score(X, 50 + Y) > 0.7


def test_epochs_are_cross_validated_without_their_trigger_line():
    signal = np.concatenate([noise(40, 256), np.broadcast_to(Y[:, None, None], (40, 1, 256))], 1)
    scores = cross_val_score(Classifier("mdm"), epochs_of(signal, [*NAMES, "STI"]), Y, cv=2)
    assert scores.mean() < 0.7
    assert cross_val_score(Classifier("mdm"), epochs_of(X), Y, cv=2).mean() > 0.9


def test_auto_chooses_with_whole_groups_held_out():
    values = np.random.default_rng(1).uniform(20, 70, 10).repeat(4)
    signal = noise(40, 256)
    signal[:, 3] *= np.exp((values[:, None] - 45) / 40)
    people = np.array(list("abcdefghij")).repeat(4)
    fitted = Regressor(sfreq=128).fit(signal[:16], values[:16], groups=people[:16])
    assert is_regressor(fitted)
    assert fitted.details_["search"]["inner_folds"] == 4
    assert fitted.config_["model"]["name"] == fitted.details_["search"]["best"]["model.name"]
    assert (
        Regressor("tangent_lr", sfreq=128)
        .fit(signal[:28], values[:28])
        .score(signal[28:], values[28:])
        > 0.8
    )


def test_alignment_takes_each_group_and_the_trials_to_predict_by_themselves():
    gains = np.repeat([[1, 1, 1, 1], [6, 1, 3, 1]], 20, axis=0)[..., None]
    aligned = Classifier("tangent_lr", sfreq=128, settings={"data.align": "euclidean"})
    aligned.fit(X * gains, Y, groups=np.arange(40) // 20)
    assert aligned.score(X * [[0.2], [2], [1], [1]], Y) > 0.9
    with pytest.warns(UserWarning, match="Fewer than 10"):
        aligned.predict(X[:1])


def test_volts_are_pointed_out_and_read_alike_in_fit_and_predict():
    with pytest.warns(UserWarning, match="read as volts"):
        fitted = Classifier("bandpower_lr", sfreq=128).fit(X * 1e-6, Y)
    expected = Classifier("bandpower_lr", sfreq=128).fit(X, Y).predict_proba(X)
    np.testing.assert_allclose(fitted.predict_proba(X * 1e-6), expected, atol=1e-4)
    with pytest.raises(EegdlError, match=r"fitted on \(4, 256\)"):
        fitted.predict(noise(2, 300))


@pytest.mark.parametrize(
    ("params", "signal", "y", "message"),
    [
        ({"sfreq": None}, X, Y, "Give sfreq="),
        ({"model": "egnet"}, X, Y, "Did you mean 'eegnet'"),
        ({"data__bnd": [1, 4]}, X, Y, "Did you mean 'data.band'"),
        ({"data__normalize": ["none", "trial"]}, X, Y, "several values"),
        ({"data__unit": "V"}, X, Y, "unit= describe"),
        ({"data__ica": "fastica"}, X, Y, "use eegdl.train"),
        ({"data__extra": [{"source": "simulated"}]}, X, Y, "cannot check that data.extra"),
        ({"data__window": [0, 3]}, X, Y, "ready-cut trials of X\\."),
        ({"channels": ["C3"]}, X, Y, "channels= names 1"),
        ({}, X[:, 0], Y, r"shape \(trial, channel, time\)"),
        ({}, X * np.where(Y, np.nan, 1)[:, None, None], Y, "missing or infinite"),
        ({}, X, Y[1:], "one value for each trial"),
        ({}, X, Y * 0, "two or more labels"),
        ({}, X, Y + 0.5, "Regressor"),
    ],
)
def test_mistakes_are_named(params, signal, y, message):
    with pytest.raises(EegdlError, match=message):
        Classifier("mdm", sfreq=128).set_params(**params).fit(signal, y)


def test_it_runs_in_a_moabb_evaluation(tmp_path, monkeypatch):
    quick = {"train.epochs": 8, "train.lr": 0.02}
    pipelines = {"network": Classifier("logpower", sfreq=128, settings=quick)}
    results = evaluate_in_moabb(pipelines, tmp_path, monkeypatch)
    assert len(results) == 2
    assert results["score"].min() > 0.9


def test_the_mean_that_stands_for_chance_counts_each_person_once(tmp_path):
    ages = np.repeat([20, 30, 70], [30, 5, 5])
    signal = np.random.default_rng(0).normal(0, 10, (40, 4, 128))
    model = Regressor("tangent_lr", sfreq=128).fit(signal, ages, groups=ages)
    assert model.export(tmp_path / "age.onnx")["training_mean"] == 40

"""Nothing about the test trials may reach a fitted model."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from eegdl.configuration import resolve
from eegdl.data.sources import simulated
from eegdl.data.trials.loading import load_raw, load_trials
from eegdl.models.catalog import MODELS
from eegdl.models.registry import is_network
from eegdl.runs.folder import RunFolder
from eegdl.training.runners.dispatch import fit_fold
from support.tiny import fitted, tiny_config

SMALLER = {
    "cnn1d": [
        "train.augment={noise: 0.1, mirror: true, recombine: 2}",
        "train.class_weights=balanced",
    ],
    "cnn2d": ["model.hidden=8"],
    "crnn": ["model.maps=[2]", "model.hidden=8", "data.sliding.stride=0.5"],
    "logpower": ["data.align=euclidean"],
    **dict.fromkeys(
        ("cca", "fbcca", "ssvep_lr"), ("data.frequencies={left_hand: 10, right_hand: 13}",)
    ),
}


def fit(folder, config):
    return fitted(folder, config, load_trials(config.data))


def replace_first_subject(tmp_path, monkeypatch):
    def altered(options, classes, subject, *rest, original=simulated.simulate):
        if subject != 1:
            return original(options, classes, subject, *rest)
        other = original(options, classes, 99, *rest)
        return replace(other, signal=other.signal * 5, subject="1")

    monkeypatch.setenv("EEGDL_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(simulated, "simulate", altered)


@pytest.mark.parametrize("model", MODELS)
def test_changing_the_test_subject_changes_nothing_that_was_learnt(model, tmp_path, monkeypatch):
    training = (
        ["train.epochs=2", "train.ensemble=1", "split.validation=1"] if is_network(model) else []
    )
    config = tiny_config(
        [f"model.name={model}", "split.folds=4", "data.channels=sensorimotor", "data.window=[0,3]"],
        training,
        SMALLER.get(model, []),
    )
    before, raw = fit(tmp_path / "before", config), load_raw(config.data)

    replace_first_subject(tmp_path, monkeypatch)
    after = fit(tmp_path / "after", config)

    test = before.fold(0).test
    assert (before.trials().labels[test] != after.trials().labels[test]).any()
    assert not np.allclose(before.trials().signal[test], after.trials().signal[test])
    first, second = before.decoder(0), after.decoder(0)
    np.testing.assert_array_equal(first.probabilities(raw.signal), second.probabilities(raw.signal))
    assert before.fit_record(0)["details"] == after.fit_record(0)["details"]
    if is_network(model):
        weights = [decoder.classifier.state_dict() for decoder in (first, second)]
        torch.testing.assert_close(*weights, rtol=0, atol=0)
    # The stored model, from raw microvolts, is the one that was evaluated.
    alignment = before.trials().alignment
    scores = first.probabilities(raw.signal[test], None if alignment is None else alignment[0])
    np.testing.assert_allclose(scores, before.scores(0)["test"], atol=1e-4)


SCHEMES = [
    "split.shuffle=true split.folds=4",
    "split.scheme=leave_one_subject_out",
    "split.scheme=fixed split.test_subjects=2",
    "split.scheme=cross_session data.sessions=1-4 data.subjects=1",
    "split.scheme=within_subject split.by=run data.runs=1-4 data.subjects=1",
    "split.scheme=within_subject split.by=block split.folds=4 data.trials=48 data.subjects=1",
    "split.scheme=within_subject split.by=holdout data.trials=48 data.subjects=1",
]
FITS = [
    "train.epochs=2 split.validation=1 train.class_weights=balanced train.augment.recombine=2",
    "train.epochs=1 search.model.name=cnn1d,tangent_lr data.band=8,30 data.normalize=none",
    "model.name=csp_lda model.search.filters=2,4",
]


@pytest.mark.parametrize("settings", FITS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_no_scheme_and_no_search_learns_from_a_test_trial(scheme, settings, tmp_path):
    data = ["data.subjects=1-4", "data.runs=1", "data.trials=12", "data.sfreq=64"]
    data += ["data.window=[0.5,1.5]", "data.channels=C3,Cz,C4"]
    config = resolve("demo", data, scheme.split(), settings.split())
    trials = replace(load_trials(config.data), key="")
    before = fitted(tmp_path / "before", config, trials)
    test, signal, labels = before.fold(0).test, trials.signal[:], trials.labels
    signal[test] = np.random.default_rng(0).normal(0, 50, signal[test].shape)
    labels[test] = 1 - labels[test]
    changed = replace(trials, signal=signal).relabelled(np.array(trials.classes)[labels])
    # The folds stay as they were, although some schemes draw them by label.
    RunFolder.start(tmp_path / "after", config, trials)
    after = RunFolder(tmp_path / "after", config, changed)
    fit_fold(after, 0)

    assert not np.allclose(before.scores(0)["test"], after.scores(0)["test"])
    assert before.fit_record(0)["details"] == after.fit_record(0)["details"]
    first, second = (run.decoder(0).classifier.probabilities(signal) for run in (before, after))
    np.testing.assert_array_equal(first, second)


def test_a_search_over_preprocessing_does_not_see_the_test_subject(tmp_path, monkeypatch):
    search = "search={data.band: [[8, 13], [13, 30]], data.align: [none, euclidean]}"
    config = tiny_config("model.name=csp_lda", "split.folds=4", search)
    before = fit(tmp_path / "before", config)
    replace_first_subject(tmp_path, monkeypatch)
    after = fit(tmp_path / "after", config)
    assert not np.allclose(before.scores(0)["test"], after.scores(0)["test"])
    assert before.fit_record(0)["details"] == after.fit_record(0)["details"]

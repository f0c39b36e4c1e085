"""Nothing about the test subjects may reach a fitted model."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from eegdl.data.sources import simulated
from eegdl.data.trials.loading import load_raw, load_trials
from eegdl.models.registry import MODELS, is_network
from support.tiny import fitted, tiny_config

SMALLER = {
    "cnn1d": [
        "train.augment={noise: 0.1, mirror: true, recombine: 2}",
        "train.class_weights=balanced",
    ],
    "cnn2d": ["model.hidden=8"],
    "crnn": ["model.maps=[2]", "model.hidden=8", "data.sliding.stride=0.5"],
    "logpower": ["data.align=euclidean"],
}


def fit(folder, config):
    return fitted(folder, config, load_trials(config.data))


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

    def altered(options, classes, subject, *rest, original=simulated.simulate):
        if subject != 1:
            return original(options, classes, subject, *rest)
        other = original(options, classes, 99, *rest)
        return replace(other, signal=other.signal * 5, subject="1")

    monkeypatch.setenv("EEGDL_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(simulated, "simulate", altered)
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

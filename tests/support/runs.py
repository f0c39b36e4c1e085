"""Finished runs that the tests of several packages share."""

import numpy as np
import pytest

import eegdl

SIMULATED = {
    "data": {"source": "simulated", "subjects": "1-4", "runs": 1, "trials": 30, "sfreq": 80},
    "model": {"name": "csp_lda"},
    "split": {"folds": 2},
}


@pytest.fixture(scope="session")
def simulated_run(tmp_path_factory):
    """Train on simulated EEG with some overrides, and return the folder."""

    def train(*overrides):
        out = tmp_path_factory.mktemp("simulated") / "run"
        eegdl.train(SIMULATED, *overrides, out=out, jobs=1)
        return out

    return train


@pytest.fixture(scope="session")
def rhythm_run(simulated_run):
    """Planted desynchronisation, and blinks that have nothing to do with the class."""
    return simulated_run("data.blinks=true")


@pytest.fixture(scope="session")
def array_run(tmp_path_factory):
    """Train on one subject's ready-cut noise at 64 Hz, after `plant(signal, labels)`."""

    def train(plant, *overrides, channels=("a", "b", "c"), names=("x", "y"), **arrays):
        labels = np.arange(60) % 2
        signal = np.random.default_rng(0).normal(0, 10, (60, len(channels), 128))
        plant(signal, labels)
        data = {"X": signal, "y": np.array(names)[labels], "sfreq": 64, "channels": channels}
        config = {
            "model": {"name": "mdm"},
            "split": {"scheme": "within_subject", "by": "holdout", "repeats": 1},
        }
        out = tmp_path_factory.mktemp("arrays") / "run"
        eegdl.train(config, "data.band=null", *overrides, data=data | arrays, out=out, jobs=1)
        return out

    return train

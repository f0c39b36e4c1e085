import pytest

import eegdl
from eegdl.configuration import resolve
from eegdl.data.trials.loading import load_trials
from eegdl.deploy.export import write_onnx
from eegdl.runs.folder import RunFolder
from eegdl.training.runners.dispatch import fit_fold
from support.deployed import SETTINGS, untrained


@pytest.fixture(scope="session")
def fit_run(tmp_path_factory):
    """Fits fold 0, which tests on subjects 1 and 2, of a small simulated run."""

    def fit(*overrides):
        config = resolve(SETTINGS, *overrides)
        run = RunFolder.start(tmp_path_factory.mktemp("run"), config, load_trials(config.data))
        fit_fold(run, 0)
        return run

    return fit


@pytest.fixture(scope="session")
def aligned_run(fit_run):
    return fit_run("model.name=logpower", "data.align=euclidean", "train.lr=0.02", "train.epochs=8")


@pytest.fixture(scope="session")
def aligned_onnx(aligned_run, tmp_path_factory):
    path = tmp_path_factory.mktemp("aligned") / "model.onnx"
    eegdl.export(aligned_run.path, path, fold=0)
    return path


@pytest.fixture(scope="session")
def plain_onnx(tmp_path_factory):
    """An untrained cnn1d behind a filter: its output changes with every input sample."""
    path = tmp_path_factory.mktemp("plain") / "model.onnx"
    write_onnx(untrained("data.normalize=none"), path)
    return path

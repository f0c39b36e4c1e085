"""Networks learn a planted number, and give it in its own unit."""

import numpy as np
import pytest
import torch

import eegdl
from eegdl.configuration import resolve
from eegdl.data.memory import stash
from eegdl.data.splits import Fold
from eegdl.data.trials.loading import as_task, load_trials
from eegdl.deploy.onnx import tracing
from eegdl.deploy.onnx.model import INPUT, open_session
from eegdl.models.catalog import MODELS
from eegdl.models.registry import is_network
from eegdl.runs.folder import RunFolder
from eegdl.training.fit import fit_classifier
from support.studies import noise, train_on
from support.wandb_files import read_runs

VALUES = np.random.default_rng(2).normal(5000, 300, 80)
SIGNAL = noise(80, 256)
SIGNAL[:, 0] *= np.exp((VALUES[:, None] - 5000) / 900)
QUICK = ("model.name=shallow", "data.normalize=none", "split.folds=2", "eyes_control=false")


def test_a_planted_number_is_learnt_tracked_and_exported_in_its_unit(tmp_path):
    data = {"X": SIGNAL, "y": VALUES, "sfreq": 128, "unit": "uV"}
    recipe = ["model.name=logpower", "train.epochs=20", "train.batch_size=8", "train.lr=0.003"]
    results = eegdl.train(
        "files",
        QUICK[2:],
        recipe,
        "split.validation=0.2",
        data=data,
        out=tmp_path,
        jobs=1,
        wandb="offline",
    )
    assert results["score"]["value"] < 0.5 * results["score"]["chance"]
    run = RunFolder.open(tmp_path)
    fold, curves, decoder = run.fold(0), run.curves(0), run.decoder(0)
    truth = run.trials().labels
    np.testing.assert_allclose(
        decoder.classifier.target_scale, [truth[fold.train].mean(), truth[fold.train].std()], 1e-4
    )
    assert list(curves)[2:] == ["validation_loss", "validation_mae", "train_loss", "train_mae"]
    error = np.abs(run.scores(0)["validation"][:, 0] - truth[fold.validation]).mean()
    assert curves["validation_mae"][curves["validation_loss"].argmin()] == pytest.approx(
        error, 1e-3
    )
    raw = np.array(run.raw_trials().signal[fold.test])
    graph = tracing.by_tracing(decoder.graph(), {INPUT: torch.tensor(raw[:2])})
    found = open_session(graph.SerializeToString()).run(None, {INPUT: raw})[0]
    np.testing.assert_allclose(found, run.scores(0)["test"], rtol=1e-4)
    logged = {item.info.display_name.rpartition("-")[2]: item for item in read_runs(tmp_path)}
    history = [row["curves/train_mae"] for row in logged["0"].history if "epoch" in row]
    assert history == pytest.approx(curves["train_mae"].tolist())
    assert logged["summary"].summary["score/value"] == pytest.approx(results["score"]["value"])


@pytest.mark.parametrize("model", [name for name in MODELS if is_network(name)])
def test_every_network_gives_one_number_near_the_targets(model):
    facts = {"channels": ["C3", "C4", "Cz", "Pz"], "sfreq": 128, "unit": "uV"}
    where = stash({"X": SIGNAL[:8], "y": VALUES[:8], **facts})
    small = ["data.layout=vector", "data.sliding=null", "model.maps=[2]"] * (model == "crnn")
    config = resolve(
        "files", where, f"model.name={model}", "task=regression", small, "train.epochs=1"
    )
    trials, rows = as_task(load_trials(config.data), config), np.arange(8)
    fit = fit_classifier(config, trials, Fold(rows[:6], rows[:0], rows[6:]), 0)
    outputs = fit.classifier.score_trials(trials, rows[6:])
    assert outputs.shape == (2, 1)
    assert np.abs(outputs - 5000).max() < 3000


@pytest.mark.parametrize(
    "setting",
    ["class_weights=balanced", "label_smoothing=0.1", "augment.recombine=4", "augment.mirror=true"],
)
def test_settings_that_need_classes_are_refused(tmp_path, setting):
    with pytest.raises(eegdl.EegdlError, match=f"{setting.partition('=')[0]} .*target is a number"):
        train_on(tmp_path / "run", SIGNAL, VALUES, QUICK, f"train.{setting}")
    assert not (tmp_path / "run").exists()

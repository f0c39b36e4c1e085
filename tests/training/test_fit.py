import ctypes
import os
import pickle
import signal

import numpy as np
import pytest
import torch

from eegdl import EegdlError
from eegdl.data.trials.loading import load_trials
from eegdl.deploy.run_model import load_decoder
from eegdl.models.decoder import Decoder
from eegdl.runs.folder import RunFolder
from eegdl.schema import TrainConfig
from eegdl.training import network
from eegdl.training.module import NetworkModule, rate_factor
from eegdl.training.runners.dispatch import fit_fold
from support.tiny import fitted, tiny_config, tiny_train


def fit(folder, *overrides, fold=0):
    config = tiny_config("train.epochs=3", *overrides)
    return fitted(folder, config, load_trials(config.data), fold)


def test_the_same_seed_gives_the_same_predictions_and_another_does_not(tmp_path):
    first, second, other = (
        fit(tmp_path / str(i), f"seed={seed}").scores(0)["test"] for i, seed in enumerate("001")
    )
    np.testing.assert_array_equal(first, second)
    assert not np.allclose(first, other)


@pytest.mark.parametrize("stop_after", [2, 4, 5])
def test_a_fit_goes_on_from_its_checkpoint_to_the_same_end(tmp_path, monkeypatch, stop_after):
    monkeypatch.setattr(network, "_CHECKPOINT_SHARE", 1e9)
    overrides = ["train.epochs=4", "train.ensemble=2", "train.warmup=0.3", "train.batch_size=4"]
    overrides += [
        "split.validation=1",
        "train.augment={noise: 0.2, shift: 0.1}",
        "train.optimizer=adamw",
    ]
    whole = fit(tmp_path / "whole", overrides)
    run, shares = RunFolder.start(tmp_path / "broken", whole.config, whole.trials()), []

    def report(stage):
        shares.append(stage.share)
        if len(shares) == stop_after:
            raise KeyboardInterrupt

    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        fit_fold(run, 0, report=report)
    assert signal.getsignal(signal.SIGINT) is handler
    fit_fold(run, 0, report=report)
    assert shares == [epoch / 8 for epoch in range(1, 9)]
    np.testing.assert_array_equal(run.scores(0)["test"], whole.scores(0)["test"])
    assert run.curves(0).equals(whole.curves(0))


def test_early_stopping_keeps_the_best_epoch(tmp_path):
    run = fit(
        tmp_path, "train.epochs=60", "split.validation=1", "train.patience=3", "data.effect=0"
    )
    losses = run.curves(0)["validation_loss"]
    assert len(losses) == losses.argmin() + 4 < 60
    scores, labels = run.scores(0)["validation"], run.trials().labels[run.fold(0).validation]
    assert -np.log(scores[np.arange(len(labels)), labels]).mean() == pytest.approx(
        losses.min(), abs=1e-5
    )


def test_a_trials_score_is_the_mean_over_windows_and_members(tmp_path):
    run = fit(tmp_path, "train.ensemble=2", "data.sliding={length: 1, stride: 1}")
    x = torch.tensor(run.trials().signal[run.fold(0).test])
    classifier = run.decoder(0).classifier
    with torch.no_grad():
        parts = [
            member(half).softmax(1) for member in classifier.members for half in x.chunk(2, dim=2)
        ]
        np.testing.assert_allclose(classifier(x), torch.stack(parts).mean(0), atol=1e-6)
    np.testing.assert_allclose(run.scores(0)["test"], torch.stack(parts).mean(0), atol=1e-6)
    assert not torch.allclose(parts[0], parts[2])


def test_class_weights_pull_predictions_and_smoothing_bounds_the_loss(tmp_path):
    plain = ["data.effect=0", "train.epochs=10"]
    run = fit(tmp_path / "weights", plain, "train.class_weights={left_hand: 100}")
    assert run.scores(0)["test"][:, 0].mean() > 0.8
    smoothed = fit(tmp_path / "smooth", plain, "train.label_smoothing=0.5")
    assert smoothed.curves(0)["train_loss"].min() >= -(0.75 * np.log(0.75) + 0.25 * np.log(0.25))


def test_the_cosine_schedule_is_pytorchs():
    optimizer = torch.optim.SGD([torch.zeros(1, requires_grad=True)], 1.0)
    reference = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, 20)
    for step in range(20):
        assert rate_factor(TrainConfig(schedule="cosine"), step, 20) == pytest.approx(
            reference.get_last_lr()[0]
        )
        optimizer.step()
        reference.step()
    ramp = [rate_factor(TrainConfig(schedule="linear", warmup=0.5), step, 4) for step in range(4)]
    assert ramp == [0.5, 1, 1, 0.5]


def test_mixed_precision_trains_in_bfloat16_and_scores_in_float32(tmp_path, monkeypatch):
    kinds = set()

    def spy(self, side, batch, original=NetworkModule._step):
        kinds.add(self.network(batch[0]).dtype)
        return original(self, side, batch)

    monkeypatch.setattr(NetworkModule, "_step", spy)
    scores = fit(tmp_path, "train.precision=bf16-mixed").scores(0)["test"]
    assert (kinds, scores.dtype) == ({torch.bfloat16}, np.float32)


def test_a_loss_that_turns_nan_is_named(tmp_path):
    with pytest.raises(EegdlError, match=r"NaN.*train\.lr"):
        fit(tmp_path, "train.lr=1e30")


def test_a_warm_start_takes_the_weights_but_never_the_test_subjects(tmp_path):
    first = fit(tmp_path / "first")  # It learns from subjects 3 and 4.
    init = f"train.init={first.fold_dir(0) / 'model.pt'}"
    again = fit(tmp_path / "again", init, "train.lr=1e-12", "seed=5")
    np.testing.assert_allclose(again.scores(0)["test"], first.scores(0)["test"], atol=1e-5)
    with pytest.raises(EegdlError, match="trained on subject 3"):
        fit_fold(again, 1)
    with pytest.raises(EegdlError, match="has channels"):
        fit(tmp_path / "fewer", init, "data.channels=C3,C4")
    more = fit(
        tmp_path / "more", init, "data.classes=[left_hand,right_hand,feet]", "data.subjects=5-8"
    )
    assert more.scores(0)["test"].shape == (24, 3)


class Payload:
    def __init__(self, marker):
        self.marker = marker

    def __reduce__(self):
        return os.mkdir, (str(self.marker),)


def test_opening_a_model_runs_no_code_that_it_names(tmp_path):
    file = fit(tmp_path / "run").fold_dir(0) / "model.pt"
    content = torch.load(file)
    content["config"]["model"] = {"name": "this:Zen"}
    torch.save(content, tmp_path / "named.pt")
    with pytest.raises(EegdlError, match="--trust"):
        load_decoder(tmp_path / "named.pt")
    torch.save({**content, "format_version": 99}, tmp_path / "newer.pt")
    with pytest.raises(EegdlError, match="Upgrade"):
        Decoder.load(tmp_path / "newer.pt")
    for damaged in (
        pickle.dumps(Payload(tmp_path / "ran"), 2),
        file.read_bytes()[:999],
        b"",
        b"text",
    ):
        (tmp_path / "bad.pt").write_bytes(damaged)
        with pytest.raises(EegdlError, match="damaged"):
            Decoder.load(tmp_path / "bad.pt")
    assert not (tmp_path / "ran").exists()


def test_training_from_python_leaves_the_allocator_alone(tmp_path, monkeypatch):
    opened, load = [], ctypes.CDLL
    monkeypatch.setattr(ctypes, "CDLL", lambda *a, **k: opened.append(load(*a, **k)) or opened[-1])
    tiny_train(tmp_path)
    assert not any("mallopt" in vars(library) for library in opened)
    assert (tmp_path / "results.json").exists()

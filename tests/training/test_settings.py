"""Each training setting, seen in the weights that a fit ends with, on both paths."""

import errno
import sys
from types import ModuleType

import numpy as np
import pytest
import torch
from torch import nn

from eegdl import EegdlError
from eegdl.data.splits import Fold
from eegdl.data.trials.loading import load_trials
from eegdl.runs import plan
from eegdl.training import fast_path
from eegdl.training import fit as fitting
from support.tiny import fitted, tiny_config, tiny_train

LR, STEPS = 0.01, 12  # Four epochs of three batches.


class Probe(nn.Module):
    """Its output is a learnt bias, and two weights beside it have known gradients.

    Adam moves a weight with a constant gradient by the learning rate in each step, so ``clock``
    adds up the rates. ``resting`` has a zero gradient, and only decay moves it.
    """

    def __init__(self, n_classes):
        super().__init__()
        self.bias = nn.Parameter(torch.zeros(n_classes))
        self.clock, self.resting = nn.Parameter(torch.zeros(())), nn.Parameter(torch.ones(()))

    def penalty(self):
        return -self.clock

    def forward(self, x):
        return (self.bias + 0 * self.resting).expand(len(x), -1)


@pytest.fixture(params=["plain", "fast"])
def fit(tmp_path, monkeypatch, request):
    monkeypatch.setattr(fast_path, "allows_fast_path", lambda *_: request.param == "fast")
    monkeypatch.setitem(sys.modules, "probes", ModuleType("probes"))
    sys.modules["probes"].Probe = Probe

    def run(*overrides, labels=None):
        probe = ["model.name=probes:Probe", f"train.lr={LR}", "train.batch_size=8"]
        config = tiny_config(probe, "train.epochs=4", *overrides)
        trials = load_trials(config.data)
        trials = trials if labels is None else trials.relabelled(np.resize(labels, len(trials)))
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        return fitted(folder, config, trials).decoder(0, trust=True).classifier.members[0]

    return run


@pytest.mark.parametrize(
    ("overrides", "steps"),
    [
        ([], STEPS),
        (["train.epochs=2", "train.batch_size=6"], 8),
        (["train.accumulate=2"], 8),
        (["train.accumulate=2", "train.schedule=linear"], (8 + 1) / 2),
        (["train.schedule=linear"], (STEPS + 1) / 2),
        (["train.warmup=0.5"], 3.5 + 6),
        (["train.warmup=0.25", "train.schedule=cosine"], 2 + 5),
    ],
)
def test_the_penalty_is_followed_at_the_scheduled_rate(fit, overrides, steps):
    assert fit(overrides).clock.item() == pytest.approx(LR * steps, rel=1e-4)


def test_weight_decay_is_decoupled_in_adamw_only(fit):
    assert fit().resting.item() == 1
    decoupled = fit("train.weight_decay=0.5", "train.optimizer=adamw").resting.item()
    assert decoupled == pytest.approx((1 - LR * 0.5) ** STEPS, rel=1e-5)
    assert fit("train.weight_decay=0.5").resting.item() == pytest.approx(1 - LR * STEPS, abs=2e-3)


@pytest.mark.parametrize(
    ("overrides", "share"),
    [
        ([], 0.75),
        (["train.class_weights=balanced"], 0.5),
        (["train.class_weights={left_hand: 3}"], 0.9),
        (["train.label_smoothing=0.4"], 0.65),
    ],
)
def test_a_bias_alone_learns_the_weighted_and_smoothed_class_share(fit, overrides, share):
    recipe = ["train.batch_size=24", "train.epochs=60", "train.lr=0.15", "train.schedule=cosine"]
    network = fit(recipe, overrides, labels=3 * ["left_hand"] + ["right_hand"])
    assert network.bias.softmax(0)[0].item() == pytest.approx(share, abs=0.02)


def test_the_best_or_the_last_epoch_is_kept(fit):
    # The two people lean opposite ways, so whoever validates, the loss rises from the start.
    labels = np.repeat(["left_hand", "right_hand", "left_hand"], [8, 12, 4])
    settings = ["split.validation=1", "train.batch_size=12"]
    for more, epochs in (
        ([], 1),
        (["train.keep=last"], 4),
        (["train.keep=last", "train.patience=2"], 3),
    ):
        assert fit(settings, more, labels=labels).clock.item() == pytest.approx(LR * epochs, 1e-4)


@pytest.mark.parametrize("search", [[], ["search.train.lr=0.1,0.2"]])
def test_a_fold_whose_sides_share_a_subject_is_not_fitted(fit, monkeypatch, search):
    rows = np.arange(48)
    monkeypatch.setattr(plan, "make_folds", lambda *_: [Fold(rows[6:], rows[:0], rows[:6])])
    with pytest.raises(EegdlError, match="not disjoint"):
        fit(search)


def test_a_lack_of_memory_or_disk_names_the_setting_or_place(tmp_path, monkeypatch):
    with pytest.raises(EegdlError, match=r"out of memory.*smaller model"):
        tiny_train(tmp_path / "huge", f"model.hidden={10**13}")

    def full(*_, **__):
        try:
            raise OSError(errno.ENOSPC, "No space left on device")
        finally:
            raise RuntimeError("unexpected pos")  # As torch.save does.

    monkeypatch.setattr(torch, "save", full)
    with pytest.raises(EegdlError, match=f"no room to write {tmp_path}"):
        tiny_train(tmp_path / "full")
    monkeypatch.setattr(fitting, "fit_classifier", lambda *_: np.empty(2**55))
    with pytest.raises(EegdlError, match=r"out of memory.*train\.batch_size"):
        tiny_train(tmp_path / "full")

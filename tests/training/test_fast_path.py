"""The fast path against plain Lightning, for every training setting in the schema."""

from contextlib import nullcontext

import pytest
import torch
from lightning.pytorch.loggers import CSVLogger
from pydantic import BaseModel, create_model
from torch import nn
from torch.nn.utils import parameters_to_vector

from eegdl.schema import TrainConfig
from eegdl.training import fast_path, network
from eegdl.training.callbacks import originals_of
from eegdl.training.fast_path import KNOWN_KEYS, STEPWISE_KEYS, DirectModule, allows_fast_path
from support.one_fit import SMALL, one_fit, small_trials, weights_of
from support.tiny import fitted, tiny_config

# Adam would blow up the rounding errors in gradients that batch norm makes zero.
EEGNET = ["model.name=eegnet", "model.dropout=0", "model.kernel=8", "train.optimizer=sgd"]
EEGNET += ["train.lr=0.3", "train.epochs=2", "train.batch_size=12", "train.schedule=constant"]
OVERFITS = ("split.validation=1", "train.epochs=6", "train.lr=3")

EXAMPLES = {
    "epochs": 1,
    "batch_size": 8,
    "accumulate": 2,
    "lr": 0.1,
    "optimizer": "adam",
    "momentum": 0.5,
    "gradient_clip": 0.01,
    "weight_decay": 0.3,
    "schedule": "linear",
    "warmup": 0.7,
    "class_weights": "{left_hand: 3}",
    "label_smoothing": 0.4,
    "augment.noise": 0.5,
    "augment.shift": 0.2,
    "augment.channel_dropout": 0.3,
    "augment.recombine": 4,
    "augment.mirror": True,
    "augment.time_mask": 0.5,
    "augment.frequency_mask": 20,
    "ensemble": 2,
    "init": "{start}",
    "probe": True,
    "patience": 1,
    "keep": "last",
    "loss": "cross_entropy",
    "accelerator": "cpu",
    "threads": 2,
    "devices": 2,  # One process here; runners/test_distributed.py shares a fit.
}
BESIDE = {
    "optimizer": ("train.lr=0.001",),
    "probe": ("train.init={start}",),
    "patience": (*OVERFITS, "train.keep=last"),
    "keep": OVERFITS,
}
CHANGE_NO_RESULT = {"loss", "accelerator", "threads", "devices"}


def keys_of(section, prefix=""):
    for name, field in section.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from keys_of(type(field.default), f"{prefix}{name}.")
        else:
            yield prefix + name


def with_value(section, key, value):
    name, _, rest = key.partition(".")
    value = with_value(getattr(section, name), rest, value) if rest else value
    return section.model_copy(update={name: value})


@pytest.fixture(scope="module")
def weights_after(tmp_path_factory):
    run = fitted(tmp_path_factory.mktemp("start"), tiny_config(SMALL, EEGNET), small_trials())
    start, known = str(run.fold_dir(0) / "model.pt"), {}

    def weights(is_fast, *overrides):
        if (is_fast, overrides) not in known:
            with pytest.MonkeyPatch.context() as patch:
                if not is_fast:
                    patch.setattr(fast_path, "allows_fast_path", lambda *_: False)
                fit = one_fit(EEGNET, [item.replace("{start}", start) for item in overrides])
            known[is_fast, overrides] = parameters_to_vector(
                fit.classifier.members[-1].parameters()
            )
        return known[is_fast, overrides]

    return weights


@pytest.mark.parametrize("key", list(keys_of(TrainConfig)))
def test_a_setting_does_the_same_on_both_paths_or_takes_the_plain_one(weights_after, key):
    config = with_value(tiny_config(), f"train.{key}", "another value")
    if key not in KNOWN_KEYS | STEPWISE_KEYS:
        assert not allows_fast_path(config, nn.Identity())
        return
    beside = BESIDE.get(key, ())
    fast, plain = (weights_after(path, *beside, f"train.{key}={EXAMPLES[key]}") for path in (1, 0))
    torch.testing.assert_close(fast, plain, atol=2e-4, rtol=0)
    effect = (fast - weights_after(1, *beside)).abs().max()
    assert effect < 2e-4 if key in CHANGE_NO_RESULT else effect > 1e-3


def test_the_fused_kernels_are_on_only_where_the_fast_path_is_allowed(monkeypatch):
    fused = []
    monkeypatch.setattr(fast_path, "fused_kernels", lambda net: nullcontext(fused.append(net)))
    monkeypatch.setattr(network, "run_trainer", lambda *_: None)
    for setting, count in (("train.batch_info=true", 0), ("seed=0", 1), ("train.accumulate=2", 2)):
        one_fit(setting)
        assert len(fused) == count


def test_a_key_that_is_added_to_the_schema_cannot_be_skipped():
    later = create_model("Later", __base__=TrainConfig, sharpness=(float, 0.0))
    assert allows_fast_path(with_value(tiny_config(), "train", later()), nn.Identity())
    changed = with_value(tiny_config(), "train", later(sharpness=0.1))
    assert not allows_fast_path(changed, nn.Identity())
    assert set(keys_of(TrainConfig)) >= KNOWN_KEYS | STEPWISE_KEYS


def test_whatever_could_notice_gets_lightnings_own_steps(monkeypatch, tmp_path):
    modules = []
    monkeypatch.setattr(network, "run_trainer", lambda module, *_: modules.append(module))

    def is_direct(*overrides, **options):
        one_fit(*overrides, **options)
        return isinstance(modules[-1], DirectModule)

    assert is_direct()
    assert not is_direct({"model": Linear})
    assert not is_direct("train.loss=torch.nn:CrossEntropyLoss")
    assert not is_direct("train.augment.own=builtins:max")
    assert not is_direct("train.optimizer=torch.optim:Adam")
    assert not is_direct(loggers=originals_of(CSVLogger(tmp_path)))
    with nn.modules.module.register_module_forward_hook(lambda *_: None):
        assert not is_direct()
    hooked = nn.Sequential(nn.Identity())
    hooked[0].register_full_backward_hook(lambda *_: None)
    assert not allows_fast_path(tiny_config(), hooked)


class Linear(nn.Sequential):
    def __init__(self, n_channels, n_times, n_classes):
        super().__init__(nn.Flatten(), nn.Linear(n_channels * n_times, n_classes))

    def penalty(self):
        return self[1].weight.square().sum()


@pytest.mark.parametrize(
    "settings",
    [
        ["train.optimizer=sgd", "train.momentum=0.5", "train.schedule=constant"],
        ["train.optimizer=sgd", "train.warmup=0.3", "train.gradient_clip=4"],
        ["train.optimizer=sgd", "train.class_weights={left_hand: 5}"],
        ["train.optimizer=adamw", "train.weight_decay=0.1", "train.schedule=linear"],
    ],
)
def test_accumulated_batches_train_as_the_larger_batch_does(settings):
    # 24 trials make batches of 5, 5, 5 and then 5, 4: a short last group with a short last batch.
    small = one_fit({"model": Linear}, settings, "train.batch_size=5", "train.accumulate=3")
    large = one_fit({"model": Linear}, settings, "train.batch_size=15")
    torch.testing.assert_close(weights_of(small), weights_of(large), atol=2e-6, rtol=0)


@pytest.mark.parametrize("precision", ["bf16-mixed", "16-mixed"])
def test_mixed_precision_goes_with_clipping(precision):
    fit = one_fit({"model": Linear}, f"train.precision={precision}", "train.gradient_clip=1")
    assert fit.curves[-1]["train_loss"] < fit.curves[0]["train_loss"]

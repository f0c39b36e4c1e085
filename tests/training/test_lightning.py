"""Modules and callbacks of both Lightning packages, against a plain Trainer."""

import copy
import logging
import pickle

import lightning.pytorch
import numpy as np
import pytest
import pytorch_lightning
import torch
from torch import nn
from torch.nn import functional as F

from eegdl import EegdlError
from eegdl.data.datamodule import EEGDataModule
from eegdl.data.splits import make_folds
from eegdl.models.networks.classifier import derive_seed
from eegdl.training.callbacks import callback_names, originals_of
from eegdl.training.own.packages import under_trainer
from support.one_fit import SMALL, notes_on, one_fit, small_trials, weights_of
from support.tiny import tiny_config

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
PACKAGES = [lightning.pytorch, pytorch_lightning]
VALIDATED = ["split.validation=1", "train.epochs=4", "train.batch_size=6"]


class Net(nn.Module):
    def __init__(self):
        super().__init__()
        self.backbone = nn.Sequential(nn.Linear(3, 4), nn.BatchNorm1d(4))
        self.out, self.lr = nn.Linear(4, 2), 0.5
        generator = torch.Generator().manual_seed(0)
        for weight in self.parameters():
            nn.init.normal_(weight, generator=generator)

    def forward(self, x):
        return self.out(self.backbone(x.square().mean(2).log()))


def module_of(package, **methods):
    class Mine(Net, package.LightningModule):
        def training_step(self, batch, batch_idx):
            return F.cross_entropy(self(batch[0]), batch[1])

        def configure_optimizers(self):
            return torch.optim.SGD([p for p in self.parameters() if p.requires_grad], self.lr)

    # eegdl is quick to name a class that can be imported, and slow to digest a local one.
    name = f"Mine{len(globals())}"
    globals()[name] = type(name, (Mine,), {"__module__": __name__, **methods})
    return globals()[name]


def validation_step(self, batch, batch_idx):
    self.log("val_loss", F.cross_entropy(self(batch[0]), batch[1]))


def fit_with(model, callbacks, *settings, **options):
    settings = {"model": model, "train.callbacks": callback_names(callbacks)}, *settings
    return one_fit(*settings, **options)


def plain_trainer(folder, callbacks):
    config, trials = tiny_config(SMALL, VALIDATED), small_trials()
    fold = make_folds(trials, config.split)[0]
    module = module_of(lightning.pytorch, validation_step=validation_step)()
    trainer = lightning.Trainer(
        max_epochs=4,
        callbacks=callbacks,
        default_root_dir=folder,
        accelerator="cpu",
        num_sanity_val_steps=0,
        logger="Monitor" in str(callbacks),
        enable_checkpointing="Checkpoint" in str(callbacks),
        enable_model_summary=False,
        enable_progress_bar="ProgressBar" in str(callbacks),
    )
    trainer.fit(module, EEGDataModule(config, fold, trials, seed=derive_seed(0, 0)))
    return module.state_dict()


def halve(trainer, module):
    module.out.weight.data /= 2


ARGUMENTS = {
    "BackboneFinetuning": {"unfreeze_backbone_at_epoch": 2},
    "EarlyStopping": {"monitor": "val_loss", "min_delta": 9, "patience": 1},
    "EMAWeightAveraging": {"decay": 0.8},
    "GradientAccumulationScheduler": {"scheduling": {1: 2}},
    "LambdaCallback": {"on_train_epoch_end": halve},
    "LearningRateFinder": {"min_lr": 1e-3, "num_training_steps": 14},
    "ModelCheckpoint": {"monitor": "val_loss"},
    "ModelPruning": {"pruning_fn": "l1_unstructured", "amount": 0.1},
    "OnExceptionCheckpoint": {"dirpath": "."},
    "SpikeDetection": {"rtol": 1e9, "warmup": 1},
    "StochasticWeightAveraging": {"swa_lrs": 0.1, "swa_epoch_start": 2},
    "ThroughputMonitor": {"batch_size_fn": len},
    "Timer": {"duration": {"hours": 1}},
}
REFUSED = {"BasePredictionWriter", "BatchSizeFinder"}
BASE_CLASSES = {"BaseFinetuning", "ProgressBar"}  # Their subclasses are tested.


def shipped(package, name, **changes):
    return getattr(package.callbacks, name)(**ARGUMENTS.get(name, {}) | changes)


@pytest.mark.parametrize("name", sorted({*lightning.pytorch.callbacks.__all__} - BASE_CLASSES))
def test_each_callback_works_as_in_a_plain_trainer_or_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    if name in REFUSED:
        for package in PACKAGES:
            with pytest.raises(EegdlError, match=f"callback {name} cannot run"):
                notes_on({"train.callbacks": callback_names(shipped(package, name))})
        return
    expected = plain_trainer(tmp_path, [shipped(lightning.pytorch, name)])
    for package in PACKAGES:
        fit = fit_with(module_of(package), [shipped(package, name)], VALIDATED, "train.keep=last")
        torch.testing.assert_close(weights_of(fit), expected)


def test_the_best_epoch_is_the_one_that_a_checkpoint_would_hold(tmp_path):
    best = shipped(lightning.pytorch, "ModelCheckpoint")
    plain_trainer(tmp_path, [shipped(lightning.pytorch, "EMAWeightAveraging"), best])
    recipe = ["train.optimizer=sgd", "train.lr=0.5", "train.schedule=constant"]
    fit = fit_with(Net, [shipped(pytorch_lightning, "EMAWeightAveraging")], VALIDATED, recipe)
    torch.testing.assert_close(weights_of(fit), torch.load(best.best_model_path)["state_dict"])


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("StochasticWeightAveraging", {}),
        ("ModelPruning", {"make_pruning_permanent": False}),
        ("LambdaCallback", {"on_train_end": halve}),
    ],
)
def test_weights_that_are_made_at_the_end_are_kept(tmp_path, capsys, name, changes):
    permanent = {key: True for key in changes if key.startswith("make")}
    expected = plain_trainer(tmp_path, [shipped(lightning.pytorch, name, **changes | permanent)])
    callback = shipped(lightning.pytorch, name, **changes)
    fit = fit_with(module_of(pytorch_lightning), [callback], VALIDATED, "train.keep=best")
    torch.testing.assert_close(weights_of(fit), expected)
    assert "in place of the best epoch's" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "settings", "changes"),
    [
        ("LearningRateFinder", [], {}),
        ("BackboneFinetuning", [], {}),
        ("GradientAccumulationScheduler", ["train.accumulate=2"], {}),
        ("StochasticWeightAveraging", [*VALIDATED, "train.patience=1"], {}),
        ("SpikeDetection", [], {"rtol": 0.0}),
    ],
)
def test_a_callback_that_cannot_do_its_job_is_named(name, settings, changes):
    with pytest.raises(EegdlError, match=f"callback {name} "):
        fit_with(Net, [shipped(lightning.pytorch, name, **changes)], settings)


def test_a_summary_is_shown_and_lightnings_advice_is_not(caplog, monkeypatch):
    for name in ("lightning.pytorch", "pytorch_lightning"):
        monkeypatch.setattr(logging.getLogger(name), "handlers", [caplog.handler])
    fit_with(Net, [shipped(pytorch_lightning, "ModelSummary")])
    assert "Trainable params" in caplog.text
    assert "GPU available" not in caplog.text


@pytest.mark.parametrize("monitor", ["val_loss", "validation_accuracy", "train_accuracy"])
def test_a_module_that_logs_nothing_has_the_usual_scores(tmp_path, monitor):
    def configure_callbacks(self):
        return shipped(pytorch_lightning, "EarlyStopping", monitor=monitor)

    model = module_of(pytorch_lightning, configure_callbacks=configure_callbacks)
    loggers = originals_of(pytorch_lightning.loggers.CSVLogger(tmp_path, version=0))
    fit = fit_with(model, [], VALIDATED, loggers=loggers)
    assert len(fit.curves) == 2
    logged = np.genfromtxt(next(tmp_path.rglob("metrics.csv")), delimiter=",", names=True)
    for name in fit.curves[0].keys() - {"member", "epoch"}:
        assert logged[name].tolist() == pytest.approx([row[name] for row in fit.curves])


def test_a_validation_loss_of_ones_own_is_not_mixed_with_eegdls():
    def on_validation_epoch_end(self):
        self.log("validation_loss", 7.0)

    stop = shipped(lightning.pytorch, "EarlyStopping")
    model = module_of(lightning.pytorch, on_validation_epoch_end=on_validation_epoch_end)
    fit = fit_with(model, [stop], VALIDATED)
    assert ([row["validation_loss"] for row in fit.curves], stop.best_score) == ([7, 7], 7)


def test_a_modules_own_step_accumulates_as_the_larger_batch_does():
    def forward(self, x):
        return self.out(self.backbone[0](x[:, :, 0]))

    model = module_of(lightning.pytorch, forward=forward)
    small = fit_with(model, [], "train.batch_size=4", "train.accumulate=3")
    large = fit_with(model, [], "train.batch_size=12")
    torch.testing.assert_close(weights_of(small), weights_of(large))
    assert small.curves == [pytest.approx(row) for row in large.curves]


class Old(Net, pytorch_lightning.LightningModule):
    pass


def test_a_module_of_the_other_package_can_be_copied_and_gets_its_class_back():
    module = Old()
    with under_trainer(module):
        assert isinstance(module, lightning.LightningModule)
        assert type(copy.deepcopy(module)) is type(pickle.loads(pickle.dumps(module))) is Old
    assert type(module) is Old


@pytest.mark.parametrize("package", PACKAGES)
@pytest.mark.parametrize(
    "hook", ["train_dataloader", "test_step", "predict_step", "validation_step", "on_test_start"]
)
def test_a_hook_that_will_not_run_is_named(package, hook):
    assert not any("does not call" in note for note in notes_on({"model": module_of(package)}))
    notes = notes_on({"model": module_of(package, **{hook: validation_step})})
    assert any(f"does not call {hook} of Mine" in note for note in notes)


def test_steps_inside_a_plain_network_and_a_callbacks_test_hooks_are_named():
    inner = module_of(pytorch_lightning)
    callback = shipped(lightning.pytorch, "LambdaCallback", on_test_end=halve)
    settings = {
        "model": lambda: nn.Sequential(inner()),
        "train.callbacks": callback_names(callback),
    }
    notes = " ".join(notes_on(settings))
    assert "configure_optimizers, training_step of Mine" in notes
    assert "on_test_end of LambdaCallback" in notes


def test_batch_info_reaches_a_module_and_is_said_not_to_reach_a_plain_network():
    seen = set()

    def on_validation_batch_start(self, batch, batch_idx):
        seen.update(batch[2]["subject"].tolist())

    model = module_of(pytorch_lightning, on_validation_batch_start=on_validation_batch_start)
    fit_with(model, [], VALIDATED, "train.batch_info=true")
    assert seen in ({2}, {3})
    assert "batch_info has no effect" in notes_on("train.batch_info=true")[0]


def test_a_hook_may_augment_batches_but_not_preprocess_them():
    def scale(self, batch, dataloader_idx):
        return 2 * batch[0], batch[1]

    def augment(self, batch, dataloader_idx):
        return scale(self, batch, 0) if self.trainer.training else batch

    with pytest.raises(EegdlError, match="Move it into forward"):
        notes_on({"model": module_of(pytorch_lightning, on_after_batch_transfer=scale)})
    notes = notes_on({"model": module_of(lightning.pytorch, on_after_batch_transfer=augment)})
    assert "does not call on_after_batch_transfer" in notes[-2]


def test_each_epoch_of_a_folds_own_fit_is_reported_with_its_scores(tmp_path):
    own, inner = [], []
    fit = one_fit(VALIDATED, checkpoint=tmp_path / "checkpoint.pt", report=own.append)
    one_fit("train.epochs=1", report=inner.append)
    assert [stage.scores for stage in own] == fit.curves
    assert inner[0].scores is None

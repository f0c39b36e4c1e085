"""A user's modules, losses, optimizers, callbacks and loggers really run."""

import sys
from functools import partial
from types import ModuleType

import lightning
import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping, LearningRateMonitor, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from torch import nn
from torch.nn import functional as F

import eegdl
from eegdl import EegdlError
from eegdl.data.trials.loading import load_trials
from eegdl.models import EEGNet
from eegdl.own import names, trust
from eegdl.runs.folder import RunFolder
from support.deployed import person
from support.one_fit import one_fit, weights_of
from support.studies import noise
from support.tiny import TINY, fitted, tiny_config, tiny_train


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("eegdl.reporting.report.report", lambda run: None)


class Power(nn.Module):
    def __init__(self, n_channels, n_classes, scale=1.0):
        super().__init__()
        self.out, self.scale = nn.Linear(n_channels, n_classes), scale

    def forward(self, x):
        return self.out(self.scale * (x.square().mean(2) + 1e-3).log())


class Clock(lightning.LightningModule):
    """Its own loss has the gradient -1, so its own SGD adds 0.25 to the clock in each step."""

    def __init__(self, n_channels, n_classes):
        super().__init__()
        self.save_hyperparameters()
        self.net, self.clock = Power(n_channels, n_classes), nn.Parameter(torch.zeros(()))

    def forward(self, x):
        return self.net(x)

    def training_step(self, batch, batch_idx):
        self.log("position", float(batch_idx))
        self.log("size", float(len(batch[1])), on_step=True, on_epoch=True)
        return -self.clock

    def on_train_epoch_end(self):
        self.log("reading", self.clock.item())

    def configure_optimizers(self):
        return torch.optim.SGD([self.clock], lr=0.25)


def member(folder, fold=0):
    return RunFolder.open(folder).decoder(fold, trust=True).classifier.members[0]


def scores(folder, fold=0):
    return RunFolder.open(folder).scores(fold)["test"]


@pytest.mark.parametrize("how", [{"model": Clock}, {"model": f"{__name__}:Clock"}])
def test_a_modules_own_step_optimizer_and_logs_are_used(tmp_path, capsys, how):
    tiny_train(
        tmp_path, "train.batch_size=4", "split.validation=1", "train.keep=last", "train.lr=9", **how
    )
    assert member(tmp_path, 1).clock.item() == 6 * 0.25
    curves = RunFolder.open(tmp_path).curves(1)
    expected = {
        "position": [1, 1],
        "size": [4, 4],
        "reading": [0.75, 1.5],
        "train_loss": [-0.25, -1],
    }
    assert curves[list(expected)].to_dict("list") == expected
    assert set(curves) - set(expected) == {
        "member",
        "epoch",
        "validation_loss",
        "validation_accuracy",
    }
    assert "train.lr has no effect here" in capsys.readouterr().err


def test_a_modules_own_validation_loss_chooses_the_epoch(tmp_path):
    class Judged(Clock):
        def validation_step(self, batch, batch_idx):
            self.log("val_loss", (self.clock - 0.5).abs())

    tiny_train(tmp_path, "train.epochs=9", "split.validation=1", "train.patience=2", model=Judged)
    assert member(tmp_path).clock.item() == 0.5
    assert RunFolder.open(tmp_path).curves(0)["validation_loss"].tolist() == [0.25, 0, 0.25, 0.5]


def test_manual_optimization_on_a_mesh_and_no_test_trial_within_reach(tmp_path):
    reached = []

    class Manual(Clock):
        def __init__(self, n_channels, n_classes):
            super().__init__(n_channels, n_classes)
            self.automatic_optimization = False

        def training_step(self, batch, batch_idx):
            reached.append((batch[0].shape[1], len(self.trainer.datamodule.dataset("test"))))
            self.optimizers().zero_grad()
            self.manual_backward(self.clock)
            self.optimizers().step()

    for _ in range(2):  # What it appends to its list is no edit, so the run resumes.
        tiny_train(tmp_path, "data.layout=mesh7x9", model=Manual)
    assert reached == [(63, 0)] * 4
    assert member(tmp_path)[1].clock.item() == -0.5


def test_a_module_without_steps_trains_as_a_plain_network_does(tmp_path):
    class Bare(Power, lightning.LightningModule):
        pass

    for name, model in (("plain", Power), ("bare", Bare)):
        tiny_train(
            tmp_path / name, "train.schedule=cosine", "train.lr=0.1", model=model, only_fold=0
        )
    np.testing.assert_allclose(scores(tmp_path / "plain"), scores(tmp_path / "bare"), atol=1e-6)


def test_a_module_learns_a_standardised_number_and_broadcasting_is_refused(tmp_path):
    values = np.random.default_rng(2).normal(5000, 300, 60)
    signal = noise(60)
    signal[:, 0] *= np.exp((values[:, None] - 5000) / 600)
    data = {"X": signal / 10, "y": values, "sfreq": 128, "unit": "uV"}

    class Number(Power, lightning.LightningModule):
        def training_step(self, batch, batch_idx):
            return F.mse_loss(self(batch[0])[:, 0], batch[1])

    class Careless(Number):
        def training_step(self, batch, batch_idx):
            return F.mse_loss(self(batch[0]), batch[1])

    settings = ["data.normalize=none", "data.band=null", "split.folds=2", "eyes_control=false"]
    settings += ["train.lr=0.05", "train.epochs=15", "train.batch_size=10"]
    run = partial(eegdl.train, "files", settings, data=data, jobs=1)
    score = run(model=Number, out=tmp_path / "a")["score"]
    assert score["value"] < 0.4 * score["chance"]
    with pytest.raises(EegdlError, match="flatten the outputs"):
        run(model=Careless, out=tmp_path / "b")


def test_classes_partials_and_lambdas_come_to_the_same(tmp_path, capsys):
    models = [
        partial(Power, scale=2.0),
        lambda n_channels, n_classes: Power(n_channels, n_classes, 2.0),
        Power,
    ]
    results = [tiny_train(tmp_path / str(i), model=model) for i, model in enumerate(models)]
    assert RunFolder.open(tmp_path / "0").config.model.options == {"scale": 2.0}
    np.testing.assert_array_equal(scores(tmp_path / "0"), scores(tmp_path / "1"))
    assert not np.allclose(scores(tmp_path / "0"), scores(tmp_path / "2"))
    assert results[1]["caveats"] == results[2]["caveats"]
    assert tiny_train(tmp_path / "1", model=models[1], jobs=2) == results[1]
    assert "so folds run in turn" in capsys.readouterr().err
    with pytest.raises(EegdlError, match="different configuration"):
        tiny_train(
            tmp_path / "1", model=lambda n_channels, n_classes: Power(n_channels, n_classes, 3.0)
        )
    with pytest.raises(EegdlError, match=r"Other processes cannot import.*train\.devices"):
        tiny_train(tmp_path / "shared", "train.devices=2", model=models[1])
    assert tiny_config({"model": EEGNet}) == tiny_config("model.name=eegnet")


@pytest.mark.parametrize("wrap", [lambda net: net, lambda net: lambda: nn.Sequential(net)])
def test_given_weights_are_copied_for_each_fold_and_said_to_be(tmp_path, wrap):
    net = Power(len(load_trials(tiny_config().data).channels), 2)
    before = net.out.weight.clone()
    results = tiny_train(tmp_path / "both", model=wrap(net))
    tiny_train(tmp_path / "alone", model=wrap(net), only_fold=1)
    assert torch.equal(net.out.weight, before)
    np.testing.assert_array_equal(scores(tmp_path / "both", 1), scores(tmp_path / "alone", 1))
    assert any("given from Python" in caveat for caveat in results["caveats"])


def test_a_notebooks_class_exports_here_and_needs_trust_and_its_code_elsewhere(
    tmp_path, monkeypatch
):
    cell = ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", cell)
    monkeypatch.chdir(tmp_path)
    cell.Clock = Clock
    source = "STEP = 1\nclass Mine(Clock):\n  def training_step(self, *_):\n"
    source += "    Mine.ran = True\n    return -STEP * self.clock"
    exec(source, vars(cell))
    run = tiny_train(None, model=cell.Mine)["out"]
    assert cell.Mine.ran
    assert eegdl.export(run)["max_difference"] < 1e-4
    exec(source, vars(cell))
    assert tiny_train(None, model=cell.Mine)["out"] == run
    cell.STEP = 2
    with pytest.raises(EegdlError, match="has changed"):
        eegdl.export(run)
    assert tiny_train(None, model=cell.Mine)["out"] != run
    monkeypatch.setattr(trust, "_trained_here", set())
    with pytest.raises(EegdlError, match="--trust"):
        eegdl.export(run)
    del cell.Mine
    with pytest.raises(EegdlError, match="Run the code that defines it"):
        eegdl.export(run, trust=True)


class Recorder(lightning.Callback):
    def __init__(self, seen):
        self.seen, self.epochs = seen, 0

    def on_train_epoch_end(self, trainer, module):
        self.epochs += 1
        self.seen.append((self.epochs, float(trainer.callback_metrics["train_loss"])))


def test_callbacks_and_loggers_start_afresh_in_each_fold_and_show_what_they_saw(tmp_path):
    seen, logger = [], CSVLogger(tmp_path / "logs", version="mine")
    stop = EarlyStopping("val_loss", min_delta=1e9, patience=2)
    keep = ModelCheckpoint(tmp_path / "kept", monitor="validation_loss", save_last=True)
    callbacks = [Recorder(seen), stop, keep, LearningRateMonitor("epoch")]
    settings = ["train.epochs=8", "split.validation=1", "train.schedule=linear", "train.lr=0.008"]
    for name in ("first", "second"):
        tiny_train(tmp_path / name, settings, model=Power, callbacks=callbacks, logger=logger)
    curves = eegdl.read_run(tmp_path / "second").curves
    assert [epoch for epoch, _ in seen] == [1, 2, 3] * 4
    assert [loss for _, loss in seen[6:]] == pytest.approx(curves["train_loss"].tolist())
    assert curves["lr-Adam"].tolist() == pytest.approx([0.008, 0.007, 0.006] * 2)
    assert (stop.stopped_epoch, callbacks[0].epochs) == (2, 3)
    assert "state_dict" in torch.load(keep.best_model_path)
    assert {file.name[:6] for file in (tmp_path / "kept").iterdir()} == {"fold-0", "fold-1"}
    for fold, rows in curves.groupby("fold"):
        logged = pd.read_csv(tmp_path / f"logs/lightning_logs/mine/fold-{fold}/metrics.csv")
        assert logged["train_loss"].dropna().tolist() == pytest.approx(rows["train_loss"].tolist())
    assert tiny_train(tmp_path / "first", settings, model=Power, callbacks=callbacks)["score"]
    assert len(seen) == 12
    stop.patience = 3
    with pytest.raises(EegdlError, match=r"train\.callbacks was"):
        tiny_train(tmp_path / "first", settings, model=Power, callbacks=callbacks)


def test_a_callback_changes_no_result_and_another_process_exports_without_it(
    tmp_path, monkeypatch, capsys
):
    settings = ["train.schedule=cosine", "train.batch_size=8"]
    tiny_train(tmp_path / "plain", settings, only_fold=0)
    tiny_train(tmp_path / "watched", settings, callbacks=[Recorder([])])
    np.testing.assert_array_equal(scores(tmp_path / "plain"), scores(tmp_path / "watched"))
    monkeypatch.setattr(names, "_objects", {})
    monkeypatch.setattr(trust, "_trained_here", set())
    assert eegdl.export(tmp_path / "watched")["max_difference"] < 1e-4
    assert "without the callbacks" in capsys.readouterr().err
    with pytest.raises(EegdlError, match="was an object in the Python process"):
        eegdl.train(tmp_path / "watched/config.yaml", out=tmp_path / "watched")


class Slope(nn.Module):
    """Its two outputs are its weights."""

    def __init__(self):
        super().__init__()
        self.weight = nn.Parameter(torch.zeros(2))

    def forward(self, x):
        return self.weight.expand(len(x), -1)


def tilt(outputs, y):
    """Its gradient is (3, 4)."""
    return outputs @ torch.tensor([3.0, 4.0])


@pytest.mark.parametrize(
    ("settings", "distance"),
    [
        ({"train.optimizer": "sgd"}, 2),
        ({"train.optimizer": "sgd", "train.momentum": 0.5}, 2.5),
        ({"train.optimizer": "sgd", "train.gradient_clip": 1}, 0.4),
        ({"train.optimizer": "torch.optim:SGD", "train.momentum": 0.5}, 2.5),
        ({"train.optimizer": partial(torch.optim.SGD, lr=0.3)}, 6),
        ({"train.optimizer": lambda weights: torch.optim.SGD(weights, 0.2)}, 4),
    ],
)
def test_two_steps_of_sgd_go_as_far_as_they_should(tmp_path, settings, distance):
    config = tiny_config(
        {"model": Slope, "train": {"loss": tilt, "lr": 0.1, "epochs": 2}}, settings
    )
    fitted(tmp_path, config, load_trials(config.data))
    assert member(tmp_path).weight.tolist() == pytest.approx(
        [-0.3 * distance, -0.4 * distance], 1e-5
    )
    with pytest.raises(EegdlError, match="--trust"):
        RunFolder.open(tmp_path).decoder(0)


def test_a_loss_class_gets_the_class_weights_and_a_stored_one_needs_trust(tmp_path):
    settings = ["train.class_weights={left_hand: 3}", "train.label_smoothing=0.2"]
    tiny_train(tmp_path / "usual", settings, only_fold=0)
    tiny_train(tmp_path / "named", settings, "train.loss=torch.nn:CrossEntropyLoss", only_fold=0)
    given = nn.CrossEntropyLoss(torch.tensor([3.0, 1.0]), label_smoothing=0.2)
    tiny_train(tmp_path / "given", loss=given, only_fold=0)
    for name in ("named", "given"):
        np.testing.assert_allclose(scores(tmp_path / name), scores(tmp_path / "usual"), atol=1e-6)
    with pytest.raises(EegdlError, match=r"CrossEntropyLoss.*--trust"):
        eegdl.export(tmp_path / "named")


@pytest.mark.parametrize(
    ("settings", "objects", "message"),
    [
        ([], {"model": 3}, "A int is no model"),
        ([], {"optimizer": torch.optim.SGD(Slope().parameters())}, "functools.partial"),
        ([], {"callbacks": [3]}, "is no callback"),
        ([], {"logger": "logs"}, "is no logger"),
        ([], {"loss": nn.MSELoss}, "It must take logits"),
        ([], {"model": "mdm", "logger": CSVLogger("unused")}, "logger= is for networks"),
        (["train.augment.own=math:sqrt"], {}, "math:sqrt fails"),
        (["train.loss=mse"], {}, "no loss for classes"),
        (["train.loss=focal"], {}, "train.loss=focal .* is not valid"),
        (["train.momentum=0.9"], {}, "unused with train.optimizer=adam"),
        (["train.momentum=0.9"], {"optimizer": torch.optim.Adagrad}, "takes no momentum"),
        (["train.class_weights=balanced"], {"loss": tilt}, "takes 'weight'"),
        (["train.probe=true"], {}, "unused with train.pretrained"),
    ],
)
def test_mistakes_are_explained_before_any_folder(tmp_path, settings, objects, message):
    with pytest.raises(EegdlError, match=message):
        eegdl.train("demo", TINY, settings, out=tmp_path / "run", jobs=1, **objects)
    assert not (tmp_path / "run").exists()


def test_what_monitors_validation_rests_in_fine_tuning(tmp_path):
    class Patient(Clock):
        def configure_optimizers(self):
            optimizer = super().configure_optimizers()
            plateau = torch.optim.lr_scheduler.ReduceLROnPlateau(optimizer)
            return [optimizer], [{"scheduler": plateau, "monitor": "validation_loss"}]

    stop, tuned = EarlyStopping("validation_loss"), tmp_path / "tuned.pt"
    settings = ["split.validation=1", "train.keep=last"]
    tiny_train(tmp_path, settings, model=Patient, callbacks=[stop], only_fold=0)
    eegdl.finetune(tmp_path, person(), "train.epochs=3", fold=0, out=tuned)
    assert torch.load(tuned)["state"]["members"][0]["clock"] == (2 + 3) * 0.25


def test_early_stopping_without_validation_data_is_explained(tmp_path):
    with pytest.raises(EegdlError, match=r"set split\.validation"):
        tiny_train(tmp_path, model=Power, callbacks=[EarlyStopping("validation_loss")])


def all_left(x, y):
    return x, 0 * y


def doubled_with_shares(x, y):
    return x.repeat(2, 1, 1), torch.tensor([0.75, 0.25]).expand(2 * len(x), 2)


@pytest.mark.parametrize(("own", "step"), [(all_left, 0.5), (doubled_with_shares, 0.25)])
def test_an_augmentation_of_ones_own_changes_training_batches_alone(own, step):
    settings = ["train.optimizer=sgd", "train.lr=1", "train.epochs=1", "train.batch_size=12"]
    fit = one_fit({"model": Slope, "train.augment.own": own}, settings, "split.validation=1")
    assert weights_of(fit)["weight"].tolist() == pytest.approx([step, -step])
    assert (fit.curves[0]["train_accuracy"], fit.curves[0]["validation_accuracy"]) == (1, 0.5)


def test_a_stored_augmentation_of_ones_own_needs_trust(tmp_path):
    tiny_train(tmp_path, f"train.augment.own={__name__}:all_left", only_fold=0)
    with pytest.raises(EegdlError, match=r"all_left.*--trust"):
        eegdl.export(tmp_path)

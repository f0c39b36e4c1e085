"""A plain Trainer, or a loader of one's own, on any source."""

import lightning
import numpy as np
import pytest
import pytorch_lightning
import torch
from torch.utils.data import DataLoader, WeightedRandomSampler

from eegdl import EegdlError, models
from eegdl.models.catalog import MODELS
from eegdl.training.module import NetworkModule
from eegdl.workflows.datamodule import datamodule
from support.studies import noise
from support.tiny import TINY

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")


def trainer(folder, package=lightning, **options):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}
    return package.Trainer(default_root_dir=folder, accelerator="cpu", **quiet, **options)


@pytest.mark.parametrize("package", [lightning, pytorch_lightning])
def test_a_plain_trainer_fits_validates_tests_and_predicts(tmp_path, package):
    data = datamodule("demo", TINY, "split.validation=1", "train.batch_size=4", fold=1)
    module = NetworkModule(models.EEGNet(data.n_channels, data.n_times, data.n_classes))
    plain = trainer(tmp_path, package, max_steps=5, gradient_clip_val=1.0)
    plain.fit(module, data)
    assert plain.global_step == 5
    assert "validation_accuracy" in plain.validate(module, data, verbose=False)[0]
    (tested,) = plain.test(module, data, verbose=False)
    scores, labels = torch.cat(plain.predict(module, data)), data.dataset("test").labels
    assert set(data.dataset("test").table["subject"]) == {"3", "4"}
    assert tested["test_accuracy"] == pytest.approx((scores.argmax(1).numpy() == labels).mean())
    assert tested["test_loss"] == pytest.approx(
        -scores[range(24), labels].log().mean().item(), 1e-4
    )


def test_arrays_with_a_number_are_predicted_in_its_unit(tmp_path):
    values = np.random.default_rng(2).normal(5000, 300, 80)
    signal = noise(80)
    signal[:, 0] *= np.exp((values[:, None] - 5000) / 600)
    arrays = {"X": signal, "y": values, "sfreq": 128, "unit": "uV"}
    settings = ["model.name=auto", "data.normalize=none", "train.batch_size=8", "split.folds=2"]
    data = datamodule("files", settings, data=arrays)
    network = models.LogPowerNet(data.channels, data.n_times, data.n_classes, data.sfreq)
    module, plain = NetworkModule(network, lr=3e-3, loss="huber"), trainer(tmp_path, max_epochs=12)
    plain.fit(module, data)
    errors = torch.cat(plain.predict(module, data))[:, 0].numpy() - values[data.fold.test]
    assert plain.test(module, data, verbose=False)[0]["test_mae"] == pytest.approx(
        np.abs(errors).mean(), 1e-3
    )
    assert np.abs(errors).mean() < 120


def test_a_side_is_indexable_and_only_training_is_augmented():
    sliding = "data.sliding={length: 1, stride: 1}"
    data = datamodule("demo", TINY, sliding, "train.augment.noise=1")
    train, test = data.dataset("train"), data.dataset("test")
    second_half = data.trials.signal[data.fold.test[0], :, data.n_times :]
    np.testing.assert_array_equal(test[1][0], second_half)
    assert len(list(test)) == len(test) == 48
    assert not torch.equal(train[0][0], train[0][0])
    assert torch.equal(*(data.dataset("train", augment=False)[-1][0] for _ in range(2)))
    sampler = WeightedRandomSampler(train.labels.tolist(), 10)
    ((x, y),) = DataLoader(train, batch_size=10, sampler=sampler)
    assert (x.shape, y.tolist()) == ((10, data.n_channels, data.n_times), [1] * 10)
    with pytest.raises(EegdlError, match="Did you mean 'validation'"):
        data.dataset("valid")


@pytest.mark.parametrize("package", [lightning, pytorch_lightning])
def test_a_modules_hooks_see_the_batches_under_either_trainer(tmp_path, package):
    class Counting(package.LightningModule):
        rows = 0

        def on_after_batch_transfer(self, batch, dataloader_idx):
            self.rows += len(batch[1])

        def training_step(self, batch, batch_idx):
            pass

        def configure_optimizers(self):
            pass

    trainer(tmp_path, package, max_epochs=1).fit(module := Counting(), datamodule("demo", TINY))
    assert module.rows == 24


def test_batch_info_says_whose_each_row_is():
    data = datamodule("demo", TINY, "data.runs=1-2", "train.batch_info=true", fold=0)
    table, signal = data.trials.table, torch.tensor(np.asarray(data.trials.signal))
    own_loader = DataLoader(data.dataset("train"), batch_size=16, shuffle=True)
    for x, y, info in [*data.train_dataloader(), *own_loader, *data.test_dataloader()]:
        rows = table.iloc[torch.cdist(x.flatten(1), signal.flatten(1)).argmin(dim=1)]
        assert {value.dtype for value in info.values()} == {torch.int64}
        assert [data.classes[label] for label in y] == rows["label"].tolist()
        subjects = (rows["subject"].astype(int) - 1).tolist()
        assert {name: value.tolist() for name, value in info.items()} == {
            "subject": subjects,
            "session": subjects,
            "recording": rows["recording"].tolist(),
            "study": [0] * len(y),
        }
    assert isinstance(next(iter(data.predict_dataloader())), torch.Tensor)
    with pytest.raises(EegdlError, match="whose trial the result is"):
        datamodule("demo", TINY, "train.batch_info=true", "train.augment.recombine=2")


def test_every_network_has_a_public_name():
    networks = {spec.load() for spec in MODELS.values() if spec.is_network}
    assert {getattr(models, name) for name in models.__all__} == networks

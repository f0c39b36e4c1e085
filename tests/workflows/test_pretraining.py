"""Windows without labels, their checkpoints as ``train.init``, and the example scripts."""

import runpy
from pathlib import Path

import lightning
import mne
import numpy as np
import pytest
import pytorch_lightning
import torch

import eegdl
from eegdl import EegdlError
from eegdl.data.trials.loading import load_raw
from eegdl.models import CNN1D
from eegdl.runs.folder import RunFolder
from support.one_fit import SMALL
from support.tiny import TINY, tiny_train

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
EXAMPLES = Path(__file__).parents[2] / "examples"
QUICK = [*TINY, *SMALL, "train.epochs=1", "train.batch_size=32"]


@pytest.fixture(autouse=True)
def one_process_and_no_report(monkeypatch):
    monkeypatch.setattr("eegdl.workflows.train.default_jobs", lambda train: 1)
    monkeypatch.setattr("eegdl.reporting.report.report", lambda run: None)


def unlabelled(*overrides, **options):
    return eegdl.datamodule("demo", QUICK, *overrides, labelled=False, **options)


def pretrained(file, *data, package=lightning, resumed=None):
    class Encoder(package.LightningModule):
        def __init__(self):
            super().__init__()
            self.encoder = CNN1D(3, 160, 5)

        def training_step(self, x, batch_idx):
            return self.encoder(x).square().mean()

        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), 0.1)

    module = Encoder()
    for each in data:
        trainer = package.Trainer(max_steps=1, accelerator="cpu", barebones=True)
        trainer.fit(module, each, ckpt_path=resumed)
    trainer.save_checkpoint(file)
    return module


def start_from(file, *overrides):
    settings = [*QUICK, "train.lr=1e-12", {"train.init": str(file)}, *overrides]
    tiny_train(file.with_suffix(""), *settings, only_fold=0)
    return RunFolder.open(file.with_suffix("")).decoder(0).classifier.members[0]


def test_recordings_without_markers_are_filled_with_windows(tmp_path, capsys):
    signal = np.random.default_rng(0).normal(0, 10, (2, 3, 1050)).astype(np.float32)
    for number, microvolts in enumerate(signal):
        raw = mne.io.RawArray(microvolts / 1e6, mne.create_info(["C3", "Cz", "C4"], 100, "eeg"))
        raw.save(tmp_path / f"s{number}_raw.fif")
    settings = {"path": str(tmp_path), "pattern": "s{subject}_raw.fif", "window": [0, 2]}
    settings |= {"band": None, "normalize": "none"}
    data = eegdl.datamodule("files", {"data": settings}, labelled=False)
    assert "No window is held out" in capsys.readouterr().err
    expected = signal[:, :, :1000].reshape(2, 3, 5, 200).swapaxes(1, 2).reshape(10, 3, 200)
    np.testing.assert_allclose(torch.stack(list(data.dataset("train"))), expected, atol=1e-4)
    assert [batch.shape for batch in data.train_dataloader()] == [(10, 3, 200)]


def test_the_split_holds_people_out_and_info_and_augmentation_work():
    data = unlabelled("train.batch_info=true", "train.augment.mirror=true", "split.validation=1")
    sides = (data.train_dataloader(), data.val_dataloader(), data.test_dataloader())
    train, validation, test = ({*torch.cat([i["subject"] for _, i in s]).tolist()} for s in sides)
    assert (len(train), train | validation, test) == (1, {2, 3}, {0, 1})


@pytest.mark.parametrize("package", [lightning, pytorch_lightning])
def test_a_checkpoint_starts_a_run_with_a_new_output_layer(tmp_path, capsys, package):
    data = unlabelled("data.subjects=5-6", "data.normalize=channel")
    module = pretrained(tmp_path / "a.ckpt", data, package=package)
    torch.testing.assert_close(
        start_from(tmp_path / "a.ckpt").blocks.state_dict(), module.encoder.blocks.state_dict()
    )
    notes = capsys.readouterr().err
    assert "Starting afresh: head." in notes
    assert "trained with data.normalize=channel" in notes


def test_a_checkpoint_that_has_ever_seen_a_test_subject_is_refused(tmp_path):
    known, others = (unlabelled(f"data.subjects={people}", fold=None) for people in ("4-5", "6"))
    pretrained(tmp_path / "once.ckpt", known)
    pretrained(tmp_path / "earlier.ckpt", known, others)
    pretrained(tmp_path / "resumed.ckpt", others, resumed=tmp_path / "once.ckpt")
    torch.save(
        {"state_dict": CNN1D(3, 160, 2).state_dict(), "data": known.state_dict()},
        tmp_path / "loop.pt",
    )
    for file in sorted(tmp_path.iterdir()):
        with pytest.raises(EegdlError, match="trained on subject 4"):
            start_from(file)


def test_trials_that_were_cut_from_the_pretraining_recordings_are_recognised(tmp_path):
    raw = load_raw(eegdl.datamodule("demo", QUICK).config.data)
    arrays = {"X": np.asarray(raw.signal), "y": raw.table["label"], "sfreq": 80, "unit": "uV"}
    arrays |= {"channels": raw.channels, "subjects": raw.table["subject"]}
    pretrained(tmp_path / "a.ckpt", unlabelled("data.subjects=4", fold=None))
    settings = ["split.folds=2", "model.name=cnn1d", {"train.init": str(tmp_path / "a.ckpt")}]
    with pytest.raises(EegdlError, match=r"trained on subject 4 \(it recognises"):
        eegdl.train("files", *settings, "data.window=[0,2]", data=arrays, out=tmp_path / "run")


@pytest.mark.parametrize(
    ("extra", "message"),
    [({}, "does not say what"), ({"hyper_parameters": torch.nn.ELU()}, "Python objects")],
)
def test_a_checkpoint_that_cannot_be_checked_is_refused(tmp_path, extra, message):
    torch.save({"state_dict": CNN1D(3, 160, 2).state_dict(), **extra}, tmp_path / "a.ckpt")
    with pytest.raises(EegdlError, match=message):
        start_from(tmp_path / "a.ckpt")


def test_the_adversarial_example_reverses_its_gradient_and_runs(tmp_path):
    script = runpy.run_path(str(EXAMPLES / "subject_adversarial.py"))
    batch = torch.randn(4, 3, 160), torch.arange(4) % 2, {"subject": torch.arange(4)}
    module, gradients = script["SubjectAdversarial"](3, 160, 2).eval(), []
    weight = next(module.network.blocks.parameters())
    for module.strength in (0, 1):
        gradients += torch.autograd.grad(module.training_step(batch, 0), weight)
    guesses = module.adversary(module.network.blocks(batch[0]))
    loss = torch.nn.functional.cross_entropy(guesses, batch[2]["subject"])
    torch.testing.assert_close(gradients[0] - gradients[1], torch.autograd.grad(loss, weight)[0])
    script["main"]("demo", QUICK, out=tmp_path)
    assert eegdl.read_run(tmp_path / "opposed").curves["subject_loss"].gt(0).all()


def test_the_pretraining_example_runs(tmp_path):
    runpy.run_path(str(EXAMPLES / "masked_pretraining.py"))["main"](
        "5", "demo", QUICK, out=tmp_path
    )
    account = RunFolder.open(tmp_path / "tuned").fit_record(0)["details"]["weights"]
    assert {name.split(".")[0] for name in account["loaded"]} == {"blocks", "head"}
    assert "decoder.weight" in account["unused"]

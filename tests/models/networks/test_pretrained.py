"""Starting from weights that the test saves itself."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn

import eegdl
from eegdl import EegdlError
from eegdl.runs.folder import RunFolder
from support.tiny import tiny_train

HUB = {}


class Encoder(nn.Module):
    def __init__(self, n_chans, n_outputs, width, sfreq=None, power=2):
        super().__init__()
        self.exponent = power
        self.head = nn.Linear(width, n_outputs)
        self.body = nn.Sequential(nn.Conv1d(n_chans, width, 1), nn.BatchNorm1d(width))

    def forward(self, x):
        return self.head(self.body(x).abs().pow(self.exponent).mean(2))

    @classmethod
    def from_pretrained(cls, source):
        folder = Path(HUB.get(source, source))
        network = cls(**json.loads((folder / "config.json").read_text()))
        network.load_state_dict(torch.load(folder / "weights.pt"))
        return network


def save(folder, **changes):
    arguments = {"n_chans": 2, "n_outputs": 2, "width": 5, "power": 1} | changes
    network = Encoder(**arguments)
    network(torch.randn(4, arguments["n_chans"], 9))
    folder.mkdir(exist_ok=True)
    (folder / "config.json").write_text(json.dumps(arguments))
    torch.save(network.state_dict(), folder / "weights.pt")
    return network


def train(out, source, *settings, model=Encoder, **options):
    pretrained = {"train.pretrained": source, "data.channels": "C3,C4"}
    return tiny_train(out, pretrained, *settings, model=model, **{"only_fold": 0, **options})


def test_a_probe_trains_a_new_output_layer_alone_and_opens_without_its_source(tmp_path):
    saved = save(tmp_path / "weights", n_outputs=7)
    results = train(tmp_path / "run", tmp_path / "weights", "train.probe=true", only_fold=None)
    assert any("stored weights" in caveat for caveat in results["caveats"])
    assert results["n_parameters"] == 5 * 2 + 2
    save(tmp_path / "weights", n_outputs=7)
    with pytest.raises(EegdlError, match=r"train\.pretrained has changed"):
        train(tmp_path / "run", tmp_path / "weights", "train.probe=true")
    shutil.rmtree(tmp_path / "weights")
    run = RunFolder.open(tmp_path / "run")
    decoder = run.decoder(0)
    torch.testing.assert_close(
        decoder.classifier.members[0].body.state_dict(), saved.body.state_dict()
    )
    found = decoder.probabilities(run.raw_trials().signal[run.fold(0).test])
    np.testing.assert_allclose(found, run.scores(0)["test"], atol=1e-5)
    assert str(tmp_path).encode() not in (run.fold_dir(0) / "model.pt").read_bytes()
    assert eegdl.export(run.path, fold=0)["max_difference"] < 1e-4


def test_full_fine_tuning_from_a_hub_name_moves_the_body_and_renews_the_head(tmp_path, monkeypatch):
    saved = save(tmp_path / "weights")
    monkeypatch.setitem(HUB, "lab/encoder", tmp_path / "weights")
    train(tmp_path / "run", "lab/encoder", "train.lr=1e-4")
    tuned = RunFolder.open(tmp_path / "run").decoder(0).classifier.members[0]
    assert 0 < (tuned.body[0].weight - saved.body[0].weight).abs().max() < 1e-3
    assert (tuned.head.weight - saved.head.weight).abs().max() > 0.01


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({"n_chans": 3}, [], "body.0.weight .* do not fit"),
        ({"sfreq": 77}, [], "data.resample=77"),
        ({}, ["model.power=3"], "computes something else"),
        ({}, ["train.pretrained=nobody/nothing"], "cannot load"),
    ],
)
def test_weights_that_do_not_fit_are_refused(tmp_path, changes, settings, message):
    save(tmp_path / "weights", **changes)
    with pytest.raises(EegdlError, match=message):
        train(tmp_path / "run", tmp_path / "weights", settings)
    assert not (tmp_path / "run").exists()


def test_a_model_without_from_pretrained_is_refused(tmp_path):
    with pytest.raises(EegdlError, match=r"set train\.init"):
        train(tmp_path / "run", tmp_path, model="eegnet")


@pytest.mark.filterwarnings("ignore")
def test_a_braindecode_model_starts_from_its_saved_folder(tmp_path):
    pytest.importorskip("huggingface_hub")
    kind = pytest.importorskip("braindecode.models").ShallowFBCSPNet
    saved = kind(n_chans=2, n_outputs=4, n_times=320, n_filters_time=6, n_filters_spat=6)
    saved.save_pretrained(tmp_path / "weights")
    train(
        tmp_path / "run", tmp_path / "weights", "train.probe=true", "data.resample=160", model=kind
    )
    shutil.rmtree(tmp_path / "weights")
    tuned = RunFolder.open(tmp_path / "run").decoder(0).classifier.members[0]
    torch.testing.assert_close(tuned.conv_time_spat.state_dict(), saved.conv_time_spat.state_dict())

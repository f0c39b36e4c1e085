"""Starting from weights that the test saves itself."""

import json
import shutil
from collections import OrderedDict
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn

import eegdl
from eegdl import EegdlError
from eegdl.models.decoder import new_classifier
from eegdl.models.factories import model_settings
from eegdl.models.networks.accounting import match_weights
from eegdl.models.signature import Signature
from eegdl.runs.folder import RunFolder
from support.tiny import tiny_config, tiny_train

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
        ({}, ["model.power=3"], "gives other outputs"),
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


class Lenient(nn.Module):
    """It loads as the hub's mixin does: whatever has the right name, and without a word."""

    def __init__(self, n_outputs, chs_info, **options):
        super().__init__()
        self.width = options.get("width", 4)
        self.register_buffer("sites", torch.tensor([ord(c["ch_name"][-1]) for c in chs_info]))
        self.mix = nn.Conv1d(len(chs_info), 2, 1)
        self.body = nn.Sequential(nn.Conv1d(2, self.width, 9), nn.BatchNorm1d(self.width))
        self.neck = nn.Sequential(nn.Linear(self.width, 3), nn.BatchNorm1d(3))
        self.head = nn.Linear(3, n_outputs)

    def forward(self, x):
        return self.head(self.neck(self.body(self.mix(x)).square().mean(2)))

    @classmethod
    def from_pretrained(cls, source, filename="weights.pt", by_hand=False):
        arguments, weights = torch.load(Path(source) / filename)
        network = cls(**arguments)
        if by_hand:
            for key in weights.keys() & network.state_dict().keys():
                network.state_dict()[key].copy_(weights[key])
        else:
            network.load_state_dict(weights, strict=False)
        return network


def save_lenient(folder, rename=lambda key: key, names=("C3", "C4"), filename="weights.pt"):
    """Save the weights that ``rename`` gives a name, and return them all under their own."""
    arguments = {"n_outputs": 2, "chs_info": [{"ch_name": name} for name in names], "width": 6}
    network = Lenient(**arguments)
    network(torch.randn(4, len(names), 20))
    network.sites += 1
    nn.utils.vector_to_parameters(torch.randn(500), network.parameters())
    weights = {rename(key): value for key, value in network.state_dict().items() if rename(key)}
    torch.save((arguments, weights), folder / filename)
    return network.state_dict()


def started(folder, *settings):
    config = tiny_config({"train.pretrained": folder}, model_settings(Lenient), *settings)
    return new_classifier(config, Signature(("a", "b"), ("C3", "C4"), 80.0, 160, 0))


def layers(names):
    return {name.partition(".")[0] for name in names}


@pytest.mark.parametrize(
    ("saving", "settings", "fresh", "unused"),
    [
        ({}, [], set(), {"head"}),
        ({"rename": lambda key: f"module.{key}"}, [], set(), {"module"}),
        ({"rename": lambda key: key.replace("neck", "decoder")}, [], {"neck"}, {"decoder", "head"}),
        ({"names": ("EEG c3-REF", "C4.")}, [], set(), {"head"}),
        ({"names": ("E1", "E2")}, [], set(), {"head"}),
        ({"names": ("C4", "C3")}, [], {"mix", "sites"}, {"mix", "sites", "head"}),
        ({"names": ("O1", "O2", "Pz")}, [], {"mix", "sites"}, {"mix", "sites", "head"}),
        ({"filename": "big.pt"}, ["train.pretrained_args.filename=big.pt"], set(), {"head"}),
        (
            {"rename": lambda key: "neck" not in key and key},
            ["train.pretrained_args={by_hand: true}"],
            {"neck"},
            {"head"},
        ),
    ],
)
def test_the_account_says_which_weights_have_their_saved_values(
    tmp_path, saving, settings, fresh, unused
):
    saved, classifier = save_lenient(tmp_path, **saving), started(tmp_path, settings)
    account, own = classifier.weight_account, classifier.network.state_dict()
    assert (layers(account["fresh"]), layers(account["unused"])) == (fresh | {"head"}, unused)
    assert account["loaded"] == [key for key in own if own[key].equal(saved[key])]
    assert all(name in classifier.notes[0] for name in fresh | unused)


@pytest.mark.parametrize(
    ("rename", "settings", "message"),
    [
        (lambda key: f"other_{key}", [], "Only 0 of the network's weights .* other_mix.weight"),
        (lambda key: key if "mix" in key else f"x{key}", [], "Only 2 of the network's weights"),
        (lambda key: f"x{key}", ["train.pretrained_args.by_hand=true"], "Only 0"),
        (lambda key: key, ["train.pretrained_args.token=hf_secret"], "HF_TOKEN"),
        (lambda key: key, ["train.pretrained_args.nonsense=1"], "nonsense"),
    ],
)
def test_weights_of_another_class_and_wrong_arguments_are_refused(
    tmp_path, rename, settings, message
):
    save_lenient(tmp_path, rename)
    with pytest.raises(EegdlError, match=message):
        started(tmp_path, settings)


def test_a_prefix_is_added_or_removed_unless_that_is_a_guess():
    network = nn.Sequential(
        OrderedDict(encoder=nn.Sequential(nn.Linear(2, 2)), head=nn.Linear(2, 2))
    )
    alone = network.encoder.state_dict()
    assert match_weights(network, alone, "x").account["fresh"] == ["head.weight", "head.bias"]
    twins = {f"{who}.{key}": alone[key] for who in ("student", "teacher") for key in alone}
    with pytest.raises(EegdlError, match=r"student\.\*, teacher\.\*"):
        match_weights(network.encoder, twins, "x")


def test_a_probe_trains_what_the_weights_lack_and_the_run_keeps_the_account(tmp_path, capsys):
    saved = save_lenient(tmp_path, lambda key: "neck" not in key and key)
    (tmp_path / "weights").mkdir()
    (tmp_path / "weights.pt").rename(tmp_path / "weights" / "weights.pt")
    train(tmp_path / "run", tmp_path / "weights", "train.probe=true", model=Lenient)
    assert "Starting afresh: neck.0, neck.1, head." in capsys.readouterr().err
    run = RunFolder.open(tmp_path / "run")
    record = json.loads((run.fold_dir(0) / "fit.json").read_text())
    assert layers(record["details"]["weights"]["fresh"]) == {"neck", "head"}
    assert record["n_parameters"] == (6 * 3 + 3) + 2 * 3 + (3 * 2 + 2)
    tuned = run.decoder(0).network
    assert tuned.neck[1].running_mean.any()
    assert all(tuned.state_dict()[key].equal(saved[key]) for key in saved if key[:4] == "body")


@pytest.mark.parametrize("layout", ["vector", "mesh7x9"])
def test_a_probe_from_a_stored_model_trains_each_layer_that_did_not_fit(layout):
    config = tiny_config("model.name=cnn1d", f"data.layout={layout}")
    first, second = (
        new_classifier(config, Signature(classes, ("C3", "C4"), 80.0, n_times, 0), seed=n_times)
        for classes, n_times in ((("a", "b"), 160), (("a", "b", "c"), 90))
    )
    second.start_from_stored(first.store(Path()))
    second.freeze_for_probe(second.members[0])
    trained = [name for name, item in second.network.named_parameters() if item.requires_grad]
    assert trained == ["head.dense.weight", "head.output.weight", "head.output.bias"]
    torch.testing.assert_close(
        second.network.blocks.state_dict(), first.network.blocks.state_dict()
    )

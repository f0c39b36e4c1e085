"""braindecode's foundation models start from small checkpoints that these tests save.

`make test-integrations` runs them, in an environment that has braindecode and huggingface_hub.
"""

import json
import os
import shutil

import numpy as np
import pytest
import torch

import eegdl
from eegdl import EegdlError
from eegdl.models.decoder import Decoder, new_classifier
from eegdl.models.factories import filled_in, model_settings
from eegdl.models.signature import Signature
from eegdl.runs.folder import RunFolder
from eegdl.signal.positions import template
from support.tiny import tiny_config, tiny_train

os.environ["HF_HUB_OFFLINE"] = "1"
models = pytest.importorskip("braindecode.models")
safetensors = pytest.importorskip("safetensors.torch")
pytestmark = pytest.mark.filterwarnings("ignore")

CHANNELS = ("F3", "F4", "C3", "Cz", "C4", "P3", "P4", "Pz")
OTHERS = ("Fp1", "Fp2", "F7", "Fz", "F8", "T7", "T8", "O1")
JEPA = {"transformer__num_encoder_layers": 1, "transformer__num_decoder_layers": 1}
EEGPT = {"embed_dim": 16, "depth": 1, "num_heads": 2}
BIOT = {"embed_dim": 16, "num_heads": 2, "num_layers": 1}
BENDR = {"encoder_h": 16, "contextualizer_hidden": 16, "transformer_layers": 1}
SMALL = {
    "BIOT": BIOT,
    "InterpolatedBIOT": BIOT,
    "InterpolatedBENDR": BENDR,
    "CBraMod": {"n_layer": 1, "dim_feedforward": 16},
    "CodeBrain": {"num_res_layers": 1},
    "EEGDINO": {"n_layer": 1, "dim_feedforward": 16},
    "EEGPT": EEGPT,
    "InterpolatedEEGPT": EEGPT,
    "InterpolatedLaBraM": {"num_layers": 1},
    "LUNA": {"depth": 1, "embed_dim": 16},
    "MEDFormer": {"embed_dim": 16, "num_layers": 1, "dim_feedforward": 16},
    "MVPFormer": {"segment_len": 200, "d_model": 32, "n_layers": 1, "d_inner": 32},
    "PBT": {"embed_dim": 16, "num_layers": 1},
    "REVE": {"embed_dim": 128, "depth": 1, "heads": 2},
    "SignalJEPA_Contextual": JEPA,
    "SignalJEPA_PostLocal": {},
    "SignalJEPA_PreLocal": {},
    "STEEGFormer": {"embed_dim": 16, "depth": 1, "num_heads": 2, "chan_pos_idx": [*range(8)]},
    "ZUNA": {"dim": 32, "n_layers": 1, "n_heads": 2},
}


@pytest.fixture(autouse=True)
def _positions_of_reve(tmp_path, monkeypatch):
    """Without this file, REVE would download one."""
    places = {name: place.tolist() for name, place in template().get_positions()["ch_pos"].items()}
    (tmp_path / "reve_positions.json").write_text(json.dumps(places))
    monkeypatch.setenv("REVE_POSITIONS_PATH", str(tmp_path))


def signature(channels=CHANNELS, classes="ab"):
    return Signature(tuple(classes), channels, 200.0, 800, 0)


def save(folder, name, channels=CHANNELS, **options):
    """Save a network for three classes, none of whose weights is as the constructor left it."""
    kind, facts = getattr(models, name), signature(channels, "abc").facts(tiny_config(), 0)
    network = kind(**filled_in(kind, facts), **{**SMALL.get(name, {}), **options}).eval()
    with torch.no_grad():
        network(torch.randn(2, len(channels), 800))
        for parameter in network.parameters():
            parameter.add_(0.001 * torch.randn_like(parameter))
    network.save_pretrained(folder)
    return network


def started(folder, name, *settings, channels=CHANNELS):
    named = model_settings(f"braindecode.models:{name}")
    config = tiny_config("data.band=null", named, {"train.pretrained": folder}, *settings)
    return Decoder(config, signature(channels), new_classifier(config, signature(channels)))


def assert_loaded(decoder, saved):
    own, theirs = decoder.network.state_dict(), saved.state_dict()
    loaded = decoder.classifier.weight_account["loaded"]
    torch.testing.assert_close({k: own[k] for k in loaded}, {k: theirs[k] for k in loaded})


def fresh(decoder):
    return {key.partition(".")[0] for key in decoder.classifier.weight_account["fresh"]}


@pytest.mark.parametrize("name", SMALL)
def test_each_family_computes_the_saved_features_and_opens_without_its_source(tmp_path, name):
    saved, decoder = save(tmp_path / "weights", name), started(tmp_path / "weights", name)
    account, outputs = decoder.classifier.weight_account, decoder.classifier.output_layers
    assert_loaded(decoder, saved)
    assert account["fresh"] == account["unused"]
    assert all(key.startswith(tuple(outputs)) for key in account["fresh"])
    raw, seen = np.random.default_rng(0).normal(0, 10, (2, 8, 800)), []
    saved.get_submodule(outputs[-1]).register_forward_pre_hook(lambda _, x: seen.append(x[0]))
    with torch.no_grad():
        saved(decoder.network_input(raw))
    np.testing.assert_allclose(decoder.embed(raw), seen[-1].flatten(1), atol=1e-4)
    decoder.save(tmp_path / "model.pt")
    shutil.rmtree(tmp_path / "weights")
    opened = Decoder.load(tmp_path / "model.pt", trust=True)
    np.testing.assert_allclose(opened.probabilities(raw), decoder.probabilities(raw), atol=1e-5)


def test_weights_under_a_prefix_and_another_file_name_are_loaded(tmp_path):
    saved = save(tmp_path, "LUNA")
    weights = safetensors.load_file(tmp_path / "model.safetensors")
    safetensors.save_file({f"module.{k}": weights[k] for k in weights}, tmp_path / "b.safetensors")
    safetensors.save_file({"other": torch.ones(1)}, tmp_path / "model.safetensors")
    decoder = started(tmp_path, "LUNA", "train.pretrained_args.filename=b.safetensors")
    assert_loaded(decoder, saved)
    assert fresh(decoder) == {"final_layer"}


@pytest.mark.parametrize(
    ("name", "interpolated"), [("Labram", "InterpolatedLaBraM"), ("BENDR", "InterpolatedBENDR")]
)
def test_a_model_of_one_montage_starts_its_interpolated_form(tmp_path, name, interpolated):
    montage = getattr(models, interpolated)._TARGET_CHS_INFO
    saved = getattr(models, name)(chs_info=montage, n_outputs=3, n_times=800, **SMALL[interpolated])
    saved.save_pretrained(tmp_path)
    decoder = started(tmp_path, interpolated)
    assert_loaded(decoder, saved)
    assert fresh(decoder) == {"final_layer"}


def test_the_folder_of_another_class_is_refused(tmp_path):
    save(tmp_path, "PBT")
    with pytest.raises(EegdlError, match=r"Only 0 of the network's weights|cannot load"):
        started(tmp_path, "EEGNet")


@pytest.mark.parametrize("channels", [OTHERS, OTHERS[:5]])
@pytest.mark.parametrize(
    ("name", "options", "layers"),
    [
        ("EEGPT", {"chan_proj_type": "none"}, {"chans_id"}),
        ("SignalJEPA_PreLocal", {}, {"spatial_conv"}),
        ("SignalJEPA_Contextual", {}, {"pos_encoder"}),
        ("InterpolatedBIOT", {}, set()),
    ],
)
def test_what_belongs_to_other_electrodes_is_not_copied(tmp_path, name, options, layers, channels):
    saved = save(tmp_path, name, **options)
    decoder = started(tmp_path, name, channels=channels)
    assert_loaded(decoder, saved)
    assert fresh(decoder) == {*layers, "final_layer"}
    if name == "EEGPT":
        right = saved.target_encoder.prepare_chan_ids(list(channels))
        assert decoder.network.chans_id.equal(right)


def test_a_probe_on_a_self_supervised_encoder_trains_the_layers_that_it_lacks(tmp_path):
    saved = save(tmp_path / "weights", "SignalJEPA", OTHERS, **JEPA)
    settings = ["train.probe=true", "data.sfreq=200", "data.channels=C3,Cz,C4"]
    source, model = {"train.pretrained": tmp_path / "weights"}, models.SignalJEPA_PreLocal
    results = tiny_train(tmp_path / "run", source, settings, model=model)
    account, tuned = results["folds"][0]["details"]["weights"], RunFolder.open(tmp_path / "run")
    assert {key.partition(".")[0] for key in account["unused"]} == {"pos_encoder", "transformer"}
    network = tuned.decoder(0).network
    trained = [*network.spatial_conv.parameters(), *network.final_layer.parameters()]
    assert results["n_parameters"] == sum(parameter.numel() for parameter in trained)
    encoders = (side.feature_encoder.state_dict() for side in (network, saved))
    torch.testing.assert_close(*encoders, rtol=0, atol=0)
    assert eegdl.export(tuned.path, fold=0)["max_difference"] < 1e-4

"""A decoder's embedding is what its network's output layer takes."""

import numpy as np
import pytest
import torch
from torch import nn

from eegdl import EegdlError
from eegdl.models.decoder import Decoder, new_classifier
from eegdl.models.factories import model_settings
from eegdl.models.signature import Signature
from support.tiny import tiny_config

SIGNATURE = Signature(("a", "b"), ("C3", "Cz", "C4"), 80.0, 160, 0)
RAW = np.random.default_rng(0).normal(0, 10, (5, 3, 160)).astype(np.float32)


def decoder_of(model, *settings):
    config = tiny_config("data.band=null", model_settings(model), *settings)
    return Decoder(config, SIGNATURE, new_classifier(config, SIGNATURE))


class HeadFirst(nn.Module):
    """It takes no number of classes, and has a head that it does not use."""

    def __init__(self):
        super().__init__()
        self.output = nn.utils.parametrizations.weight_norm(nn.Linear(7, 2, bias=False))
        self.body, self.spare = nn.LazyLinear(7), nn.Linear(7, 5)

    def forward(self, x):
        return self.output(self.body(x.std(2)))


@pytest.mark.parametrize(
    ("model", "settings", "layer"),
    [
        ("eegnet", [], "output"),
        ("shallow", [], "output"),
        ("atcnet", [], "output"),
        ("cnn1d", ["data.sliding={length: 1, stride: 0.5}"], "head.output"),
        (HeadFirst, ["data.layout=mesh7x9"], "output"),
    ],
)
def test_the_output_layer_turns_the_embedding_into_the_mean_logits(model, settings, layer):
    decoder = decoder_of(model, settings)
    features, network = decoder.embed(RAW), decoder.network
    logits = network(decoder.network_input(RAW)).unflatten(0, (len(RAW), -1)).mean(1)
    torch.testing.assert_close(network.get_submodule(layer)(torch.tensor(features)), logits)
    assert decoder.embed(RAW[:0]).shape == (0, features.shape[1])


def test_an_ensembles_members_and_a_readouts_groups_lie_side_by_side():
    one, two = (decoder_of("eegnet", f"train.ensemble={n}").embed(RAW) for n in (1, 2))
    assert two.shape == (5, 2 * one.shape[1])
    np.testing.assert_array_equal(two[:, : one.shape[1]], one)
    assert decoder_of("logpower", "data.band=null").embed(RAW).shape == (5, 4 * 3 * 3)


class TimeFirst(nn.Module):
    def __init__(self, n_channels, n_classes):
        super().__init__()
        self.output = nn.Linear(n_channels, n_classes)

    def forward(self, x):
        return self.output(x.permute(2, 0, 1)).mean(0)


def test_each_row_is_one_trials_even_if_the_batch_is_not_the_first_axis():
    found = decoder_of(TimeFirst, "data.normalize=none").embed(RAW)
    np.testing.assert_array_equal(found, RAW.swapaxes(1, 2).reshape(5, -1))


class NoLayer(TimeFirst):
    def forward(self, x):
        return x.std(2) @ self.output.weight.T


@pytest.mark.parametrize(("model", "message"), [(NoLayer, "calls no output"), ("mdm", "not a net")])
def test_a_model_without_an_output_layer_is_refused(model, message):
    with pytest.raises(EegdlError, match=message):
        decoder_of(model).embed(RAW)

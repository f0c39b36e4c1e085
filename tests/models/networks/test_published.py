import pytest
import torch

from eegdl import EegdlError
from eegdl.configuration import resolve
from eegdl.data.trials.loading import load_trials
from eegdl.models.networks.cnn1d import CNN1D
from eegdl.models.networks.cnn2d import CNN2D
from eegdl.models.networks.crnn import CRNN
from support.tiny import fitted, tiny_config


def size(network):
    return sum(parameter.numel() for parameter in network.parameters())


@pytest.mark.parametrize(
    ("shape", "published"),
    [((64, 480, 2), 143_546), ((64, 480, 4), 144_060), ((22, 750, 4), 224_972)],
)
def test_cnn1d_has_the_published_size(shape, published):
    assert size(CNN1D(*shape)) == published


def test_cnn2d_and_crnn_have_the_sizes_of_their_layer_lists():
    with torch.device("meta"):
        assert size(CNN2D(64, 480, 2)) == 80 + 1168 + 4640 + (32 * 17 * 64 + 1) * 256 + 514
        convolutions = 320 + 18_496 + 73_856
        lstms = 4 * 64 * (1024 + 64 + 2) + 4 * 64 * (64 + 64 + 2)
        dense = (128 * 110 + 1) * 1024 + 65 * 1024 + 1025 * 5
        assert size(CRNN(110, 5, (10, 11))) == convolutions + lstms + dense


def test_weights_are_glorot_uniform_and_biases_zero():
    torch.manual_seed(0)
    dense = CNN1D(64, 480, 2).head[1]
    assert dense.weight.abs().max().item() == pytest.approx((6 / (544 + 256)) ** 0.5, rel=1e-3)
    assert not dense.bias.any()


def test_an_even_kernel_keeps_the_length_and_a_short_window_is_refused():
    for network in (CNN1D, CNN2D):
        assert network(3, 27, 2, kernel=4)(torch.zeros(5, 3, 27)).shape == (5, 2)
    with pytest.raises(EegdlError, match="at least 27 samples"):
        CNN1D(3, 26, 2)


def test_the_small_crnn_reads_whole_trials_at_ten_hertz():
    data = resolve("physionet-crnn-small").data
    assert (data.sliding, data.resample, data.layout) == (None, 10, "mesh10x11")


SMALL_CRNN = [
    "model.name=crnn",
    "model.maps=[4,8]",
    "model.hidden=32",
    "model.lstm=[16]",
    "model.dropout=0.1",
]


@pytest.mark.parametrize(
    "overrides",
    [
        ["train.epochs=25"],
        ["model.name=cnn2d", "train.epochs=8"],
        [
            *SMALL_CRNN,
            "train.epochs=4",
            "data.layout=mesh7x9",
            "data.sliding={length: 0.125, stride: 0.125}",
        ],
        [
            *SMALL_CRNN,
            "train.epochs=4",
            "data.layout=vector",
            "data.sliding={length: 0.125, stride: 0.125}",
        ],
    ],
    ids=["cnn1d", "cnn2d", "crnn on a mesh", "crnn on a vector"],
)
def test_networks_learn_the_planted_rhythm(tmp_path, overrides):
    config = tiny_config(
        ["data.channels=sensorimotor", "data.trials=40", "data.sfreq=80", "data.effect=0.9"],
        ["data.normalize=trial", "split.folds=4", "train.lr=3e-3", *overrides],
    )
    trials = load_trials(config.data)
    run = fitted(tmp_path, config, trials)
    assert (run.scores(0)["test"].argmax(axis=1) == trials.labels[run.fold(0).test]).mean() >= 0.8

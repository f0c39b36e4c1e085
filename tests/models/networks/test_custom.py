import re
import sys

import pytest

from eegdl.errors import EegdlError
from eegdl.models.factories import custom_options
from eegdl.models.networks.custom import build_custom

FACTS = {
    "n_channels": 3,
    "n_times": 50,
    "n_classes": 2,
    "sfreq": 100.0,
    "channels": ("C3", "C4", "mine"),
    "classes": ("left_hand", "right_hand"),
    "mesh": None,
}

SOURCE = """
from torch import nn

class Net(nn.Sequential):
    def __init__(self, n_channels, n_times, n_classes, hidden=4):
        super().__init__(
            nn.Flatten(), nn.Linear(n_channels * n_times, hidden), nn.BatchNorm1d(hidden),
            nn.Linear(hidden, n_classes),
        )

class Foreign(Net):
    def __init__(self, n_chans, n_outputs, n_times, chs_info, input_window_seconds, **kwargs):
        super().__init__(n_chans, n_times, n_outputs)
        self.given = chs_info, input_window_seconds, kwargs

class Scalp(nn.Sequential):
    def __init__(self, mesh, n_times, n_classes):
        super().__init__(nn.Conv2d(mesh[0], n_classes, (mesh[1], n_times)), nn.Flatten())

def lazy(n_classes):
    return nn.Sequential(nn.Flatten(), nn.LazyLinear(n_classes))

def needy(width):
    return nn.Linear(width, 2)

def flat():
    return nn.Flatten()

def paired(n_times):
    return nn.GRU(n_times, 2)

def text():
    return "network"
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "own_nets.py").write_text(SOURCE)
    (tmp_path / "own_broken.py").write_text("import own_absent_library")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("own_nets", None)


def test_a_class_in_the_current_folder_gets_facts_and_options():
    network = build_custom("own_nets:Net", FACTS, {"hidden": 7})
    assert network[1].weight.shape == (7, 150)
    assert network.training
    assert network[2].num_batches_tracked == 0


def test_braindecode_vocabulary_is_filled_in():
    channels, seconds, rest = build_custom("own_nets:Foreign", FACTS, {"extra": 1}).given
    assert [channel["ch_name"] for channel in channels] == ["C3", "C4", "mine"]
    assert channels[0]["loc"][0] < 0 < channels[1]["loc"][0]
    assert (seconds, rest) == (0.5, {"extra": 1})


def test_a_class_that_names_the_mesh_is_tried_on_a_mesh():
    network = build_custom("own_nets:Scalp", FACTS | {"n_channels": 63, "mesh": (7, 9)}, {})
    assert network[0].weight.shape == (2, 7, 9, 50)


def test_lazy_layers_have_their_sizes():
    assert build_custom("own_nets:lazy", FACTS, {})[1].weight.shape == (2, 150)


def test_options_leave_out_what_is_filled_in():
    assert custom_options("own_nets:Net") == {"hidden": 4}
    assert custom_options("own_nets:Foreign") is None


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("own_nets.py:Net", {}, "some.module:Class"),
        ("own_nets:", {}, "some.module:Class"),
        ("own_absent.nets:Net", {}, "no module own_absent,"),
        ("own_broken:Net", {}, "importing own_broken failed with ModuleNotFoundError"),
        ("own_nets:Nett", {}, "Did you mean 'Net'"),
        ("own_nets:Net", {"hiden": 3}, "Did you mean 'hidden'"),
        ("own_nets:Net", {"n_times": 3}, "taken from the data"),
        ("own_nets:Net", {"hidden": "many"}, "could not be built: TypeError"),
        ("own_nets:needy", {}, "Set model.width=VALUE"),
        ("own_nets:needy", {"width": 9}, "failed on an input of shape (3, 3, 50)"),
        ("own_nets:flat", {}, "returns (3, 150)"),
        ("own_nets:paired", {}, "returns tuple"),
        ("own_nets:text", {}, "gives a str"),
    ],
)
def test_mistakes_are_explained(name, options, message):
    with pytest.raises(EegdlError, match=re.escape(message)):
        build_custom(name, FACTS, options)

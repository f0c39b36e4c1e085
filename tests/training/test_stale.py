"""Weights and scores belong to the code that made them."""

import sys
from types import ModuleType

import pytest

import eegdl
from eegdl import EegdlError
from eegdl.own.names import code_of
from support.deployed import person
from support.tiny import TINY, tiny_train

NETWORK = """
from torch import nn
from lab_parts import blocks

SCALE = 1.0

def unused():
    return 1

class Net(nn.Module):
    '''A docstring.'''
    def __init__(self, n_channels, n_classes):
        super().__init__()
        self.out = nn.Linear(n_channels, n_classes)

    def forward(self, x):
        return self.out(squash(blocks.pool(x)) * SCALE)  # A comment.

def squash(x, by=2):
    return x / by
"""
FILES = {
    "lab_net.py": NETWORK,
    "lab_parts/__init__.py": "",
    "lab_parts/blocks.py": "def pool(x):\n    from .late import AXIS\n    return x.std(AXIS)\n",
    "lab_parts/late.py": "AXIS = 2\n",
}
EDITS = [
    ("lab_net.py", "* SCALE", "+ SCALE"),
    ("lab_net.py", "1.0", "3.0"),
    ("lab_net.py", "by=2", "by=3"),
    ("lab_parts/blocks.py", "std", "mean"),
    ("lab_parts/late.py", "2", "-1"),
]


def forget():
    for name in [name for name in sys.modules if name.startswith("lab_")]:
        del sys.modules[name]


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Writes the files, and edits one as if between two commands."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "lab_parts").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def change(name, old, new, restart=True):
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
        if restart:
            forget()

    yield change
    forget()


def run_cell(monkeypatch, text):
    monkeypatch.setitem(sys.modules, "__main__", ModuleType("__main__"))
    exec(text, vars(sys.modules["__main__"]))
    return code_of("__main__:Net")


@pytest.mark.parametrize("change", EDITS)
def test_an_edit_to_whatever_the_network_uses_counts(edit, monkeypatch, change):
    in_file, in_cell = code_of("lab_net:Net"), run_cell(monkeypatch, NETWORK)
    assert in_cell == run_cell(monkeypatch, "\n\nother = 1\n" + NETWORK)
    edit(*change)
    assert code_of("lab_net:Net") != in_file
    assert (
        run_cell(monkeypatch, NETWORK.replace(*change[1:]) if "net" in change[0] else NETWORK)
        != in_cell
    )


def test_comments_docstrings_and_unused_definitions_do_not(edit):
    before = code_of("lab_net:Net")
    edit("lab_net.py", "A comment", "Another")
    edit("lab_net.py", "A docstring", "Another")
    edit("lab_net.py", "return 1", "return 2\n\nif __name__ == '__main__':\n    unused()")
    assert code_of("lab_net:Net") == before
    assert list(before) == ["lab_net", "lab_parts", "lab_parts.blocks", "lab_parts.late"]
    assert list(code_of("torch.nn:Linear")) == ["torch"]


def test_no_command_puts_old_weights_or_scores_on_new_code(edit, tmp_path):
    run = tmp_path / "run"
    commands = [
        lambda: tiny_train(run, "model.name=lab_net:Net", only_fold=0),
        lambda: eegdl.predict(run / "folds/0/model.pt", person(trials=2), trust=True),
        lambda: eegdl.export(run, fold=0, trust=True),
        lambda: eegdl.export(run, trust=True),
        lambda: eegdl.finetune(run, person(), fold=0, trust=True, out=tmp_path / "me.pt"),
    ]
    commands[0]()
    edit(*EDITS[3], restart=False)
    with pytest.raises(EegdlError, match="since this process imported"):
        commands[0]()
    forget()
    for command in commands:
        with pytest.raises(EegdlError, match=r"has changed since .*lab_parts\.blocks"):
            command()
    edit("lab_parts/blocks.py", "mean", "std")
    assert commands[0]()["pending_folds"] == [1]
    assert commands[1]()["n_windows"] == 2


def test_a_class_that_a_notebook_redefines_is_noticed(edit, monkeypatch, tmp_path):
    for _ in range(2):
        run_cell(monkeypatch, NETWORK)
        tiny_train(tmp_path / "run", "model.name=__main__:Net", only_fold=0)
        eegdl.export(tmp_path / "run", fold=0, trust=True)
    run_cell(monkeypatch, NETWORK.replace("by=2", "by=3"))
    with pytest.raises(EegdlError, match="code has changed"):
        tiny_train(tmp_path / "run", "model.name=__main__:Net", only_fold=0)


def test_reordered_bands_are_another_run(tmp_path):
    model = ["model.name=connectivity_tree", "model.measure=energy"]

    def train(bands):
        eegdl.train("demo", TINY, model, f"model.bands={bands}", out=tmp_path, only_fold=0)

    for _ in range(2):
        train("{mu: [8, 12], beta: [16, 24]}")
    with pytest.raises(EegdlError, match=r"model\.bands was"):
        train("{beta: [16, 24], mu: [8, 12]}")

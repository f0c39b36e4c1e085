"""A user's network that stops in mid-fit until the test opens a gate."""

import sys
import time

import psutil

GATED = "model.name=gated_net:Net"

_SOURCE = """
import os, pathlib, time
import torch

class Net(torch.nn.Sequential):
    def __init__(self, n_channels, n_times, n_classes, dropout=0.2):
        super().__init__(
            torch.nn.Flatten(),
            torch.nn.Dropout(dropout),
            torch.nn.Linear(n_channels * n_times, n_classes),
        )
        self.steps = 0

    def forward(self, x):
        self.steps += self.training
        if self.steps == 3:
            pathlib.Path(f"waiting-{os.getpid()}").touch()
            while not pathlib.Path("gate").exists():
                time.sleep(0.02)
        return super().forward(x)
"""


def write_network(folder, monkeypatch):
    """Put the network in ``folder``, and work there."""
    (folder / "gated_net.py").write_text(_SOURCE)
    monkeypatch.chdir(folder)
    monkeypatch.delitem(sys.modules, "gated_net", raising=False)  # That of another test's folder.
    monkeypatch.setattr(sys, "path", list(sys.path))


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def wait_at_gate(folder, count, run):
    """Return the processes that stand before their third step, while the future ``run`` goes on."""
    wait_until(lambda: run.done() or len(list(folder.glob("waiting-*"))) == count)
    assert not run.done(), run.result()
    return [psutil.Process(int(file.name.split("-")[1])) for file in folder.glob("waiting-*")]


def open_gate(folder):
    (folder / "gate").touch()


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False

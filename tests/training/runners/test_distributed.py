"""DDP with two CPU processes."""

import ipaddress
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from eegdl.errors import EegdlError
from eegdl.runs.folder import RunFolder
from eegdl.training.runners import distributed
from support.gated import GATED, is_alive, open_gate, wait_at_gate, write_network
from support.tiny import tiny_train

# 22 training trials, 11 validation trials and 11 test trials: no held-out side divides by two.
SETTINGS = (
    GATED,
    "model.dropout=0",
    "data.trials=11",
    "split.folds=4",
    "split.validation=1",
    "train.epochs=4",
    "train.ensemble=2",
    "train.lr=1e-4",
)


def fit(folder, devices):
    tiny_train(folder, *SETTINGS, f"train.devices={devices}", only_fold=0)
    return RunFolder.open(folder)


def test_two_processes_on_loopback_fit_what_one_fits(tmp_path, monkeypatch):
    write_network(tmp_path, monkeypatch)
    with ThreadPoolExecutor(1) as thread:
        shared = thread.submit(fit, tmp_path / "two", 2)
        try:
            ranks = wait_at_gate(tmp_path, 2, shared)
            addresses = {link.laddr.ip for rank in ranks for link in rank.net_connections()}
        finally:
            open_gate(tmp_path)
    two, one = shared.result(), fit(tmp_path / "one", 1)
    assert {ipaddress.ip_address(address).is_loopback for address in addresses} == {True}
    assert not any(map(is_alive, ranks))
    assert two.scores(0)["test"].shape == (11, 2)
    for side in ("test", "validation"):
        assert two.scores(0)[side] == pytest.approx(one.scores(0)[side], abs=1e-4)
    pd.testing.assert_frame_equal(two.curves(0), one.curves(0), atol=1e-4)
    files = [sorted(file.name for file in run.fold_dir(0).iterdir()) for run in (two, one)]
    assert files[0] == files[1]


def test_a_dead_process_ends_the_fit_and_its_peer(tmp_path, monkeypatch):
    started = []

    class Doomed(distributed.WorkerProcess):
        def send(self, task):
            started.append(self.process)
            if task["rank"] == 1:
                self.process.kill()
            super().send(task)

    monkeypatch.setattr(distributed, "WorkerProcess", Doomed)
    with pytest.raises(EegdlError, match="A process of fold 0 died"):
        tiny_train(tmp_path, "train.devices=2")
    assert [process.poll() is None for process in started] == [False, False]


def test_a_batch_too_small_to_share_is_refused(tmp_path):
    with pytest.raises(EegdlError, match="fewer than two trials"):
        tiny_train(tmp_path, "train.devices=2", "train.batch_size=3")

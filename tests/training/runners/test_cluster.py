"""A real Dask scheduler and two worker processes on loopback."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from eegdl import __version__
from eegdl.errors import EegdlError
from eegdl.training.runners import cluster
from support.gated import GATED, is_alive, open_gate, wait_at_gate, wait_until, write_network
from support.tiny import tiny_train

pytest.importorskip("distributed")

SETTINGS = (GATED, "train.epochs=3", "split.folds=4")


@pytest.fixture
def dask(tmp_path):
    """The scheduler's address, and the workers."""
    with ExitStack() as stack:

        def start(*words):
            local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *words, *local], stderr=subprocess.DEVNULL
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        card = tmp_path / "scheduler.json"
        start("scheduler", "--port", "0", "--scheduler-file", card)
        wait_until(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        options = ["--nthreads", "1", "--no-nanny", "--local-directory", tmp_path]
        yield address, [start("worker", address, *options) for _ in range(2)]


def test_a_worker_killed_in_mid_fold_changes_no_prediction(dask, tmp_path, monkeypatch):
    address, workers = dask
    write_network(tmp_path, monkeypatch)
    with ThreadPoolExecutor(1) as thread:
        run = thread.submit(tiny_train, tmp_path / "dask", *SETTINGS, scheduler=address)
        try:
            fitting = wait_at_gate(tmp_path, 2, run)
            assert {process.ppid() for process in fitting} == {worker.pid for worker in workers}
            assert len(list(tmp_path.glob("dask/folds/*/checkpoint.pt"))) == 2
            fitting[0].parent().kill()
            wait_until(lambda: not is_alive(fitting[0]))
        finally:
            open_gate(tmp_path)
        assert len(run.result()["folds"]) == 4
    tiny_train(tmp_path / "here", *SETTINGS)
    there, here = ((tmp_path / name / "predictions.csv").read_text() for name in ("dask", "here"))
    assert there == here
    wait_until(lambda: not is_alive(fitting[1]))


def test_an_address_that_is_none_is_explained():
    with pytest.raises(EegdlError, match="No Dask scheduler answers at pigeon://127"):
        cluster.Cluster("pigeon://127.0.0.1")


@pytest.mark.parametrize(
    ("version", "complaint"), [(__version__, "all workers share"), ("0.0.0", "same version")]
)
def test_a_worker_says_why_it_cannot_fit(version, complaint, tmp_path):
    answer = cluster.fit_on_worker({"run": str(tmp_path / "unmounted")}, {"version": version}, "")
    assert complaint in answer["mistake"]

"""Real processes, killed in mid-fold."""

import signal
import subprocess
import sys
import time

import psutil
import pytest

from support.tiny import TINY, tiny_train

LONG = "train.epochs=150"
# A shell's background job inherits an ignored Ctrl-C, where a terminal's does not.
EEGDL = """
import runpy, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
runpy.run_module("eegdl", run_name="__main__")
"""


def wait_for(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture
def start(tmp_path):
    started = []

    def start(jobs):
        words = ["train", "demo", *TINY, LONG, "--out", tmp_path / "run", "--jobs", str(jobs)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen([sys.executable, "-c", EEGDL, *words], **pipes))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    out = tmp_path_factory.mktemp("whole")
    tiny_train(out, LONG)
    return (out / "predictions.csv").read_text()


def test_after_ctrl_c_and_sigkill_the_run_ends_as_if_never_stopped(start, tmp_path, uninterrupted):
    folds = tmp_path / "run/folds"
    first = start(jobs=1)
    wait_for((folds / "0/checkpoint.pt").exists, first)
    first.send_signal(signal.SIGINT)
    _, errors = first.communicate()
    assert (first.returncode, errors) == (130, "Interrupted. The same command resumes.\n")

    second = start(jobs=2)
    wait_for((folds / "1/checkpoint.pt").exists, second)
    workers = psutil.Process(second.pid).children()
    second.kill()
    second.communicate(timeout=60)  # The pipes close only once the orphaned workers have gone.
    assert len(workers) == 2
    assert not (folds / "1/fit.json").exists()

    tiny_train(tmp_path / "run", LONG)
    assert (tmp_path / "run/predictions.csv").read_text() == uninterrupted


def test_a_dead_worker_costs_only_its_own_fold_some_epochs(start, tmp_path, uninterrupted):
    process = start(jobs=2)
    wait_for((tmp_path / "run/folds/0/checkpoint.pt").exists, process)
    for worker in psutil.Process(process.pid).children():
        if any(file.path.endswith("fit-0") for file in worker.open_files()):
            worker.kill()
    output, errors = process.communicate()
    assert process.returncode == 0
    assert sorted(line.partition(":")[0] for line in errors.splitlines()) == [
        "cnn1d",
        "cnn1d",
        "note",
    ]
    assert "The worker of fold 0 died" in errors
    assert "The data are simulated." in output
    assert (tmp_path / "run/predictions.csv").read_text() == uninterrupted

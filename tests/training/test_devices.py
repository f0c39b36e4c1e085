import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from rich.console import Console

import eegdl
from eegdl import EegdlError
from eegdl.cli import check_device as command
from eegdl.configuration.released import stable_form
from eegdl.data.trials.loading import load_trials
from eegdl.models.decoder import new_classifier
from eegdl.models.networks.classifier import true_float32
from eegdl.models.signature import Signature
from eegdl.runs.folder import RunFolder
from eegdl.schema import TrainConfig
from eegdl.storage import digest
from eegdl.training import devices
from eegdl.training.devices import Device, device_for, step_operations
from eegdl.training.preflight import preflight
from eegdl.training.runners.pool import Pool
from eegdl.workflows.check_device import check_device
from eegdl.workflows.train import _default_folder
from support.tiny import tiny_config, tiny_train

BUILT = ["sm_75", "sm_80", "sm_90", "compute_90"]


@pytest.fixture
def install(monkeypatch):
    """Let PyTorch report CUDA cards of these capabilities. There are none to begin with."""

    def install(*capabilities, gigabytes=16, built=BUILT):
        cards = [
            SimpleNamespace(name="Card", major=c // 10, minor=c % 10, total_memory=gigabytes << 30)
            for c in capabilities
        ]
        monkeypatch.setattr(torch.cuda, "is_available", lambda: bool(cards))
        monkeypatch.setattr(torch.cuda, "device_count", lambda: len(cards))
        monkeypatch.setattr(torch.cuda, "get_device_properties", cards.__getitem__)
        monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: built)

    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    monkeypatch.setattr(devices.shutil, "which", lambda *_, **__: None)
    monkeypatch.setattr(devices, "_explained", set())
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    devices._listed_by_driver.cache_clear()
    install()
    yield install
    devices._listed_by_driver.cache_clear()


def network(*overrides):
    config = tiny_config(*overrides)
    return new_classifier(config, Signature.of(load_trials(config.data)))


def chosen(*overrides):
    built = network(*overrides)
    return device_for(built.config.train, built)


def test_fit_resume_scoring_and_export_on_a_simulated_gpu(tmp_path):
    here = Path(__file__).parent
    paths = os.pathsep.join(map(str, [here.parent, here.parents[1]]))
    done = subprocess.run(
        [sys.executable, here / "on_simulated_gpu.py"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": paths},
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    assert done.returncode == 0, done.stderr
    assert "the GPU's outputs agree with the CPU's" in done.stdout


def test_the_lstm_keeps_to_its_device():
    """The simulated GPU has no LSTM kernel."""
    built = network("model.name=crnn").to("meta").train()
    shape = 2, len(built.signature.channels), built.signature.frame.length
    built(torch.empty(shape, device="meta")).sum().backward()
    assert {weight.grad.device.type for weight in built.parameters()} == {"meta"}


def test_a_steps_operations_are_those_of_its_layers():
    built = network("train.batch_size=10")
    size = len(built.signature.channels) * built.signature.frame.length
    layers = torch.nn.Flatten(), torch.nn.Linear(size, 2, bias=False)
    built.members[0] = torch.nn.Sequential(*layers)
    assert step_operations(built) == 3 * 10 * (2 * size * 2)


@pytest.mark.parametrize("name", ["cnn1d", "eegnet", "shallow", "atcnet", "crnn", "logpower"])
def test_a_registered_network_can_be_measured(name):
    assert 0 < step_operations(network(f"model.name={name}")) < np.inf


def test_auto_takes_the_gpu_for_large_steps_and_shares_it_while_there_is_room(install):
    install(86, 86)
    assert (chosen().kind, "too small" in chosen().remark) == ("cpu", True)
    assert chosen("train.accelerator=gpu") == Device("cuda", "Card", 8)
    assert chosen("train.batch_size=4096").kind == "cuda"
    assert chosen("train.batch_size=10000000").most_fits == 2
    assert chosen("train.devices=2") == Device("cuda", "Card", 1)
    assert chosen("train.devices=3").kind == "cpu"
    install(86, gigabytes=4)
    assert chosen("train.accelerator=cuda").most_fits == 1


def test_a_gpu_limits_the_jobs_of_its_own_runs_only(install, monkeypatch):
    pool, gpu = Pool(10), Device("cuda", "Card", 4)
    assert pool.prepare([gpu], 10) == "cuda (Card) with 4 jobs"
    assert pool.prepare([Device()], 10) == "cpu with 10 jobs"
    assert Pool(10, exact=True).prepare([gpu], 10) == "cuda (Card) with 10 jobs"
    install(86, 86, 61)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,7,2")
    assert [pool._own_gpus(slot)["CUDA_VISIBLE_DEVICES"] for slot in range(3)] == ["5", "7", "5"]


@pytest.mark.parametrize(
    ("capability", "built", "kind"),
    [
        *[(61, BUILT, "cpu"), (75, BUILT, "cuda"), (89, BUILT, "cuda"), (120, BUILT, "cuda")],
        *[(120, BUILT[:-1], "cpu"), (90, ["gfx90a"], "cuda")],
    ],
)
def test_a_card_needs_code_in_the_build(install, capability, built, kind):
    install(capability, built=built)
    device = device_for(TrainConfig())
    assert device.kind == kind
    assert (f"no code for the Card (sm_{capability})" in device.remark) == (kind == "cpu")


@pytest.mark.parametrize(("cuda", "cause"), [(None, "without CUDA"), ("13.0", "driver supports")])
def test_a_card_that_only_the_driver_sees_is_named(install, monkeypatch, cuda, cause):
    monkeypatch.setattr(devices.shutil, "which", lambda name: name)
    monkeypatch.setattr(subprocess, "check_output", lambda *_, **__: "GPU 0: Big One (UUID: 1)\n")
    monkeypatch.setattr(torch.version, "cuda", cuda)
    remark = device_for(TrainConfig()).remark
    assert (cause in remark, "the Big One" in remark) == (True, True)
    assert check_device() == {
        "gpu": None,
        "problem": remark.removesuffix(" Fitting on the CPU."),
        "networks": [],
    }


def test_the_check_says_when_there_is_no_gpu_or_no_network(install, capsys):
    command.show(check_device(), Console())
    assert "finds no GPU" in capsys.readouterr().out
    with pytest.raises(EegdlError, match="always runs on the CPU"):
        check_device("demo", "model.name=mdm")


def test_a_run_for_a_gpu_is_refused_at_first_but_goes_on_without_one(install, tmp_path, capsys):
    cuda, out = "train.accelerator=cuda", tmp_path / "run"
    with pytest.raises(EegdlError, match="no such GPU"):
        tiny_train(out, cuda)
    config = tiny_config("train.epochs=2", cuda)
    trials = load_trials(config.data)
    assert preflight(RunFolder(out, config, trials), is_remote=True).devices == []
    RunFolder.start(out, config, trials)
    assert tiny_train(out, cuda, only_fold=0)["pending_folds"] == [1]
    assert capsys.readouterr().err.count("Fitting on the CPU.") == 1
    file = out / "folds/0/fit.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"device": "cuda (Card)"}))
    assert eegdl.load(out).classes  # This fits the model of all subjects.
    assert tiny_train(out, "train.accelerator=cpu")["device"] == "cuda (Card), cpu"


def test_a_default_folder_is_found_whatever_the_accelerator(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    configs = [tiny_config(f"train.accelerator={name}") for name in ("cuda", "cpu", "auto")]
    assert len({_default_folder("demo", [config]) for config in configs}) == 1
    released = Path("runs") / f"demo-{digest([stable_form(configs[0])])[:8]}"
    released.mkdir(parents=True)
    assert {_default_folder("demo", [config]) for config in configs} == {released}


def test_scoring_on_cuda_turns_tf32_off_and_on_again():
    cudnn = torch.backends.cudnn
    with true_float32(torch.device("cuda")):
        assert (cudnn.conv.fp32_precision, cudnn.rnn.fp32_precision) == ("ieee", "ieee")
    assert cudnn.allow_tf32

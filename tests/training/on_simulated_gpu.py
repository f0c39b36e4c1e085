"""What ``test_devices.py`` runs in a process of its own, in a folder of its own."""

from support import simulated_gpu  # isort: skip (it must replace `find_gpus` before its users)

from pathlib import Path

import lightning
import numpy as np
import pytest
import torch
from rich.console import Console

import eegdl
from eegdl.cli.check_device import show
from eegdl.data.trials.loading import load_trials
from eegdl.runs.folder import RunFolder
from eegdl.training import network
from eegdl.training.runners.dispatch import fit_fold
from eegdl.workflows.check_device import check_device
from support.tiny import TINY, fitted, tiny_config

backend, calls = simulated_gpu.backend, simulated_gpu.calls
SETTINGS = [
    *["train.epochs=2", "train.batch_size=16", "split.validation=1", "data.sfreq=80"],
    *["train.class_weights=balanced", "data.sliding={length: 1, stride: 1}"],
    "train.augment={noise: 0.1, shift: 0.1, channel_dropout: 0.1, recombine: 2, mirror: true}",
    "train.augment.time_mask=0.2",
]
GPU = "train.accelerator=gpu"


def fit(name, *overrides):
    config = tiny_config(SETTINGS, *overrides)
    calls.clear()
    return fitted(Path(name), config, load_trials(config.data))


def the_device_is_as_strict_as_a_gpu():
    x = torch.ones(2, device="sim")
    for mistake in (lambda: x + torch.ones(2), x.double, x.numpy):
        with pytest.raises((RuntimeError, TypeError)):
            mistake()


def a_fit_equals_the_cpus_whether_or_not_its_trials_fit_on_the_device():
    expected = fit("auto").scores(0)["test"]
    assert not calls
    backend.state = "the caller's"
    run = fit("kept", GPU)
    assert backend.state == "the caller's"
    assert not torch.are_deterministic_algorithms_enabled()
    assert run.fit_record(0)["device"] == "sim (Simulated GPU)"
    assert all(calls[name] for name in ("index_select", "multinomial", "convolution_backward"))
    np.testing.assert_allclose(run.scores(0)["test"], expected, atol=1e-4)
    uploaded, backend.free_bytes = calls["uploaded"], 0
    np.testing.assert_array_equal(fit("sent", GPU).scores(0)["test"], run.scores(0)["test"])
    assert calls["uploaded"] > uploaded
    backend.free_bytes = 1 << 30
    return run


def a_fit_is_resumed_on_either_device(whole):
    def interrupt(stage):
        raise KeyboardInterrupt

    network._CHECKPOINT_SHARE = 1e9
    for accelerator, tolerance in (("gpu", 0), ("cpu", 1e-4)):
        path, stages = Path(f"resumed-{accelerator}"), []
        with pytest.raises(KeyboardInterrupt):
            fit_fold(RunFolder.start(path, whole.config, whole.trials()), 0, report=interrupt)
        config = tiny_config(SETTINGS, f"train.accelerator={accelerator}")
        run = RunFolder.start(path, config, whole.trials())
        fit_fold(run, 0, report=stages.append)
        assert [stage.epoch for stage in stages] == [2]
        np.testing.assert_allclose(run.scores(0)["test"], whole.scores(0)["test"], atol=tolerance)


def the_exported_model_scores_as_the_device_did(run):
    eegdl.export(run.path, "model.onnx", fold=0)
    scores = eegdl.load("model.onnx").predict_proba(run.raw_trials().signal[run.fold(0).test])
    np.testing.assert_allclose(scores, run.scores(0)["test"], atol=1e-4)


def other_networks_keep_to_the_device():
    for name in ("cnn2d", "shallow", "atcnet", "logpower", "slowwave"):
        config = tiny_config(f"model.name={name}", "train.epochs=1", "data.sfreq=80", GPU)
        assert fitted(Path(name), config, load_trials(config.data)).fit_record(0)["device"] != "cpu"


class Placed(lightning.LightningModule):
    def __init__(self, n_channels, n_classes):
        super().__init__()
        self.out = torch.nn.Linear(n_channels, n_classes)

    def forward(self, x):
        return self.out(x.mean(2) + torch.ones(x.shape[1], device=self.device))


def a_module_knows_its_device_when_it_is_scored():
    run = fit("placed", {"model": Placed}, GPU, "train.accumulate=2")
    assert run.fit_record(0)["device"] != "cpu"


def the_check_compares_both_devices():
    result = check_device(None, TINY, "data.sfreq=80", "model.name=eegnet")
    (checked,) = result["networks"]
    assert (checked["agrees"], checked["repeats"], checked["auto"]) == (True, True, "cpu")
    assert checked["gpu"]["epoch_seconds"] > 0
    show(result, Console(width=120))


the_device_is_as_strict_as_a_gpu()
whole = a_fit_equals_the_cpus_whether_or_not_its_trials_fit_on_the_device()
a_fit_is_resumed_on_either_device(whole)
other_networks_keep_to_the_device()
a_module_knows_its_device_when_it_is_scored()
the_check_compares_both_devices()
the_exported_model_scores_as_the_device_did(whole)

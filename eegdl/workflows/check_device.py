"""``eegdl check-device``: the same network on the CPU and on the GPU."""

from typing import TypedDict

import numpy as np

from eegdl.configuration import resolve_grid
from eegdl.configuration.settings import ConfigLike, Override
from eegdl.data.splits import make_folds
from eegdl.data.trials.loading import as_task, load_trials, with_task
from eegdl.errors import EegdlError
from eegdl.models.networks.classifier import NetworkClassifier
from eegdl.models.registry import is_network
from eegdl.notices import notice
from eegdl.own.names import run_as_own
from eegdl.schema import Config
from eegdl.training.devices import device_for, find_gpus, move_to, unusable_gpu
from eegdl.training.fit import Fit, fit_classifier, fold_seed
from eegdl.training.resources import limit_threads

_DEFAULT_NETWORKS = "model.name=cnn1d,eegnet,shallow,atcnet"
_EPOCHS = 3
_TOLERANCE = 1e-3
"""Of a probability; of a number, in standard deviations of the target."""


class Timing(TypedDict):
    """A short fit on one device."""

    epoch_seconds: float
    loss: float | None
    """In the last epoch. Each device draws its own dropout, so the two are only alike."""


class NetworkCheck(TypedDict):
    """One network on both devices."""

    model: str
    cpu: Timing
    gpu: Timing
    difference: float
    """The largest between the devices' outputs from the same weights."""
    agrees: bool
    repeats: bool
    """Whether two fits on the GPU give the same outputs to the last bit."""
    auto: str
    """The kind of device that ``train.accelerator=auto`` takes."""


class DeviceCheck(TypedDict):
    """What ``check_device`` returns."""

    gpu: str | None
    problem: str | None
    networks: list[NetworkCheck]


def check_device(config: ConfigLike | None = None, *overrides: Override) -> DeviceCheck:
    """Check the GPU's results against the CPU's, and time both. No run folder is made.

    Each network trains for three epochs on the first fold: once on the CPU and twice on the GPU.

    Args:
        config: A preset's name, a YAML file, or a dict of sections. By default, four of eegdl's
            networks are checked on simulated data.
        overrides: ``"key=value"`` strings, or dicts. Several values for a key check each.

    Returns:
        The name of the ``gpu``, or None; the ``problem`` with one that PyTorch cannot use; and
        the ``networks``. Each has its ``model``; the ``epoch_seconds`` and ``loss`` on the ``cpu``
        and the ``gpu``; the largest ``difference`` between their outputs from the same weights,
        and whether that ``agrees`` within 0.001; whether a fit on the GPU ``repeats`` exactly;
        and the device that ``auto`` takes.
    """
    if config is None:
        config, overrides = "demo", (_DEFAULT_NETWORKS, *overrides)
    points = resolve_grid(config, *overrides)
    networks = [resolved for _, resolved in points if is_network(resolved.model.name)]
    if not networks:
        raise EegdlError(
            f"{points[0][1].model_title} always runs on the CPU. Name a network with model.name."
        )
    if (gpus := find_gpus()) is None:
        return {"gpu": None, "problem": unusable_gpu(), "networks": []}
    return {"gpu": gpus.name, "problem": None, "networks": list(map(_check, networks))}


def _check(config: Config) -> NetworkCheck:
    trials = load_trials(config.data)
    config = with_task(config, trials)
    trials = as_task(trials, config)
    fold = make_folds(trials, config.split)[0]

    def fit_on(accelerator: str) -> Fit:
        own = {"accelerator": accelerator, "epochs": _EPOCHS, "devices": 1, "ensemble": 1}
        short = config.model_copy(update={"train": config.train.model_copy(update=own)})
        return fit_classifier(short, trials, fold, fold_seed(config, 0))

    notice(f"Fitting {config.model_title} on both devices.")
    with limit_threads(config.train.threads), run_as_own(*config.own_code()):
        # The first fit on the GPU loads its kernels, so the second is the one to time.
        first, on_gpu, on_cpu = fit_on("gpu"), fit_on("gpu"), fit_on("cpu")
        earlier, there = (fit.classifier.score_trials(trials, fold.test) for fit in (first, on_gpu))
        network = move_to(on_gpu.classifier, "cpu")
        assert isinstance(network, NetworkClassifier)
        here = network.score_trials(trials, fold.test)
        auto = device_for(config.train.model_copy(update={"accelerator": "auto"}), network)
    unit = 1.0 if network.target_scale is None else float(network.target_scale[1])
    difference = float(np.abs(here - there).max()) / unit
    return {
        "model": config.model_title,
        "cpu": _timing(on_cpu),
        "gpu": _timing(on_gpu),
        "difference": difference,
        "agrees": difference <= _TOLERANCE,
        "repeats": np.array_equal(earlier, there),
        "auto": auto.kind,
    }


def _timing(fit: Fit) -> Timing:
    loss = fit.curves[-1].get("train_loss")
    return {"epoch_seconds": fit.seconds / len(fit.curves), "loss": loss}

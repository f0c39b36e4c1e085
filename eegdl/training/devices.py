"""Finding this machine's GPUs, choosing the device of a fit, and making it repeatable there."""

import math
import os
import re
import shutil
import subprocess
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import takewhile
from typing import TypeVar

import numpy as np
import torch

from eegdl.errors import EegdlError
from eegdl.models.networks.classifier import NetworkClassifier
from eegdl.notices import notice
from eegdl.schema import TrainConfig
from eegdl.text.wording import counted

# Operations in a training step. One core does the first number in some 25 ms; below it, a GPU
# mostly waits for Python, and one fold per core is quicker. From the second, one fit fills a GPU.
_WORTH_A_GPU, _FILLS_A_GPU = 1e9, 5e10
_MOST_FITS_PER_GPU = {"cuda": 4, "mps": 2}
_BYTES_PER_FIT = 3 << 30
_INSTALL = "Install a PyTorch build for it, as pytorch.org/get-started describes."

Model = TypeVar("Model")

_explained: set[str] = set()
_explains = True


@dataclass(frozen=True)
class Gpus:
    """The GPUs that PyTorch can use."""

    kind: str
    """``cuda`` or ``mps``."""
    name: str
    count: int
    memory: int
    """Bytes of the smallest."""


def find_gpus() -> Gpus | None:
    """Return the usable GPUs, if there are any. CUDA lists the quickest first."""
    if cards := list(takewhile(_is_built_for, _cuda_cards())):
        return Gpus("cuda", cards[0].name, len(cards), min(card.memory for card in cards))
    if torch.backends.mps.is_available():
        return Gpus("mps", "Apple GPU", 1, torch.mps.recommended_max_memory())
    return None


def unusable_gpu() -> str | None:
    """Where ``find_gpus`` finds none, say whether there is one, and what would make it work."""
    build = f"PyTorch {torch.__version__}"
    if cards := _cuda_cards():
        return (
            f"{build} has no code for the {cards[0].name} (sm_{cards[0].capability}), only for "
            f"{', '.join(torch.cuda.get_arch_list())}. {_INSTALL}"
        )
    is_hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    if is_hidden or not (name := _listed_by_driver()):
        return None
    if torch.version.cuda is None:
        return f"{build} is built without CUDA, so it cannot use the {name}. {_INSTALL}"
    return (
        f"{build} cannot reach the {name}. Check that the NVIDIA driver supports CUDA "
        f"{torch.version.cuda}, and that CUDA_VISIBLE_DEVICES names the card."
    )


@dataclass(frozen=True)
class _Card:
    name: str
    capability: int
    memory: int


def _cuda_cards() -> list[_Card]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of an old card or driver, which `unusable_gpu` words.
        count = torch.cuda.device_count() if torch.cuda.is_available() else 0
        found = [torch.cuda.get_device_properties(index) for index in range(count)]
    return [_Card(card.name, 10 * card.major + card.minor, card.total_memory) for card in found]


def _is_built_for(card: _Card) -> bool:
    """Machine code (``sm``) runs on later cards of its generation, and PTX on all later ones."""
    built = re.findall(r"(sm|compute)_(\d+)", " ".join(torch.cuda.get_arch_list()))
    return not built or any(  # A build for AMD's cards names its targets otherwise.
        int(target) <= card.capability
        and (form == "compute" or int(target) // 10 == card.capability // 10)
        for form, target in built
    )


@cache
def _listed_by_driver() -> str | None:
    """Return the name of the first card that NVIDIA's driver knows, whatever PyTorch's build."""
    if program := shutil.which("nvidia-smi"):
        with suppress(OSError, ValueError, subprocess.SubprocessError):
            listing = subprocess.check_output(
                [program, "-L"], stderr=subprocess.DEVNULL, text=True, timeout=5
            )
            if found := re.search(r"^GPU \d+: (.+?) \(UUID", listing, re.MULTILINE):
                return found[1]
    return None


@dataclass(frozen=True)
class Device:
    """Where a fit runs."""

    kind: str = "cpu"
    name: str = ""
    most_fits: int | None = None
    """How many fits the GPUs hold side by side."""
    remark: str = ""
    """Why this is no GPU, if the user may expect one."""

    def __str__(self) -> str:
        return f"{self.kind} ({self.name})" if self.name else self.kind


def device_for(train: TrainConfig, classifier: NetworkClassifier | None = None) -> Device:
    """Return the device that ``train.accelerator`` asks for, or the CPU if it is not here.

    ``auto`` keeps a small ``classifier`` on the CPU. The choice never depends on ``--jobs``.
    """
    if train.accelerator == "cpu":
        return Device()
    gpus = find_gpus()
    shortfall = _shortfall(train, gpus)
    if gpus is None or shortfall:
        cause = unusable_gpu() if gpus is None and train.accelerator == "auto" else shortfall
        return Device(remark=f"{cause} Fitting on the CPU." if cause else "")
    work = step_operations(classifier) if classifier else math.inf
    is_free = train.accelerator == "auto" and train.devices == 1 and train.precision != "16-mixed"
    if is_free and work < _WORTH_A_GPU:
        return Device(
            remark=f"This network is too small to gain from the {gpus.name}, so it stays on the "
            "CPU. train.accelerator=gpu overrules that, and `eegdl check-device` times both."
        )
    each = min(_MOST_FITS_PER_GPU.get(gpus.kind, 1), max(1, gpus.memory // _BYTES_PER_FIT))
    is_shared = work < _FILLS_A_GPU and train.devices == 1
    device = Device(gpus.kind, gpus.name, gpus.count // train.devices)
    return replace(device, most_fits=gpus.count * each) if is_shared else device


def explain(device: Device) -> None:
    """Give a device's remark, once in a process."""
    if device.remark and device.remark not in _explained and _explains:
        _explained.add(device.remark)
        notice(device.remark)


def leave_explaining_to_parent() -> None:
    """Keep this process, a worker, from repeating what the user has been told."""
    global _explains
    _explains = False


def require_accelerator(train: TrainConfig) -> None:
    """Refuse to begin a run without the GPUs that it asks for by name."""
    if train.accelerator not in ("auto", "cpu") and (shortfall := _shortfall(train, find_gpus())):
        raise EegdlError(f"{shortfall} Set train.accelerator=auto to use what there is.")


def _shortfall(train: TrainConfig, gpus: Gpus | None) -> str:
    """Say how the GPUs fall short of the settings, if they do."""
    if gpus is None or train.accelerator not in ("auto", "gpu", gpus.kind):
        missing = f"train.accelerator={train.accelerator}, but PyTorch finds no such GPU here."
        cause = None if gpus else unusable_gpu()
        return f"{missing} {cause}" if cause else missing
    if gpus.count < train.devices:
        return (
            f"train.devices={train.devices} needs as many GPUs, and PyTorch finds "
            f"{counted(gpus.count, 'GPU')}."
        )
    return ""


def step_operations(classifier: NetworkClassifier) -> float:
    """Estimate the CPU's multiplications and additions in one member's training step.

    A network that cannot be measured counts as large.
    """
    from torch.utils.flop_counter import FlopCounterMode

    train, signature = classifier.config.train, classifier.signature
    shape = 2, len(signature.channels), signature.frame.length
    with suppress(Exception), torch.random.fork_rng(devices=[]):
        with FlopCounterMode(display=False) as counter:
            classifier.probabilities(np.random.default_rng(0).normal(size=shape))
        counted_here = counter.get_total_flops() / (shape[0] * len(classifier.windows))
        # Fused layers, such as an LSTM, go uncounted, but use each weight at least once.
        forward = max(counted_here, 2 * classifier.n_parameters) / train.ensemble
        return 3 * forward * train.batch_size  # Going backward takes twice what forward does.
    return math.inf


def move_to(model: Model, device: str) -> Model:
    """Move a classifier to a device, and tell the LightningModules in it, as ``to`` does not."""
    if isinstance(model, torch.nn.Module):
        for layer in model.to(device).modules():
            if isinstance(getattr(type(layer), "device", None), property):
                layer.to(device)
    return model


def seed_generators(seed: int, device: Device) -> None:
    """Seed what a fit draws from. One on the CPU leaves the GPUs' generators alone."""
    if device.kind == "cpu":
        torch.default_generator.manual_seed(seed)
    else:
        torch.manual_seed(seed)


@contextmanager
def repeatable(device: Device) -> Iterator[None]:
    """On a GPU, take deterministic kernels; afterwards restore the settings and random state.

    An operation that has no such kernel runs all the same, with PyTorch's warning.
    """
    if device.kind == "cpu":
        yield
        return
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    was_on, benchmark = torch.are_deterministic_algorithms_enabled(), torch.backends.cudnn.benchmark
    indices = range(torch.get_device_module(device.kind).device_count())
    if not was_on:
        torch.use_deterministic_algorithms(True, warn_only=True)
    torch.backends.cudnn.benchmark = False
    try:
        with torch.random.fork_rng(indices, device_type=device.kind):
            yield
    finally:
        torch.backends.cudnn.benchmark = benchmark
        if not was_on:
            torch.use_deterministic_algorithms(False)

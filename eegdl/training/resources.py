"""The cores and devices that a fit may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from threadpoolctl import threadpool_limits

from eegdl.errors import EegdlError
from eegdl.models.registry import is_network
from eegdl.schema import Config, TrainConfig


def accelerator(train: TrainConfig) -> str:
    """Return ``cuda``, ``mps`` or ``cpu``."""
    if train.accelerator == "cpu":
        return "cpu"
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    for name in present:
        if present[name] and train.accelerator in ("auto", "gpu", name):
            return name
    if train.accelerator != "auto":
        raise EegdlError(
            f"train.accelerator={train.accelerator}, but PyTorch finds no such GPU here. "
            "Set it to auto or cpu, or install a PyTorch build for your GPU."
        )
    return "cpu"


def default_jobs(config: Config) -> int:
    """Return how many fits the GPUs, or else the cores, can run side by side."""
    has_network = any(map(is_network, config.values_of("model.name")))
    kind = accelerator(config.train) if has_network else "cpu"
    if kind != "cpu":
        return max(1, (torch.cuda.device_count() if kind == "cuda" else 1) // config.train.devices)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, (cores or 1) // (config.train.threads * config.train.devices))


@contextmanager
def limit_threads(threads: int) -> Iterator[None]:
    """Compute on so many threads, and leave the caller's threads and random state as they were."""
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with threadpool_limits(threads), torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_num_threads(before)

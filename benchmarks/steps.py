"""One training step of each network against a peer's, on a real batch."""

import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import nullcontext

import torch
from setting import Row, Setting, seconds, thread_counts
from torch import nn

from eegdl.data.trials.loading import load_trials
from eegdl.models.networks.atcnet import ATCNet
from eegdl.models.networks.cnn2d import CNN2D
from eegdl.models.networks.eegnet import EEGNet
from eegdl.models.networks.fused import fused_kernels
from eegdl.models.networks.shallow import ShallowConvNet
from eegdl.training.resources import limit_threads


def peer(name: str) -> nn.Module:
    """Return braindecode's network with its default options."""
    with warnings.catch_warnings(action="ignore"):
        import braindecode.models

        return getattr(braindecode.models, name)(n_chans=64, n_times=480, n_outputs=2)


def atcnet_like(theirs: nn.Module) -> ATCNet:
    """braindecode shrinks its ATCNet for trials of this length; take the same sizes."""
    return ATCNet(
        64,
        480,
        2,
        kernel=theirs.conv_block_kernel_length_1,
        kernel2=theirs.conv_block_kernel_length_2,
        pool1=theirs.conv_block_pool_size_1,
        pool2=theirs.conv_block_pool_size_2,
        windows=theirs.n_windows,
        tcn_kernel=theirs.tcn_kernel_size,
    )


def stepper(
    network: nn.Module, setting: Setting, preset: str = "eegnet", fused: bool = True
) -> Callable[[], None]:
    """Return a warmed-up function that takes one of a preset's Adam steps on 32 x 64 x 480.

    With ``fused``, one of eegdl's networks uses the kernels that its own fit turns on.
    """
    config = setting.config(preset)
    trials = load_trials(config.data)
    x, y = torch.tensor(trials.signal[:32]), torch.tensor(trials.labels[:32])
    optimizer = torch.optim.Adam(network.train().parameters(), config.train.lr, fused=True)

    def step() -> None:
        optimizer.zero_grad()
        with fused_kernels(network) if fused else nullcontext():
            nn.functional.cross_entropy(network(x), y).backward()
        optimizer.step()

    step()
    return step


def against_braindecode(setting: Setting) -> Iterator[Row]:
    """Time the two sides in turns, with the same threads, optimiser and allocator settings.

    braindecode has no CNN-2D, so that is timed against its own plain layers.
    """
    atcnet = peer("ATCNet")
    pairs = {
        "EEGNet": (peer("EEGNet"), EEGNet(64, 480, 2), 15),
        "ShallowConvNet": (peer("ShallowFBCSPNet"), ShallowConvNet(64, 480, 2), 2),
        "ATCNet": (atcnet, atcnet_like(atcnet), 3),
    }
    for name, (their_network, our_network, target) in pairs.items():
        for threads in thread_counts()[:2]:
            with limit_threads(threads):
                their_step, our_step = (stepper(n, setting) for n in (their_network, our_network))
                turns = [
                    (seconds(their_step, 1 if setting.smoke else 3), seconds(our_step, 15))
                    for _ in range(1 if setting.smoke else 3)
                ]
            theirs, ours = map(statistics.median, zip(*turns, strict=True))
            measured = f"braindecode {theirs * 1e3:.0f} ms, eegdl {ours * 1e3:.1f} ms"
            work = f"{name} step, {threads} thread{'s' * (threads > 1)}"
            yield Row(work, measured, theirs / ours, "x faster", least=target)
    yield from against_plain_layers(setting)


def against_plain_layers(setting: Setting) -> Iterator[Row]:
    """Time CNN-2D and its plain layers in turns, in CPU time on one thread."""
    with limit_threads(1):
        sides = [stepper(CNN2D(64, 480, 2), setting, "cnn2d", fused) for fused in (False, True)]
        turns = [list(map(cpu_seconds, sides)) for _ in range(1 if setting.smoke else 15)]
    plain, ours = map(statistics.median, zip(*turns, strict=True))
    measured = f"plain layers {plain * 1e3:.0f} ms, eegdl {ours * 1e3:.0f} ms"
    yield Row("CNN-2D step, 1 thread", measured, plain / ours, "x faster", least=1.2)


def cpu_seconds(work: Callable[[], object]) -> float:
    """Return the CPU time of one call, which leaves out the turns of other programs."""
    began = time.process_time()
    work()
    return time.process_time() - began

"""A decoder of slow potentials after a cue. Eye movements are among them."""

import torch
from torch import Tensor, nn

from eegdl.models.networks.layers.covariance import (
    BandFilters,
    LogCovariance,
    Shrink,
    covariance,
    full_precision,
    square_roots,
)
from eegdl.models.networks.layers.readout import TINY, GroupReadout

_RATE = 40.0  # Hz, at which a trial is whitened
_BIN = 4  # samples at that rate in one feature
_LIMIT = 2.0  # standard deviations at which the whitened signal saturates


class SlowWaves(nn.Module):
    """A trial's time course in steps of about 0.1 s, whitened by its own covariance.

    Whitening turns down whatever is large in this trial (blinks, drift, a loose electrode) and
    evens out people and amplifiers, without any other data from the person.

    Args:
        n_channels: The electrodes of an input ``(batch, channel, time)``.
        n_times: Its samples.
        sfreq: Its rate in Hz.
        shrinkage: How far a covariance is drawn towards a multiple of the identity.
    """

    def __init__(self, n_channels: int, n_times: int, sfreq: float, shrinkage: float) -> None:
        super().__init__()
        self.step = max(1, min(round(sfreq / _RATE), n_times // (2 * _BIN)))
        self.bin = _BIN if n_times >= 2 * _BIN else 1
        self.size = n_channels * (n_times // self.step // self.bin)
        self.shrink = Shrink(n_channels, shrinkage)

    def forward(self, x: Tensor) -> Tensor:
        """Map centred ``(batch, channel, time)`` to ``(batch, channel, bin)``."""
        x = nn.functional.avg_pool1d(x, self.step)
        _, whiten = square_roots(self.shrink(covariance(x))[0], self.shrink.floor)
        x = whiten @ x
        spread = x.square().mean((1, 2), keepdim=True).clamp_min(TINY).sqrt()
        return nn.functional.avg_pool1d(torch.tanh(x / (_LIMIT * spread)), self.bin)


class RelativePower(LogCovariance):
    """A log-covariance without the overall power, which tells more of the person than the task."""

    def forward(self, x: Tensor) -> Tensor:
        """Map centred signals ``(batch, channel, time)`` to ``(batch, channel, channel)``."""
        log, identity = super().forward(x), self.shrink.identity
        return log - (log * identity).sum((1, 2), keepdim=True) / len(identity) * identity


class SlowWaveNet(nn.Module):
    """Whitened slow waves and the log-covariance of the mu band, read out linearly.

    Args:
        bands: In Hz, for the log-covariances; empty for slow waves alone.
        shrinkage: How far each covariance is drawn towards a multiple of the identity.
        l2: The penalty on the weights; raise it for few trials.
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        sfreq: float,
        *,
        bands: tuple[tuple[float, float], ...] = ((10.0, 15.0),),
        shrinkage: float = 0.1,
        l2: float = 1e-4,
    ) -> None:
        super().__init__()
        self.waves = SlowWaves(n_channels, n_times, sfreq, shrinkage)
        self.bank = BandFilters(bands, n_times, sfreq)
        self.powers = nn.ModuleList(RelativePower(n_channels, shrinkage) for _ in self.bank.bands)
        sizes = [self.waves.size] + [n_channels**2] * len(self.powers)
        self.readout = GroupReadout(sizes, n_classes, l2)

    def penalty(self) -> Tensor:
        """Return the term to add to the training loss."""
        return self.readout.penalty()

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(batch, channel, time)`` to logits ``(batch, class)``."""
        with full_precision(x):
            x = x - x.mean(2, keepdim=True)
            bands = zip(self.powers, self.bank(x), strict=True)
            return self.readout([self.waves(x), *(power(band) for power, band in bands)])

"""A decoder of motor rhythms whose weights do not depend on the cap or the sampling rate."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from eegdl.errors import EegdlError, listed
from eegdl.models.networks.layers.covariance import (
    BandFilters,
    Shrink,
    covariance,
    full_precision,
    logarithm,
)
from eegdl.signal.sites import SITES, site_weights

# Of the mean variance. Whitened signal has far more in every direction that it fills.
_EMPTY_SHARE = 0.01


class AnyCapNet(nn.Module):
    """Log-covariances of whitened signal, moved from a cap's electrodes to fixed scalp sites.

    The input must be aligned (``data.align``), so that the identity is a person's usual state.

    Args:
        channels: 10-05 names. A channel that lies near no site gets no weight.
        n_times: Samples per window.
        n_classes: The number of outputs.
        sfreq: The sampling rate in Hz.
        bands: In Hz. The whole input counts as one more band.
        width: How far an electrode reaches, as a Gaussian's standard deviation in centimetres.
        shrinkage: How far each covariance is drawn towards a multiple of the identity.
    """

    to_sites: Tensor
    is_narrow: Tensor

    def __init__(
        self,
        channels: Sequence[str],
        n_times: int,
        n_classes: int,
        sfreq: float,
        *,
        bands: tuple[tuple[float, float], ...] = ((8.0, 13.0), (13.0, 30.0)),
        width: float = 2.0,
        shrinkage: float = 0.05,
    ) -> None:
        super().__init__()
        if not width >= 0.5:
            raise EegdlError(f"model.width={width:g} is too narrow. Give 0.5 cm or more.")
        weights = torch.tensor(site_weights(channels, width), dtype=torch.float32)
        if not weights.any():
            raise EegdlError(
                f"anycap takes electrodes by their position, and knows none of {listed(channels)}. "
                "Give 10-05 names with data.channel_names, and keep data.layout=vector."
            )
        self.register_buffer("to_sites", weights, persistent=False)
        self.bank = BandFilters(bands, n_times, sfreq)
        self.shrink = Shrink(len(channels), shrinkage)
        self.size, self.groups = len(channels), len(self.bank.bands) + 1
        is_narrow = (torch.arange(self.groups) > 0).float()[:, None, None]
        self.register_buffer("is_narrow", is_narrow, persistent=False)
        self.readout = nn.Linear(self.groups * len(SITES) ** 2, n_classes)
        nn.init.zeros_(self.readout.weight)
        nn.init.zeros_(self.readout.bias)

    def log_covariances(self, x: Tensor) -> Tensor:
        """Map ``(batch, channel, time)`` to ``(batch, band, channel, channel)``.

        What differs between caps and people whatever they imagine is taken out: the direction that
        a common average leaves empty, and each narrow band's share of the whole power.
        """
        x, size, identity = x - x.mean(2, keepdim=True), self.size, self.shrink.identity
        matrices = torch.stack([covariance(band) for band in (x, *self.bank(x))], dim=1)
        shape, power = self.shrink(matrices.flatten(0, 1))
        logs = logarithm(shape, self.shrink.floor) + power.log() * identity
        whole, axes = matrices[:, :1], (2, 3)
        common = whole.sum(axes, keepdim=True)
        is_averaged = (common < _EMPTY_SHARE * (whole * identity).sum(axes, keepdim=True)).to(x)
        kept = identity - is_averaged / size
        logs = kept @ logs.reshape(-1, self.groups, size, size) @ kept
        level = (logs * identity).sum(axes, keepdim=True) / (size - is_averaged).clamp_min(1)
        return logs - self.is_narrow * level * kept

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(batch, channel, time)`` to logits ``(batch, class)``."""
        with full_precision(x):
            at_sites = self.to_sites.T @ self.log_covariances(x) @ self.to_sites
            return self.readout(at_sites.flatten(1))

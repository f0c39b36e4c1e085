"""A decoder of band power and of how it spreads over the electrodes."""

from collections.abc import Sequence

from torch import Tensor, nn

from eegdl.models.networks.layers.covariance import BandFilters, LogCovariance, full_precision
from eegdl.models.networks.layers.readout import GroupReadout
from eegdl.signal.layout import neighbour_blur


class LogPowerNet(nn.Module):
    """Log-covariances of a few bands and of the whole input, read out with learned band weights.

    It takes any montage, and ignores when in the window something happens.

    Args:
        bands: In Hz; by default lower mu, upper mu and beta.
        smoothing: The weight of adjacent electrodes, as caps and heads differ between people.
        shrinkage: How far each covariance is drawn towards a multiple of the identity.
        l2: The penalty on the weights; raise it for few trials.
    """

    blur: Tensor

    def __init__(
        self,
        channels: Sequence[str],
        n_times: int,
        n_classes: int,
        sfreq: float,
        *,
        bands: tuple[tuple[float, float], ...] = ((8.0, 10.0), (10.0, 15.0), (15.0, 30.0)),
        smoothing: float = 0.15,
        shrinkage: float = 0.02,
        l2: float = 3e-3,
    ) -> None:
        super().__init__()
        self.bank = BandFilters(bands, n_times, sfreq)
        size, groups = len(channels), len(self.bank.bands) + 1
        self.powers = nn.ModuleList(LogCovariance(size, shrinkage) for _ in range(groups))
        self.register_buffer("blur", neighbour_blur(channels, smoothing), persistent=False)
        self.readout = GroupReadout([size**2] * groups, n_classes, l2)

    def penalty(self) -> Tensor:
        """Return the term to add to the training loss."""
        return self.readout.penalty()

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(batch, channel, time)`` to logits ``(batch, class)``."""
        with full_precision(x):
            x = x - x.mean(2, keepdim=True)
            bands = zip(self.powers, [*self.bank(x), x], strict=True)
            return self.readout([self.blur @ power(band) @ self.blur for power, band in bands])

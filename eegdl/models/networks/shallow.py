"""ShallowConvNet (Schirrmeister et al. 2017), with its two convolutions merged into one."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from eegdl.models.networks.base import LayeredNetwork
from eegdl.models.networks.layers import checks
from eegdl.models.networks.layers.filters import glorot_parameter

_POWER_FLOOR = 1e-6
_STORED_NAMES = {name: f"conv_temporal_spatial.{name}" for name in ("temporal", "spatial")}


class ShallowConvNet(LayeredNetwork):
    """Learned spatio-temporal filters, the log of their power, and a linear output.

    The published temporal bias is left out: the batch norm removes it.

    Args:
        n_channels: The electrodes of an input ``(batch, channel, time)``.
        n_times: Its samples.
        n_classes: The logits of an output ``(batch, class)``; 1 for a number.
        filters: Temporal filters, and as many spatial filters over all of them.
        kernel: A temporal filter's length in samples.
        pool: Samples over which power is averaged.
        stride: Samples from one such average to the next.
        dropout: The probability of dropping a log power.
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        filters: int = 40,
        kernel: int = 25,
        pool: int = 75,
        stride: int = 15,
        dropout: float = 0.5,
    ) -> None:
        super().__init__()
        checks.check_sizes("shallow", filters=filters, kernel=kernel, pool=pool, stride=stride)
        checks.check_dropout("shallow", dropout=dropout)
        checks.check_length("shallow", n_times, kernel + pool - 1, "model.pool or model.kernel")
        steps = (n_times - kernel + 1 - pool) // stride + 1
        self.conv_temporal_spatial = TemporalSpatialConv(n_channels, filters, kernel)
        self.norm = nn.BatchNorm1d(filters)
        self.square = Square()
        self.pool = nn.AvgPool1d(pool, stride)
        self.log = SafeLog()
        self.dropout = nn.Dropout(dropout)
        self.flatten = nn.Flatten()
        self.output = nn.Linear(filters * steps, n_classes)
        nn.init.xavier_uniform_(self.output.weight)
        nn.init.zeros_(self.output.bias)
        self._finish(_STORED_NAMES)

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(batch, channel, time)`` to logits ``(batch, class)``."""
        x = self.norm(self.conv_temporal_spatial(x))
        x = self.log(self.pool(self.square(x)))
        return self.output(self.flatten(self.dropout(x)))


class TemporalSpatialConv(nn.Module):
    """A temporal and then a spatial convolution, which are multiplied out and applied as one.

    Args:
        n_channels: The electrodes of an input ``(batch, channel, time)``.
        filters: Temporal filters, and as many maps of an output ``(batch, map, time)``.
        kernel: A temporal filter's length in samples. The output is shorter by one less than it.

    Attributes:
        temporal: The weights ``(filter, tap)``.
        spatial: The weights ``(map, filter, channel)``.
    """

    def __init__(self, n_channels: int, filters: int, kernel: int) -> None:
        super().__init__()
        self.temporal = glorot_parameter(filters, kernel, fans=kernel * (1 + filters))
        self.spatial = glorot_parameter(filters, filters, n_channels, fans=2 * filters * n_channels)

    def kernels(self) -> Tensor:
        """Return the merged weights ``(map, channel, tap)``."""
        return self.spatial.transpose(1, 2) @ self.temporal

    def forward(self, x: Tensor) -> Tensor:
        return F.conv1d(x, self.kernels())


class Square(nn.Module):
    """Squares each value."""

    def forward(self, x: Tensor) -> Tensor:
        return x * x


class SafeLog(nn.Module):
    """The logarithm of a power, which stays finite for a flat signal."""

    def forward(self, x: Tensor) -> Tensor:
        return torch.log(x.clamp(min=_POWER_FLOOR))

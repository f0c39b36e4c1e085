"""ShallowConvNet (Schirrmeister et al. 2017), with its two convolutions merged into one."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from eegdl.models.networks.layers import blocks
from eegdl.models.networks.layers.fast_ops import average, convolve, drop

_POWER_FLOOR = 1e-6


class ShallowConvNet(nn.Module):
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
        blocks.check_sizes("shallow", filters=filters, kernel=kernel, pool=pool, stride=stride)
        blocks.check_dropout("shallow", dropout=dropout)
        blocks.check_length("shallow", n_times, kernel + pool - 1, "model.pool or model.kernel")
        self.pool, self.stride, self.dropout = pool, stride, dropout
        self.temporal = blocks.glorot(filters, kernel, fans=kernel * (1 + filters))
        self.spatial = blocks.glorot(filters, filters, n_channels, fans=2 * filters * n_channels)
        self.norm = nn.BatchNorm1d(filters)
        steps = (n_times - kernel + 1 - pool) // stride + 1
        self.output = nn.Linear(filters * steps, n_classes)
        nn.init.xavier_uniform_(self.output.weight)
        nn.init.zeros_(self.output.bias)

    def forward(self, x: Tensor) -> Tensor:
        """(batch, channel, time) -> logits (batch, class)."""
        kernels = self.spatial.transpose(1, 2) @ self.temporal
        x = self.norm(convolve(x, kernels))
        # Overlapping windows share whole blocks, so each sample is summed once.
        block = math.gcd(self.pool, self.stride)
        power = F.avg_pool1d(average(x * x, block), self.pool // block, self.stride // block)
        features = torch.log(power.clamp(min=_POWER_FLOOR))
        return self.output(drop(features, self.dropout, self.training).flatten(1))

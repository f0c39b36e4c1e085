"""ATCNet (Altaheri et al. 2023), with the spatial filters first and all windows in one pass.

Each sliding window has weights of its own, which are stacked on a leading axis. The windows' maps
lie side by side, as ``(batch, window * map, time)``, so that a layer is one grouped convolution.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from eegdl.models.networks.base import LayeredNetwork
from eegdl.models.networks.layers import checks
from eegdl.models.networks.layers.filters import (
    SameConv,
    SpatialFilters,
    TemporalFilters,
    glorot_parameter,
    limit_norm,
)

HEAD_SIZE = 8
"""Features per attention head."""

_OUTPUT_NORM = 0.25
_STORED_NAMES = {
    "conv": "conv_2.weight",
    "bank.temporal": "conv_temporal.weight",
    "bank.spatial": "conv_spatial.weight",
    "first.norm": "norm_1",
    "second.norm": "norm_2",
    "attention.scale": "attention.norm.weight",
    "attention.shift": "attention.norm.bias",
    "attention.project": "attention.project",
    "attention.merge": "attention.merge",
}
_ADDED_AXES = {"bank.temporal": 1, "bank.spatial": 2}


class ATCNet(LayeredNetwork):
    """A convolutional encoder, then attention and a causal network on each sliding window.

    The encoder begins as ``EEGNet`` does, with ``conv_spatial`` before ``conv_temporal``.

    Args:
        n_channels: The electrodes of an input ``(batch, channel, time)``.
        n_times: Its samples.
        n_classes: The logits of an output ``(batch, class)``; 1 for a number.
        filters: The encoder's temporal filters.
        depth: Spatial filters for each of them.
        kernel: A temporal filter's length in samples.
        kernel2: The second convolution's length in pooled steps.
        pool1: Samples that are averaged before that convolution.
        pool2: Steps that are averaged after it.
        windows: Sliding windows, whose logits are averaged. A short trial gets as many as leave
            two steps to each.
        heads: Attention heads.
        tcn_depth: Residual blocks of the causal network.
        tcn_kernel: The length of its convolutions in steps.
        dropout: The probability of dropping a value in the encoder and the causal network.
        attention_dropout: That of dropping an attention weight.
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        filters: int = 16,
        depth: int = 2,
        kernel: int = 64,
        kernel2: int = 16,
        pool1: int = 8,
        pool2: int = 7,
        windows: int = 5,
        heads: int = 2,
        tcn_depth: int = 2,
        tcn_kernel: int = 4,
        dropout: float = 0.3,
        attention_dropout: float = 0.5,
    ) -> None:
        super().__init__()
        checks.check_sizes("atcnet", filters=filters, depth=depth, kernel=kernel, kernel2=kernel2)
        checks.check_sizes("atcnet", pool1=pool1, pool2=pool2, windows=windows, heads=heads)
        checks.check_sizes("atcnet", tcn_depth=tcn_depth, tcn_kernel=tcn_kernel)
        checks.check_dropout("atcnet", dropout=dropout, attention_dropout=attention_dropout)
        checks.check_length("atcnet", n_times, 2 * pool1 * pool2, "model.pool1 or model.pool2")
        maps, steps = filters * depth, n_times // (pool1 * pool2)
        windows = min(windows, steps - 1)
        temporal = TemporalFilters(filters, kernel, depth)  # Its weights are drawn first.
        self.conv_spatial = SpatialFilters(n_channels, maps)
        self.conv_temporal = temporal
        self.norm_1 = nn.BatchNorm1d(maps)
        self.elu_1 = nn.ELU()
        self.pool_1 = nn.AvgPool1d(pool1)
        self.dropout_1 = nn.Dropout(dropout)
        self.conv_2 = SameConv(maps, kernel2)
        self.norm_2 = nn.BatchNorm1d(maps)
        self.elu_2 = nn.ELU()
        self.pool_2 = nn.AvgPool1d(pool2)
        self.dropout_2 = nn.Dropout(dropout)
        self.windows = SlidingWindows(windows, steps - windows + 1)
        self.attention = Attention(windows, maps, heads, dropout, attention_dropout)
        self.tcn = nn.Sequential(
            *(CausalBlock(windows, maps, tcn_kernel, 2**i, dropout) for i in range(tcn_depth))
        )
        self.output = WindowVote(windows, maps, n_classes)
        causal = {
            f"tcn.{level}.{index}.{stored}": f"tcn.{level}.{present.format(index + 1)}"
            for level in range(tcn_depth)
            for index in range(2)
            for stored, present in (("weight", "conv_{}.weight"), ("norm", "norm_{}"))
        }
        self._finish(_STORED_NAMES | causal, _ADDED_AXES)

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(batch, channel, time)`` to logits ``(batch, class)``."""
        x = self.conv_temporal(self.conv_spatial(x))
        x = self.dropout_1(self.pool_1(self.elu_1(self.norm_1(x))))
        x = self.dropout_2(self.pool_2(self.elu_2(self.norm_2(self.conv_2(x)))))
        x = self.tcn(self.attention(self.windows(x)))
        return self.output(x[..., -1])


class SlidingWindows(nn.Module):
    """Cuts ``(batch, map, time)`` into ``count`` windows of ``width`` steps, one step apart."""

    def __init__(self, count: int, width: int) -> None:
        super().__init__()
        self.count, self.width = count, width

    def forward(self, x: Tensor) -> Tensor:
        return torch.cat([x[..., start : start + self.width] for start in range(self.count)], 1)


class WindowLinear(nn.Module):
    """A dense layer per window, applied at each step.

    Args:
        windows: The sliding windows.
        inputs: Maps per window of an input ``(batch, window * map, time)``.
        outputs: Those of an output.
    """

    def __init__(self, windows: int, inputs: int, outputs: int) -> None:
        super().__init__()
        self.windows = windows
        self.weight = glorot_parameter(windows, outputs, inputs, fans=inputs + outputs)
        self.bias = nn.Parameter(torch.zeros(windows, outputs, 1))

    def forward(self, x: Tensor) -> Tensor:
        kernels = self.weight.flatten(0, 1).unsqueeze(2)
        return F.conv1d(x, kernels, self.bias.flatten(), groups=self.windows)


class WindowVote(WindowLinear):
    """The mean of the windows' logits: ``(batch, window * map)`` to ``(batch, class)``."""

    def forward(self, x: Tensor) -> Tensor:
        weight = limit_norm(self.weight, _OUTPUT_NORM).transpose(0, 1).flatten(1)
        return F.linear(x, weight, self.bias.sum((0, 2))) / self.windows


class WindowNorm(nn.Module):
    """A layer norm over the maps of each window, at each step."""

    def __init__(self, windows: int, maps: int) -> None:
        super().__init__()
        self.windows, self.maps, self.eps = windows, maps, 1e-6
        self.weight = nn.Parameter(torch.ones(windows, maps, 1, 1))
        self.bias = nn.Parameter(torch.zeros(windows, maps, 1, 1))

    def forward(self, x: Tensor) -> Tensor:
        x = x.unflatten(1, (self.windows, self.maps))
        centred = x - x.mean(2, keepdim=True)
        normal = centred * torch.rsqrt((centred * centred).mean(2, keepdim=True) + self.eps)
        return (normal * self.weight[..., 0] + self.bias[..., 0]).flatten(1, 2)


class Attention(nn.Module):
    """Residual self-attention over the steps of each window, after a layer norm.

    Args:
        windows: The sliding windows.
        maps: Maps per window of the input and the output, ``(batch, window * map, time)``.
        heads: Attention heads.
        dropout: The probability of dropping a value before it is added to the input.
        attention_dropout: That of dropping an attention weight.
    """

    def __init__(
        self, windows: int, maps: int, heads: int, dropout: float, attention_dropout: float
    ) -> None:
        super().__init__()
        self.windows, self.heads = windows, heads
        self.norm = WindowNorm(windows, maps)
        self.project = WindowLinear(windows, maps, 3 * heads * HEAD_SIZE)
        self.softmax = nn.Softmax(dim=-1)
        self.attention_dropout = nn.Dropout(attention_dropout)
        self.merge = WindowLinear(windows, heads * HEAD_SIZE, maps)
        self.dropout = nn.Dropout(dropout)

    def forward(self, x: Tensor) -> Tensor:
        parts = self.project(self.norm(x)).unflatten(1, (self.windows, 3, self.heads, HEAD_SIZE))
        # Each is (batch, window, head, feature, time).
        query, key, value = parts[:, :, 0], parts[:, :, 1], parts[:, :, 2]
        weights = self.softmax(query.transpose(-1, -2) @ key / math.sqrt(HEAD_SIZE))
        attended = value @ self.attention_dropout(weights).transpose(-1, -2)
        return x + self.dropout(self.merge(attended.flatten(1, 3)))


class CausalConv(nn.Module):
    """A convolution per window that sees no later step. Its weight is (window, map, tap, map).

    Args:
        windows: The sliding windows.
        maps: Maps per window of the input and the output, ``(batch, window * map, time)``.
        kernel: Taps.
        dilation: Steps from one tap to the next.
    """

    def __init__(self, windows: int, maps: int, kernel: int, dilation: int) -> None:
        super().__init__()
        self.windows, self.kernel, self.dilation = windows, kernel, dilation
        self.weight = glorot_parameter(windows, maps, kernel, maps, fans=kernel * maps)

    def forward(self, x: Tensor) -> Tensor:
        padded = F.pad(x, ((self.kernel - 1) * self.dilation, 0))
        kernels = self.weight.flatten(0, 1).transpose(1, 2)
        return F.conv1d(padded, kernels, dilation=self.dilation, groups=self.windows)


class CausalBlock(nn.Module):
    """Two causal convolutions, each with batch norm, ELU and dropout, and a residual connection.

    Args:
        windows: The sliding windows.
        maps: Maps per window of the input and the output, ``(batch, window * map, time)``.
        kernel: Taps per convolution.
        dilation: Steps from one tap to the next.
        dropout: The probability of dropping a value.
    """

    def __init__(self, windows: int, maps: int, kernel: int, dilation: int, dropout: float) -> None:
        super().__init__()
        self.conv_1 = CausalConv(windows, maps, kernel, dilation)
        self.norm_1 = nn.BatchNorm1d(windows * maps)
        self.elu_1 = nn.ELU()
        self.dropout_1 = nn.Dropout(dropout)
        self.conv_2 = CausalConv(windows, maps, kernel, dilation)
        self.norm_2 = nn.BatchNorm1d(windows * maps)
        self.elu_2 = nn.ELU()
        self.dropout_2 = nn.Dropout(dropout)
        self.elu_sum = nn.ELU()

    def forward(self, x: Tensor) -> Tensor:
        y = self.dropout_1(self.elu_1(self.norm_1(self.conv_1(x))))
        y = self.dropout_2(self.elu_2(self.norm_2(self.conv_2(y))))
        return self.elu_sum(x + y)

"""ATCNet (Altaheri et al. 2023), with the spatial filters first and all windows in one pass.

Each sliding window has weights of its own. They are stacked on a leading axis, and activations
are laid out as (window, map, batch, time), so that a layer is one batched matrix product.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from eegdl.models.networks.layers import blocks
from eegdl.models.networks.layers.fast_ops import convolve, drop, pad_same
from eegdl.models.networks.layers.max_norm import limit_norm

_HEAD_SIZE = 8
_OUTPUT_NORM = 0.25


class ATCNet(nn.Module):
    """A convolutional encoder, then attention and a causal network on each sliding window.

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
        blocks.check_sizes("atcnet", filters=filters, depth=depth, kernel=kernel, kernel2=kernel2)
        blocks.check_sizes("atcnet", pool1=pool1, pool2=pool2, windows=windows, heads=heads)
        blocks.check_sizes("atcnet", tcn_depth=tcn_depth, tcn_kernel=tcn_kernel)
        blocks.check_dropout("atcnet", dropout=dropout, attention_dropout=attention_dropout)
        blocks.check_length("atcnet", n_times, 2 * pool1 * pool2, "model.pool1 or model.pool2")
        maps, steps = filters * depth, n_times // (pool1 * pool2)
        self.windows = windows = min(windows, steps - 1)
        self.width = steps - windows + 1
        self.bank = blocks.FilterBank(n_channels, filters, depth, kernel, max_norm=None)
        self.first = blocks.Condense(maps, pool1, dropout)
        self.conv = blocks.glorot(maps, maps, kernel2, fans=2 * maps * kernel2)
        self.second = blocks.Condense(maps, pool2, dropout)
        self.attention = _Attention(windows, maps, heads, dropout, attention_dropout)
        self.tcn = nn.ModuleList(
            nn.Sequential(
                *(_Causal(windows, maps, tcn_kernel, 2**level, dropout) for _ in range(2))
            )
            for level in range(tcn_depth)
        )
        self.output = _Dense(windows, maps, n_classes)

    def forward(self, x: Tensor) -> Tensor:
        """(batch, channel, time) -> logits (batch, class)."""
        x = self.first(x, self.bank.filters())
        x = self.second(convolve(pad_same(x, self.conv.shape[-1]), self.conv)).transpose(0, 1)
        x = torch.stack([x[..., start : start + self.width] for start in range(self.windows)])
        x = self.attention(x)
        for block in self.tcn:
            x = F.elu(x + block(x))
        weight = limit_norm(self.output.weight, _OUTPUT_NORM)
        return (weight @ x[..., -1] + self.output.bias).mean(0).transpose(0, 1)


class _Dense(nn.Module):
    """A linear layer for each window."""

    def __init__(self, windows: int, inputs: int, outputs: int) -> None:
        super().__init__()
        self.weight = blocks.glorot(windows, outputs, inputs, fans=inputs + outputs)
        self.bias = nn.Parameter(torch.zeros(windows, outputs, 1))

    def forward(self, x: Tensor) -> Tensor:
        """(window, input, batch, time) -> (window, output, batch, time)."""
        return (self.weight @ x.flatten(2) + self.bias).unflatten(2, (-1, x.shape[-1]))


class _Attention(nn.Module):
    """Residual self-attention over time, after a layer norm."""

    def __init__(
        self, windows: int, maps: int, heads: int, dropout: float, attention_dropout: float
    ) -> None:
        super().__init__()
        self.heads, self.dropout, self.attention_dropout = heads, dropout, attention_dropout
        self.scale = nn.Parameter(torch.ones(windows, maps, 1, 1))
        self.shift = nn.Parameter(torch.zeros(windows, maps, 1, 1))
        self.project = _Dense(windows, maps, 3 * heads * _HEAD_SIZE)
        self.merge = _Dense(windows, heads * _HEAD_SIZE, maps)

    def forward(self, x: Tensor) -> Tensor:
        """(window, map, batch, time) -> the same shape."""
        centred = x - x.mean(1, keepdim=True)
        normal = centred * torch.rsqrt((centred * centred).mean(1, keepdim=True) + 1e-6)
        projected = self.project(normal * self.scale + self.shift)
        # Each is (window, head, batch, time, feature).
        query, key, value = (
            part.unflatten(1, (self.heads, _HEAD_SIZE)).permute(0, 1, 3, 4, 2)
            for part in projected.chunk(3, dim=1)
        )
        weights = torch.softmax(query @ key.transpose(-1, -2) / math.sqrt(_HEAD_SIZE), dim=-1)
        attended = drop(weights, self.attention_dropout, self.training) @ value
        merged = self.merge(attended.permute(0, 1, 4, 2, 3).flatten(1, 2))
        return x + drop(merged, self.dropout, self.training)


class _Causal(nn.Module):
    """A dilated causal convolution, batch norm, ELU and dropout for each window."""

    def __init__(self, windows: int, maps: int, kernel: int, dilation: int, dropout: float) -> None:
        super().__init__()
        self.kernel, self.dilation, self.dropout = kernel, dilation, dropout
        self.weight = blocks.glorot(windows, maps, kernel, maps, fans=kernel * maps)
        self.norm = nn.BatchNorm1d(windows * maps)

    def forward(self, x: Tensor) -> Tensor:
        """(window, map, batch, time) -> the same shape."""
        windows, maps, _, width = x.shape
        # The oldest taps may reach nothing but padding.
        taps = min(self.kernel, (width - 1) // self.dilation + 1)
        padded = F.pad(x, ((taps - 1) * self.dilation, 0))
        starts = range(0, taps * self.dilation, self.dilation)
        delayed = torch.cat([padded[..., start : start + width] for start in starts], dim=1)
        x = self.weight[:, :, -taps:].flatten(2) @ delayed.flatten(2)
        x = F.elu(self.norm(x.reshape(1, windows * maps, -1)))
        return drop(x, self.dropout, self.training).reshape(windows, maps, -1, width)

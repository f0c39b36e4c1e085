"""The linear layers of EEGNet, ShallowConvNet and ATCNet.

Each starts from the Glorot-uniform weights that the published layer would have.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional as F


def draw_glorot(weight: Tensor, fans: int) -> None:
    """Fill ``weight`` with a Glorot-uniform draw; ``fans`` is the fan-in plus the fan-out."""
    bound = math.sqrt(6 / fans)
    nn.init.uniform_(weight, -bound, bound)


def glorot_parameter(*shape: int, fans: int) -> nn.Parameter:
    """Return a new parameter that ``draw_glorot`` has filled."""
    weight = nn.Parameter(torch.empty(shape))
    draw_glorot(weight, fans)
    return weight


def limit_norm(weight: Tensor, limit: float | None, dim: int = -1) -> Tensor:
    """Shrink the vectors of ``weight`` whose Euclidean norm exceeds a limit.

    Args:
        weight: Any tensor.
        limit: The largest norm; None leaves the weight as it is.
        dim: The axis along which the vectors lie.
    """
    if limit is None:
        return weight
    return weight * (limit / weight.norm(dim=dim, keepdim=True).clamp(min=limit))


def pad_same(x: Tensor, length: int) -> Tensor:
    """Pad time with zeros so that a kernel of ``length`` taps keeps its size."""
    return F.pad(x, ((length - 1) // 2, length // 2))


class SpatialFilters(nn.Conv1d):
    """Weighted sums of electrodes: ``(batch, channel, time)`` to ``(batch, map, time)``.

    Args:
        n_channels: The electrodes.
        maps: The filters.
        max_norm: The norm to which a longer filter is shrunk each time that it is used.
    """

    def __init__(self, n_channels: int, maps: int, max_norm: float | None = None) -> None:
        super().__init__(n_channels, maps, 1, bias=False)
        self.max_norm = max_norm

    def reset_parameters(self) -> None:
        draw_glorot(self.weight, self.in_channels * (1 + self.out_channels))

    def forward(self, input: Tensor) -> Tensor:
        return F.conv1d(input, limit_norm(self.weight, self.max_norm, dim=1))


class TemporalFilters(nn.Conv1d):
    """Filters each map of ``(batch, map, time)`` by itself, and keeps that shape.

    Args:
        filters: The kernels.
        length: Taps per kernel.
        depth: Adjacent maps that share a kernel, so that there are ``filters * depth`` maps.
    """

    def __init__(self, filters: int, length: int, depth: int = 1) -> None:
        super().__init__(filters, filters, length, groups=filters, bias=False)
        self.depth = depth

    def reset_parameters(self) -> None:
        draw_glorot(self.weight, self.kernel_size[0] * (1 + self.out_channels))

    def forward(self, input: Tensor) -> Tensor:
        kernels = self.weight.expand(-1, self.depth, -1).flatten(0, 1).unsqueeze(1)
        padded = pad_same(input, self.kernel_size[0])
        return F.conv1d(padded, kernels, groups=self.groups * self.depth)


class SameConv(nn.Conv1d):
    """A convolution without a bias that keeps the shape ``(batch, map, time)``."""

    def __init__(self, maps: int, length: int) -> None:
        super().__init__(maps, maps, length, bias=False)

    def reset_parameters(self) -> None:
        draw_glorot(self.weight, 2 * self.out_channels * self.kernel_size[0])

    def forward(self, input: Tensor) -> Tensor:
        length = self.kernel_size[0]
        return F.conv1d(pad_same(input, length) if length > 1 else input, self.weight)


class MaxNormLinear(nn.Linear):
    """A dense layer whose rows are limited in norm each time that they are used.

    Args:
        inputs: Features of an input ``(batch, feature)``.
        outputs: Those of an output.
        max_norm: The norm to which a longer row is shrunk.
    """

    def __init__(self, inputs: int, outputs: int, max_norm: float) -> None:
        super().__init__(inputs, outputs)
        self.max_norm = max_norm
        nn.init.xavier_uniform_(self.weight)
        nn.init.zeros_(self.bias)

    def forward(self, input: Tensor) -> Tensor:
        return F.linear(input, limit_norm(self.weight, self.max_norm), self.bias)

"""The built-in networks' forward passes, written with the fused kernels.

Each reads the weights, settings and modes of the network's own layers.
"""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from eegdl.models.networks.atcnet import HEAD_SIZE, ATCNet, Attention, CausalConv, WindowLinear
from eegdl.models.networks.cnn2d import CNN2D, as_image
from eegdl.models.networks.eegnet import EEGNet
from eegdl.models.networks.fused.block import Filters, fused_block, limited_linear
from eegdl.models.networks.fused.operators import average, convolve, drop, elu_average, wide_linear
from eegdl.models.networks.layers.filters import pad_same
from eegdl.models.networks.shallow import ShallowConvNet


def _first_block(net: EEGNet | ATCNet, x: Tensor) -> Tensor:
    spatial = net.conv_spatial
    filters = Filters(spatial.weight, net.conv_temporal.weight, max_norm=spatial.max_norm)
    return fused_block(x, filters, net.norm_1, net.pool_1, net.dropout_1)


def _eegnet(net: EEGNet, x: Tensor) -> Tensor:
    separable = Filters(kernels=net.conv_depthwise.weight, after=net.conv_pointwise.weight)
    x = fused_block(_first_block(net, x), separable, net.norm_2, net.pool_2, net.dropout_2)
    return limited_linear(x.flatten(1), net.output)


def _shallow(net: ShallowConvNet, x: Tensor) -> Tensor:
    x = net.norm(convolve(x, net.conv_temporal_spatial.kernels()))
    # Overlapping windows share whole blocks, so each sample is summed once.
    pool: Any = net.pool
    (size,), (stride,) = pool.kernel_size, pool.stride
    block = math.gcd(size, stride)
    power = F.avg_pool1d(average(x * x, block), size // block, stride // block)
    return net.output(drop(net.log(power), net.dropout).flatten(1))


def _cnn2d(net: CNN2D, x: Tensor) -> Tensor:
    """Take each ELU and its pooling as one step, and the dense layer's gradients in blocks."""
    x = as_image(x)
    for layer in net.blocks:
        if isinstance(layer, nn.AvgPool2d):
            x = elu_average(x, layer.kernel_size[0])  # type: ignore[index]
        elif not isinstance(layer, nn.ELU):
            x = layer(x)
    head: Any = net.head
    return head.output(head.dropout(head.elu(wide_linear(x.flatten(1), head.dense))))


def _atcnet(net: ATCNet, x: Tensor) -> Tensor:
    """Lay the windows out as (window, map, batch, time), so that a layer is one matrix product."""
    x, kernels = _first_block(net, x), net.conv_2.weight
    x = convolve(pad_same(x, kernels.shape[-1]), kernels)
    x = fused_block(x, Filters(), net.norm_2, net.pool_2, net.dropout_2).transpose(0, 1)
    x = torch.stack([x[..., i : i + net.windows.width] for i in range(net.windows.count)])
    x = _attend(net.attention, x)
    block: Any
    for block in net.tcn:
        y = _causal(block.conv_1, block.norm_1, block.dropout_1, x)
        x = F.elu(x + _causal(block.conv_2, block.norm_2, block.dropout_2, y))
    return net.output(x[..., -1].flatten(0, 1).t())


def _dense(layer: WindowLinear, x: Tensor) -> Tensor:
    return (layer.weight @ x.flatten(2) + layer.bias).unflatten(2, (-1, x.shape[-1]))


def _attend(layer: Attention, x: Tensor) -> Tensor:
    norm, centred = layer.norm, x - x.mean(1, keepdim=True)
    normal = centred * torch.rsqrt((centred * centred).mean(1, keepdim=True) + norm.eps)
    projected = _dense(layer.project, normal * norm.weight + norm.bias)
    # Each is (window, head, batch, time, feature).
    query, key, value = (
        part.unflatten(1, (layer.heads, HEAD_SIZE)).permute(0, 1, 3, 4, 2)
        for part in projected.chunk(3, dim=1)
    )
    weights = torch.softmax(query @ key.transpose(-1, -2) / math.sqrt(HEAD_SIZE), dim=-1)
    attended = drop(weights, layer.attention_dropout) @ value
    merged = _dense(layer.merge, attended.permute(0, 1, 4, 2, 3).flatten(1, 2))
    return x + drop(merged, layer.dropout)


def _causal(conv: CausalConv, norm: nn.BatchNorm1d, dropout: nn.Dropout, x: Tensor) -> Tensor:
    windows, maps, _, width = x.shape
    # The oldest taps may reach nothing but padding.
    taps = min(conv.kernel, (width - 1) // conv.dilation + 1)
    padded = F.pad(x, ((taps - 1) * conv.dilation, 0))
    starts = range(0, taps * conv.dilation, conv.dilation)
    delayed = torch.cat([padded[..., start : start + width] for start in starts], dim=1)
    x = conv.weight[:, :, -taps:].flatten(2) @ delayed.flatten(2)
    x = F.elu(norm(x.reshape(1, windows * maps, -1)))
    return drop(x, dropout).reshape(windows, maps, -1, width)


FUSED_FORWARDS: dict[type, Callable[[Any, Tensor], Tensor]] = {
    EEGNet: _eegnet,
    ShallowConvNet: _shallow,
    ATCNet: _atcnet,
    CNN2D: _cnn2d,
}
"""By exact class: a subclass may compute anything, and keeps its own ``forward``."""

"""CNN-2D (Scopel 2020): convolutions over the time x electrode image."""

from typing import cast

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from eegdl.models.networks.layers import fast_ops
from eegdl.models.networks.layers.dense import dense_head, glorot, pooled_length
from eegdl.schema.run import Probability


class CNN2D(nn.Module):
    """Convolutions over the time x electrode image. Pooling runs along time only.

    Args:
        n_channels: The electrodes of an input ``(batch, channel, time)``.
        n_times: Its samples.
        n_classes: The logits of an output ``(batch, class)``; 1 for a number.
        maps: The feature maps of each block.
        kernel: A convolution's length in samples, and its width in electrodes.
        pool: Samples that each block averages.
        hidden: The dense layer's width.
        dropout: The probability of dropping a unit of that layer.
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        maps: tuple[PositiveInt, ...] = (8, 16, 32),
        kernel: PositiveInt = 3,
        pool: PositiveInt = 3,
        hidden: PositiveInt = 256,
        dropout: Probability = 0.5,
    ) -> None:
        super().__init__()
        widths = (1, *maps)
        self.pool = pool
        self.blocks = nn.Sequential()
        for inputs, outputs in zip(widths, maps, strict=False):
            if kernel % 2 == 0:
                self.blocks.append(nn.ZeroPad2d((0, 1, 0, 1)))
            convolution = nn.Conv2d(inputs, outputs, kernel, padding=(kernel - 1) // 2)
            self.blocks.extend([convolution, nn.ELU(), nn.AvgPool2d((pool, 1))])
        n_features = widths[-1] * pooled_length(n_times, pool, len(maps)) * n_channels
        self.head = dense_head(n_features, hidden, dropout, n_classes)
        glorot(self)
        self.blocks.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, x: Tensor) -> Tensor:
        if fast_ops.plain(x):
            return self.head(self.blocks(x.transpose(1, 2)[:, None]))
        dense = cast(nn.Linear, self.head[1])
        x = fast_ops.wide_linear(self._features(x), dense.weight, dense.bias)
        return self.head[2:](x)

    def _features(self, x: Tensor) -> Tensor:
        """What ``blocks`` gives, flattened, with each ELU and its pooling taken as one step."""
        x = x.transpose(1, 2).contiguous()[..., None].permute(0, 3, 1, 2)
        for layer in self.blocks:
            if isinstance(layer, nn.AvgPool2d):
                x = fast_ops.elu_average(x, self.pool)
            elif not isinstance(layer, nn.ELU):
                x = layer(x)
        return x.flatten(1)

"""CNN-2D (Scopel 2020): convolutions over the time x electrode image."""

from pydantic import PositiveInt
from torch import Tensor

from eegdl.models.networks.base import LayeredNetwork
from eegdl.models.networks.layers.checks import check_length
from eegdl.models.networks.layers.stacks import (
    dense_head,
    initialize_glorot,
    names_by_position,
    pooled_convolutions,
)
from eegdl.schema.run import Probability


class CNN2D(LayeredNetwork):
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
        shrinking = pool ** len(maps)
        check_length("cnn2d", n_times, shrinking, "model.pool")
        widths = (1, *maps)
        self.blocks = pooled_convolutions(2, widths, kernel, pool)
        n_features = widths[-1] * (n_times // shrinking) * n_channels
        self.head = dense_head(n_features, hidden, dropout, n_classes)
        initialize_glorot(self)
        self._finish(names_by_position(blocks=self.blocks, head=self.head))

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(batch, channel, time)`` to logits ``(batch, class)``."""
        return self.head(self.blocks(as_image(x)))


def as_image(x: Tensor) -> Tensor:
    """Turn ``(batch, channel, time)`` into ``(batch, 1, time, channel)``.

    Its maps come last in memory, for which PyTorch's convolutions and pooling are quicker.
    """
    return x.transpose(1, 2).contiguous().unsqueeze(3).permute(0, 3, 1, 2)

"""CNN-1D (Scopel 2020): convolutions over time, with electrodes as input channels."""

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


class CNN1D(LayeredNetwork):
    """Blocks of convolution over time and pooling, then a dense layer.

    Args:
        n_channels: The electrodes of an input ``(batch, channel, time)``.
        n_times: Its samples.
        n_classes: The logits of an output ``(batch, class)``; 1 for a number.
        maps: The feature maps of each block.
        kernel: A convolution's length in samples.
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
        check_length("cnn1d", n_times, shrinking, "model.pool")
        widths = (n_channels, *maps)
        self.blocks = pooled_convolutions(1, widths, kernel, pool)
        n_features = widths[-1] * (n_times // shrinking)
        self.head = dense_head(n_features, hidden, dropout, n_classes)
        initialize_glorot(self)
        self._finish(names_by_position(blocks=self.blocks, head=self.head))

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(batch, channel, time)`` to logits ``(batch, class)``."""
        return self.head(self.blocks(x))

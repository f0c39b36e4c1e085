"""CNN-1D (Scopel 2020): convolutions over time, with electrodes as input channels."""

from pydantic import PositiveInt
from torch import Tensor, nn

from eegdl.models.networks.layers.dense import dense_head, glorot, pooled_length
from eegdl.schema.run import Probability


class CNN1D(nn.Module):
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
        widths = (n_channels, *maps)
        self.blocks = nn.Sequential()
        for inputs, outputs in zip(widths, maps, strict=False):
            if kernel % 2 == 0:
                self.blocks.append(nn.ZeroPad1d((0, 1)))
            convolution = nn.Conv1d(inputs, outputs, kernel, padding=(kernel - 1) // 2)
            self.blocks.extend([convolution, nn.ELU(), nn.AvgPool1d(pool)])
        n_features = widths[-1] * pooled_length(n_times, pool, len(maps))
        self.head = dense_head(n_features, hidden, dropout, n_classes)
        glorot(self)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.blocks(x))

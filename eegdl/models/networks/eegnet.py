"""EEGNet (Lawhern et al. 2018), with the spatial filters applied first."""

from torch import Tensor, nn

from eegdl.models.networks.layers import blocks
from eegdl.models.networks.layers.fused import Filters
from eegdl.models.networks.layers.max_norm import limited_linear

_SEPARABLE_KERNEL = 16
_SPATIAL_NORM = 1.0
_OUTPUT_NORM = 0.25


class EEGNet(nn.Module):
    """A filter bank, a separable convolution and a linear output; by default EEGNet-8,2.

    Args:
        n_channels: The electrodes of an input ``(batch, channel, time)``.
        n_times: Its samples.
        n_classes: The logits of an output ``(batch, class)``; 1 for a number.
        filters: Temporal filters.
        depth: Spatial filters for each of them.
        kernel: A temporal filter's length in samples.
        pool1: Samples that are averaged after the filter bank.
        pool2: Steps that are averaged after the separable convolution.
        dropout: The probability of dropping a value after each pooling.
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        filters: int = 8,
        depth: int = 2,
        kernel: int = 64,
        pool1: int = 4,
        pool2: int = 8,
        dropout: float = 0.25,
    ) -> None:
        super().__init__()
        blocks.check_sizes(
            "eegnet", filters=filters, depth=depth, kernel=kernel, pool1=pool1, pool2=pool2
        )
        blocks.check_dropout("eegnet", dropout=dropout)
        blocks.check_length("eegnet", n_times, pool1 * pool2, "model.pool1 or model.pool2")
        maps, features = filters * depth, filters * depth * (n_times // (pool1 * pool2))
        self.bank = blocks.FilterBank(n_channels, filters, depth, kernel, _SPATIAL_NORM)
        self.first = blocks.Condense(maps, pool1, dropout)
        self.depthwise = blocks.glorot(maps, _SEPARABLE_KERNEL, fans=_SEPARABLE_KERNEL * (1 + maps))
        self.pointwise = blocks.glorot(maps, maps, fans=2 * maps)
        self.second = blocks.Condense(maps, pool2, dropout)
        self.output = nn.Linear(features, n_classes)
        nn.init.xavier_uniform_(self.output.weight)
        nn.init.zeros_(self.output.bias)

    def forward(self, x: Tensor) -> Tensor:
        """(batch, channel, time) -> logits (batch, class)."""
        x = self.first(x, self.bank.filters())
        x = self.second(x, Filters(kernels=self.depthwise, after=self.pointwise))
        return limited_linear(x.flatten(1), self.output.weight, self.output.bias, _OUTPUT_NORM)

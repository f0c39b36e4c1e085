"""EEGNet (Lawhern et al. 2018), with the spatial filters applied first."""

from torch import Tensor, nn

from eegdl.models.networks.base import LayeredNetwork
from eegdl.models.networks.layers import checks
from eegdl.models.networks.layers.filters import (
    MaxNormLinear,
    SameConv,
    SpatialFilters,
    TemporalFilters,
)

_SEPARABLE_KERNEL = 16
_SPATIAL_NORM = 1.0
_OUTPUT_NORM = 0.25
_STORED_NAMES = {
    "depthwise": "conv_depthwise.weight",
    "pointwise": "conv_pointwise.weight",
    "bank.temporal": "conv_temporal.weight",
    "bank.spatial": "conv_spatial.weight",
    "first.norm": "norm_1",
    "second.norm": "norm_2",
}
_ADDED_AXES = {"depthwise": 1, "pointwise": 2, "bank.temporal": 1, "bank.spatial": 2}


class EEGNet(LayeredNetwork):
    """A filter bank, a separable convolution and a linear output; by default EEGNet-8,2.

    The paper filters in time and then in space. Both steps are linear, so ``conv_spatial`` may
    come first, which leaves ``conv_temporal`` far fewer signals. The paper's batch norm between
    the two only scales and shifts each map, which ``norm_1`` undoes, so it is left out.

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
        checks.check_sizes(
            "eegnet", filters=filters, depth=depth, kernel=kernel, pool1=pool1, pool2=pool2
        )
        checks.check_dropout("eegnet", dropout=dropout)
        checks.check_length("eegnet", n_times, pool1 * pool2, "model.pool1 or model.pool2")
        maps, features = filters * depth, filters * depth * (n_times // (pool1 * pool2))
        temporal = TemporalFilters(filters, kernel, depth)  # Its weights are drawn first.
        self.conv_spatial = SpatialFilters(n_channels, maps, _SPATIAL_NORM)
        self.conv_temporal = temporal
        self.norm_1 = nn.BatchNorm1d(maps)
        self.elu_1 = nn.ELU()
        self.pool_1 = nn.AvgPool1d(pool1)
        self.dropout_1 = nn.Dropout(dropout)
        self.conv_depthwise = TemporalFilters(maps, _SEPARABLE_KERNEL)
        self.conv_pointwise = SameConv(maps, 1)
        self.norm_2 = nn.BatchNorm1d(maps)
        self.elu_2 = nn.ELU()
        self.pool_2 = nn.AvgPool1d(pool2)
        self.dropout_2 = nn.Dropout(dropout)
        self.flatten = nn.Flatten()
        self.output = MaxNormLinear(features, n_classes, _OUTPUT_NORM)
        self._finish(_STORED_NAMES, _ADDED_AXES)

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(batch, channel, time)`` to logits ``(batch, class)``."""
        x = self.conv_temporal(self.conv_spatial(x))
        x = self.dropout_1(self.pool_1(self.elu_1(self.norm_1(x))))
        x = self.conv_pointwise(self.conv_depthwise(x))
        x = self.dropout_2(self.pool_2(self.elu_2(self.norm_2(x))))
        return self.output(self.flatten(x))

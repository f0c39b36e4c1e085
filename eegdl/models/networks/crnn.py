"""CRNN (Scopel 2020): convolutions over the scalp at each time point, then LSTMs over time."""

from pydantic import PositiveInt
from torch import Tensor, nn

from eegdl.models.networks.base import LayeredNetwork
from eegdl.models.networks.layers.stacks import (
    dense_head,
    dense_layers,
    initialize_glorot,
    names_by_position,
)
from eegdl.schema.run import Probability

# At 160 Hz these are the original's windows of 10 samples, 5 apart.


class CRNN(LayeredNetwork):
    """Convolutions over the scalp at each time point, then LSTMs over time.

    Args:
        n_channels: The electrodes of an input ``(batch, channel, time)``, along which the
            convolutions run if there is no mesh.
        n_classes: The logits of an output ``(batch, class)``; 1 for a number.
        mesh: The rows and columns of an input ``(batch, row, column, time)``.
        maps: The feature maps of each convolution.
        hidden: The width of the dense layers before and after the LSTMs.
        lstm: The state size of each LSTM.
        dropout: The probability of dropping a unit of a dense layer.
    """

    def __init__(
        self,
        n_channels: int,
        n_classes: int,
        mesh: tuple[int, int] | None = None,
        *,
        maps: tuple[PositiveInt, ...] = (32, 64, 128),
        hidden: PositiveInt = 1024,
        lstm: tuple[PositiveInt, ...] = (64, 64),
        dropout: Probability = 0.5,
    ) -> None:
        super().__init__()
        self.scalp = mesh or (n_channels,)
        convolution = nn.Conv2d if mesh else nn.Conv1d
        widths, states = (1, *maps), (hidden, *lstm)
        self.frame = nn.Sequential()
        for number, (inputs, outputs) in enumerate(zip(widths, maps, strict=False), 1):
            self.frame.add_module(f"conv_{number}", convolution(inputs, outputs, 3, padding=1))
            self.frame.add_module(f"elu_{number}", nn.ELU())
        cells = mesh[0] * mesh[1] if mesh else n_channels
        for name, layer in dense_layers(widths[-1] * cells, hidden, dropout).items():
            self.frame.add_module(name, layer)
        self.input_dropout = nn.Dropout(dropout)
        self.recurrent = nn.ModuleList(
            nn.LSTM(inputs, outputs, batch_first=True)
            for inputs, outputs in zip(states, lstm, strict=False)
        )
        self.head = dense_head(states[-1], hidden, dropout, n_classes)
        initialize_glorot(self)
        frame, head = names_by_position(frame=self.frame), names_by_position(head=self.head)
        self._finish(frame | {"recurrent": "recurrent"} | head)

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(batch, channel, time)``, or a mesh, to logits ``(batch, class)``."""
        frames = self.frame(x.flatten(1, -2).transpose(1, 2).reshape(-1, 1, *self.scalp))
        sequence = frames.reshape(-1, x.shape[-1], frames.shape[1])
        for layer in self.recurrent:
            sequence, _ = layer(self.input_dropout(sequence))
        return self.head(sequence[:, -1])

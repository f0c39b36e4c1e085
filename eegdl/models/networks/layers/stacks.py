"""What CNN-1D, CNN-2D and CRNN share: their stacks of layers and their initial weights."""

from collections import OrderedDict
from collections.abc import Sequence
from itertools import pairwise

from torch import nn


def initialize_glorot(network: nn.Module) -> None:
    """Give every weight a Glorot-uniform draw, and every bias zero."""
    for parameter in network.parameters():
        if parameter.ndim > 1:
            nn.init.xavier_uniform_(parameter)
        else:
            nn.init.zeros_(parameter)


def pooled_convolutions(axes: int, widths: Sequence[int], kernel: int, pool: int) -> nn.Sequential:
    """Return the blocks ``conv_1``, ``elu_1``, ``pool_1``, ``conv_2`` and so on.

    Args:
        axes: 1 for an input ``(batch, map, time)``, 2 for ``(batch, map, time, channel)``.
        widths: The maps of the input, and then those of each block.
        kernel: A convolution's size along each axis. Padding keeps the input's size.
        pool: Samples that each block averages.
    """
    blocks = nn.Sequential()
    for number, (inputs, outputs) in enumerate(pairwise(widths), 1):
        if kernel % 2 == 0:
            padding = nn.ZeroPad1d((0, 1)) if axes == 1 else nn.ZeroPad2d((0, 1, 0, 1))
            blocks.add_module(f"pad_{number}", padding)
        kind = nn.Conv1d if axes == 1 else nn.Conv2d
        pooling = nn.AvgPool1d(pool) if axes == 1 else nn.AvgPool2d((pool, 1))
        blocks.add_module(f"conv_{number}", kind(inputs, outputs, kernel, 1, (kernel - 1) // 2))
        blocks.add_module(f"elu_{number}", nn.ELU())
        blocks.add_module(f"pool_{number}", pooling)
    return blocks


def dense_layers(n_inputs: int, hidden: int, dropout: float) -> OrderedDict[str, nn.Module]:
    """Return the layers ``flatten``, ``dense``, ``elu`` and ``dropout``.

    Args:
        n_inputs: Values per trial that reach the dense layer.
        hidden: Its width.
        dropout: The probability of dropping one of its units.
    """
    return OrderedDict(
        flatten=nn.Flatten(),
        dense=nn.Linear(n_inputs, hidden),
        elu=nn.ELU(),
        dropout=nn.Dropout(dropout),
    )


def dense_head(n_inputs: int, hidden: int, dropout: float, n_classes: int) -> nn.Sequential:
    """Return the layers ``flatten``, ``dense``, ``elu``, ``dropout`` and ``output``.

    Args:
        n_inputs: Values per trial that reach the dense layer.
        hidden: Its width.
        dropout: The probability of dropping one of its units.
        n_classes: The logits of an output; 1 for a number.
    """
    head = nn.Sequential(dense_layers(n_inputs, hidden, dropout))
    head.add_module("output", nn.Linear(hidden, n_classes))
    return head


def names_by_position(**stacks: nn.Sequential) -> dict[str, str]:
    """Map the names in files, which number the layers of a stack, to the layers' own names."""
    return {
        f"{stack}.{position}": f"{stack}.{name}"
        for stack, layers in stacks.items()
        for position, (name, _) in enumerate(layers.named_children())
    }

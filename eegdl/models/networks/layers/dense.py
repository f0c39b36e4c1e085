"""What CNN-1D, CNN-2D and CRNN share: their initial weights and their dense head."""

from torch import nn

from eegdl.errors import EegdlError


def glorot(network: nn.Module) -> None:
    """Give every weight a Glorot-uniform draw, and every bias zero."""
    for parameter in network.parameters():
        if parameter.ndim > 1:
            nn.init.xavier_uniform_(parameter)
        else:
            nn.init.zeros_(parameter)


def dense_head(n_inputs: int, hidden: int, dropout: float, n_classes: int) -> nn.Sequential:
    """Return flatten, dense, ELU, dropout and the output layer."""
    return nn.Sequential(
        nn.Flatten(),
        nn.Linear(n_inputs, hidden),
        nn.ELU(),
        nn.Dropout(dropout),
        nn.Linear(hidden, n_classes),
    )


def pooled_length(n_times: int, pool: int, blocks: int) -> int:
    """Return the samples that are left after ``blocks`` poolings."""
    if n_times < pool**blocks:
        raise EegdlError(
            f"This network needs at least {pool**blocks} samples, and gets {n_times}. "
            "Widen data.window or data.sliding.length."
        )
    return int(n_times // pool**blocks)

"""Electrode layouts as a PyTorch module."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from eegdl.errors import EegdlError, listed
from eegdl.signal.positions import mesh_cells, mesh_shape


class Layout(nn.Module):
    """Leaves ``(batch, channel, time)`` be, or places it as ``(batch, row, column, time)``.

    Electrodes are placed by name, and empty cells are zero.
    """

    source: Tensor
    filled: Tensor

    def __init__(self, layout: str, channels: Sequence[str]) -> None:
        super().__init__()
        self.shape = mesh_shape(layout)
        if self.shape is None:
            return
        cells = mesh_cells(layout)
        if not cells.keys() & set(channels):
            raise EegdlError(
                f"data.layout={layout} places electrodes by their 10-10 names, and has no cell for "
                f"{listed(channels)}. Set data.layout=vector, or give the channels such names."
            )
        source = torch.full(self.shape, -1)
        for position, name in enumerate(channels):
            if name in cells:
                source[cells[name]] = position
        self.register_buffer("source", source.clamp_min(0), persistent=False)
        self.register_buffer("filled", (source >= 0).float()[..., None], persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        return x if self.shape is None else x[:, self.source] * self.filled


def neighbour_blur(channels: Sequence[str], smoothing: float) -> Tensor:
    """Return a Gaussian blur over the 10-10 grid, ``(channel, channel)``.

    An adjacent electrode has the weight ``smoothing``. A channel that is not on the grid has no
    neighbours.
    """
    if not 0 <= smoothing < 1:
        raise EegdlError(f"model.smoothing={smoothing} is out of range. Give 0 or more, below 1.")
    cells = mesh_cells("mesh10x11")
    placed = torch.tensor([name in cells for name in channels])
    places = torch.tensor([cells.get(name, (0, 0)) for name in channels])
    weights = float(smoothing) ** (places[:, None] - places).square().sum(-1)
    # Weights too small to matter would be denormal numbers, which are very slow to multiply.
    near = placed[:, None] & placed & (weights > 1e-4)
    return torch.where(near, weights, torch.eye(len(channels)))

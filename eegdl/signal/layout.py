"""Electrode layouts as a PyTorch module."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from eegdl.errors import EegdlError, listed
from eegdl.signal.mesh import mesh_cells, mesh_shape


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

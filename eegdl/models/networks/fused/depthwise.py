"""A temporal filter for each map, as products of small matrices.

A block of outputs is a window of the signal times a Toeplitz matrix of the taps. NumPy's BLAS
reads the overlapping windows in place.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from eegdl.models.networks.fused.operators import in_numpy, release_state

_BLOCK = 16


def filter_each(x: Tensor, kernels: Tensor) -> Tensor:
    """Filter each map with its own kernel, at the same size.

    (batch, map, time) and (map, tap) -> (batch, map, time).
    """
    return _Filter.apply(x, kernels)


class _Filter(torch.autograd.Function):
    @staticmethod
    @in_numpy
    def forward(ctx: Any, x: Tensor, kernels: Tensor) -> Tensor:
        ctx.save_for_backward(kernels)
        ctx.signal = Padded(x.shape, kernels.numpy(force=True))
        ctx.signal.inside[:] = x.numpy(force=True)
        return torch.from_numpy(np.ascontiguousarray(ctx.signal.filtered()))

    @staticmethod
    @once_differentiable
    @in_numpy
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor]:
        (kernels,) = ctx.saved_tensors
        padded = Padded(grad.shape, kernels.numpy(force=True), backward=True)
        padded.inside[:] = grad.numpy(force=True)
        to_kernels = ctx.signal.lags(padded)
        release_state(ctx)
        return torch.from_numpy(padded.filtered()), torch.from_numpy(to_kernels)


class Padded:
    """Room for a signal between the zeros that its filter needs, stored map by map.

    Args:
        shape: The signal's (batch, map, time).
        kernels: (map, tap).
        backward: The signal is a gradient, which passes the kernels in the other direction.

    Attributes:
        inside: (batch, map, time): where the caller writes the signal.
    """

    def __init__(self, shape: tuple[int, ...], kernels: np.ndarray, backward: bool = False) -> None:
        (batch, maps, n_times), length = shape, kernels.shape[1]
        self._kernels = kernels[:, ::-1] if backward else kernels
        self._start = length // 2 if backward else (length - 1) // 2
        self._blocks, self._reach = -(-n_times // _BLOCK), -(-(length - 1) // _BLOCK)
        size, stop = (self._blocks + self._reach) * _BLOCK, self._start + n_times
        self._whole = np.zeros((maps, batch, size), kernels.dtype)
        self.inside = self._whole[..., self._start : stop].swapaxes(0, 1)

    def filtered(self) -> np.ndarray:
        """Return the filtered signal (batch, map, time), stored map by map."""
        (maps, batch, size), width = self._whole.shape, (self._reach + 1) * _BLOCK
        taps = np.zeros((maps, width + _BLOCK), self._whole.dtype)
        taps[:, _BLOCK : _BLOCK + self._kernels.shape[1]] = self._kernels
        toeplitz = _view(taps, (1, width, _BLOCK), (0, 1, -1), _BLOCK).copy()
        windows = _view(self._whole, (self._blocks, batch, width), (_BLOCK, size, 1))
        out = np.empty((maps, batch, self._blocks, _BLOCK), taps.dtype)
        np.matmul(windows, toeplitz, out=out.swapaxes(1, 2))
        return out.reshape(maps, batch, -1)[..., : self.inside.shape[2]].swapaxes(0, 1)

    def lags(self, grad: "Padded") -> np.ndarray:
        """Return the kernels' gradient (map, tap): this signal times ``grad`` at each lag."""
        rows = self._whole[0].size // _BLOCK - self._reach
        inputs = _view(self._whole, (self._reach + 1, _BLOCK, rows), (_BLOCK, 1, _BLOCK))
        to_toeplitz = inputs @ _view(grad._whole, (1, rows, _BLOCK), (0, _BLOCK, 1), grad._start)
        diagonals = _view(to_toeplitz, (_BLOCK, self._kernels.shape[1]), (_BLOCK + 1, _BLOCK))
        return np.asarray(diagonals.sum(1))


def _view(
    maps: np.ndarray, shape: tuple[int, ...], steps: tuple[int, ...], start: int = 0
) -> np.ndarray:
    """View each map of a contiguous array as ``shape``, with strides and a start in elements."""
    strides = maps.strides[0], *(step * maps.itemsize for step in steps)
    return np.ndarray((len(maps), *shape), maps.dtype, maps, start * maps.itemsize, strides)

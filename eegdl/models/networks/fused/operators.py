"""Convolution, pooling, dense layers and dropout, each in the form that is quickest on a CPU.

Every function gives the values and gradients of its ``torch.nn.functional`` counterpart, for a
tensor that ``needs_standard_operators`` lets pass.
"""

import functools
import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, ParamSpec, TypeVar

import numpy as np
import torch
from scipy.fft import next_fast_len
from threadpoolctl import ThreadpoolController
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

_P = ParamSpec("_P")
_T = TypeVar("_T")

_MASK_LEVELS = 2**16
_CACHED_VALUES = 2**16
_WEIGHT_COLUMNS = 1024
LEAST_EXPONENT = -40.0  # Further down, gradients would become subnormal numbers, which are slow.


def needs_standard_operators(x: Tensor) -> bool:
    """Say whether ``x`` is on another device, in reduced precision, empty or being traced."""
    return (
        torch.jit.is_tracing()
        or torch.compiler.is_compiling()
        or x.device.type != "cpu"
        or torch.is_autocast_enabled("cpu")
        or x.dtype not in (torch.float32, torch.float64)
        or x.numel() == 0
    )


def in_numpy(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Decorate a pass that computes with NumPy.

    It gives no warnings, as a fit that diverges is told by its loss. Beside several threads of
    PyTorch its BLAS gets one, or the two libraries' waiting threads would hold each other up.
    """

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        alone = _blas().limit(limits=1) if torch.get_num_threads() > 1 else nullcontext()
        with alone, np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapper


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(internal_api="openblas")


def release_state(ctx: Any) -> None:
    """At the end of ``backward``, free a function's own state as PyTorch frees its saved tensors.

    Otherwise a loss that a caller keeps would keep megabytes of arrays. PyTorch has no public way
    to ask whether the graph is retained.
    """
    if not torch._C._autograd._get_current_graph_task_keep_graph():
        vars(ctx).clear()


def mix(x: Tensor, weight: Tensor) -> Tensor:
    """Combine rows: (batch, channel, time) and (map, channel) -> (batch, map, time)."""
    # `weight @ x` would transpose and copy the whole batch.
    return torch.bmm(weight.expand(len(x), -1, -1), x)


def convolve(x: Tensor, kernels: Tensor) -> Tensor:
    """``conv1d`` without padding, as one small matrix product for each frequency.

    (batch, channel, time) and (map, channel, tap) -> (batch, map, time - tap + 1).
    """
    maps, channels, length = kernels.shape
    size = next_fast_len(x.shape[-1], real=True)
    signal = torch.fft.rfft(x, size).permute(2, 0, 1).contiguous()
    real, imaginary = _fourier_basis(size, length, x.dtype) @ kernels.permute(2, 1, 0).flatten(1)
    product = torch.bmm(signal, torch.complex(real, imaginary).view(-1, channels, maps))
    filtered = torch.fft.irfft(_Transposed.apply(product.flatten(1)), size)
    return filtered.view(-1, maps, size)[..., : x.shape[-1] - length + 1].contiguous()


class _Transposed(torch.autograd.Function):
    """A matrix transposed in memory, and its gradient too: ``bmm`` crawls on strided input."""

    @staticmethod
    def forward(ctx: Any, matrix: Tensor) -> Tensor:
        return matrix.t().contiguous()

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        return grad.t().contiguous()


@functools.lru_cache(maxsize=8)
def _fourier_basis(size: int, length: int, dtype: torch.dtype) -> Tensor:
    """Cosines and sines of a transform of ``size`` at its first taps: (2, frequency, tap)."""
    with torch.inference_mode(False):  # The cached tensor also serves later training steps.
        steps = torch.outer(torch.arange(size // 2 + 1), torch.arange(length))
        angle = steps.double() * (2 * math.pi / size)
        return torch.stack([angle.cos(), angle.sin()]).to(dtype)


def average(x: Tensor, size: int) -> Tensor:
    """Means of adjacent blocks: (batch, map, time) -> (batch, map, time // size)."""
    blocks = x.shape[-1] // size
    if x.shape[-1] % size:
        x = x[..., : blocks * size]
    # A product with a few blocks to a row is vectorised; a mean over a short axis is not.
    together = math.gcd(x.numel() // size, 8)
    weights = block_means(size, together, x.dtype)
    return (x.reshape(-1, size * together) @ weights).view(*x.shape[:-1], blocks)


@functools.lru_cache(maxsize=32)
def block_means(size: int, blocks: int, dtype: torch.dtype) -> Tensor:
    """Return the matrix ``(blocks * size, blocks)`` that averages each block.

    Args:
        size: Samples per block.
        blocks: Blocks that one product averages.
        dtype: The type of the samples.
    """
    with torch.inference_mode(False):
        return torch.eye(blocks, dtype=dtype).repeat_interleave(size, 0) / size


def elu_average(x: Tensor, size: int) -> Tensor:
    """ELU, then means of adjacent rows: (batch, map, row, column) -> (.., row // size, column)."""
    return _EluAverage.apply(x.permute(0, 2, 3, 1), size).permute(0, 3, 1, 2)


class _EluAverage(torch.autograd.Function):
    """``elu_average`` of (batch, row, ...), as ``relu(x) + slope - 1``.

    The slope, ``exp(min(x, 0))``, also serves the gradient, and ``exp2`` is quicker than ``exp``.
    """

    @staticmethod
    def forward(ctx: Any, x: Tensor, size: int) -> Tensor:
        blocks = x[:, : x.shape[1] // size * size].unflatten(1, (-1, size))
        slope, sums = blocks.new_empty(blocks.shape), blocks.new_empty(blocks[:, :, 0].shape)
        step = max(1, _CACHED_VALUES // blocks[0].numel())
        for part, slopes, total in zip(
            *(t.split(step) for t in (blocks, slope, sums)), strict=True
        ):
            torch.clamp(part, LEAST_EXPONENT, 0, out=slopes).mul_(math.log2(math.e)).exp2_()
            torch.sum(part.relu().add_(slopes), dim=2, out=total).mul_(1 / size).sub_(1)
        ctx.save_for_backward(slope)
        ctx.shape = x.shape
        return sums

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        (slope,) = ctx.saved_tensors
        blocks, size = slope.shape[1:3]
        to_x = slope.new_empty(ctx.shape)
        to_x[:, blocks * size :] = 0
        pooled = to_x[:, : blocks * size].unflatten(1, (blocks, size))
        torch.mul(slope, grad.contiguous().div(size).unsqueeze(2), out=pooled)
        return to_x, None


def wide_linear(x: Tensor, layer: nn.Linear) -> Tensor:
    """Apply a dense layer with tens of thousands of inputs to ``(batch, input)``."""
    return _WideProduct.apply(x, layer.weight) + layer.bias


class _WideProduct(torch.autograd.Function):
    """``x @ weight.T``, whose gradients are taken for a cache's worth of columns at a time."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor) -> Tensor:
        ctx.save_for_backward(x, weight)
        return x @ weight.t()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor]:
        x, weight = ctx.saved_tensors
        # NumPy asks for huge pages; faulting in small ones takes as long as the product.
        to_x, to_weight = (torch.from_numpy(np.empty_like(t.detach().numpy())) for t in (x, weight))
        for start in range(0, x.shape[1], _WEIGHT_COLUMNS):
            columns = slice(start, start + _WEIGHT_COLUMNS)
            to_x[:, columns] = grad @ weight[:, columns]
            torch.mm(grad.t(), x[:, columns], out=to_weight[:, columns])
        return to_x, to_weight


def dropout_rate(layer: nn.Dropout) -> float:
    """Return the share of values that a dropout layer drops in its present mode."""
    return layer.p if layer.training else 0


def drop(x: Tensor, layer: nn.Dropout) -> Tensor:
    """Dropout that takes four decisions from each random number, at a resolution of 2 ** -16."""
    if not (rate := dropout_rate(layer)):
        return x
    return x * torch.from_numpy(drop_mask(x.shape, rate, x.numpy(force=True).dtype))


def drop_mask(shape: tuple[int, ...], rate: float, dtype: np.dtype) -> np.ndarray:
    """Draw dropout's factors from PyTorch's generator: 0, or what makes up for those zeros.

    Args:
        shape: That of the values to drop.
        rate: The probability of a zero.
        dtype: The type of those values.
    """
    count, dropped = math.prod(shape), min(round(rate * _MASK_LEVELS), _MASK_LEVELS - 1)
    words = torch.empty(-(-count // 4), dtype=torch.int64).random_(-(2**63), None).numpy()
    mask = (words.view(np.int16)[:count] >= dropped - _MASK_LEVELS // 2).astype(dtype)
    mask *= _MASK_LEVELS / (_MASK_LEVELS - dropped)
    return mask.reshape(shape)


_BLOCK = 16


def filter_each(x: Tensor, kernels: Tensor) -> Tensor:
    """Filter each map with its own kernel, at the same size.

    A block of outputs is a window of the signal times a Toeplitz matrix of the taps. NumPy's BLAS
    reads the overlapping windows in place.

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

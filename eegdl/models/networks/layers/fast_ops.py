"""Convolution, pooling and dropout, each in the form that is quickest on a CPU.

Every function gives the values of its ``torch.nn.functional`` counterpart, and calls that
counterpart on other devices, in reduced precision and while a graph is being exported.
"""

import functools
import math
from typing import Any

import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn import functional as F

_MASK_LEVELS = 2**16


def _plain(x: Tensor) -> bool:
    """Whether only standard operators may be used on ``x``."""
    return (
        torch.onnx.is_in_onnx_export()
        or torch.compiler.is_compiling()
        or x.device.type != "cpu"
        or torch.is_autocast_enabled("cpu")
        or x.dtype not in (torch.float32, torch.float64)
        or x.numel() == 0
    )


def pad_same(x: Tensor, length: int) -> Tensor:
    """Pad time with zeros so that a kernel of ``length`` taps keeps its size."""
    return F.pad(x, ((length - 1) // 2, length // 2))


def mix(x: Tensor, weight: Tensor) -> Tensor:
    """Combine rows: (batch, channel, time) and (map, channel) -> (batch, map, time)."""
    if _plain(x):
        return F.conv1d(x, weight[..., None])
    # `weight @ x` would transpose and copy the whole batch.
    return torch.bmm(weight.expand(len(x), -1, -1), x)


def filter_each(x: Tensor, kernels: Tensor) -> Tensor:
    """Filter each map with its own kernel, at the same size.

    (batch, map, time) and (map, tap) -> (batch, map, time).
    """
    maps, length = kernels.shape
    if _plain(x):
        return F.conv1d(pad_same(x, length), kernels[:, None], groups=maps)
    return _SpectralFilter.apply(x, kernels)


class _SpectralFilter(torch.autograd.Function):
    """``filter_each`` by FFT. Autograd's own gradient of ``rfft`` takes twice as long."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, kernels: Tensor) -> Tensor:
        n_times, length = x.shape[-1], kernels.shape[-1]
        # The zeros after the signal wrap around, so they pad both of its ends.
        size = next_fast_len(max(n_times + length // 2, length), real=True)
        centred = F.pad(kernels, (0, size - length)).roll(-((length - 1) // 2), -1)
        signal, response = torch.fft.rfft(x, size), torch.fft.rfft(centred)
        ctx.save_for_backward(signal, response)
        ctx.size, ctx.length = size, length
        return torch.fft.irfft(signal * response.conj(), size)[..., :n_times].contiguous()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor]:
        signal, response = ctx.saved_tensors
        spectrum = torch.fft.rfft(grad, ctx.size)
        to_x = torch.fft.irfft(spectrum * response, ctx.size)[..., : grad.shape[-1]]
        lags = torch.fft.irfft(spectrum.conj_physical_().mul_(signal).sum(0), ctx.size)
        return to_x, lags.roll((ctx.length - 1) // 2, -1)[:, : ctx.length]


def convolve(x: Tensor, kernels: Tensor) -> Tensor:
    """``conv1d`` without padding, as one small matrix product for each frequency.

    (batch, channel, time) and (map, channel, tap) -> (batch, map, time - tap + 1).
    """
    if _plain(x):
        return F.conv1d(x, kernels)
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
    if _plain(x):
        return F.avg_pool1d(x, size)
    blocks = x.shape[-1] // size
    if x.shape[-1] % size:
        x = x[..., : blocks * size]
    # A product with a few blocks to a row is vectorised; a mean over a short axis is not.
    together = math.gcd(x.numel() // size, 8)
    weights = _block_means(size, together, x.dtype)
    return (x.reshape(-1, size * together) @ weights).view(*x.shape[:-1], blocks)


@functools.lru_cache(maxsize=32)
def _block_means(size: int, blocks: int, dtype: torch.dtype) -> Tensor:
    """The matrix (blocks * size, blocks) that averages each block."""
    with torch.inference_mode(False):
        return torch.eye(blocks, dtype=dtype).repeat_interleave(size, 0) / size


def drop(x: Tensor, rate: float, training: bool) -> Tensor:
    """Dropout that takes four decisions from each random number, at a resolution of 2 ** -16."""
    if not training or rate == 0:
        return x
    if _plain(x):
        return F.dropout(x, rate)
    dropped = min(round(rate * _MASK_LEVELS), _MASK_LEVELS - 1)
    words = torch.empty(-(-x.numel() // 4), dtype=torch.int64).random_(-(2**63), None)
    draws = words.view(torch.int16)[: x.numel()].view(x.shape).to(x.dtype)
    mask = draws.ge_(dropped - _MASK_LEVELS // 2).mul_(_MASK_LEVELS / (_MASK_LEVELS - dropped))
    return x * mask

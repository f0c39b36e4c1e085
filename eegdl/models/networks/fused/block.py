"""A block of EEGNet as one operation, for training on a CPU.

A small network's step is mostly the cost of calling operators and of passing over memory. Here the
layers hand each other NumPy arrays that are stored map by map, and the gradient is written out.
"""

import math
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable
from torch.nn import functional as F

from eegdl.models.networks.fused.operators import (
    LEAST_EXPONENT,
    Padded,
    average,
    block_means,
    drop,
    drop_mask,
    dropout_rate,
    filter_each,
    in_numpy,
    mix,
    release_state,
)
from eegdl.models.networks.layers.filters import MaxNormLinear, limit_norm

_LOG2_E = math.log2(math.e)


class Filters(NamedTuple):
    """The weights of the convolutions at the start of a block. Any may be missing."""

    before: Tensor | None = None
    """(map, channel, 1): mixes the input's rows."""
    kernels: Tensor | None = None
    """(kernel, 1, tap): then each filters its share of adjacent maps."""
    after: Tensor | None = None
    """(map, map, 1): mixes the filtered maps."""
    max_norm: float | None = None
    """Of the rows of ``before``."""

    def apply(self, x: Tensor) -> Tensor:
        """Map ``(batch, channel, time)`` to ``(batch, map, time)``, layer by layer."""
        if self.before is not None:
            x = mix(x, limit_norm(self.before.flatten(1), self.max_norm))
        if self.kernels is not None:
            depth = x.shape[1] // len(self.kernels)
            x = filter_each(x, self.kernels.expand(-1, depth, -1).flatten(0, 1))
        return x if self.after is None else mix(x, self.after.flatten(1))


def fused_block(
    x: Tensor, filters: Filters, norm: nn.BatchNorm1d, pool: nn.AvgPool1d, dropout: nn.Dropout
) -> Tensor:
    """Return ``dropout(pool(elu(norm(filters(x)))))``, as ``(batch, map, pooled time)``.

    Args:
        x: ``(batch, channel, time)``. Without any filters, it must have the norm's maps.
        filters: The convolutions, which keep the length.
        norm: The batch norm. In training, its running statistics are updated.
        pool: Averages over adjacent blocks.
        dropout: Gives the rate and the mode.
    """
    size = cast("tuple[int]", pool.kernel_size)[0]
    is_usual = norm.training and norm.track_running_stats and norm.momentum
    if not is_usual or x.numel() < 2 * x.shape[1]:
        return drop(average(F.elu_(norm(filters.apply(x))), size), dropout)
    *weights, max_norm = filters
    settings = max_norm, norm, size, dropout_rate(dropout)
    return _Block.apply(x, *weights, norm.weight, norm.bias, settings)


class _Block(torch.autograd.Function):
    @staticmethod
    @in_numpy
    def forward(ctx: Any, *inputs: Any) -> Tensor:
        *tensors, (max_norm, norm, size, dropout) = inputs
        ctx.save_for_backward(*tensors)
        x, *weights, weight, bias = map(_array, tensors)
        before, kernels, after = (w if w is None else w.reshape(len(w), -1) for w in weights)
        ctx.filters = _FilterArrays(len(weight), before, kernels, after, max_norm)
        ctx.pooling = _NormEluAverage(ctx.filters.forward(x), size)
        pooled = ctx.pooling.forward(weight, bias, norm)
        ctx.mask = drop_mask(pooled.shape, dropout, x.dtype) if dropout else 1
        pooled *= ctx.mask
        return torch.from_numpy(pooled)

    @staticmethod
    @once_differentiable
    @in_numpy
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        x, room = _array(ctx.saved_tensors[0]), ctx.filters.room_for_gradient()
        to_norm = ctx.pooling.backward(_array(upstream) * ctx.mask, room)
        grads = *ctx.filters.backward(x, room, ctx.needs_input_grad[0]), *to_norm, None
        release_state(ctx)
        return tuple(None if item is None else torch.from_numpy(item) for item in grads)


def _array(tensor: Tensor | None) -> Any:
    return None if tensor is None else tensor.numpy(force=True)


class _FilterArrays:
    """One pass through ``Filters`` and back. Each layer writes where the next wants its input."""

    def __init__(
        self, maps: int, before: Any, kernels: Any, after: Any, max_norm: float | None
    ) -> None:
        self._maps, self._after = maps, after
        self._limited = _Limited(before, max_norm) if max_norm else None
        self._before = self._limited.value if self._limited else before
        self._depth = 0 if kernels is None else maps // len(kernels)
        self._kernels = kernels.repeat(self._depth, 0) if self._depth else None

    def _room(self) -> np.ndarray:
        batch, maps, n_times = self._shape
        return np.empty((maps, batch, n_times), self._dtype).swapaxes(0, 1)

    def forward(self, x: np.ndarray) -> np.ndarray:
        """(batch, channel, time) -> a new array (map, batch, time)."""
        self._shape, self._dtype = (len(x), self._maps, x.shape[2]), x.dtype
        self._signal = None if self._kernels is None else Padded(self._shape, self._kernels)
        y = self._signal.inside if self._signal else self._room()
        if self._before is None:
            y[:] = x
        else:
            np.matmul(self._before, x, out=y)
        y = self._signal.filtered() if self._signal else y
        if self._after is not None:
            self._filtered, y = y, np.matmul(self._after, y, out=self._room())
        return y.swapaxes(0, 1)

    def room_for_gradient(self) -> np.ndarray:
        """Return the array (batch, map, time) that ``backward`` is to be given."""
        self._grad = None if self._kernels is None else Padded(self._shape, self._kernels, True)
        return self._grad.inside if self._grad and self._after is None else self._room()

    def backward(self, x: np.ndarray, grad: np.ndarray, to_input: bool) -> list[np.ndarray | None]:
        """Return the gradients of ``x``, ``before``, ``kernels`` and ``after``."""
        to_before = to_kernels = to_after = None
        if self._after is not None:
            to_after = (grad @ self._filtered.mT).sum(0)[..., None]
            grad = np.matmul(self._after.T, grad, out=self._grad.inside if self._grad else None)
        if self._signal and self._grad:
            lags, grad = self._signal.lags(self._grad), self._grad.filtered()
            to_kernels = lags.reshape(-1, self._depth, lags.shape[1]).sum(1, keepdims=True)
        if self._before is not None:
            x.reshape(-1)[::16].max()  # Read in order, x returns to the cache sooner than by rows.
            to_before = (grad @ x.mT).sum(0)
            to_before = self._limited.backward(to_before) if self._limited else to_before
            to_before = to_before[..., None]
            grad = self._before.T @ grad if to_input else grad
        return [grad if to_input else None, to_before, to_kernels, to_after]


class _NormEluAverage:
    """Batch norm, ELU and pooling of ``maps`` (map, batch, time), which it may overwrite.

    ELU is ``relu(x) + slope - 1``, where the slope, ``exp(min(x, 0))``, serves the gradient too.
    """

    def __init__(self, maps: np.ndarray, size: int) -> None:
        self._rows, self._shape, self._size = maps.reshape(len(maps), -1), maps.shape, size
        self._ones = np.ones(self._rows.shape[1], maps.dtype)
        self._kept = maps.shape[2] // size * size
        # A product with a few blocks to a row is vectorised; a mean over a short axis is not.
        together = math.gcd(maps.shape[1] * self._kept // size, 4)
        self._means = block_means(size, together, torch.from_numpy(maps).dtype).numpy()

    def forward(self, weight: np.ndarray, bias: np.ndarray, norm: Any) -> np.ndarray:
        """Return (batch, map, time // size), and update the running statistics of ``norm``."""
        rows, count = self._rows, len(self._ones)
        mean = rows @ self._ones / count
        rows -= mean[:, None]
        variance = np.vecdot(rows, rows) / count
        unbiased = variance * (count / (count - 1))
        for running, new in ((norm.running_mean, mean), (norm.running_var, unbiased)):
            running.numpy()[:] += norm.momentum * (new - running.numpy())
        norm.num_batches_tracked.numpy()[...] += 1
        self._inverse = (variance + norm.eps) ** -0.5
        self._scale = weight * self._inverse
        values = rows * (self._scale * _LOG2_E)[:, None]
        values += (bias * _LOG2_E)[:, None]
        z = torch.from_numpy(values)  # PyTorch's exp2 is vectorised on every processor.
        slope = z.clamp(LEAST_EXPONENT * _LOG2_E, 0).exp2_()
        torch.add(slope, z.relu_(), alpha=1 / _LOG2_E, out=z)
        self._slope = slope.numpy()
        blocks = values.reshape(self._shape)[..., : self._kept]
        pooled = blocks.reshape(len(rows), -1, len(self._means)) @ self._means
        return np.subtract(pooled.reshape(*self._shape[:2], -1).swapaxes(0, 1), 1, order="C")

    def backward(self, upstream: np.ndarray, out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Write the input's gradient to ``out``, and return those of the norm's weight and bias."""
        rows, count = self._rows, len(self._ones)
        grad = upstream.swapaxes(0, 1).reshape(len(rows), -1, self._means.shape[1]) @ self._means.T
        if rest := self._shape[2] - self._kept:
            grad = np.pad(grad.reshape(*self._shape[:2], -1), [(0, 0), (0, 0), (0, rest)])
        grad = grad.reshape(rows.shape)
        grad *= self._slope
        to_weight, to_bias = np.vecdot(grad, rows) * self._inverse, grad @ self._ones
        grad -= rows * (to_weight * self._inverse / count)[:, None]
        grad -= (to_bias / count)[:, None]
        np.multiply(grad.reshape(self._shape), self._scale[:, None, None], out=out.swapaxes(0, 1))
        return to_weight, to_bias


class _Limited:
    """``limit_norm`` of an array, as ``value``, with its gradient."""

    def __init__(self, weight: np.ndarray, limit: float) -> None:
        norm = np.maximum(np.sqrt(np.vecdot(weight, weight)), limit)[:, None]
        self._factor, self._direction = limit / norm, weight * ((norm > limit) / norm)
        self.value = weight * self._factor

    def backward(self, grad: np.ndarray) -> Any:
        """From the gradient of ``value`` to the weight's. A shrunk row can only turn."""
        return self._factor * (grad - self._direction * np.vecdot(grad, self._direction)[:, None])


def limited_linear(x: Tensor, layer: MaxNormLinear) -> Tensor:
    """Apply a dense layer with limited rows to ``(batch, input)``."""
    if not torch.is_grad_enabled():
        return layer(x)
    return _LimitedLinear.apply(x, layer.weight, layer.bias, layer.max_norm)


class _LimitedLinear(torch.autograd.Function):
    @staticmethod
    @in_numpy
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, limit: float) -> Tensor:
        ctx.save_for_backward(x)
        ctx.weight = _Limited(weight.numpy(force=True), limit)
        return torch.from_numpy(x.numpy(force=True) @ ctx.weight.value.T + bias.numpy(force=True))

    @staticmethod
    @once_differentiable
    @in_numpy
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        x, grad = ctx.saved_tensors[0].numpy(force=True), upstream.numpy(force=True)
        grads = grad @ ctx.weight.value, ctx.weight.backward(grad.T @ x), grad.sum(0)
        return (*map(torch.from_numpy, grads), None)

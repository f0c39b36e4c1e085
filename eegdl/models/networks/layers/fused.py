"""Batch norm, ELU and average pooling as one operation, for training on a CPU."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable
from torch.nn import functional as F

from eegdl.models.networks.layers.fast_ops import LEAST_EXPONENT, average, block_means, plain

_LOG2_E = math.log2(math.e)


def norm_elu_average(x: Tensor, norm: nn.BatchNorm1d, size: int) -> Tensor:
    """``avg_pool1d(elu(norm(x)), size)``: (batch, map, time) -> (batch, map, time // size)."""
    count = x.shape[0] * x.shape[2]
    is_usual = type(norm) is nn.BatchNorm1d and norm.affine and norm.track_running_stats
    if not (norm.training and is_usual and norm.momentum) or plain(x) or count < 2:
        return average(F.elu_(norm(x)), size)
    pooled, mean, variance = _NormEluAverage.apply(x, norm.weight, norm.bias, norm.eps, size)
    running: Any = norm
    running.running_mean.lerp_(mean, norm.momentum)
    running.running_var.lerp_(variance * (count / (count - 1)), norm.momentum)
    running.num_batches_tracked.add_(1)
    return pooled


class _NormEluAverage(torch.autograd.Function):
    """Also gives the batch's mean and variance (map,).

    PyTorch's own statistics and ELU take three times as long. ELU is ``relu(x) + slope - 1``, where
    the slope, ``exp(min(x, 0))``, serves the gradient too.
    """

    @staticmethod
    def forward(
        ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, eps: float, size: int
    ) -> tuple[Tensor, Tensor, Tensor]:
        mean = x.mean((0, 2))
        z = x - mean[:, None]
        variance = torch.linalg.vector_norm(z, dim=2).square_().mean(0).div_(x.shape[2])
        inverse = (variance + eps).rsqrt_()
        z.mul_((weight * inverse * _LOG2_E)[:, None]).add_(bias[:, None], alpha=_LOG2_E)
        slope = z.clamp(LEAST_EXPONENT * _LOG2_E, 0).exp2_()
        torch.add(slope, z.relu_(), alpha=1 / _LOG2_E, out=z)
        blocks = x.shape[2] // size
        pooled = z[..., : blocks * size].reshape(*x.shape[:2], blocks, size)
        ctx.save_for_backward(x, weight, mean, inverse, slope)
        ctx.mark_non_differentiable(mean, variance)
        ctx.eps, ctx.size = eps, size
        return pooled @ block_means(size, 1, x.dtype)[:, 0] - 1, mean, variance

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor, *unused: Tensor) -> tuple[Tensor | None, ...]:
        x, weight, mean, inverse, slope = ctx.saved_tensors
        together = math.gcd(grad.numel(), 4)
        spread = grad.reshape(-1, together) @ block_means(ctx.size, together, x.dtype).t()
        spread = spread.view(*x.shape[:2], -1)
        if rest := x.shape[2] % ctx.size:
            spread = F.pad(spread, (0, rest))
        grads = torch.ops.aten.native_batch_norm_backward(
            spread.mul_(slope), x, weight, None, None, mean, inverse, True, ctx.eps, [True] * 3
        )
        return (*grads, None, None)

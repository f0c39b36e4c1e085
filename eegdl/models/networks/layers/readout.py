"""A penalised linear classifier over groups of features, which learns how far to trust each."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from eegdl.errors import EegdlError

TINY = 1e-12
"""The least value under a root or logarithm, so that a flat input stays finite."""

_MEMORY = 4096  # trials; a finite memory lets fine-tuning move the statistics
_NORM = 10.0  # of a group's features; with it the usual learning rates of about 1e-3 suit


class RunningMean(nn.Module):
    """The mean over the training trials seen lately. Only training mode changes it."""

    mean: Tensor
    count: Tensor

    def __init__(self, initial: Tensor) -> None:
        super().__init__()
        self.register_buffer("mean", initial.clone())
        self.register_buffer("count", torch.zeros(()))

    def forward(self, x: Tensor) -> Tensor:
        """Take in ``(batch, ...)`` and return the mean ``(...)``."""
        if not self.training:
            return self.mean
        self.count.add_(len(x)).clamp_(max=max(_MEMORY, len(x)))
        return self.mean.lerp_(x.detach().mean(0), len(x) / self.count).clone()


class Standardize(nn.Module):
    """Centre each feature and give all of them one scale, which keeps their relative sizes."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.centre = RunningMean(torch.zeros(size))
        self.energy = RunningMean(torch.tensor(float(size)))

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(batch, feature)`` to the same shape, with a mean squared length of one."""
        x = x - self.centre(x)
        return x / self.energy(x.square().sum(1)).clamp_min(1e-6).sqrt()


class GroupReadout(nn.Module):
    """Logistic regression in which the groups compete for a fixed total of squared gain.

    Under the L2 penalty a group pays for its weights less the more gain it has, so groups that
    tell nothing are switched off: the effect of a group lasso, with smooth gradients.

    Args:
        sizes: Features per group.
        n_classes: The logits of an output; 1 for a number.
        l2: The weight of the penalty.
    """

    def __init__(self, sizes: Sequence[int], n_classes: int, l2: float) -> None:
        super().__init__()
        if not l2 >= 0:
            raise EegdlError(f"model.l2={l2} is not a penalty. Give 0 or more, such as 0.001.")
        self.l2 = l2
        self.scalers = nn.ModuleList(Standardize(size) for size in sizes)
        self.weights = nn.ParameterList(torch.zeros(size, n_classes) for size in sizes)
        self.preference = nn.Parameter(torch.zeros(len(sizes)))
        self.bias = nn.Parameter(torch.zeros(n_classes))

    def shares(self) -> Tensor:
        """Return each group's share of the squared gain, ``(group,)``, summing to one."""
        return (_NORM * self.preference).softmax(0)

    def penalty(self) -> Tensor:
        """Return the term to add to the training loss."""
        return self.l2 * _NORM**2 * torch.cat(list(self.weights)).square().sum()

    def forward(self, groups: Sequence[Tensor]) -> Tensor:
        """Map one ``(batch, ...)`` tensor per group to logits ``(batch, class)``."""
        parts = zip(groups, self.scalers, self.weights, strict=True)
        scores = torch.stack([scale(x.flatten(1)) @ weight for x, scale, weight in parts], dim=-1)
        gains = _NORM * self.shares().clamp_min(TINY).sqrt()
        return (scores * gains).sum(-1) + self.bias

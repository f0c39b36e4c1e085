"""Band covariances and their roots and logarithms, from matrix products alone.

ONNX has no eigendecomposition, so roots come from the Newton-Schulz iteration. Shrinkage bounds
the eigenvalues from below, which fixes the number of steps beforehand.
"""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

import numpy as np
import torch
from torch import Tensor, nn

from eegdl.errors import EegdlError
from eegdl.models.networks.layers.readout import TINY, RunningMean

Bands = Sequence[tuple[float, float]]

_FILTER_SECONDS = 0.75


def full_precision(x: Tensor) -> AbstractContextManager:
    """Return a context without mixed precision, in which the iteration would diverge."""
    kind = x.device.type
    return torch.autocast(kind, enabled=False) if torch.is_autocast_enabled(kind) else nullcontext()


def square_roots(matrix: Tensor, floor: float) -> tuple[Tensor, Tensor]:
    """Return the root and the inverse root of symmetric ``(batch, n, n)`` matrices.

    Their eigenvalues must lie in ``[floor, 1]``. Each step is stretched as far as that interval
    allows, which halves the number of steps.
    """
    identity = torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)
    root, inverse = matrix, identity.expand_as(matrix)
    low = math.sqrt(floor)
    while low < 1 - 1e-4:
        stretch = math.sqrt(3 / (1 + low + low**2))
        linear, cubic = 1.5 * stretch, -0.5 * stretch**3
        step = torch.baddbmm(linear * identity, inverse, root, alpha=cubic)
        root, inverse = root @ step, step @ inverse
        low = linear * low + cubic * low**3
    return root, inverse


def logarithm(matrix: Tensor, floor: float) -> Tensor:
    """Approximate the logarithm of ``(batch, n, n)`` matrices with eigenvalues in ``[floor, 1]``.

    ``A^p - A^-p`` is ``2 sinh(p log A)``; the mixture of ``p`` = 1/4 and 1/2 cancels the cubic
    term. About the interval's middle, eigenvalues within a factor of 20 are right to 0.04.
    """
    half, inverse_half = square_roots(matrix, floor)
    quarter, inverse_quarter = square_roots(half, math.sqrt(floor))
    middle = math.sqrt(floor)
    near = quarter * middle**-0.25 - inverse_quarter * middle**0.25
    far = half * middle**-0.5 - inverse_half * middle**0.5
    identity = torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)
    return (8 * near - far) / 3 + math.log(middle) * identity


def covariance(x: Tensor) -> Tensor:
    """Map centred signals ``(batch, channel, time)`` to ``(batch, channel, channel)``."""
    return x @ x.transpose(1, 2) / x.shape[-1]


class Shrink(nn.Module):
    """Add a share of the mean eigenvalue to each one, and scale so that they sum to one."""

    identity: Tensor

    def __init__(self, size: int, shrinkage: float) -> None:
        super().__init__()
        if not 1e-3 <= shrinkage <= 1:
            raise EegdlError(f"model.shrinkage={shrinkage} is out of range. Give 0.001 to 1.")
        self.keep = 1 - shrinkage
        self.floor = shrinkage / size
        self.register_buffer("identity", torch.eye(size), persistent=False)

    def forward(self, matrix: Tensor) -> tuple[Tensor, Tensor]:
        """Return ``(batch, n, n)`` with eigenvalues in ``[floor, 1]``, and the former traces."""
        trace = (matrix * self.identity).sum((1, 2), keepdim=True).clamp_min(TINY)
        return matrix * (self.keep / trace) + self.floor * self.identity, trace


class LogCovariance(nn.Module):
    """Tangent-space features: the logarithm of a covariance, whitened by the training mean."""

    def __init__(self, n_channels: int, shrinkage: float) -> None:
        super().__init__()
        self.shrink = Shrink(n_channels, shrinkage)
        self.reference = RunningMean(torch.eye(n_channels) / n_channels)

    def forward(self, x: Tensor) -> Tensor:
        """Map centred signals ``(batch, channel, time)`` to ``(batch, channel, channel)``."""
        matrix = covariance(x)
        # Averaging at unit trace keeps one artefact from taking over the reference.
        reference = self.reference(self.shrink(matrix)[0])
        _, whiten = square_roots(reference[None], self.shrink.floor)
        shape, power = self.shrink(whiten[0] @ matrix @ whiten[0])
        return logarithm(shape, self.shrink.floor) + power.log() * self.shrink.identity


class BandFilters(nn.Module):
    """Fixed band filters, computed only as often as the widest band needs.

    Each band is a cosine and a sine filter, whose outputs together hold its power whatever the
    phase. A band is cut at half the sampling rate, and left out if it starts beyond it.

    Args:
        bands: Each band's edges in Hz.
        n_times: Samples per trial, which limit the filters' length.
        sfreq: The sampling rate in Hz.
    """

    kernels: Tensor

    def __init__(self, bands: Bands, n_times: int, sfreq: float) -> None:
        super().__init__()
        for low, high in bands:
            if not 0 <= low < high:
                raise EegdlError(
                    f"model.bands has [{low:g}, {high:g}], which is no band. "
                    "Give rising pairs in Hz, such as [[8, 13], [13, 30]]."
                )
        self.bands = [(low, min(high, sfreq / 2)) for low, high in bands if low < sfreq / 2]
        self.reach = min(round(_FILTER_SECONDS * sfreq), n_times) // 2
        widest = max((high - low for low, high in self.bands), default=sfreq)
        self.stride = max(1, min(int(sfreq / widest), self.reach))
        time = np.arange(-self.reach, self.reach + 1) / sfreq
        kernels = np.array([_band_kernels(time, *band) for band in self.bands], dtype=np.float32)
        self.register_buffer(
            "kernels", torch.from_numpy(kernels).reshape(-1, 1, len(time)), persistent=False
        )

    def forward(self, x: Tensor) -> list[Tensor]:
        """Map centred ``(batch, channel, time)`` to one ``(batch, channel, sample)`` per band."""
        if not self.bands:
            return []
        rows = x.reshape(-1, 1, x.shape[2])
        out = nn.functional.conv1d(rows, self.kernels, stride=self.stride, padding=self.reach)
        return list(out.reshape(-1, x.shape[1], len(self.bands), 2 * out.shape[2]).unbind(2))


def _band_kernels(time: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return the cosine and sine filters ``(2, tap)`` of a band: unit gain, blind to offsets."""
    taper = np.kaiser(len(time), 4.0)
    envelope = np.sinc((high - low) * time) * taper
    kernel = envelope / envelope.sum() * np.exp(1j * np.pi * (low + high) * time)
    kernel -= kernel.sum() * taper / taper.sum()
    return np.stack([kernel.real, kernel.imag])

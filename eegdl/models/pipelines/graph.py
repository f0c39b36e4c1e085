"""Fitted covariance pipelines as float64 tensor operations that ONNX has."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.polynomial import Chebyshev, Polynomial
from pyriemann.geometry.base import invsqrtm
from scipy.fft import idct
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline
from torch import nn

from eegdl.errors import EegdlError
from eegdl.features import covariance
from eegdl.features.covariance import BandCovariances, Covariances
from eegdl.features.csp import CSP, FilterBankCSP
from eegdl.features.riemann import TangentSpace

SQUARINGS = 36
"""Enough for eigenvalues down to 3e-10 of the matrix's norm."""
LOG_DEGREE = 10


class _Stage(nn.Module):
    """A module whose constants are buffers; plain numbers would be exported as float32."""

    def __init__(self, **constants: Any) -> None:
        super().__init__()
        for name, value in constants.items():
            self.register_buffer(name, torch.from_numpy(np.array(value, order="C")))

    def __getattr__(self, name: str) -> Any:
        return super().__getattr__(name)


class MatrixLog(_Stage):
    """The logarithm of positive definite ``(batch, size, size)``, by matrix products alone.

    Scaled to norm 1, a matrix is ``I - E`` with E's eigenvalues in [0, 1). Its inverse is the
    product of ``I + E^(2^k)`` over k, so its logarithm is minus the sum of their logarithms,
    and one short polynomial gives ``log(1 + t)`` on [0, 1].
    """

    def __init__(self, size: int) -> None:
        ratio = Chebyshev.interpolate(lambda t: np.log1p(t) / t, LOG_DEGREE - 1, domain=[0, 1])
        coefficients = ratio.convert(kind=Polynomial).coef.astype(np.float64)
        terms = coefficients[::-1, None, None] * np.eye(size)
        super().__init__(identity=np.eye(size), terms=terms)

    def forward(self, matrices: torch.Tensor) -> torch.Tensor:
        norm = (matrices * matrices).sum(dim=(-2, -1), keepdim=True).sqrt()
        squares = [(self.identity - matrices / norm).unsqueeze(1)]
        for _ in range(SQUARINGS - 1):
            squares.append(squares[-1] @ squares[-1])
        powers = torch.cat(squares, dim=1)
        logs = powers @ self.terms[0]
        for degree in range(1, LOG_DEGREE):
            logs = powers @ (logs + self.terms[degree])
        return norm.log() * self.identity - logs.sum(dim=1)


class _Covariances(_Stage):
    """``(batch, channel, time)`` -> ``(batch, [band,] channel, channel)``, as in ``shrink``."""

    def __init__(self, step: Covariances | BandCovariances, n_channels: int, n_times: int) -> None:
        fixed_share = 0.0 if step.shrinkage == "oas" else step.shrinkage
        super().__init__(
            identity=np.eye(n_channels),
            least_variance=[covariance.LEAST_VARIANCE],
            least_share=[float(max(fixed_share, covariance.LEAST_SHRINKAGE))],
            **({"bases": _band_bases(step, n_times)} if isinstance(step, BandCovariances) else {}),
        )
        self.oas, self.banded = step.shrinkage == "oas", isinstance(step, BandCovariances)
        self.n_channels, self.n_times = n_channels, n_times

    def forward(self, signal: torch.Tensor) -> torch.Tensor:
        if self.banded:
            samples = signal.unsqueeze(1) @ self.bases
        else:
            samples = signal - signal.sum(dim=-1, keepdim=True) / self.n_times
        matrices = samples @ samples.transpose(-1, -2) / self.n_times
        trace = (matrices * self.identity).sum(dim=(-2, -1), keepdim=True)
        variance = torch.maximum(trace / self.n_channels, self.least_variance)
        share = self.least_share
        if self.oas:
            scaled = matrices / variance
            energy = (scaled * scaled).sum(dim=(-2, -1), keepdim=True) / self.n_channels**2
            room = (self.n_times + 1) * (energy * self.n_channels - 1) / self.n_channels
            share = torch.maximum((energy + 1) / torch.maximum(room, energy + 1), share)
        return (1 - share) * matrices + share * variance * self.identity


def _band_bases(step: BandCovariances, n_times: int) -> np.ndarray:
    """``(band, time, coefficient)``: each band's cosines, padded with zeros to one width."""
    members = [np.flatnonzero(mask) for mask in step.masks(n_times)]
    picks = np.zeros((len(members), n_times, max(map(len, members))))
    for band, coefficients in enumerate(members):
        picks[band, coefficients, np.arange(len(coefficients))] = 1
    return idct(picks, axis=1, norm="ortho")


class _LogVariances(_Stage):
    """Covariances -> ``(batch, feature)``, for ``CSP`` and ``FilterBankCSP``."""

    def __init__(self, step: CSP | FilterBankCSP) -> None:
        kept = step.selected_ if isinstance(step, FilterBankCSP) else np.arange(len(step.filters_))
        super().__init__(filters=step.filters_, kept=kept)

    def forward(self, matrices: torch.Tensor) -> torch.Tensor:
        variances = ((self.filters @ matrices) * self.filters).sum(dim=-1)
        return variances.flatten(1).index_select(1, self.kept).log()


class _Tangent(_Stage):
    """Covariances -> tangent vectors ``(batch, feature)``."""

    def __init__(self, step: TangentSpace) -> None:
        size = len(step.reference_)
        rows, columns = np.triu_indices(size)
        super().__init__(
            whitener=invsqrtm(step.reference_),
            upper=rows * size + columns,
            weights=np.where(rows == columns, 1.0, np.sqrt(2)),
        )
        self.log = MatrixLog(size)

    def forward(self, matrices: torch.Tensor) -> torch.Tensor:
        logs = self.log(self.whitener @ matrices @ self.whitener)
        return logs.flatten(1).index_select(1, self.upper) * self.weights


class _Linear(_Stage):
    """Features -> probabilities of the classes that a linear classifier saw."""

    def __init__(self, step: LinearDiscriminantAnalysis | LogisticRegression) -> None:
        weights, bias = step.coef_, step.intercept_
        if len(weights) == 1:  # Two classes share one score: the second's against the first.
            weights, bias = np.vstack([0 * weights, weights]), np.append(0.0, bias)
        super().__init__(weights=weights.T, bias=bias)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        return torch.softmax(features @ self.weights + self.bias, dim=1)


_STAGES: dict[type, Callable[[Any], nn.Module]] = {
    CSP: _LogVariances,
    FilterBankCSP: _LogVariances,
    TangentSpace: _Tangent,
    LinearDiscriminantAnalysis: _Linear,
    LogisticRegression: _Linear,
}


def check_exportable(pipeline: Pipeline, name: str) -> None:
    """Refuse the pipeline of the model ``name`` unless every step has a tensor form."""
    first, *rest = (type(step) for _, step in pipeline.steps)
    if first not in (Covariances, BandCovariances) or not all(kind in _STAGES for kind in rest):
        raise EegdlError(
            f"{name} cannot be exported to ONNX; of the comparison models, "
            "csp_lda, fbcsp and tangent_lr can. Use it with `eegdl predict RUN RECORDING`."
        )


class PipelineGraph(_Stage):
    """Float32 ``(batch, channel, time)`` -> probabilities ``(batch, class)``, mean over windows."""

    def __init__(self, pipeline: Pipeline, windows: np.ndarray, n_classes: int) -> None:
        super().__init__(samples=windows.ravel(), places=np.eye(n_classes)[pipeline.classes_])
        first, *rest = (step for _, step in pipeline.steps)
        spatial = rest[0].reference_ if isinstance(rest[0], TangentSpace) else rest[0].filters_
        self.n_channels = spatial.shape[-1]
        self.n_windows, self.length = windows.shape
        self.stages = nn.Sequential(
            _Covariances(first, self.n_channels, self.length),
            *(_STAGES[type(step)](step) for step in rest),
        )

    def forward(self, signal: torch.Tensor) -> torch.Tensor:
        cut = signal.index_select(2, self.samples).double()
        cut = cut.reshape(-1, self.n_channels, self.n_windows, self.length).transpose(1, 2)
        scores = self.stages(cut.reshape(-1, self.n_channels, self.length)) @ self.places
        totals = scores.reshape(-1, self.n_windows, scores.shape[-1]).sum(dim=1)
        return (totals / self.n_windows).float()

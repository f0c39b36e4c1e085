"""The tensor forms of the steps that read covariances: CSP, the tangent space and MDM."""

import numpy as np
import torch
from pyriemann.geometry.base import invsqrtm
from torch import Tensor

from eegdl.features.csp import CSP, FilterBankCSP
from eegdl.features.riemann import MDM, BankTangentSpace, TangentSpace
from eegdl.models.pipelines.graph.algebra import MatrixLog, Stage


class LogVariancesStage(Stage):
    """Covariances -> ``(batch, feature)``."""

    def __init__(self, step: CSP | FilterBankCSP, n_times: int) -> None:
        kept = step.selected_ if isinstance(step, FilterBankCSP) else np.arange(len(step.filters_))
        super().__init__(filters=step.filters_, kept=kept)

    def forward(self, matrices: Tensor) -> Tensor:
        variances = ((self.filters @ matrices) * self.filters).sum(dim=-1)
        return variances.flatten(1).index_select(1, self.kept).log()


class TangentStage(Stage):
    """Covariances, one or several a trial -> tangent vectors ``(batch, feature)``."""

    def __init__(self, step: TangentSpace | BankTangentSpace, n_times: int) -> None:
        size = step.reference_.shape[-1]
        weights = np.triu(np.where(np.eye(size), 1.0, np.sqrt(2)))
        weights = np.broadcast_to(weights, step.reference_.shape).ravel()
        upper = np.flatnonzero(weights)
        super().__init__(whitener=invsqrtm(step.reference_), upper=upper, weights=weights[upper])
        self.log = MatrixLog(size)

    def forward(self, matrices: Tensor) -> Tensor:
        logs = self.log(self.whitener @ matrices @ self.whitener)
        return logs.flatten(1).index_select(1, self.upper) * self.weights


class NearestMeanStage(Stage):
    """Covariances -> probabilities."""

    def __init__(self, step: MDM, n_times: int) -> None:
        super().__init__(whiteners=invsqrtm(step.means_))
        self.log = MatrixLog(step.means_.shape[-1])

    def forward(self, matrices: Tensor) -> Tensor:
        logs = self.log(self.whiteners @ matrices.unsqueeze(1) @ self.whiteners)
        return torch.softmax(-(logs * logs).sum(dim=(-2, -1)), dim=1)

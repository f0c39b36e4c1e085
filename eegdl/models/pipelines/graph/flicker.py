"""The tensor forms of the steps for SSVEP."""

import torch
from torch import Tensor, nn

from eegdl.features.flicker import SHRINKAGE, Bank, FlickerCorrelations
from eegdl.features.flicker_models import StrongestFlicker
from eegdl.models.pipelines.graph.algebra import Stage, inverse, largest_eigenvalue
from eegdl.models.pipelines.graph.covariance import Moments


class _SquaredCorrelations(Stage):
    def __init__(self, bank: Bank) -> None:
        super().__init__(**bank._asdict())
        self.moments = Moments(SHRINKAGE)

    def forward(self, coefficients: Tensor) -> Tensor:
        filtered = (coefficients[:, :, self.columns] * self.gains).transpose(1, 2)
        inverses = inverse(self.moments(filtered, 1)).unsqueeze(2)
        matched = filtered.unsqueeze(2) @ self.references
        largest = largest_eigenvalue(matched.transpose(-1, -2) @ inverses @ matched)
        return largest.abs().flatten(1)[:, self.order]


class CorrelationsStage(Stage):
    """``(batch, channel, time)`` -> ``(batch, frequency, feature)``."""

    def __init__(self, step: FlickerCorrelations, n_times: int) -> None:
        basis, banks = step.design(n_times)
        super().__init__(basis=basis, **({} if step.picks is None else {"picks": step.picks}))
        self.banks = nn.ModuleList(map(_SquaredCorrelations, banks))
        self.reads_all = step.picks is None

    def forward(self, signal: Tensor) -> Tensor:
        read = signal if self.reads_all else signal.index_select(1, self.picks)
        coefficients = read @ self.basis
        return torch.cat([bank(coefficients) for bank in self.banks], dim=2).sqrt()


class StrongestStage(Stage):
    """Correlations -> probabilities."""

    def __init__(self, step: StrongestFlicker, n_times: int) -> None:
        super().__init__(weights=step.weights_)

    def forward(self, correlations: Tensor) -> Tensor:
        return torch.softmax((correlations * correlations * self.weights).sum(dim=-1), dim=1)

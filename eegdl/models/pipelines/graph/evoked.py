"""The tensor forms of the steps for evoked responses, over ``(batch, channel, time)``."""

import numpy as np
import torch
from torch import Tensor

from eegdl.features.evoked import PrincipalChannels, SoftClip, TimeBins, XdawnSignals
from eegdl.models.pipelines.graph.algebra import Stage


class TimeBinsStage(Stage):
    """Averages over time."""

    def __init__(self, step: TimeBins, n_times: int) -> None:
        super().__init__(weights=step.weights(n_times))

    def forward(self, signal: Tensor) -> Tensor:
        return signal @ self.weights


class SoftClipStage(Stage):
    """Squashes each channel."""

    def __init__(self, step: SoftClip, n_times: int) -> None:
        super().__init__(center=step.center_, gain=step.gain_)

    def forward(self, signal: Tensor) -> Tensor:
        return torch.tanh((signal - self.center) * self.gain)


class MixStage(Stage):
    """Mixes the channels; xDAWN's mean responses are rows that take nothing from the trial."""

    def __init__(self, step: PrincipalChannels | XdawnSignals, n_times: int) -> None:
        filters, fixed = step.filters_, np.zeros(1)
        if isinstance(step, XdawnSignals):
            filters = np.vstack([0 * filters, filters])
            fixed = np.vstack([step.evoked_, 0 * step.evoked_])
        super().__init__(filters=filters, fixed=fixed)

    def forward(self, signal: Tensor) -> Tensor:
        return self.filters @ signal + self.fixed

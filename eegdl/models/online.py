"""The graph of a model that aligns online, with its state as an input and an output."""

import numpy as np
import torch
from torch import Tensor, nn

from eegdl.models.pipelines.graph.algebra import InverseRoot, MatrixLog, Stage, mean, sizes, trace
from eegdl.signal.alignment import FLAT, FLOOR, LEAST_WEIGHT
from eegdl.signal.preprocess import Preprocess


class OnlineGraph(Stage):
    """``(eeg, state) -> (probabilities, next_state)``, each with one row per window.

    It computes ``Preprocess.advance`` and ``online_whiteners`` from matrix products.

    Args:
        preprocess: The steps in front of the classifier.
        classifier: Scores preprocessed ``(batch, channel, time)``.
        n_channels: The electrodes of an input.
    """

    def __init__(self, preprocess: Preprocess, classifier: nn.Module, n_channels: int) -> None:
        super().__init__(
            floor=FLOOR * np.eye(n_channels),
            flat=[FLAT],
            least_weight=[LEAST_WEIGHT],
            retention=[preprocess.retention],
        )
        self.preprocess, self.classifier = preprocess, classifier
        self.log, self.inverse_root = MatrixLog(n_channels, FLOOR), InverseRoot(n_channels)

    def forward(self, eeg: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        conditioned = self.preprocess.condition(eeg)
        part = self.preprocess.part(conditioned)
        state = self.retention * state.double() + self._own_state(part.double())
        size = sizes(eeg)[0]
        mean_log = state[:, :-1] / torch.maximum(state[:, -1:], self.least_weight)
        whitener = self.inverse_root(mean_log.reshape(-1, size, size)).float()
        return self.classifier(self.preprocess.finish(conditioned, part, whitener)), state.float()

    def _own_state(self, signal: Tensor) -> Tensor:
        size, n_times = sizes(signal)
        centred = signal - mean(signal)
        covariance = centred @ centred.transpose(1, 2) / n_times
        variance = trace(covariance) / size
        logs = self.log(covariance + torch.maximum(variance, self.flat) * self.floor)
        weight = (variance > self.flat).double().flatten(1)
        return torch.cat([logs.flatten(1) * weight, weight], dim=1)

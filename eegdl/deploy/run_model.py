"""Scoring with a run's own model, through PyTorch."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import torch

from eegdl.deploy.card import Card
from eegdl.models.decoder import Decoder
from eegdl.signal.alignment import covariance_sum, whitener


class RunModel:
    """A fitted network or comparison pipeline, whether or not it can be exported."""

    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder
        self.card = Card.of(decoder)

    def probabilities(self, raw: np.ndarray) -> np.ndarray:
        """Score raw ``(trial, channel, n_times)`` as ``(trial, class)``."""
        return self.decoder.probabilities(raw)

    def aligned_on(self, blocks: Iterable[np.ndarray]) -> "RunModel":
        """Return the model aligned on one person's raw ``(trial, channel, n_times)`` blocks."""
        condition, count = self.decoder.preprocess.condition, 0
        total = np.zeros((len(self.card.channels),) * 2)
        for block in filter(len, blocks):
            total += covariance_sum(condition(torch.tensor(block)).numpy())
            count += len(block)
        return RunModel(replace(self.decoder, alignment=whitener(total / count))) if count else self

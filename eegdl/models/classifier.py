"""What networks and comparison pipelines have in common."""

from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np
from torch import nn

from eegdl.data.trials import Trials


class Classifier(Protocol):
    """From preprocessed trials to probabilities. It is constructed as ``(config, signature)``.

    Sliding windows and the electrode layout are its business; filter, reference, alignment and
    normalisation are done before it. ``PipelineClassifier`` also has
    ``fit_trials(trials, index, groups, seed) -> details``; networks are fitted by a Trainer.
    """

    @property
    def n_parameters(self) -> int | None:
        """How many numbers were learnt, where that has a meaning."""

    def probabilities(self, signal: np.ndarray) -> np.ndarray:
        """Score ``(trial, channel, time)`` as ``(trial, class)``."""

    def score_trials(self, trials: Trials, index: np.ndarray) -> np.ndarray:
        """Score some of the cached trials, with bounded memory and any cached features."""

    def cpu(self) -> Self:
        """Move to the CPU."""

    def graph(self) -> nn.Module:
        """Return a module that computes ``probabilities``, or say why there is none."""

    def store(self, path: Path) -> dict[str, Any]:
        """Return tensors and plain data for the file ``path``; write any sibling file needed."""

    def restore(self, state: dict[str, Any], path: Path) -> None:
        """Take back what ``store`` gave."""

"""Opening whatever a user names as the model."""

from pathlib import Path
from typing import Protocol

import numpy as np

from eegdl.deploy.card import Card
from eegdl.deploy.paths import is_torch_model, refuse_fold_or_subject


class Model(Protocol):
    """An ONNX file or a run's model."""

    card: Card

    def probabilities(self, raw: np.ndarray, states: np.ndarray | None = None) -> np.ndarray:
        """Score ``(trial, channel, n_times)`` as ``(trial, class)``, or ``(trial, 1)`` numbers.

        A model that aligns online takes ``(trial, state)`` from before each trial. Without them,
        the trials are one person's, in the order of time.
        """

    def advance(self, raw: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Return online alignment's ``(window, state)`` after each has taken in its raw window."""

    def recognises(self, raw: np.ndarray) -> bool:
        """Say whether it can tell that it learnt from some of raw ``(trial, channel, n_times)``."""


def open_model(
    source: str | Path, fold: int | None, trust: bool, threads: int, subject: str | None = None
) -> Model:
    """Open a model for prediction. An ONNX file needs no PyTorch.

    Args:
        source: An ONNX file, a run folder or a ``model.pt``.
        fold: Of a run, this fold's model; None is that of all subjects, fitted now if need be.
        trust: Allow importing code from outside eegdl that the model names.
        threads: The threads that an ONNX file may use; 0 is one per core.
        subject: Of a run, a model that is fitted on this person alone.
    """
    path = Path(source).expanduser()
    if is_torch_model(path):
        from eegdl.deploy.run_model import RunModel, load_decoder

        return RunModel(load_decoder(path, fold, trust, subject))
    from eegdl.deploy.onnx.model import OnnxModel

    model = OnnxModel.open(path, threads)
    refuse_fold_or_subject(path, fold, subject)
    if trust:
        model.card = model.card.trusted()
    return model

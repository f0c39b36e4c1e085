"""Opening a run's own model, and scoring with it through PyTorch."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from eegdl.deploy.card import Card
from eegdl.errors import EegdlError
from eegdl.models.decoder import Decoder, require_trust
from eegdl.notices import notice
from eegdl.runs.folder import RunFolder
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


def load_decoder(source: str | Path, fold: int | None = None, trust: bool = False) -> Decoder:
    """Open a ``model.pt``, a run's fold, or its model of all subjects, fitted now if need be."""
    path = Path(source).expanduser()
    if not path.is_dir():
        if fold is not None and path.exists():
            raise EegdlError(f"{path} holds one model. Leave --fold out, or name a run folder.")
        return Decoder.load(path, trust)
    run = RunFolder.open(path)
    if fold is None and not run.is_finished(None):
        from eegdl.training.progress import FoldProgress
        from eegdl.training.runners.dispatch import fit_fold

        require_trust(run.config, path, trust)
        run.trials()
        notice(f"Fitting {run.config.model.name} on all subjects; {path} keeps it for next time.")
        with FoldProgress(run.config.model.name, [None]) as progress:
            fit_fold(run, None, trust, lambda share: progress.advance(None, share))
    return run.decoder(fold, trust)

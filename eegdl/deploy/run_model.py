"""Opening a run's own model, and scoring with it through PyTorch."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from eegdl.data.copies.fingerprints import recognise
from eegdl.data.trials import Trials
from eegdl.deploy.card import Card
from eegdl.deploy.evidence import evidence_beside, evidence_for, store_verdict, with_evidence
from eegdl.deploy.paths import refuse_fold_or_subject
from eegdl.errors import EegdlError
from eegdl.models.decoder import Decoder
from eegdl.notices import notice
from eegdl.own.trust import require_trust
from eegdl.runs.folder import RunFolder
from eegdl.signal.alignment import empty_state, online_whiteners, pooled_state, pooled_whitener


class RunModel:
    """A fitted network or comparison pipeline, whether or not it can be exported."""

    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder
        self.card = Card.of(decoder)
        self._steps = decoder.preprocess

    def probabilities(self, raw: np.ndarray, states: np.ndarray | None = None) -> np.ndarray:
        """Score raw ``(trial, channel, n_times)`` as ``(trial, class)``; see ``Model``."""
        matrices = None if states is None else online_whiteners(self.advance(raw, states))
        return self.decoder.probabilities(raw, matrices)

    def advance(self, raw: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Return online alignment's ``(window, state)`` after each has taken in its raw window."""
        return self._steps.advance(raw, states)

    def recognises(self, raw: np.ndarray) -> bool:
        """Say whether some of raw ``(trial, channel, n_times)`` bear a network's fingerprints."""
        card, index = self.card, np.arange(len(raw))
        table = pd.DataFrame({"subject": ""}, index)
        trials = Trials(raw, table, card.classes, card.channels, card.sfreq, card.signature.frame)
        found = (
            recognise(fingerprints, trials, index)
            for fingerprints in self.decoder.fingerprints
            if len(raw)
        )
        return any(known is not None and len(known) for known in found)

    def aligned_on(self, blocks: Iterable[np.ndarray]) -> "RunModel":
        """Return the model aligned on one person's raw ``(trial, channel, n_times)`` blocks."""
        align, state = self.card.data.align, empty_state(len(self.card.channels))
        for block in filter(len, blocks):
            state += pooled_state(self._steps.to_align(block), align)
        matrix = pooled_whitener(state, align)
        return RunModel(replace(self.decoder, alignment=matrix)) if state[-1] else self


def open_run(source: str | Path, fold: int | None, subject: str | None) -> RunFolder | None:
    """Open a run folder, or return None if the path names a file.

    Args:
        source: A run folder or a ``model.pt``.
        fold: The fold that is asked for. It is only checked here.
        subject: The person whose own model becomes the run's fold None.
    """
    path = Path(source).expanduser()
    if not path.is_dir():
        if path.exists():
            refuse_fold_or_subject(path, fold, subject)
        return None
    if fold is not None and subject is not None:
        raise EegdlError("--fold and --subject each name a model. Give one of them.")
    run = RunFolder.open(path)
    return run if subject is None else run.of_subject(str(subject))


def load_decoder(
    source: str | Path, fold: int | None = None, trust: bool = False, subject: str | None = None
) -> Decoder:
    """Open a fitted model as a PyTorch or scikit-learn decoder.

    Args:
        source: A run folder or a ``model.pt``.
        fold: Of a run, this fold's model; None is that of all subjects, fitted now if need be.
        trust: Allow importing code from outside eegdl that the model names.
        subject: Of a run, a model that is fitted on this person alone.
    """
    run = open_run(source, fold, subject)
    return run_decoder(run, fold, trust) if run else file_decoder(Path(source).expanduser(), trust)


def file_decoder(file: Path, trust: bool) -> Decoder:
    """Open a file of weights, with the verdict of the run that it lies in, if any."""
    decoder, evidence = Decoder.load(file, trust), evidence_beside(file)
    return with_evidence(decoder, evidence) if evidence else decoder


def run_decoder(run: RunFolder, fold: int | None, trust: bool) -> Decoder:
    """Return one of a run's models.

    Args:
        run: The run.
        fold: A finished fold; or None for the final model, which is fitted now if need be.
        trust: Allow importing code from outside eegdl that the run names.
    """
    if fold is None and not run.is_finished(None):
        from eegdl.training.progress import FoldProgress
        from eegdl.training.runners.dispatch import fit_fold

        require_trust(run.config, run.path, trust)
        run.trials()
        title, who = run.config.model_title, f"subject {run.subject}" if run.subject else None
        notice(f"Fitting {title} on {who or 'all subjects'}; {run.path} keeps it for next time.")
        with FoldProgress(title, [None]) as progress:
            fit_fold(run, None, trust, lambda share: progress.advance(None, share))
        store_verdict(run, [run.fold_dir(None)])
    decoder = with_evidence(run.decoder(fold, trust), evidence_for(run, fold))
    if "learnt_from" not in decoder.notes:  # The first release did not count the trials.
        decoder.notes["learnt_from"] = {"trials": len(run.fold(fold).train)}
    data = decoder.config.data.replace(path=run.config.data.path)  # A model.pt holds no path.
    return replace(decoder, config=decoder.config.model_copy(update={"data": data}))

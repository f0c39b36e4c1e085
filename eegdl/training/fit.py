"""Fitting one fold of a run."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NotRequired, TypedDict

import numpy as np
import pandas as pd

from eegdl.data.extra import extended_fold, joined_trials
from eegdl.data.splits import Fold, check_disjoint, inner_groups
from eegdl.data.splits.calibration import weighted_fold
from eegdl.data.trials import Trials
from eegdl.errors import EegdlError
from eegdl.models.decoder import Classifier, Decoder, new_classifier
from eegdl.models.networks.accounting import WeightAccount
from eegdl.models.networks.classifier import NetworkClassifier, derive_seed
from eegdl.models.signal_limits import measure_limits
from eegdl.models.signature import Signature
from eegdl.models.tryout import try_model
from eegdl.own.names import run_as_own
from eegdl.runs.folder import FORMAT_VERSION, RunFolder
from eegdl.runs.records import FitRecord
from eegdl.schema import Config
from eegdl.storage import atomic, write_csv, write_json
from eegdl.training.devices import Device, device_for, move_to
from eegdl.training.progress import CurveRow, Report
from eegdl.training.resources import limit_threads
from eegdl.training.warm_start import History, history_after, refuse_known_trials, warm_start

if TYPE_CHECKING:
    from eegdl.training.callbacks import Original
    from eegdl.training.trainer import Hardware


class SearchRecord(TypedDict):
    """What the search inside one fold has tried and chosen."""

    best: dict[str, Any]
    """The chosen values, by key."""
    metric: str
    candidates: list[dict[str, Any]]
    """Each one's ``options``, with its ``score`` or why it ``failed``."""
    inner_folds: NotRequired[int]


@dataclass(frozen=True)
class Fit:
    """A trained classifier, and how its training went."""

    classifier: Classifier
    seconds: float
    choices: dict[str, Any] = field(default_factory=dict)
    """What each of a pipeline's steps has chosen, by the step's name."""
    curves: list[CurveRow] = field(default_factory=list)
    """A network's scores, one row per epoch."""
    device: Device = field(default_factory=Device)
    own_methods: Sequence[str] = ()
    """The methods of a user's LightningModule that have taken the place of settings."""
    weights: WeightAccount | None = None
    """What became of the stored weights that a network started from."""

    def details(self, search: SearchRecord | None) -> dict[str, Any]:
        """Return the ``details`` of ``fit.json``, with the record of the search that led here."""
        found = {"search": search, "own_methods": list(self.own_methods), "weights": self.weights}
        return {key: value for key, value in found.items() if value} | self.choices


def fold_seed(config: Config, number: int | None) -> int:
    """Return the seed of a fold's fits."""
    return derive_seed(config.seed) if number is None else derive_seed(config.seed, number)


def fit_classifier(
    config: Config,
    trials: Trials,
    fold: Fold,
    seed: int,
    checkpoint: Path | None = None,
    report: Report | None = None,
    hardware: Callable[[], Hardware] | None = None,
    loggers: Sequence[Original] = (),
) -> Fit:
    """Train a new network or pipeline on a fold's training side, and on ``data.extra``.

    Args:
        config: A configuration without a search.
        trials: The preprocessed trials.
        fold: Which of them train and validate.
        seed: Seeds the first weights, and all that training draws.
        checkpoint: The file in which a network's fit saves its state, and from which it goes on.
        report: Is called after each epoch of a network.
        hardware: Gives the Trainer's arguments for a fit that several processes share.
        loggers: The user's Lightning loggers.

    Returns:
        The fit. A network is left on the device that it was trained on.
    """
    classifier: Any = new_classifier(config, Signature.of(trials), seed)
    try_model(config, classifier, trials)
    fold = weighted_fold(trials.table, config.split, fold)
    trials = joined_trials(config.data, trials)
    fold = extended_fold(config.data, trials, fold)
    if isinstance(classifier, NetworkClassifier):
        from eegdl.data.datamodule import target_scale
        from eegdl.training.network import train_network
        from eegdl.training.own.module import own_methods

        classifier.target_scale = target_scale(trials, fold.train)
        if config.train.init:
            warm_start(classifier, trials)
        device = device_for(config.train, classifier)
        progress = train_network(
            classifier, trials, fold, seed, checkpoint, report, hardware, loggers, device
        )
        move_to(classifier, device.kind)
        return Fit(
            classifier,
            progress.seconds,
            curves=progress.curves,
            device=device,
            own_methods=own_methods(classifier.members[0]),
            weights=classifier.weight_account,
        )
    began = time.perf_counter()
    groups = inner_groups(trials.table, fold.train, config.split, numeric=trials.is_regression)
    with run_as_own(*config.own_code()):
        choices = classifier.fit_trials(trials, fold.train, groups, seed)
    return Fit(classifier, time.perf_counter() - began, choices)


def fit_here(
    run: RunFolder,
    number: int | None,
    report: Report | None = None,
    hardware: Callable[[], Hardware] | None = None,
    writes: bool = True,
    search: SearchRecord | None = None,
    loggers: Sequence[Original] = (),
) -> None:
    """Fit a fold in this process, score it, and store the model.

    Args:
        run: The run, under the configuration to fit.
        number: The fold; None for the model of all subjects.
        report: Is called after each epoch of a network.
        hardware: Gives the Trainer's arguments for a fit that several processes share.
        writes: Whether this is the one process of a shared fit that scores and stores it.
        search: The record of the search that chose the configuration.
        loggers: The user's Lightning loggers.
    """
    config, trials, fold, folder = run.config, run.trials(), run.fold(number), run.fold_dir(number)
    check_disjoint(trials, fold, config.split)
    seed = fold_seed(config, number)
    if config.train.init:
        refuse_known_trials(run, fold.test)
    history = history_after(run, fold)
    with limit_threads(config.train.threads), run_as_own(*config.own_code()):
        checkpoint = folder / "checkpoint.pt"
        fit = fit_classifier(config, trials, fold, seed, checkpoint, report, hardware, loggers)
        if not writes:
            return
        if fit.curves:
            write_csv(folder / "curves.csv", pd.DataFrame(fit.curves))
        _write_scores(run, number, fit.classifier)
    decoder_of(run, number, fit.classifier, history).save(folder / "model.pt")
    record: FitRecord = {
        "format_version": FORMAT_VERSION,
        "seconds": fit.seconds,
        "device": str(fit.device),
        "n_parameters": fit.classifier.n_parameters,
        "details": fit.details(search),
    }
    write_json(folder / "fit.json", record)
    checkpoint.unlink(missing_ok=True)


def decoder_of(
    run: RunFolder, number: int | None, classifier: Classifier, history: History
) -> Decoder:
    """Return a fold's fitted classifier with all that deployment needs beside it.

    Args:
        run: The run that it was fitted in.
        number: Its fold; None for the model of all subjects.
        classifier: The fitted classifier, which is moved to the CPU.
        history: What it has learnt from.
    """
    config, trials, train = run.config, run.trials(), run.fold(number).train
    alignment = trials.mean_alignment(train) if config.data.align in ("euclidean", "run") else None
    is_warm = bool(config.train.init or config.train.pretrained)
    notes: dict[str, Any] = {"learnt_from": {**run.learnt_from(number), "warm_start": is_warm}}
    notes["signal_limits"] = asdict(measure_limits(run.raw_trials(), train, config.data))
    if run.task.kind == "regression":
        notes["training_mean"] = run.task.training_mean(train)
    seen, fingerprints = history
    classifier = move_to(classifier, "cpu")
    return Decoder(config, Signature.of(trials), classifier, alignment, seen, notes, fingerprints)


def _write_scores(run: RunFolder, number: int | None, classifier: Classifier) -> None:
    fold = run.fold(number)
    sides = {"test": fold.test, "validation": fold.validation}
    scores: dict[str, Any] = {
        side: classifier.score_trials(run.trials(), index)
        for side, index in sides.items()
        if len(index)
    }
    if not all(np.isfinite(values).all() for values in scores.values()):
        raise EegdlError(
            f"Model {run.config.model.name} gives NaN for some held-out trials: training diverged, "
            "or their amplitude is extreme. Lower train.lr, or set data.normalize or data.reject."
        )
    with atomic(run.fold_dir(number) / "scores.npz") as temporary:
        np.savez(temporary, **scores)

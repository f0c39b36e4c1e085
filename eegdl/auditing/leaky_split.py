"""The score of a split that ignores subjects and trials. No other part of eegdl makes one."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from eegdl.auditing.controls.study import finding_of
from eegdl.auditing.findings import LeakySplit
from eegdl.data.extra import joined_trials
from eegdl.data.splits import Fold
from eegdl.data.trials import Trials
from eegdl.data.trials.cache import ArrayWriter
from eegdl.models.networks.classifier import derive_seed
from eegdl.runs.folder import RunFolder
from eegdl.runs.records import Score
from eegdl.signal.windows import window_index
from eegdl.task import Task
from eegdl.training.fit import Report, fit_classifier
from eegdl.training.progress import FoldProgress
from eegdl.training.resources import limit_threads


def leaky_score(run: RunFolder, honest: Score) -> LeakySplit:
    """Train the run's model again on each fold's windows, dealt out at random. Nothing is kept.

    Of a search, it is the model that the first fold chose.
    """
    run = run.as_fitted(0)
    trials, rng = run.trials(), np.random.default_rng(run.config.seed)
    index = window_index(run.config.data.sliding, trials.frame.length, trials.sfreq)
    folds, outputs = [_dealt(fold, len(index), rng) for fold in run.folds()], []
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        FoldProgress("leaky split", range(len(folds))) as progress,
        limit_threads(run.config.train.threads),
    ):
        joined = joined_trials(run.config.data, trials)
        windows = _as_trials(joined, index, Path(scratch)) if run.config.data.sliding else joined
        for number, fold in enumerate(folds):
            report = partial(progress.advance, number)
            outputs.append(_fit_and_score(run, number, windows, fold, report))
            progress.finish(number)
    task = Task.of(
        windows.table.iloc[: len(trials) * len(index)], windows.classes, run.config
    ).per_trial()
    task = replace(task, metric=run.task.metric)
    finding = finding_of(task, task.predictions(folds, outputs))
    inflation = task.sign * (finding["score"]["value"] - honest["value"])
    return {**finding, "windows_per_trial": len(index), "inflation": inflation}


def _as_trials(trials: Trials, index: np.ndarray, folder: Path) -> Trials:
    """Make each of the windows ``index`` (window, time) a trial of its own."""
    with ArrayWriter(folder / "signal.npy") as writer:
        for trial in trials.signal:
            writer.append(trial[:, index].swapaxes(0, 1))
    return replace(
        trials,
        signal=np.load(folder / "signal.npy", mmap_mode="r"),
        table=trials.table.iloc[np.arange(len(trials)).repeat(len(index))].reset_index(drop=True),
        frame=replace(trials.frame, length=index.shape[1]),
        key="",
    )


def _dealt(fold: Fold, count: int, rng: np.random.Generator) -> Fold:
    """Deal the ``count`` windows of each of a fold's trials into sides of the fold's sizes."""
    members = np.concatenate([fold.train, fold.validation, fold.test])
    windows = rng.permutation((members[:, None] * count + np.arange(count)).ravel())
    edges = np.cumsum([len(fold.train), len(fold.validation)]) * count
    train, validation, test = map(np.sort, np.split(windows, edges))
    return Fold(train, validation, test)


def _fit_and_score(
    run: RunFolder, number: int, windows: Trials, fold: Fold, report: Report
) -> np.ndarray:
    config = run.config.model_copy(update={"data": run.config.data.replace(sliding=None)})
    seed = derive_seed(config.seed, number)
    classifier = fit_classifier(config, windows, fold, seed, report=report).classifier
    return classifier.score_trials(windows, fold.test)

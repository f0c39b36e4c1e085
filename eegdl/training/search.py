"""Choosing among candidates by cross-validation within a fold's training side."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eegdl.configuration.search import Candidate, candidates
from eegdl.data.extra import extended_fold, joined_trials
from eegdl.data.splits import Fold, check_disjoint, inner_groups, overlapping
from eegdl.data.splits.calibration import is_calibration
from eegdl.data.trials import Trials
from eegdl.errors import EegdlError
from eegdl.models.catalog import MODELS
from eegdl.models.registry import is_network
from eegdl.models.signature import Signature
from eegdl.runs.folder import RunFolder
from eegdl.schema import Config
from eegdl.schema.run import AUTO
from eegdl.storage import digest, read_json, write_json
from eegdl.task import Predictions, Task
from eegdl.training.fit import SearchRecord, fit_classifier, fold_seed
from eegdl.training.progress import Report, fold_name
from eegdl.training.resources import limit_threads

INNER_FOLDS = 5
TRIED = "search.json"
"""In an unfinished fold's folder: the outcome of each candidate that is done."""

Split = tuple[np.ndarray, np.ndarray]


class Choice(NamedTuple):
    """What a fold is to be fitted with."""

    run: RunFolder
    """The run under the chosen configuration."""
    record: SearchRecord | None = None
    """None without a search."""
    share: float = 0.0
    """How much of the fold's work the search was."""


def candidates_of(run: RunFolder) -> list[Candidate]:
    """Return what the folds of a run choose among; nothing if it has no search."""
    return candidates(run.config) if run.config.searched else []


def cache_features(run: RunFolder) -> None:
    """Compute the features that all folds share, for a run's pipeline or each of its candidates."""
    from eegdl.models.pipelines.classifier import PipelineClassifier

    for own in [run.variant(item.config) for item in candidates_of(run)] or [run]:
        if own.config.model.name in MODELS and not is_network(own.config.model.name):
            with suppress(ValueError):  # The fit fails in the same way, and explains it.
                trials = joined_trials(own.config.data, own.trials())
                PipelineClassifier(own.config, Signature.of(trials)).cache_features(trials)


def choose(run: RunFolder, number: int | None, report: Report | None = None) -> Choice:
    """Score the candidates that a fold has not yet tried, and take the best; of equals, the first.

    A candidate that cannot be fitted is recorded as ``failed``.

    Args:
        run: The run, with or without a search.
        number: The fold, or None for the model of all subjects.
        report: Is told of the progress.
    """
    if not (offered := candidates_of(run)):
        return Choice(run)
    check_disjoint(run.trials(), run.fold(number), run.config.split)
    splits, file = _splits(run, number, offered), run.fold_dir(number) / TRIED
    tried = read_json(file) if file.exists() else {}
    step = len(splits) / (len(offered) * len(splits) + 1)
    outcomes = []
    for position, item in enumerate(offered):
        if (key := digest(item.options, ordered=True)) not in tried:
            own_report = part_of(report, position * step, (position + 1) * step)
            tried[key] = _outcome(run, item, number, splits, own_report)
            write_json(file, tried)
        outcomes.append(tried[key])
    scored = [i for i, outcome in enumerate(outcomes) if outcome["score"] is not None]
    if not scored:
        raise EegdlError(
            f"No candidate of the search can be fitted in {fold_name(number)}. The first fails "
            f"with: {outcomes[0]['failed']}"
        )
    best = offered[max(scored, key=lambda i: run.task.sign * outcomes[i]["score"])]
    record = _record(run, best, offered, outcomes)
    record["inner_folds"] = len(splits)
    return Choice(run.variant(best.config), record, len(offered) * step)


def part_of(report: Report | None, start: float, stop: float) -> Report | None:
    """Return a progress report for one part of a task.

    Args:
        report: The report of the whole task, or None.
        start: The share of the task that is done when the part begins.
        stop: The share that is done when it ends.
    """
    return report and (
        lambda stage: report(stage._replace(share=start + stage.share * (stop - start)))
    )


def inner_splits(labels: np.ndarray | None, groups: np.ndarray) -> list[Split]:
    """Return up to five (train, test) positions that divide no group and train on two classes.

    ``labels`` are the class of each trial, or None where a number is predicted.
    """
    from sklearn.model_selection import GroupKFold, StratifiedGroupKFold

    count = min(INNER_FOLDS, len(np.unique(groups)))
    if count < 2:
        return []
    if labels is None:
        return list(GroupKFold(count).split(groups, groups=groups))
    # The splitter wants every class in every fold; rarer ones do not steer it.
    common = np.where(np.bincount(labels)[labels] >= count, labels, np.bincount(labels).argmax())
    splits = StratifiedGroupKFold(count).split(common, common, groups)
    return [(train, test) for train, test in splits if len(test) and len(set(labels[train])) > 1]


def _splits(run: RunFolder, number: int | None, offered: Sequence[Candidate]) -> list[Split]:
    """Divide the training trials that overlap no held-out trial under any candidate's window.

    A test person's calibration trials are too few to judge by, and have no part in the choice.
    """
    fold, task = run.fold(number), run.task
    sides = [fold.train[~is_calibration(run.trials().table, run.config.split, fold)]]
    for item in offered:
        with suppress(EegdlError):  # It fails again when it is tried, and is recorded then.
            sides.append(run.variant(item.config).fold(number).train)
    side = reduce(lambda kept, other: kept[np.isin(kept, other)], sides)
    groups = pd.Series(inner_groups(run.trials().table, side, run.config.split))
    whole = groups.groupby(task.design.units[side]).transform("first").to_numpy()
    splits = inner_splits(task.targets[side] if task.kind == "classification" else None, whole)
    if not splits:
        key = "search" if run.config.search else "model.search"
        raise EegdlError(
            f"{key} holds out whole subjects, sessions, runs or blocks of a fold's training "
            "side, and this one has too few to do that and keep two classes. Add data, choose a "
            f"finer split (such as split.by=block), or remove {key}."
        )
    return [(side[train], side[test]) for train, test in splits]


def _outcome(
    run: RunFolder, item: Candidate, number: int | None, splits: list[Split], report: Report | None
) -> dict[str, Any]:
    """Return a candidate's ``score``, or why it ``failed``."""
    name = item.config.model.name
    shares_steps = run.config.model.name == AUTO and name in MODELS and not is_network(name)
    try:
        predictions = _predict(run.variant(item.config), number, splits, report, shares_steps)
    except ValueError as error:
        if isinstance(error.__cause__, OSError | MemoryError):
            raise  # The machine is at fault, not the candidate.
        return {"score": None, "failed": str(error)}
    if not np.isfinite(predictions.outputs).all():
        return {"score": None, "failed": "It gives NaN for some trials."}
    judge = _pooled_recall if _is_of_options(run) else Task.value
    if np.isnan(score := judge(run.task, predictions)):
        cause = f"The training side does not define {run.task.metric}. Choose another metric."
        return {"score": None, "failed": cause}
    return {"score": score}


def _predict(
    run: RunFolder,
    number: int | None,
    splits: list[Split],
    report: Report | None,
    shares_steps: bool,
) -> Predictions:
    """Cross-validate one candidate within a fold's training side."""
    config, trials, outputs = run.config, run.trials(), []
    validation, seed = run.fold(number).validation, fold_seed(config, number)
    folds = [
        Fold(train[~overlapping(trials, train, test)], validation, test) for train, test in splits
    ]
    if not all(len(fold.train) for fold in folds):
        raise EegdlError("Every training trial overlaps a held-out one.")
    with limit_threads(config.train.threads):
        if shares_steps:
            outputs = list(_shared_scores(config, trials, folds, seed))
        else:
            for done, fold in enumerate(folds):
                own_report = part_of(report, done / len(folds), (done + 1) / len(folds))
                fit = fit_classifier(config, trials, fold, seed, report=own_report)
                outputs.append(fit.classifier.score_trials(trials, fold.test))
    return Predictions.of([fold.test for fold in folds], outputs)


def _shared_scores(
    config: Config, trials: Trials, folds: list[Fold], seed: int
) -> Iterator[np.ndarray]:
    """Score the inner folds of one of ``auto``'s pipelines, which share their label-free steps."""
    from eegdl.models.pipelines.classifier import InnerSplit, PipelineClassifier

    trials = joined_trials(config.data, trials)
    folds = [extended_fold(config.data, trials, fold) for fold in folds]
    table, numeric = trials.table, trials.is_regression
    splits = [
        InnerSplit(
            fold.train, fold.test, inner_groups(table, fold.train, config.split, numeric=numeric)
        )
        for fold in folds
    ]
    return PipelineClassifier(config, Signature.of(trials)).inner_scores(trials, splits, seed)


def _is_of_options(run: RunFolder) -> bool:
    """Say whether ``model.search`` stands alone, which has a measure and a record of its own."""
    return bool(run.config.model.search) and not run.config.search


def _pooled_recall(task: Task, predictions: Predictions) -> float:
    from sklearn.metrics import recall_score

    truth, predicted = task.targets[predictions.rows], predictions.outputs.argmax(axis=1)
    return float(recall_score(truth, predicted, labels=np.unique(truth), average="macro"))


def _record(
    run: RunFolder, best: Candidate, offered: list[Candidate], outcomes: list[dict[str, Any]]
) -> SearchRecord:
    plain = _is_of_options(run)
    prefix, metric = ("model.", "balanced_accuracy") if plain else ("", run.task.metric)

    def named(item: Candidate) -> dict[str, Any]:
        return {key.removeprefix(prefix): value for key, value in item.options.items()}

    rows = [
        {"options": named(item), **outcome, **({metric: outcome["score"]} if plain else {})}
        for item, outcome in zip(offered, outcomes, strict=True)
    ]
    return {"best": named(best), "metric": metric, "candidates": rows}

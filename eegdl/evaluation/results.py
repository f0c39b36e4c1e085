"""Gathering finished folds into ``results.json`` and ``predictions.csv``."""

import platform
from dataclasses import replace
from importlib.metadata import version

import numpy as np
import pandas as pd
from scipy.special import bdtr

from eegdl import __version__
from eegdl.data.trials import IDENTITY
from eegdl.errors import listed
from eegdl.evaluation.metrics import all_metrics, confusion_matrix
from eegdl.evaluation.score import judge
from eegdl.metrics import METRICS, metrics_for
from eegdl.paradigms import paradigm_of
from eegdl.runs.folder import FORMAT_VERSION, RunFolder
from eegdl.runs.records import (
    FoldRecord,
    Metrics,
    PooledRecord,
    Results,
    Score,
    Spread,
    SubjectRecord,
)
from eegdl.schema.base import natural_key
from eegdl.storage import plain
from eegdl.task import Predictions, Task, as_scored

_LIBRARIES = ("torch", "lightning", "numpy", "scipy", "mne", "scikit-learn", "pyriemann")
# From this gain in accuracy on, knowing the subject alone would lift metrics that are pooled.
_SUBJECT_GAIN = 0.05
# From this share of saturated decisions on, their ties cost a ranking metric a point or more.
_SATURATED_SHARE = 0.2


def held_out(run: RunFolder) -> Predictions:
    """Return what each fold's model gave for its test trials."""
    outputs = [run.scores(number)["test"] for number in range(len(run.folds()))]
    return run.task.predictions(run.folds(), outputs)


def run_score(run: RunFolder) -> Score:
    """Score a run whose folds are finished."""
    return judge(run.task, held_out(run))


def _metrics(task: Task, rows: np.ndarray, outputs: np.ndarray) -> dict[str, float]:
    n_units = len(np.unique(task.design.units[rows]))
    return all_metrics(task, task.targets[rows], outputs, n_units)


def _confusion(task: Task, targets: np.ndarray, outputs: np.ndarray) -> np.ndarray | None:
    return None if task.is_regression else confusion_matrix(task, targets, outputs)


def fold_record(run: RunFolder, number: int) -> FoldRecord:
    """Return a finished fold's entry in ``results.json``."""
    task, fold, fit = run.task, run.fold(number), run.fit_record(number)
    scores = {side: as_scored(outputs) for side, outputs in run.scores(number).items()}
    sides = {"train": fold.train, "validation": fold.validation, "test": fold.test}
    metrics = {side: _metrics(task, sides[side], scores[side]) for side in scores}
    record = {
        "fold": number,
        **{
            f"{side}_subjects": sorted(set(task.design.subjects[index]), key=natural_key)
            for side, index in sides.items()
        },
        **{f"n_{side}": len(index) for side, index in sides.items()},
        "n_purged": fold.purged,
        "metrics": metrics["test"],
        "validation_metrics": metrics.get("validation"),
        "confusion": _confusion(task, task.targets[fold.test], scores["test"]),
        "seconds": fit["seconds"],
        "details": fit["details"],
    }
    return plain(record)


def gather_predictions(run: RunFolder) -> pd.DataFrame:
    """Return a row for each test trial of each fold."""
    task, predictions = run.task, held_out(run)
    table = run.trials().table.iloc[predictions.rows][[*IDENTITY, "label"]].reset_index(drop=True)
    table.insert(0, "fold", predictions.folds)
    outputs = predictions.outputs
    if task.is_regression:
        table["predicted"], table["training_mean"] = outputs[:, 0], predictions.means
    else:
        decisions = task.as_one_part(task.targets[predictions.rows], outputs)
        table["predicted"] = np.array(task.classes)[decisions.predicted]
        table[[f"p_{name}" for name in task.classes]] = outputs
    if len(task.unit_targets) < len(task.targets):
        table["unit"] = task.design.units[predictions.rows]
    return table


def _over_folds(metrics: list[Metrics]) -> dict[str, Spread]:
    table = pd.DataFrame(metrics, dtype=float)
    return {name: {"mean": values.mean(), "sd": values.std()} for name, values in table.items()}


def _chance_levels(task: Task, predictions: Predictions, n_units: int) -> dict[str, float]:
    """Return what a model scores that ignores the signal.

    ``accuracy_95`` is what guessing among ``n_units`` exceeds in at most one run of twenty.
    """
    names = metrics_for(task.kind)
    levels = {name: replace(task, metric=name).chance(predictions) for name in names}
    if task.is_regression:
        return levels
    reached = bdtr(np.arange(n_units + 1), n_units, levels["accuracy"]) >= 0.95
    return levels | {"accuracy_95": float(reached.argmax() / n_units)}


def _overall(task: Task, predictions: Predictions) -> dict[str, float]:
    """Return the metrics of the decisions of all folds together.

    Where that would reward a model for knowing who is who, they are means over subjects. Accuracy
    stays pooled, as its chance level allows for that.
    """
    decisions = task.decisions(predictions)
    targets, n_units = decisions.targets, len(np.unique(decisions.units))
    metrics = all_metrics(task, targets, decisions.outputs, n_units)
    if not task.is_regression and task.knows_subjects:
        known = replace(task, metric="accuracy")
        unknown = replace(known, knows_subjects=False)
        if known.chance(predictions) > unknown.chance(predictions) + _SUBJECT_GAIN:
            own = [decisions.parts == part for part in np.unique(decisions.parts)]
            each = pd.DataFrame(all_metrics(task, targets[i], decisions.outputs[i]) for i in own)
            metrics |= each[metrics_for(task.kind)].drop(columns="accuracy").mean().to_dict()
    return metrics


def _pooled(task: Task, predictions: Predictions, n_units: int) -> PooledRecord:
    decisions = task.decisions(predictions)
    record = {
        "metrics": _overall(task, predictions),
        "chance": _chance_levels(task, predictions, n_units),
        "confusion": _confusion(task, decisions.targets, decisions.outputs),
    }
    return plain(record)


def _design_caveats(run: RunFolder, predictions: Predictions, score: Score) -> list[str]:
    """Say where the design, the folds or the outputs limit what the score can tell."""
    task, metric = run.task, METRICS[run.task.metric]
    lone = [n for n, fold in enumerate(run.folds()) if np.ptp(task.targets[fold.test]) == 0]
    undefined = "R² is" if task.is_regression else "kappa, ROC-AUC and the like are"
    certain = np.mean(task.decisions(predictions).outputs.max(axis=1) == 1)
    caveats = [score["untested"]] if "untested" in score else []
    if lone:
        caveats.append(
            f"The test side of fold {listed(lone, 4)} has one label, so {undefined} undefined "
            "there. The score takes the folds together."
        )
    if np.isnan(score["value"]):
        caveats.append(
            f"The test trials do not define the {metric.title}, as no subject is tested on two "
            f"labels. Set metric={task.single_decision_metric}, or test more subjects."
        )
    if metric.uses_ranks and certain >= _SATURATED_SHARE and score["value"] < 1:
        caveats.append(
            f"In {100 * certain:.0f} % of its decisions the model gives a probability of 1. "
            f"The {metric.title} counts those as ties."
        )
    return caveats


def gather_results(run: RunFolder) -> Results:
    """Return the content of ``results.json``, without the controls."""
    trials, task, predictions = run.trials(), run.task, held_out(run)
    folds = [fold_record(run, number) for number in range(len(run.folds()))]
    validation = [fold["validation_metrics"] for fold in folds if fold["validation_metrics"]]
    result, owners = judge(task, predictions), task.design.subjects[predictions.rows]
    overall = _overall(task.per_trial(), predictions)
    if "kappa_se" in overall:
        overall["kappa_se"] = _metrics(task, predictions.rows, predictions.outputs)["kappa_se"]
    counts = [len(trials)] if task.is_regression else np.bincount(task.targets)
    results = {
        "format_version": FORMAT_VERSION,
        "model": run.config.model_title,
        "source": run.config.data.source,
        "scheme": run.config.split.scheme,
        "people": run.config.data.people,
        "task": task.kind,
        "paradigm": paradigm_of(run.config.data, trials.table, trials.classes),
        "score": result,
        "caveats": run.caveats() + _design_caveats(run, predictions, result),
        "warnings": [],
        "classes": task.classes,
        "classes_by_frequency": [task.classes[label] for label in task.by_frequency],
        "channels": trials.channels,
        "sfreq": trials.sfreq,
        "n_trials": len(trials),
        "tiled": trials.table["tiled"].all(),
        "class_counts": dict(zip(task.classes, counts, strict=True)),
        "n_parameters": run.fit_record(0)["n_parameters"],
        "train_seconds": sum(fold["seconds"] for fold in folds),
        "device": run.devices(),
        "metrics": _over_folds([fold["metrics"] for fold in folds]),
        "validation_metrics": _over_folds(validation) if validation else None,
        "overall": overall,
        "chance": _chance_levels(task.per_trial(), predictions, result["n_units"]),
        "confusion": _confusion(task, task.targets[predictions.rows], predictions.outputs),
        "folds": folds,
        "subjects": {
            name: _subject_record(task, predictions.subset(owners == name))
            for name in sorted(set(owners), key=natural_key)
        },
        "controls": {},
        "n_dropped": sum(item["count"] for item in trials.dropped),
        "dropped": trials.dropped,
        "notes": trials.notes,
        "cleaning": [
            {k: v for k, v in record.items() if k != "preview"} for record in trials.cleaning
        ],
        "versions": {
            "eegdl": __version__,
            "python": platform.python_version(),
            **{name: version(name) for name in _LIBRARIES},
        },
        "checksums": trials.checksums,
    }
    if task.unit != "trial":
        results["pooled"] = _pooled(task, predictions, result["n_units"])
    return plain(results)


def _subject_record(task: Task, own: Predictions) -> SubjectRecord:
    metrics = _metrics(task, own.rows, own.outputs)
    return {"n_trials": len(np.unique(own.rows)), "metrics": plain(metrics)}

"""A model's outputs as rows, and their score where the trials have labels."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eegdl.deploy.card import Card
from eegdl.deploy.results import Row, Summary
from eegdl.schema import Config
from eegdl.schema.base import natural_key
from eegdl.storage import plain
from eegdl.task import Predictions, Task

_UNLABELLED = {
    "n_labelled": 0,
    **dict.fromkeys(("accuracy", "chance", "confusion", "score", "metrics", "pooled", "subjects")),
}


def as_row(onset: float, outputs: np.ndarray, card: Card) -> Row:
    """Return one window's ``onset``, what is ``predicted``, and a ``p_<class>`` per class.

    Args:
        onset: The time of the window's cue in seconds.
        outputs: ``(class,)`` probabilities; or ``(1,)``, a number, which is ``predicted`` itself.
        card: The model.
    """
    if card.is_regression:
        return {"onset": round(onset, 6), "predicted": float(outputs[0])}
    shares = {f"p_{name}": float(value) for name, value in zip(card.classes, outputs, strict=True)}
    best = max(card.tie_order, key=outputs.__getitem__)
    return {"onset": round(onset, 6), "predicted": card.classes[best], **shares}


def summarize(
    table: pd.DataFrame, outputs: np.ndarray, card: Card, knows_people: bool = True
) -> Summary:
    """Score a model's outputs on labelled trials.

    Args:
        table: A trial table, which may be empty.
        outputs: ``(trial, class)`` probabilities, or ``(trial, 1)`` numbers.
        card: The model.
        knows_people: False where each recording stands in for a subject.

    Returns:
        ``accuracy``, ``chance``, ``confusion`` and ``metrics``, which count every trial or window;
        and ``score`` and ``pooled``, which count independent units.
    """
    if not len(table):
        return plain(_UNLABELLED)
    from eegdl.evaluation.metrics import all_metrics, confusion_matrix
    from eegdl.evaluation.score import judge

    task, predictions = _task(table.reset_index(drop=True), outputs, card, knows_people)
    outputs = predictions.outputs

    def metrics(rows: np.ndarray) -> dict[str, Any]:
        n_units = len(np.unique(task.design.units[rows]))
        found = all_metrics(task, task.targets[rows], outputs[rows], n_units)
        return {"n_trials": len(rows), "metrics": found}

    owners = task.design.subjects
    summary: dict[str, Any] = {
        "n_labelled": len(outputs),
        "score": judge(task, predictions),
        "metrics": metrics(predictions.rows)["metrics"],
        "subjects": {
            name: metrics(np.flatnonzero(owners == name))
            for name in sorted(set(owners), key=natural_key)
        },
    }
    if task.unit != "trial":
        units = task.decisions(predictions)
        summary["pooled"] = {"metrics": all_metrics(task, units.targets, units.outputs)}
    if not card.is_regression:
        confusion = confusion_matrix(task, task.targets, outputs)
        summary["accuracy"] = confusion.trace() / len(outputs)
        summary["chance"] = confusion.sum(axis=1).max() / len(outputs)
        summary["confusion"] = confusion
    return plain(_UNLABELLED | summary)


def _task(
    table: pd.DataFrame, outputs: np.ndarray, card: Card, knows_people: bool
) -> tuple[Task, Predictions]:
    """Return the task of these trials, which one model predicts as if they were a fold."""
    data = {"source": "files", "people": "known" if knows_people else "unknown"}
    task = Task.of(
        table, card.classes, Config.model_validate({"metric": card.metric, "data": data})
    )
    if card.classes_by_frequency:
        task = replace(task, by_frequency=tuple(card.tie_order))
    predictions = Predictions.of([np.arange(len(table))], [outputs])
    if card.is_regression:
        mean = task.unit_targets.mean() if card.training_mean is None else card.training_mean
        predictions = predictions._replace(means=np.full(len(table), mean))
    if np.isnan(task.value(predictions)):  # As where all trials have one label.
        task = replace(task, metric=task.single_decision_metric)
    return task, predictions

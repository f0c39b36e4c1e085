"""The report's account of how a model did: its scores, learning and outputs, and its search."""

import json
from collections.abc import Mapping
from statistics import mean
from typing import NamedTuple

import numpy as np
from sklearn.metrics import auc, roc_curve

from eegdl.evaluation.finished import Finished, all_curves
from eegdl.metrics import METRICS
from eegdl.reporting.figures import curves, scores
from eegdl.reporting.figures.gallery import Gallery
from eegdl.runs.folder import RunFolder
from eegdl.runs.records import Finding, Results, Score

_MEASURES = {"loss": "Loss", "accuracy": "Accuracy", "mae": "Mean absolute error"}

_MOST_SHOWN = 12


class SubjectScores(NamedTuple):
    """Each subject's value and own chance, and the ends of the axis that shows them."""

    metric: str
    rows: dict[str, tuple[float | None, float | None]]
    ends: tuple[float, float]


def add_score_files(
    gallery: Gallery,
    results: Results,
    controls: dict[str, Finding],
    scale: tuple[float, float],
    subjects: SubjectScores,
) -> None:
    """Add as files what the page draws in HTML, which adapts to its width.

    Args:
        gallery: Where the figures go.
        results: The run's results.
        controls: The findings by title.
        scale: The ends of the controls' axis.
        subjects: Each subject's score.
    """
    classes, unit = results["classes"], results["score"]["unit"]
    if results["confusion"]:
        figure = scores.confusion_figure(classes, results["confusion"])
        gallery.add("confusion", "Confusion matrix of the test trials", figure, copy=True)
    if "pooled" in results and (decisions := results["pooled"]["confusion"]):
        figure = scores.confusion_figure(classes, decisions)
        gallery.add(f"confusion-{unit}s", f"Confusion matrix of the test {unit}s", figure)
    figure = scores.subjects_figure(subjects.rows, subjects.metric, subjects.ends[1])
    is_right_or_wrong = unit == "subject" and results["task"] == "classification"
    title = (
        "Subjects who were classified correctly"
        if is_right_or_wrong
        else "The score of each subject"
    )
    gallery.add("subjects", title, figure)
    if rows := {title: item["score"] for title, item in controls.items() if "score" in item}:
        figure = scores.controls_figure({"The model": results["score"], **rows}, scale)
        gallery.add("controls", "The model and its controls", figure)


def axis_ends(score: Score, controls: dict[str, Finding]) -> tuple[float, float]:
    """Return the ends of the axis on which the model and the controls are shown."""
    shown = [score, *(finding["score"] for finding in controls.values() if "score" in finding)]
    values = [v for item in shown for v in (*(item["interval"] or ()), item["chance"])]
    low, high = METRICS[score["metric"]].bounds
    return max(low, min(0, *values)), high if np.isfinite(high) else 1.1 * max(values) or 1


def by_subject(finished: Finished) -> SubjectScores:
    """Score each tested subject. One who has a single label has no chance level of their own."""
    task, predictions = finished.task, finished.predictions
    values, owners = task.by_subject(predictions), task.design.subjects[predictions.rows]
    alone = not task.design.between_subjects
    rows = {
        name: (
            None if np.isnan(values[name]) else values[name],
            task.chance(predictions.subset(owners == name)) if alone else None,
        )
        for name in finished.results["subjects"]
    }
    shown = [value for row in rows.values() for value in row if value is not None]
    has_unit = METRICS[task.subject_metric].in_target_unit
    ends = (0, 1.05 * max(shown, default=1) or 1) if has_unit else (0, 1)
    return SubjectScores(task.subject_metric, rows, ends)


def learning_images(gallery: Gallery, run: RunFolder) -> dict[str, str]:
    """Draw each measure that a run's networks logged over the epochs."""
    table = all_curves(run)
    if table.empty:
        return {}
    table["fit"] = table.groupby(["fold", "member"]).ngroup().to_numpy()
    return {
        measure: gallery.add(
            f"learning-{measure}",
            f"{title} during training",
            curves.learning_figure(table, measure),
        )
        for measure, title in _MEASURES.items()
        if f"train_{measure}" in table
    }


def outputs_image(gallery: Gallery, run: Finished) -> str:
    """Draw each class against the rest (of two, the rarer alone), or the predicted numbers."""
    task, decisions = run.task, run.task.decisions(run.predictions)
    targets = decisions.targets
    if task.is_regression:
        figure = curves.prediction_figure(targets, decisions.outputs[:, 0], task.classes[0])
        return gallery.add("predictions", f"Predictions for the test {task.unit}s", figure)
    rates, count = {}, len(task.classes)
    # Earlier releases stored no order of frequency, so the tested units are counted too.
    rarest = min(reversed(task.by_frequency), key=lambda label: np.sum(targets == label))
    for label in [rarest] if count == 2 else range(count):
        if np.ptp((targets == label).astype(int)):
            false, true, _ = roc_curve(targets == label, decisions.outputs[:, label])
            rates[task.classes[label]] = (false, true, float(auc(false, true)))
    figure = curves.roc_figure(rates, task.classes)
    return gallery.add("roc", f"ROC curves of the test {task.unit}s", figure)


class Tried(NamedTuple):
    """One candidate over all folds."""

    title: str
    """Its settings, less those that all candidates share."""
    score: float | None
    """The mean over the folds that could fit it."""
    n_chosen: int


class Choice(NamedTuple):
    """The candidates that were chosen most often, of ``n_candidates``, and their inner metric."""

    metric: str
    shown: list[Tried]
    n_candidates: int


def choice_of(results: Results) -> Choice | None:
    """Sum up the folds' searches; None for a run that has none, or that records no scores."""
    searches = [fold["details"].get("search") or {} for fold in results["folds"]]
    if not all("metric" in search and "candidates" in search for search in searches):
        return None
    tried, every = [], [item["options"] for item in searches[0]["candidates"]]
    for outcomes in zip(*(search["candidates"] for search in searches), strict=False):
        options = outcomes[0]["options"]
        scores = [item["score"] for item in outcomes if item.get("score") is not None]
        count = sum(search["best"] == options for search in searches)
        own = {
            key: value
            for key, value in options.items()
            if any(key not in other or other[key] != value for other in every)
        }
        tried.append(Tried(_title(own or options), mean(scores) if scores else None, count))
    tried.sort(key=lambda item: -item.n_chosen)
    return Choice(searches[0]["metric"], tried[:_MOST_SHOWN], len(tried))


def _title(options: Mapping[str, object]) -> str:
    def written(key: str, value: object) -> str:
        text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
        return text if key == "model.name" else f"{key}={text}"

    return " ".join(written(key, value) for key, value in options.items())

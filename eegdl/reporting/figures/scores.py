"""Figures of scores: confusion, paired comparison, learning and ROC curves."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eegdl.evaluation.compare import Comparison
from eegdl.metrics import METRICS
from eegdl.reporting.figures.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PANEL,
    class_colours,
    embedded,
    panel,
    save,
    shortened,
    styled,
)
from eegdl.runs.records import Results
from eegdl.text.wording import heading, named, valued


@styled()
def draw_confusion(results: Results, path: Path) -> None:
    """Write the confusion matrix of ``results.json``, pooled over folds."""
    counts = np.array(results["confusion"])
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    names = [shortened(name, 20) for name in results["classes"]]
    side = min(3.4 + 0.5 * len(names), 16)
    figure = Figure((side + 0.4, side + 0.15 * len(results["caveats"])), layout="constrained")
    axes = figure.subplots()
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), share in np.ndenumerate(shares if len(names) <= 24 else shares[:0]):
        text = f"{counts[row, column]:,}\n{100 * share:.0f} %"
        axes.text(column, row, text, ha="center", va="center", color="w" if share > 0.6 else INK)
    slanted = sum(map(len, names)) > 7 * side
    axes.set_xticks(
        range(len(names)), names, rotation=35 * slanted, ha="right" if slanted else "center"
    )
    axes.set_yticks(range(len(names)), names)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.set(xlabel="predicted", ylabel="true")
    score = results["score"]
    value, chance = named(score["metric"], score["value"]), valued(score["metric"], score["chance"])
    figure.suptitle(f"{shortened(results['model'])}: {value} (chance {chance})", wrap=True)
    save(figure, path, results["caveats"])


@styled()
def draw_pairs(comparison: Comparison, path: Path) -> None:
    """Write the paired plot: a line a subject across the ranked runs, and the runs' scores."""
    runs, metric = comparison["runs"], comparison["metric"]
    scale = 100 if METRICS[metric].in_percent else 1
    height = 4.4 + 0.2 * len(comparison["caveats"])
    figure = Figure((min(max(5, 1.8 + 0.9 * len(runs)), 30), height), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(runs))
    if comparison["subject_metric"] == metric:
        scores = scale * pd.DataFrame([run["subjects"] for run in runs], dtype=float).to_numpy()
        lines = axes.plot(places, scores, ".-", color=GREY, linewidth=0.7, markersize=4, alpha=0.6)
        lines[0].set_label("one subject")
    values = scale * np.array([run["score"]["value"] for run in runs], dtype=float)
    ends = scale * np.array([run["score"]["interval"] or [np.nan] * 2 for run in runs])
    axes.plot(places + 0.1, values, "o", color=BLUE, label="score, 95 % interval")
    axes.vlines(places + 0.1, ends[:, 0], ends[:, 1], BLUE, linewidth=2.5, zorder=3)
    axes.axhline(scale * comparison["chance"], color=INK, linestyle=":", lw=1, label="chance")
    axes.set_xticks(places, [shortened(run["name"]) for run in runs], rotation=25, ha="right")
    axes.set(ylabel=heading(metric), xlim=(-0.4, len(runs) - 0.6))
    figure.legend(loc="outside upper center", ncols=3)
    save(figure, path, comparison["caveats"])


@styled()
def learning_image(curves: pd.DataFrame, measure: str) -> str:
    """Return ``loss`` or ``accuracy`` by ``epoch``: a thin line a ``fit``, and their mean."""
    figure, axes = panel()
    scale = 100 if measure == "accuracy" else 1
    for side, colour in (("train", BLUE), ("validation", ORANGE)):
        if f"{side}_{measure}" in curves:
            fits = scale * curves.pivot_table(f"{side}_{measure}", "epoch", "fit")
            axes.plot(fits.index, fits.iloc[:, :40].to_numpy(), color=colour, lw=0.6, alpha=0.25)
            mean = fits.dropna().mean(axis=1)  # It ends with the first fit that stops early.
            axes.plot(mean, color=colour, lw=2, label=side, marker="." if len(mean) < 3 else "")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.set(xlabel="epoch", ylabel="accuracy %" if measure == "accuracy" else measure)
    axes.legend(loc="lower right" if measure == "accuracy" else "upper right")
    return embedded(figure)


@styled()
def roc_image(
    curves: Mapping[str, tuple[np.ndarray, np.ndarray, float]], classes: Sequence[str]
) -> str:
    """Return ROC curves, given by class as false and true positive rates and their area."""
    figure, axes = panel()
    axes.plot([0, 1], [0, 1], ":", color=GREY)
    colours = dict(zip(classes, class_colours(), strict=False))
    lines = [
        axes.plot(false, true, color=colours[name], linewidth=1.6)[0]
        for name, (false, true, _) in curves.items()
    ]
    if len(curves) <= 8:
        labels = [f"{shortened(name, 16)}, AUC {area:.2f}" for name, (*_, area) in curves.items()]
        axes.legend(lines, [f" {label}" for label in labels], loc="lower right", fontsize=8.5)
    axes.set(
        xlabel="false positive rate", ylabel="true positive rate", ylim=(0, 1.02), xlim=(-0.01, 1)
    )
    return embedded(figure)


@styled()
def prediction_image(targets: np.ndarray, predicted: np.ndarray, name: str) -> str:
    """Return predicted against true numbers, both ``(decision,)``."""
    figure = Figure(PANEL, layout="constrained")
    axes = figure.subplots()
    axes.axline((targets.mean(),) * 2, slope=1, color=GREY, linestyle=":")
    many = len(targets) > 1000
    axes.plot(targets, predicted, ".", color=BLUE, alpha=0.15 if many else 0.6, rasterized=many)
    axes.set(xlabel=f"true {shortened(name)}", ylabel="predicted")
    return embedded(figure)

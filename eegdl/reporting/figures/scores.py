"""Figures of scores: the confusion matrix, the subjects, and models beside one another."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from eegdl.evaluation.compare import Comparison, RankedRun
from eegdl.metrics import METRICS
from eegdl.reporting.figures.style import (
    BLUE,
    FONT_SIZE,
    GREY,
    INK,
    PANEL,
    SMALL_SIZE,
    WIDE,
    board,
    class_colours,
    in_panels,
    panel,
    shortened,
    styled,
    widest,
)
from eegdl.runs.records import Score
from eegdl.text.wording import metric_heading

_MOST_WITH_COUNTS = 24
_MOST_NAMED_SUBJECTS = 30


def axis_factor(metric: str) -> int:
    """Return the factor by which a metric is shown."""
    return 100 if METRICS[metric].in_percent else 1


@styled()
def confusion_figure(classes: Sequence[str], confusion: Sequence[Sequence[int]]) -> Figure:
    """Draw counts ``(true class, predicted class)``, shaded by their share of each true class."""
    counts, names = np.array(confusion), [shortened(name, 20) for name in classes]
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    step = min(max(2.2 / len(names), 0.55), 13.2 / len(names))
    size, side = min(FONT_SIZE, 60 * step), step * len(names)
    longest = widest(names, size)
    upright = longest > step - 0.06
    left, bottom = longest + 0.42, (longest if upright else 0.14) + 0.38
    figure, axes = board((in_panels(left + side + 0.15), bottom + side + 0.06))
    edges = step * np.arange(len(names) + 1)
    middles = edges[:-1] + step / 2
    x, y = (left + middles).tolist(), (bottom + side - middles).tolist()
    axes.pcolormesh(left + edges, bottom + side - edges, shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), share in np.ndenumerate(shares if len(names) <= _MOST_WITH_COUNTS else []):
        text, colour = f"{counts[row, column]:,}\n{100 * share:.0f} %", "w" if share > 0.6 else INK
        axes.text(x[column], y[row], text, ha="center", va="center", color=colour)
    for name, across, up in zip(names, x, y, strict=True):
        axes.text(left - 0.07, up, name, ha="right", va="center", size=size)
        axes.text(
            across, bottom - 0.07, name, ha="center", va="top", size=size, rotation=90 * upright
        )
    axes.text(left + side / 2, 0.1, "predicted", ha="center")
    axes.text(0.15, bottom + side / 2, "true", ha="center", va="center", rotation=90)
    return figure


@styled()
def subjects_figure(
    rows: Mapping[str, tuple[float | None, float | None]], metric: str, top: float
) -> Figure:
    """Draw a bar for each subject's value, and a line at that subject's chance.

    Args:
        rows: Each subject's value and chance level; None where it is not defined.
        metric: A key of ``METRICS``.
        top: The upper end of the axis.
    """
    scale, every = axis_factor(metric), -(-len(rows) // _MOST_NAMED_SUBJECTS)
    values, chances = scale * np.array(list(rows.values()), dtype=float).T
    names = [shortened(name, 16) for name in list(rows)[::every]]
    width, longest = min(in_panels(1 + 0.22 * len(rows)), WIDE[0]), widest(names, SMALL_SIZE)
    upright = longest > (width - 1) / len(names) - 0.04
    bottom = 0.36 + (longest if upright else 0.12)
    figure, axes = panel((width, PANEL[1] - 0.48 + bottom), bottom=bottom)
    places, scored = np.arange(len(rows)), np.isfinite(values)
    bars = [
        [(x - 0.38, 0), (x - 0.38, y), (x + 0.38, y), (x + 0.38, 0)]
        for x, y in zip(places[scored], values[scored], strict=True)
    ]
    axes.add_collection(PolyCollection(bars, fc=BLUE, alpha=0.75, lw=0))
    axes.stairs(chances, np.arange(len(rows) + 1) - 0.5, baseline=None, color=INK, ls=":", lw=1.1)
    for place, name in zip(places[::every], names, strict=True):  # Ticks cost far more than text.
        at = axes.get_xaxis_transform()
        axes.text(
            place,
            -0.03,
            name,
            transform=at,
            ha="center",
            va="top",
            size=SMALL_SIZE,
            rotation=90 * upright,
        )
    lowest = min(0, 1.05 * values[scored].min(initial=0))
    axes.set(xticks=[], xlim=(-0.6, len(rows) - 0.4), ylim=(lowest, scale * top))
    dotted = " (dotted: chance)" * bool(np.isfinite(chances).any())
    some = f", one in {every} named" * (every > 1)
    axes.set(xlabel=f"subject{some}{dotted}", ylabel=metric_heading(metric))
    return figure


@styled()
def controls_figure(scores: Mapping[str, Score], ends: tuple[float, float]) -> Figure:
    """Draw the model's score, which comes first, and those of the controls, between ``ends``."""
    figure, axes = _score_rows(list(scores.items()), top=0.08)
    scale = axis_factor(next(iter(scores.values()))["metric"])
    axes.set_xlim(scale * ends[0], scale * ends[1])
    return figure


@styled()
def pairs_figure(comparison: Comparison) -> Figure:
    """Draw the ranked runs' scores, and a line for each subject across the runs."""
    runs, metric = comparison["runs"], comparison["metric"]
    figure, axes = _score_rows([(run["name"], run["score"]) for run in runs], top=0.35, step=0.55)
    if comparison["subject_metric"] == metric:
        scores = pd.DataFrame([run["subjects"] for run in runs], dtype=float).to_numpy()
        places = np.arange(len(runs)) + 0.14
        style = {"color": GREY, "linewidth": 0.7, "markersize": 4, "alpha": 0.6, "zorder": 1}
        lines = axes.plot(axis_factor(metric) * scores, places, ".-")
        for line in lines:
            line.update(style)
        axes.legend(lines[:1], ["one subject"], loc="lower right", bbox_to_anchor=(1, 1))
    return figure


def _score_rows(
    rows: Sequence[tuple[str, Score]], top: float, step: float = 0.3
) -> tuple[Figure, Axes]:
    """Draw a named row for each score, with its interval and chance."""
    names = [textwrap.fill(shortened(name, 100), 40) for name, _ in rows]
    scores, places = [score for _, score in rows], np.arange(len(rows))
    metric, left = scores[0]["metric"], widest(names) + 0.2
    size = (in_panels(left + 3.0), top + 0.5 + step * len(rows))
    figure, axes = panel(size, left=left, top=top, right=0.25)
    numbers = [[s["value"], s["chance"], *(s["interval"] or [np.nan] * 2)] for s in scores]
    value, chance, low, high = axis_factor(metric) * np.array(numbers, dtype=float).T
    axes.hlines(places, low, high, BLUE, linewidth=4, alpha=0.45)
    axes.plot(value, places, "o", color=BLUE, clip_on=False)
    axes.plot(
        np.repeat(chance, 2),
        np.repeat(places, 2) + np.tile([-0.5, 0.5], len(rows)),
        ":",
        color=INK,
        lw=1.1,
    )
    for place, name in enumerate(names):
        axes.text(
            -0.025, place, name, transform=axes.get_yaxis_transform(), ha="right", va="center"
        )
    axes.set(yticks=[], ylim=(len(rows) - 0.5, -0.5))
    axes.set_xlabel(f"{metric_heading(metric)}, 95 % interval (dotted: chance)")
    return figure, axes


@styled()
def calibration_figure(curves: Sequence[Mapping[int, RankedRun]], metric: str) -> Figure:
    """Draw each curve's runs by their ``split.calibration``; of a lone curve, its subjects too."""
    figure, axes = panel((WIDE[0], 3.4))
    scale = axis_factor(metric)
    for curve, colour in zip(curves, class_colours(), strict=False):
        counts = sorted(curve)
        scores = [curve[count]["score"] for count in counts]
        numbers = [[s["value"], s["chance"], *(s["interval"] or [np.nan] * 2)] for s in scores]
        value, chance, low, high = scale * np.array(numbers, dtype=float).T
        axes.fill_between(counts, low, high, color=colour, alpha=0.15, linewidth=0)
        axes.plot(counts, chance, ":", color=INK, linewidth=1.1)
        name = "mean" if len(curves) == 1 else f"as {shortened(curve[counts[0]]['name'], 40)}"
        axes.plot(counts, value, "o-", color=colour, label=name)
        if len(curves) == 1:
            subjects = pd.DataFrame([curve[count]["subjects"] for count in counts], dtype=float)
            lines = axes.plot(counts, scale * subjects, color=GREY, lw=0.7, alpha=0.6, zorder=1)
            lines[0].set_label("one subject")
    axes.set_xticks(sorted({count for curve in curves for count in curve}))
    axes.set_xlabel("the test person's trials that were learnt from (dotted: chance)")
    axes.set_ylabel(f"{metric_heading(metric)}, 95 % interval")
    axes.legend()
    return figure

"""Curves: by class over time or frequency, over epochs or repetitions, and of the outputs."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eegdl.analysis.class_averages import Averages
from eegdl.reporting.figures.scores import axis_factor
from eegdl.reporting.figures.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PANEL,
    SMALL_SIZE,
    WIDE,
    Size,
    class_colours,
    panel,
    shortened,
    styled,
    widest,
)
from eegdl.text.wording import metric_heading

_MOST_IN_LEGEND = 8
_MOST_FITS = 40


def _class_curves(
    size: Size, averages: Averages, channel: int, shown: np.ndarray
) -> tuple[Figure, Axes]:
    """Draw each class's curve, with the legend above the axes, where it hides nothing."""
    points, few = averages.points[shown], len(averages.means) <= _MOST_IN_LEGEND
    labels = [f" {shortened(name, 16)}" for name in averages.means]
    columns = max(1, int((size[0] - 0.9) / (widest(labels, SMALL_SIZE) + 0.35)))
    top = 0.12 + 0.18 * -(-len(labels) // columns) * few
    figure, axes = panel((size[0], size[1] + top - 0.2), top=top)
    for name, label, colour in zip(averages.means, labels, class_colours(), strict=False):
        mean, margin = averages.means[name][channel, shown], averages.margins[name][channel, shown]
        axes.plot(points, mean, color=colour, linewidth=1.3, label=label)
        if few:
            axes.fill_between(points, mean - margin, mean + margin, color=colour, alpha=0.14, lw=0)
    axes.margins(x=0)
    if few:
        spacing = {"handlelength": 1.2, "handletextpad": 0.2, "columnspacing": 1, "borderpad": 0}
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, **spacing)
    return figure, axes


@styled()
def response_figure(averages: Averages, channel: int) -> Figure:
    """Draw each class's mean response at one of the averages' channels."""
    figure, axes = _class_curves(PANEL, averages, channel, np.ones(len(averages.points), bool))
    axes.axhline(0, color=GREY, linewidth=0.8, zorder=1)
    axes.axvline(0, color=GREY, linewidth=0.8, zorder=1)
    axes.set(
        xlabel="s from the stimulus", ylabel=f"{shortened(averages.channels[channel], 20)}, µV"
    )
    return figure


@styled()
def spectrum_figure(averages: Averages, top: float, flickers: Iterable[float]) -> Figure:
    """Draw each class's spectrum.

    Args:
        averages: The classes' spectra.
        top: The highest frequency shown, in Hz.
        flickers: The frequencies that get a dotted line.
    """
    shown = (averages.points >= 1) & (averages.points <= top)
    figure, axes = _class_curves(WIDE, averages, 0, shown)
    for frequency in flickers:
        axes.axvline(frequency, color=GREY, linestyle=":", linewidth=0.9, zorder=1)
    axes.locator_params(axis="x", nbins=8)
    axes.set(xlabel="Hz", ylabel="dB (1 µV²/Hz)")
    return figure


@styled()
def repetitions_figure(scores: Mapping[int, float], metric: str, chance: float) -> Figure:
    """Draw the metric by the number of trials that are averaged.

    Args:
        scores: The metric's value for each number of trials.
        metric: A key of ``METRICS``.
        chance: Its level without the signal.
    """
    (figure, axes), scale = panel(), axis_factor(metric)
    axes.plot(list(scores), scale * np.array(list(scores.values())), "o-", color=BLUE, markersize=4)
    axes.axhline(scale * chance, color=INK, linestyle=":", linewidth=1)
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.set(xlabel="repetitions averaged", ylabel=metric_heading(metric))
    axes.set_ylim(top=1.02 * scale)
    return figure


@styled()
def learning_figure(curves: pd.DataFrame, measure: str) -> Figure:
    """Draw ``loss``, ``accuracy`` or ``mae`` by ``epoch``: a line a ``fit``, and their mean."""
    figure, axes = panel()
    scale = 100 if measure == "accuracy" else 1
    for side, colour in (("train", BLUE), ("validation", ORANGE)):
        if f"{side}_{measure}" in curves:
            fits = scale * curves.groupby(["epoch", "fit"])[f"{side}_{measure}"].mean().unstack()
            fits = fits.dropna(axis="columns", how="all")
            axes.plot(fits.index, fits.to_numpy()[:, :_MOST_FITS], color=colour, lw=0.6, alpha=0.25)
            mean = fits.dropna().mean(axis=1)  # It ends with the first fit that stops early.
            axes.plot(mean, color=colour, lw=2, label=side, marker="." if len(mean) < 3 else "")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.set(xlabel="epoch", ylabel="accuracy %" if measure == "accuracy" else measure)
    axes.legend(loc="lower right" if measure == "accuracy" else "upper right")
    return figure


@styled()
def roc_figure(
    curves: Mapping[str, tuple[np.ndarray, np.ndarray, float]], classes: Sequence[str]
) -> Figure:
    """Draw ROC curves, given by class as false and true positive rates and their area."""
    figure, axes = panel(left=0.62)
    axes.plot([0, 1], [0, 1], ":", color=GREY)
    colours = dict(zip(classes, class_colours(), strict=False))
    lines = [
        axes.plot(false, true, color=colours[name], linewidth=1.6)[0]
        for name, (false, true, _) in curves.items()
    ]
    if len(curves) <= _MOST_IN_LEGEND:
        labels = [f" {shortened(name, 16)}, AUC {area:.2f}" for name, (*_, area) in curves.items()]
        axes.legend(lines, labels, loc="lower right")
    axes.set(xlabel="false positive rate", xlim=(-0.01, 1), xticks=[0, 0.5, 1])
    axes.set(ylabel="true positive rate", ylim=(0, 1.02), yticks=[0, 0.5, 1])
    return figure


@styled()
def prediction_figure(targets: np.ndarray, predicted: np.ndarray, name: str) -> Figure:
    """Draw predicted against true numbers.

    Args:
        targets: ``(decision,)``: the true numbers.
        predicted: ``(decision,)``.
        name: What the number is.
    """
    figure, axes = panel()
    axes.axline((targets.mean(),) * 2, slope=1, color=GREY, linestyle=":")
    many = len(targets) > 1000
    axes.plot(targets, predicted, ".", color=BLUE, alpha=0.15 if many else 0.6, rasterized=many)
    low, high = np.sort([*axes.get_xlim(), *axes.get_ylim()])[[0, -1]]
    axes.set(xlabel=f"true {shortened(name)}", xlim=(low, high))
    axes.set(ylabel="predicted", ylim=(low, high))
    return figure

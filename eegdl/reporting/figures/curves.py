"""Curves by class over time or frequency, and the score against repetitions."""

from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eegdl.analysis.class_averages import Averages
from eegdl.metrics import METRICS
from eegdl.reporting.figures.style import (
    BLUE,
    GREY,
    INK,
    PANEL,
    class_colours,
    embedded,
    shortened,
    styled,
)
from eegdl.text.wording import heading

_MOST_IN_LEGEND = 8
_WIDE = (5.6, 3.0)


def _draw_classes(axes: Axes, averages: Averages, channel: int, shown: np.ndarray) -> None:
    points, few = averages.points[shown], len(averages.means) <= _MOST_IN_LEGEND
    for (name, curves), colour in zip(averages.means.items(), class_colours(), strict=False):
        mean, margin = curves[channel, shown], averages.margins[name][channel, shown]
        axes.plot(points, mean, color=colour, linewidth=1.3, label=f" {shortened(name, 16)}")
        if few:
            axes.fill_between(points, mean - margin, mean + margin, color=colour, alpha=0.14, lw=0)
    axes.margins(x=0)
    if few:
        axes.legend(fontsize=8.5, ncols=1 + len(averages.means) // 5)


@styled()
def response_image(averages: Averages, channel: int) -> str:
    """Return each class's mean response at one of the averages' channels."""
    figure = Figure(PANEL, layout="constrained")
    axes = figure.subplots()
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.axvline(0, color=GREY, linewidth=0.8)
    _draw_classes(axes, averages, channel, np.ones(len(averages.points), dtype=bool))
    axes.set(xlabel="s from the stimulus", ylabel="µV", title=shortened(averages.channels[channel]))
    return embedded(figure)


@styled()
def spectrum_image(averages: Averages, top: float, marked: Iterable[float]) -> str:
    """Return each class's spectrum up to ``top`` Hz, with a line at each ``marked`` frequency."""
    figure = Figure(_WIDE, layout="constrained")
    axes = figure.subplots()
    for frequency in marked:
        axes.axvline(frequency, color=GREY, linestyle=":", linewidth=0.9)
    _draw_classes(axes, averages, 0, (averages.points >= 1) & (averages.points <= top))
    axes.set(xlabel="Hz", ylabel="dB (1 µV²/Hz)")
    return embedded(figure)


@styled()
def repetitions_image(scores: Mapping[int, float], metric: str, chance: float) -> str:
    """Return the metric by the number of trials that are averaged."""
    figure, scale = Figure(PANEL, layout="constrained"), 100 if METRICS[metric].in_percent else 1
    axes = figure.subplots()
    axes.plot(list(scores), scale * np.array(list(scores.values())), "o-", color=BLUE, markersize=4)
    axes.axhline(scale * chance, color=INK, linestyle=":", linewidth=1)
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.set(xlabel="repetitions averaged", ylabel=heading(metric))
    axes.set_ylim(top=1.02 * scale)
    return embedded(figure)

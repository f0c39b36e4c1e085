"""The score against the number of a new person's trials that were learnt from."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eegdl.evaluation.compare import RankedRun
from eegdl.reporting.figures.scores import axis_factor
from eegdl.reporting.figures.style import GREY, INK, class_colours, panel, shortened, styled
from eegdl.text.wording import metric_heading

_SIZE = (5.2, 3.4)


@styled()
def calibration_figure(curves: Sequence[Mapping[int, RankedRun]], metric: str) -> Figure:
    """Draw each curve's runs by their ``split.calibration``; of a lone curve, its subjects too."""
    figure, axes = panel(_SIZE)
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

"""The scalp plot of changed paths: a head for each class and band."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch

from eegdl.analysis.flow import ALPHA
from eegdl.reporting.figures.scalp import HEAD_RADIUS
from eegdl.signal.positions import scalp_positions
from eegdl.storage import atomic

_MOST_ARROWS = 30
_ROSE, _FELL = "#d55e00", "#0072b2"


def draw_flow(table: pd.DataFrame, channels: Sequence[str], measure: str, path: Path) -> None:
    """Draw the most significant rows of a path table as arrows from source to target."""
    places = _places(channels)
    rows, columns = table["class"].nunique(), table["band"].nunique()
    with rc_context({"text.parse_math": False}), atomic(path) as temporary:
        figure = Figure(figsize=(max(7.5, 4 * columns), 4.2 * rows + 0.8), layout="constrained")
        panels = figure.subplots(rows, columns, squeeze=False).ravel()
        groups = table.groupby(["class", "band"], sort=False)
        for axes, ((name, band), tests) in zip(panels, groups, strict=True):
            changed = tests[tests["p"] < ALPHA]
            _draw_head(axes, places)
            for _, row in changed.nsmallest(_MOST_ARROWS, "p")[::-1].iterrows():
                _draw_path(axes, places, row, directed=measure != "coherence")
            counts = f"{len(changed)} of {len(tests)} changed, {(tests['p_fdr'] < ALPHA).sum()}"
            shown = f"; {_MOST_ARROWS} drawn" if len(changed) > _MOST_ARROWS else ""
            axes.set_title(f"{name}, {band}\n{counts} after correction{shown}", fontsize=10)
        title = measure.upper() if measure in ("pdc", "dtf") else measure.capitalize()
        figure.suptitle(f"{title}: the task against the second before the cue (p < {ALPHA})")
        key = [
            Line2D([], [], color=_ROSE, label="rose"),
            Line2D([], [], color=_FELL, label="fell"),
            Line2D([], [], color="grey", linestyle="--", label="without correction only"),
        ]
        figure.legend(handles=key, loc="outside lower center", ncols=3, frameon=False)
        figure.savefig(temporary, dpi=120)


def _places(channels: Sequence[str]) -> dict[str, np.ndarray]:
    """Channels whose place is unknown stand in a ring outside the head."""
    places = scalp_positions(channels)
    unknown = [name for name in channels if name not in places]
    for number, name in enumerate(unknown):
        angle = 2 * np.pi * (number + 0.5) / len(unknown)
        places[name] = 1.4 * np.array([np.sin(angle), np.cos(angle)])
    return places


def _draw_head(axes: Axes, places: dict[str, np.ndarray]) -> None:
    axes.add_patch(Circle((0, 0), HEAD_RADIUS, fill=False, color="0.6"))
    axes.plot([-0.12, 0, 0.12], HEAD_RADIUS + np.array([0, 0.13, 0]), color="0.6", linewidth=1)
    for name, (x, y) in places.items():
        axes.text(x, y, name, ha="center", va="center", fontsize=8 if len(places) <= 32 else 5.5)
    reach = max(1.35, 0.12 + np.abs(list(places.values())).max())
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set_axis_off()


def _draw_path(axes: Axes, places: dict[str, np.ndarray], row: pd.Series, directed: bool) -> None:
    holds = row["p_fdr"] < ALPHA
    style: dict[str, Any] = {
        "color": _ROSE if row["change"] >= 0 else _FELL,
        "alpha": 0.9 if holds else 0.5,
        "linestyle": "-" if holds else "--",
        "linewidth": 1.4 if holds else 0.8,
    }
    source, target = (tuple(places[row[end]]) for end in ("source", "target"))
    if row["source"] == row["target"]:
        axes.add_patch(Circle(source, 0.12, fill=False, **style))
        return
    arrow = FancyArrowPatch(
        source,
        target,
        arrowstyle="-|>" if directed else "-",
        connectionstyle="arc3,rad=0.12",
        mutation_scale=11,
        shrinkA=7,
        shrinkB=7,
        **style,
    )
    axes.add_patch(arrow)

"""The scalp plot of changed paths: a head for each class and band."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch

from eegdl.analysis.flow import ALPHA
from eegdl.reporting.figures.gallery import Gallery
from eegdl.reporting.figures.scalp import Head
from eegdl.reporting.figures.style import (
    BLUE,
    DENSE_SIZE,
    ORANGE,
    PANEL,
    SMALL_SIZE,
    board,
    shortened,
    styled,
)
from eegdl.signal.positions import scalp_positions

_MOST_ARROWS = 30
_SIDE, _CAPTION, _KEY = 2.9, 0.62, 0.35
_TITLES = {"pdc": "Partial directed coherence", "dtf": "Directed transfer function"}


@styled()
def draw_flow(table: pd.DataFrame, channels: Sequence[str], measure: str, gallery: Gallery) -> None:
    """Draw the most significant rows of a path table as arrows from source to target.

    Args:
        table: What ``path_table`` returns.
        channels: The electrodes' names.
        measure: The name of the connectivity measure.
        gallery: Where the figure goes.
    """
    places = _places(channels)
    rows, columns = table["class"].nunique(), table["band"].nunique()
    width, height = PANEL[0] * columns, (_SIDE + _CAPTION) * rows + _KEY
    figure, axes = board((width, height))
    for number, ((name, band), tests) in enumerate(table.groupby(["class", "band"], sort=False)):
        row, column = divmod(number, columns)
        x, top = width * (column + 0.5) / columns, height - row * (_SIDE + _CAPTION)
        centre = (x, top - _CAPTION - _SIDE / 2)
        head = Head.fitting(axes, centre, _SIDE, np.array(list(places.values())))
        changed = tests[tests["p"] < ALPHA]
        for _, path in changed.nsmallest(_MOST_ARROWS, "p")[::-1].iterrows():
            _draw_path(head, places, path, directed=measure != "coherence")
        size = DENSE_SIZE if len(places) <= 32 else 4.5
        for channel, place in places.items():
            across, up = head.at(place)
            axes.text(across, up, shortened(channel, 6), ha="center", va="center", size=size)
        shown = f", {_MOST_ARROWS} drawn" * (len(changed) > _MOST_ARROWS)
        counts = (
            f"{len(changed):,} of {len(tests):,} changed{shown}\n"
            f"{(tests['p_fdr'] < ALPHA).sum():,} after correction"
        )
        title = f"{shortened(str(name), 20)}, {shortened(str(band), 12)}"
        axes.text(x, top - 0.24, title, ha="center")
        axes.text(x, top - 0.3, counts, ha="center", va="top", size=SMALL_SIZE, color="0.35")
    key = [
        Line2D([], [], color=ORANGE, label="rose"),
        Line2D([], [], color=BLUE, label="fell"),
        Line2D([], [], color="grey", linestyle="--", label="without correction only"),
    ]
    axes.legend(handles=key, loc="lower center", ncols=3, columnspacing=1)
    title = f"{_TITLES.get(measure, measure.capitalize())}: what changes with the task"
    gallery.add("flow", title, figure, copy=True)


def _places(channels: Sequence[str]) -> dict[str, np.ndarray]:
    """Channels whose place is unknown stand in a ring outside the head."""
    places = scalp_positions(channels)
    unknown = [name for name in channels if name not in places]
    for number, name in enumerate(unknown):
        angle = 2 * np.pi * (number + 0.5) / len(unknown)
        places[name] = 1.4 * np.array([np.sin(angle), np.cos(angle)])
    return places


def _draw_path(head: Head, places: dict[str, np.ndarray], row: pd.Series, directed: bool) -> None:
    holds = row["p_fdr"] < ALPHA
    style: dict[str, Any] = {
        "color": ORANGE if row["change"] >= 0 else BLUE,
        "alpha": 0.9 if holds else 0.5,
        "linestyle": "-" if holds else "--",
        "linewidth": 1.2 if holds else 0.7,
    }
    source, target = (tuple(head.at(places[row[end]])) for end in ("source", "target"))
    if row["source"] == row["target"]:
        head.axes.add_artist(Circle(source, 0.12 * head.scale, fill=False, **style))
        return
    arrow = FancyArrowPatch(
        source,
        target,
        arrowstyle="-|>" if directed else "-",
        connectionstyle="arc3,rad=0.12",
        mutation_scale=9,
        shrinkA=6,
        shrinkB=6,
        **style,
    )
    head.axes.add_artist(arrow)

"""The figure of artefact removal: signals before and after."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eegdl.reporting.figures.gallery import Gallery
from eegdl.reporting.figures.style import (
    BLUE,
    DENSE_SIZE,
    FULL_WIDTH,
    ORANGE,
    add_axes,
    shortened,
    styled,
)
from eegdl.text.wording import counted

_MOST_RECORDINGS = 3
_COLOURS = {"before": ORANGE, "after": BLUE}
_TRACE, _SPREAD, _ROW = 2.8, FULL_WIDTH - 2 * 2.8, 2.3


@styled()
def draw_cleaning(records: Sequence[Mapping[str, Any]], gallery: Gallery) -> None:
    """Draw the recordings that lost the most, the median and the least variance."""
    ranked = sorted(records, key=lambda record: -record["variance_removed"])
    shown = np.unique(np.linspace(0, len(ranked) - 1, _MOST_RECORDINGS).round().astype(int))
    n_removed = sum(len(record["removed"]) for record in records)
    title = (
        f"ICA removed {counted(n_removed, 'component')} from {counted(len(records), 'recording')}"
    )
    if len(records) > _MOST_RECORDINGS:
        title += "; here the most, the median and the least changed"
    figure = Figure((2 * _TRACE + _SPREAD, _ROW * len(shown)))
    for row, position in enumerate(shown[::-1]):
        _draw_recording(figure, row * _ROW, ranked[position])
    gallery.add("ica", f"{title}. Signals are shown from 1 to 100 Hz.", figure, copy=True)


def _draw_recording(figure: Figure, bottom: float, record: Mapping[str, Any]) -> None:
    preview = record["preview"]
    traces = [add_axes(figure, (n * _TRACE, bottom, _TRACE, _ROW), top=0.55) for n in range(2)]
    traces[1].sharey(traces[0])
    for number, (axes, role) in enumerate(zip(traces, ("most", "least"), strict=True)):
        for when, colour in _COLOURS.items():
            values = preview[when][number]
            time = np.linspace(0, preview["seconds"], len(values), endpoint=False)
            axes.plot(time, values, color=colour, linewidth=0.8)
        axes.set(xlabel="s", ylabel="µV")
        role = f", {role} changed" if record["removed"] else ""
        axes.set_title(shortened(preview["shown"][number], 12) + role)
    kinds = Counter(component["kind"] for component in record["removed"])
    removed = ", ".join(f"{count} {kind}" for kind, count in kinds.items()) or "none"
    line = (
        f"{shortened(Path(record['recording']).name, 44)}: {removed} of {record['n_components']} "
        f"components, {100 * record['variance_removed']:.0f} % of the variance"
    )
    traces[0].text(-0.36, 1.24, line, transform=traces[0].transAxes, weight="bold")
    _draw_spread(add_axes(figure, (2 * _TRACE, bottom, _SPREAD, _ROW), top=0.55), preview)


def _draw_spread(axes: Axes, preview: Mapping[str, Any]) -> None:
    channels = [shortened(name, 6) for name in preview["channels"]]
    edges, every = np.arange(len(channels) + 1) - 0.5, -(-len(channels) // 32)
    for when, colour in _COLOURS.items():
        axes.stairs(preview[f"sd_{when}"], edges, fill=True, color=colour, label=when)
    axes.set_xticks(
        range(0, len(channels), every), channels[::every], rotation=90, fontsize=DENSE_SIZE
    )
    axes.set(ylabel="SD, µV", xmargin=0.01)
    axes.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0)

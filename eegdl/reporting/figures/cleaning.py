"""The figure of artefact removal: signals before and after."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from eegdl.storage import atomic

_MOST_RECORDINGS = 3
_COLOURS = {"before": "#d55e00", "after": "#0072b2"}


def draw_cleaning(records: Sequence[Mapping[str, Any]], path: Path) -> None:
    """Draw the recordings that lost the most, the median and the least variance."""
    ranked = sorted(records, key=lambda record: -record["variance_removed"])
    shown = np.unique(np.linspace(0, len(ranked) - 1, _MOST_RECORDINGS).round().astype(int))
    n_removed = sum(len(record["removed"]) for record in records)
    title = f"ICA removed {n_removed} component(s) from {len(records)} recording(s)"
    if len(records) > _MOST_RECORDINGS:
        title += "; here the most, the median and the least changed"
    with rc_context({"text.parse_math": False}), atomic(path) as temporary:
        figure = Figure(figsize=(13, 2.7 * len(shown) + 0.4), layout="constrained")
        figure.suptitle(f"{title}. Signals are shown from 1 to 100 Hz.")
        rows = figure.subfigures(len(shown), squeeze=False).ravel()
        for row, position in zip(rows, shown, strict=True):
            _draw_recording(row, ranked[position])
        figure.savefig(temporary, dpi=110)


def _draw_recording(row: SubFigure, record: Mapping[str, Any]) -> None:
    kinds = Counter(component["kind"] for component in record["removed"])
    removed = ", ".join(f"{count} {kind}" for kind, count in kinds.items()) or "none"
    row.suptitle(
        f"{Path(record['recording']).name}: {removed} of {record['n_components']} components, "
        f"{record['variance_removed']:.0%} of the variance",
        fontsize=10,
        fontweight="bold",
    )
    preview = record["preview"]
    *traces, spread = row.subplots(1, 3, width_ratios=[1, 1, 1.5])
    traces[1].sharey(traces[0])
    for number, (axes, role) in enumerate(zip(traces, ("most", "least"), strict=True)):
        for when, colour in _COLOURS.items():
            values = preview[when][number]
            time = np.linspace(0, preview["seconds"], len(values), endpoint=False)
            axes.plot(time, values, color=colour, linewidth=0.8)
        axes.set(xlabel="s", ylabel="µV")
        role = f", {role} changed" if record["removed"] else ""
        axes.set_title(preview["shown"][number] + role, fontsize=9)
    _draw_spread(spread, preview)


def _draw_spread(axes: Axes, preview: Mapping[str, Any]) -> None:
    channels = preview["channels"]
    for when, colour in _COLOURS.items():
        axes.bar(range(len(channels)), preview[f"sd_{when}"], color=colour, label=when)
    size = 7 if len(channels) <= 32 else 5
    axes.set_xticks(range(len(channels)), channels, rotation=90, fontsize=size)
    axes.set(ylabel="SD, µV", xmargin=0.01, ymargin=0.25)
    axes.legend(frameon=False, fontsize=8, ncols=2, loc="upper right")

"""What the trained models lose without a scalp region, a band or a time span."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eegdl.auditing.findings import Loss, Occlusion
from eegdl.metrics import METRICS
from eegdl.reporting.figures.gallery import Gallery
from eegdl.reporting.figures.scalp import Head, draw_key
from eegdl.reporting.figures.style import (
    BLUE,
    GREY,
    PANEL,
    SMALL_SIZE,
    Box,
    add_axes,
    add_board,
    shortened,
    styled,
    widest,
)
from eegdl.signal.positions import scalp_positions

_TITLE = "What the score loses without"


@styled()
def occlusion_images(gallery: Gallery, occlusion: Occlusion | None) -> dict[str, str]:
    """Add the figures of the ``regions``, ``bands`` and ``spans``, and all three side by side.

    Without an occlusion, those of an earlier audit are deleted.
    """
    if not (occlusion and occlusion["possible"]):
        for name in ("audit", *(f"occlusion-{part}" for part in _PANELS)):
            gallery.remove(name)
        return {}
    images, together = {}, Figure((len(_PANELS) * PANEL[0], PANEL[1]))
    for number, (part, (draw, what)) in enumerate(_PANELS.items()):
        figure = Figure(PANEL)
        draw(figure, (0, 0, *PANEL), occlusion)
        draw(together, (number * PANEL[0], 0, *PANEL), occlusion)
        images[part] = gallery.add(f"occlusion-{part}", f"{_TITLE} {what}", figure)
    gallery.add("audit", f"{_TITLE} a scalp region, a band or a time span", together, copy=True)
    return images


def _axis(occlusion: Occlusion) -> tuple[float, str]:
    """Return the factor by which losses are shown, and their label."""
    metric = METRICS[occlusion.get("metric", "accuracy")]
    if metric.in_percent:
        return 100, "points lost"
    return 1, f"{metric.title} {'lost' if metric.sign > 0 else 'added'}"


def _least_range(occlusion: Occlusion) -> float:
    """Return the loss that an axis always reaches. An error has the target's unit, and so none."""
    has_unit = METRICS[occlusion.get("metric", "accuracy")].in_target_unit
    return 0 if has_unit else 0.1 * _axis(occlusion)[0]


def _draw_regions(figure: Figure, cell: Box, occlusion: Occlusion) -> None:
    regions, (scale, label) = occlusion["regions"], _axis(occlusion)
    channels = [name for region in regions for name in region["channels"]]
    places = scalp_positions(channels)
    if len(places) < len(channels):
        names = [shortened(region["name"], 16) for region in regions]
        axes = add_axes(figure, cell, bottom=min(widest(names, SMALL_SIZE), 1.4) + 0.15)
        _draw_losses(axes, occlusion, regions, names, "o")
        axes.tick_params(axis="x", rotation=90)
        return
    losses = scale * np.array([region["loss"] for region in regions])
    limit = max(_least_range(occlusion) / 2, *np.abs(losses)) or 1
    axes, side, points = add_board(figure, cell), cell[3] - 0.1, np.array(list(places.values()))
    head = Head.fitting(axes, (side / 2, cell[3] / 2), side, points)
    groups = [np.array([places[name] for name in region["channels"]]) for region in regions]
    head.fill(groups, losses / limit)
    head.draw_electrodes(points)
    draw_key(axes, side + 0.1, (0.4, cell[3] - 0.65), f"{limit:.{3 if limit > 1 else 2}g}")
    axes.text(side + 0.3, cell[3] - 0.52, textwrap.fill(label, 14), ha="center", size=SMALL_SIZE)


def _draw_bands(figure: Figure, cell: Box, occlusion: Occlusion) -> None:
    axes, bands = add_axes(figure, cell, bottom=0.62), occlusion["bands"]
    _draw_losses(axes, occlusion, bands, ["{:g}–\n{:g}".format(*band["range"]) for band in bands])
    axes.set_xlabel("band removed (Hz)")


def _draw_spans(figure: Figure, cell: Box, occlusion: Occlusion) -> None:
    axes, spans = add_axes(figure, cell, bottom=0.62), occlusion["spans"]
    _draw_losses(axes, occlusion, spans, ["{:.3g}–\n{:.3g}".format(*s["range"]) for s in spans])
    axes.set_xlabel("time span removed (s)")


def _draw_losses(
    axes: Axes, occlusion: Occlusion, parts: Sequence[Loss], names: list[str], style: str = "o-"
) -> None:
    scale, label = _axis(occlusion)
    ends = scale * np.array([part["interval"] or [part["loss"]] * 2 for part in parts])
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.vlines(range(len(parts)), ends[:, 0], ends[:, 1], BLUE, alpha=0.35, linewidth=4)
    axes.plot([scale * part["loss"] for part in parts], style, color=BLUE, markersize=4)
    axes.set_xticks(range(len(parts)), names, size=SMALL_SIZE)
    least = _least_range(occlusion)
    axes.update_datalim([(0, -least / 5), (0, least)])
    axes.autoscale_view()
    axes.set_ylabel(label)


_PANELS = {
    "regions": (_draw_regions, "a scalp region"),
    "bands": (_draw_bands, "a band"),
    "spans": (_draw_spans, "a time span"),
}

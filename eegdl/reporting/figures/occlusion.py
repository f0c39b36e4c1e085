"""What the trained models lose without a scalp region, a band or a time span."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eegdl.reporting.figures.scalp import draw_map
from eegdl.reporting.figures.style import BLUE, GREY, PANEL, embedded, save, shortened, styled
from eegdl.signal.positions import scalp_positions

Record = Mapping[str, Any]


@styled()
def draw_occlusion(audit: Record, path: Path) -> None:
    """Write the scalp map and the two curves of an audit's occlusion."""
    figure = Figure((11, 3.4 + 0.2 * len(audit["caveats"])), layout="constrained")
    panels = figure.subplots(1, 3, gridspec_kw={"wspace": 0.12})
    for axes, (part, draw) in zip(panels, _OCCLUSION.items(), strict=True):
        draw(axes, audit["occlusion"][part])
    figure.suptitle("Accuracy lost without a scalp region, a band or a time span")
    save(figure, path, audit["caveats"])


@styled()
def occlusion_images(occlusion: Record) -> dict[str, str]:
    """Return the images of the ``regions``, ``bands`` and ``spans``."""
    images = {}
    for part, draw in _OCCLUSION.items():
        figure = Figure(PANEL, layout="constrained")
        draw(figure.subplots(), occlusion[part])
        images[part] = embedded(figure)
    return images


def _draw_regions(axes: Axes, regions: Sequence[Record]) -> None:
    pairs = [(name, 100 * region["loss"]) for region in regions for name in region["channels"]]
    if len(scalp_positions([name for name, _ in pairs])) < len(pairs):
        _draw_losses(axes, regions, [shortened(region["name"], 16) for region in regions], "o")
        axes.tick_params(axis="x", rotation=90)
        return
    channels, losses = zip(*pairs, strict=True)
    image = draw_map(axes, channels, np.array(losses), max(5, *np.abs(losses)))
    axes.figure.colorbar(image, ax=axes, shrink=0.8, label="points lost")


def _draw_bands(axes: Axes, bands: Sequence[Record]) -> None:
    _draw_losses(axes, bands, ["{:g}–{:g}".format(*band["range"]) for band in bands])
    axes.set_xlabel("band removed (Hz)")


def _draw_spans(axes: Axes, spans: Sequence[Record]) -> None:
    _draw_losses(axes, spans, ["{:.3g}–\n{:.3g}".format(*span["range"]) for span in spans])
    axes.set_xlabel("time removed (s from the cue)")


def _draw_losses(axes: Axes, parts: Sequence[Record], names: list[str], style: str = "o-") -> None:
    intervals = 100 * np.array([part["interval"] or [part["loss"]] * 2 for part in parts])
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.vlines(range(len(parts)), intervals[:, 0], intervals[:, 1], BLUE, alpha=0.35, linewidth=4)
    axes.plot([100 * part["loss"] for part in parts], style, color=BLUE, markersize=4)
    axes.set_xticks(range(len(parts)), names)
    axes.set(
        ylabel="points lost", ylim=(min(-2, intervals.min() - 1), max(10, intervals.max() + 1))
    )


_OCCLUSION = {"regions": _draw_regions, "bands": _draw_bands, "spans": _draw_spans}

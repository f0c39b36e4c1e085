"""What the trained models lose without a scalp region, a band or a time span."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eegdl.auditing.findings import Audit, Loss, Occlusion
from eegdl.metrics import METRICS
from eegdl.reporting.figures.scalp import draw_map
from eegdl.reporting.figures.style import BLUE, GREY, PANEL, embedded, save, shortened, styled
from eegdl.signal.positions import scalp_positions


@styled()
def draw_occlusion(audit: Audit, path: Path) -> None:
    """Write the scalp map and the two curves of an audit's occlusion."""
    figure = Figure((11, 3.4 + 0.2 * len(audit["caveats"])), layout="constrained")
    panels = figure.subplots(1, 3, gridspec_kw={"wspace": 0.12})
    for axes, draw in zip(panels, _PANELS.values(), strict=True):
        draw(axes, audit["occlusion"])
    figure.suptitle("What the score loses without a scalp region, a band or a time span")
    save(figure, path, audit["caveats"])


@styled()
def occlusion_images(occlusion: Occlusion) -> dict[str, str]:
    """Return the images of the ``regions``, ``bands`` and ``spans``."""
    images = {}
    for part, draw in _PANELS.items():
        figure = Figure(PANEL, layout="constrained")
        draw(figure.subplots(), occlusion)
        images[part] = embedded(figure)
    return images


def _axis(occlusion: Occlusion) -> tuple[float, str]:
    """Return the factor by which losses are shown, and their label."""
    metric = METRICS[occlusion.get("metric", "accuracy")]
    if metric.in_percent:
        return 100, "points lost"
    return 1, f"{metric.title} {'lost' if metric.sign > 0 else 'added'}"


def _draw_regions(axes: Axes, occlusion: Occlusion) -> None:
    regions, (scale, label) = occlusion["regions"], _axis(occlusion)
    losses = {name: scale * region["loss"] for region in regions for name in region["channels"]}
    if len(scalp_positions(list(losses))) < len(losses):
        names = [shortened(region["name"], 16) for region in regions]
        _draw_losses(axes, occlusion, regions, names, "o")
        axes.tick_params(axis="x", rotation=90)
        return
    values = np.array(list(losses.values()))
    colours = draw_map(axes, list(losses), values, max(0.05 * scale, *np.abs(values)))
    axes.figure.colorbar(colours, ax=axes, shrink=0.8, label=label)


def _draw_bands(axes: Axes, occlusion: Occlusion) -> None:
    bands = occlusion["bands"]
    _draw_losses(axes, occlusion, bands, ["{:g}–{:g}".format(*band["range"]) for band in bands])
    axes.set_xlabel("band removed (Hz)")


def _draw_spans(axes: Axes, occlusion: Occlusion) -> None:
    spans = occlusion["spans"]
    _draw_losses(axes, occlusion, spans, ["{:.3g}–\n{:.3g}".format(*s["range"]) for s in spans])
    axes.set_xlabel("time removed (s from the cue)")


def _draw_losses(
    axes: Axes, occlusion: Occlusion, parts: Sequence[Loss], names: list[str], style: str = "o-"
) -> None:
    scale, label = _axis(occlusion)
    ends = scale * np.array([part["interval"] or [part["loss"]] * 2 for part in parts])
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.vlines(range(len(parts)), ends[:, 0], ends[:, 1], BLUE, alpha=0.35, linewidth=4)
    axes.plot([scale * part["loss"] for part in parts], style, color=BLUE, markersize=4)
    axes.set_xticks(range(len(parts)), names)
    axes.update_datalim([(0, -0.02 * scale), (0, 0.1 * scale)])
    axes.autoscale_view()
    axes.set_ylabel(label)


_PANELS = {"regions": _draw_regions, "bands": _draw_bands, "spans": _draw_spans}

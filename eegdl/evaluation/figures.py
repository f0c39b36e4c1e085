"""Figures: PNG files for the run folder, and SVG images for the report."""

import base64
import io
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eegdl.evaluation.scalp import draw_map, position
from eegdl.evaluation.wording import percent
from eegdl.storage import atomic

Record = Mapping[str, Any]

_BLUE, _ORANGE, _GREY, _INK = "#2563a8", "#c2571a", "#9aa3ae", "#1c2430"
_STYLE: Any = {
    "font.size": 9.5,
    "font.family": "sans-serif",
    "text.parse_math": False,  # Dollar signs in a name are text.
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _GREY,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "eegdl",
    "svg.image_inline": True,
}
_PANEL = (3.7, 2.8)
_PANEL_AXES = (0.16, 0.17, 0.81, 0.79)


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        yield


def _short(name: str, most: int = 28) -> str:
    """Return one printable line, cut in the middle, as names often differ at their ends."""
    line = "".join(letter if letter.isprintable() else " " for letter in name)
    return line if len(line) <= most else f"{line[: most // 2 - 1]}…{line[-most // 2 :]}"


def _save(figure: Figure, path: Path, caveats: Sequence[str]) -> None:
    """Write a PNG file, with the caveats beneath everything else."""
    if caveats:
        width = round(figure.get_figwidth() * 15)
        lines = [line for caveat in caveats for line in textwrap.wrap(caveat, width)]
        figure.supxlabel("\n".join(lines), fontsize=8, color=_ORANGE)
    with atomic(path) as temporary:
        figure.savefig(temporary, format="png", dpi=150)


def _embedded(figure: Figure) -> str:
    """Return the address of an SVG image that holds the image itself."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Type"]))
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _panel() -> tuple[Figure, Axes]:
    figure = Figure(_PANEL)
    return figure, figure.add_axes(_PANEL_AXES)


@_styled()
def draw_confusion(results: Record, path: Path) -> None:
    """Write the confusion matrix of ``results.json``, pooled over folds."""
    counts = np.array(results["confusion"])
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    names = [_short(name, 20) for name in results["classes"]]
    side = min(3.4 + 0.5 * len(names), 16)
    figure = Figure((side + 0.4, side + 0.15 * len(results["caveats"])), layout="constrained")
    axes = figure.subplots()
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), share in np.ndenumerate(shares if len(names) <= 24 else shares[:0]):
        text = f"{counts[row, column]:,}\n{100 * share:.0f} %"
        axes.text(column, row, text, ha="center", va="center", color="w" if share > 0.6 else _INK)
    slanted = sum(map(len, names)) > 7 * side
    axes.set_xticks(
        range(len(names)), names, rotation=35 * slanted, ha="right" if slanted else "center"
    )
    axes.set_yticks(range(len(names)), names)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.set(xlabel="predicted", ylabel="true")
    accuracy, chance = results["metrics"]["accuracy"]["mean"], results["chance"]["accuracy"]
    figure.suptitle(f"{_short(results['model'])}: {percent(accuracy)} (chance {percent(chance)})")
    _save(figure, path, results["caveats"])


@_styled()
def draw_pairs(comparison: Record, path: Path) -> None:
    """Write the paired plot: a line a subject across the ranked runs, and their means."""
    runs = comparison["runs"]
    scores = 100 * pd.DataFrame([run["subjects"] for run in runs]).to_numpy()
    height = 4.4 + 0.2 * len(comparison["caveats"])
    figure = Figure((min(max(5, 1.8 + 0.9 * len(runs)), 30), height), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(runs))
    lines = axes.plot(places, scores, ".-", color=_GREY, linewidth=0.7, markersize=4, alpha=0.6)
    beside, intervals = places + 0.1, 100 * np.array([run["interval"] for run in runs])
    means = axes.plot(beside, [100 * run["accuracy"] for run in runs], "o", color=_BLUE)
    axes.vlines(beside, intervals[:, 0], intervals[:, 1], _BLUE, linewidth=2.5, zorder=3)
    chance = axes.axhline(100 * comparison["chance"], color=_INK, linestyle=":", linewidth=1)
    axes.set_xticks(places, [_short(run["name"]) for run in runs], rotation=25, ha="right")
    axes.set(ylabel="accuracy %", xlim=(-0.4, len(runs) - 0.6))
    labels = ["one subject", "mean, 95 % interval", "chance"]
    figure.legend([lines[0], means[0], chance], labels, loc="outside upper center", ncols=3)
    _save(figure, path, comparison["caveats"])


@_styled()
def draw_occlusion(audit: Record, path: Path) -> None:
    """Write the scalp map and the two curves of an audit's occlusion."""
    figure = Figure((11, 3.4 + 0.2 * len(audit["caveats"])), layout="constrained")
    panels = figure.subplots(1, 3, gridspec_kw={"wspace": 0.12})
    for axes, (part, draw) in zip(panels, _OCCLUSION.items(), strict=True):
        draw(axes, audit["occlusion"][part])
    figure.suptitle("Accuracy lost without a scalp region, a band or a time span")
    _save(figure, path, audit["caveats"])


@_styled()
def occlusion_images(occlusion: Record) -> dict[str, str]:
    """Return the images of the ``regions``, ``bands`` and ``spans``."""
    images = {}
    for part, draw in _OCCLUSION.items():
        figure = Figure(_PANEL, layout="constrained")
        draw(figure.subplots(), occlusion[part])
        images[part] = _embedded(figure)
    return images


def _draw_regions(axes: Axes, regions: Sequence[Record]) -> None:
    pairs = [(name, 100 * region["loss"]) for region in regions for name in region["channels"]]
    if not all(position(name) for name, _ in pairs):
        _draw_losses(axes, regions, [_short(region["name"], 16) for region in regions], "o")
        axes.tick_params(axis="x", rotation=90)
        return
    channels, losses = zip(*pairs, strict=True)
    image = draw_map(axes, channels, np.array(losses), max(5, *np.abs(losses)), smooth=False)
    axes.figure.colorbar(image, ax=axes, shrink=0.8, label="points lost")


def _draw_bands(axes: Axes, bands: Sequence[Record]) -> None:
    _draw_losses(axes, bands, ["{:g}–{:g}".format(*band["range"]) for band in bands])
    axes.set_xlabel("band removed (Hz)")


def _draw_spans(axes: Axes, spans: Sequence[Record]) -> None:
    _draw_losses(axes, spans, ["{:.3g}–\n{:.3g}".format(*span["range"]) for span in spans])
    axes.set_xlabel("time removed (s from the cue)")


def _draw_losses(axes: Axes, parts: Sequence[Record], names: list[str], style: str = "o-") -> None:
    intervals = 100 * np.array([part["interval"] or [part["loss"]] * 2 for part in parts])
    axes.axhline(0, color=_GREY, linewidth=0.8)
    axes.vlines(range(len(parts)), intervals[:, 0], intervals[:, 1], _BLUE, alpha=0.35, linewidth=4)
    axes.plot([100 * part["loss"] for part in parts], style, color=_BLUE, markersize=4)
    axes.set_xticks(range(len(parts)), names)
    axes.set(
        ylabel="points lost", ylim=(min(-2, intervals.min() - 1), max(10, intervals.max() + 1))
    )


_OCCLUSION = {"regions": _draw_regions, "bands": _draw_bands, "spans": _draw_spans}


@_styled()
def learning_image(curves: pd.DataFrame, measure: str) -> str:
    """Return ``loss`` or ``accuracy`` by ``epoch``: a thin line a ``fit``, and their mean."""
    figure, axes = _panel()
    scale = 100 if measure == "accuracy" else 1
    for side, colour in (("train", _BLUE), ("validation", _ORANGE)):
        if f"{side}_{measure}" in curves:
            fits = scale * curves.pivot_table(f"{side}_{measure}", "epoch", "fit")
            axes.plot(fits.index, fits.iloc[:, :40].to_numpy(), color=colour, lw=0.6, alpha=0.25)
            mean = fits.dropna().mean(axis=1)  # It ends with the first fit that stops early.
            axes.plot(mean, color=colour, lw=2, label=side, marker="." if len(mean) < 3 else "")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.set(xlabel="epoch", ylabel="accuracy %" if measure == "accuracy" else measure)
    axes.legend(loc="lower right" if measure == "accuracy" else "upper right")
    return _embedded(figure)


@_styled()
def roc_image(curves: Mapping[str, tuple[np.ndarray, np.ndarray, float]]) -> str:
    """Return ROC curves, given by class as false and true positive rates and their area."""
    figure, axes = _panel()
    axes.plot([0, 1], [0, 1], ":", color=_GREY)
    colours = [_BLUE, _ORANGE, "C2", *(f"C{i + 4}" for i in range(len(curves)))]
    lines = [
        axes.plot(false, true, color=colour, linewidth=1.6)[0]
        for (false, true, _), colour in zip(curves.values(), colours, strict=False)
    ]
    if len(curves) <= 8:
        labels = [f"{_short(name, 16)}, AUC {area:.2f}" for name, (*_, area) in curves.items()]
        axes.legend(lines, [f" {label}" for label in labels], loc="lower right", fontsize=8.5)
    axes.set(
        xlabel="false positive rate", ylabel="true positive rate", ylim=(0, 1.02), xlim=(-0.01, 1)
    )
    return _embedded(figure)


@_styled()
def rhythm_image(channels: Sequence[str], changes: Mapping[str, np.ndarray], limit: float) -> str:
    """Return a scalp map for each band's change in power ``(channel,)``, in per cent."""
    figure = Figure((4.3, 2.1))
    width = 0.8 / len(changes)
    for number, (band, values) in enumerate(changes.items()):
        axes = figure.add_axes((number * width, 0, width, 0.86))
        image = draw_map(axes, channels, values, limit)
        axes.set_title(band, y=1, pad=2)
    bar = figure.add_axes((0.82, 0.1, 0.025, 0.68))
    figure.colorbar(image, bar).set_ticks(
        [-limit, 0, limit], labels=[f"−{limit:g} %", "0", f"+{limit:g} %"]
    )
    return _embedded(figure)

"""The look that all figures share. Layouts are fixed, in inches, as solving for one is slow."""

import itertools
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font

from eegdl.text.wording import one_line

BLUE, ORANGE, GREY, INK = "#2563a8", "#c2571a", "#9aa3ae", "#1c2430"
TITLE_SIZE, FONT_SIZE, SMALL_SIZE, DENSE_SIZE = 10.5, 9.5, 8.0, 7.0
"""The points of titles, of text, of legends and notes, and of the names of many channels."""
_STYLE: Any = {
    "font.size": FONT_SIZE,
    "font.family": "sans-serif",
    "text.parse_math": False,  # Dollar signs in a name are text.
    "text.usetex": False,
    "text.hinting": "none",
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.limits": (-3, 4),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.titlesize": FONT_SIZE,
    "axes.titley": 1.0,
    "legend.frameon": False,
    "legend.fontsize": SMALL_SIZE,
    "svg.fonttype": "none",
    "svg.hashsalt": "eegdl",
    "svg.image_inline": True,
}
PANEL = (3.7, 2.8)
"""A plot's inches. Every figure is a whole number of panels wide, and pages show it unscaled."""
WIDE, FULL_WIDTH = (2 * PANEL[0], PANEL[1]), 3 * PANEL[0]

Size = tuple[float, float]
Box = tuple[float, float, float, float]
"""Left, bottom, width and height in inches."""


@contextmanager
def styled() -> Iterator[None]:
    """Set the style, within which a figure must be both built and rendered."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        yield


def in_panels(inches: float) -> float:
    """Round a width up to a whole number of panels."""
    return PANEL[0] * math.ceil(inches / PANEL[0] - 1e-9)


def shortened(name: str, most: int = 28) -> str:
    """Return one printable line, cut in the middle, as names often differ at their ends."""
    line = one_line(name)
    return line if len(line) <= most else f"{line[: most // 2 - 1]}…{line[-most // 2 :]}"


def widest(texts: Iterable[str], size: float = FONT_SIZE) -> float:
    """Return the inches that the longest line takes at a font size in points."""
    lines = (line for text in texts for line in text.splitlines())
    return max((sum(map(_advance, line)) for line in lines), default=0) * size / 72


@cache
def _advance(letter: str) -> float:
    """Return a letter's width as a share of the font size. Measuring whole lines is slow."""
    font = get_font(findfont(FontProperties(family=["sans-serif"])))
    if not font.get_char_index(ord(letter)):
        return 1.2  # As in Chinese: the PNG has a box, and a viewer of the SVG finds another font.
    font.set_size(100, 72)
    return font.load_char(ord(letter)).linearHoriAdvance / 65536 / 100


def add_axes(
    figure: Figure,
    cell: Box,
    left: float = 0.76,
    bottom: float = 0.48,
    top: float = 0.2,
    right: float = 0.2,
) -> Axes:
    """Add axes inside a cell, with room around them for ticks and labels.

    Args:
        figure: The figure to add them to.
        cell: The part of it that they and their labels fill.
        left: The inches between the cell's left edge and the axes.
        bottom: The same below.
        top: The same above.
        right: The same on the right.
    """
    width, height = cell[2] - left - right, cell[3] - bottom - top
    across, up = figure.get_size_inches()
    axes = figure.add_axes(
        ((cell[0] + left) / across, (cell[1] + bottom) / up, width / across, height / up)
    )
    axes.xaxis.set_label_coords(0.5, (0.2 - bottom) / height)
    axes.yaxis.set_label_coords((0.18 - left) / width, 0.5)
    axes.locator_params(nbins=5)
    return axes


def add_board(figure: Figure, cell: Box) -> Axes:
    """Add bare axes to draw on, whose coordinates are inches from the cell's lower left corner."""
    axes = add_axes(figure, cell, 0, 0, 0, 0)
    axes.set_axis_off()
    axes.axis((0, cell[2], 0, cell[3]))
    return axes


def panel(size: Size = PANEL, **margins: float) -> tuple[Figure, Axes]:
    """Return a figure with one pair of axes."""
    figure = Figure(size)
    return figure, add_axes(figure, (0, 0, *size), **margins)


def board(size: Size) -> tuple[Figure, Axes]:
    """Return a figure that is one board."""
    figure = Figure(size)
    return figure, add_board(figure, (0, 0, *size))


def class_colours() -> Iterator[str]:
    """Yield a colour for each class, the same in every figure."""
    return itertools.cycle([BLUE, ORANGE, "C2", "C4", "C5", "C6", "C8", "C9", "C3", "C7"])

"""The look that all figures share, and how one is saved or embedded."""

import base64
import io
import itertools
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eegdl.storage import atomic

BLUE, ORANGE, GREY, INK = "#2563a8", "#c2571a", "#9aa3ae", "#1c2430"
_STYLE: Any = {
    "font.size": 9.5,
    "font.family": "sans-serif",
    "text.parse_math": False,  # Dollar signs in a name are text.
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "eegdl",
    "svg.image_inline": True,
}
PANEL = (3.7, 2.8)
_PANEL_AXES = (0.16, 0.17, 0.81, 0.79)


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        yield


def shortened(name: str, most: int = 28) -> str:
    """Return one printable line, cut in the middle, as names often differ at their ends."""
    line = "".join(letter if letter.isprintable() else " " for letter in name)
    return line if len(line) <= most else f"{line[: most // 2 - 1]}…{line[-most // 2 :]}"


def save(figure: Figure, path: Path, caveats: Sequence[str]) -> None:
    """Write a PNG file, with the caveats beneath everything else."""
    if caveats:
        width = round(figure.get_figwidth() * 15)
        lines = [line for caveat in caveats for line in textwrap.wrap(caveat, width)]
        figure.supxlabel("\n".join(lines), fontsize=8, color=ORANGE)
    with atomic(path) as temporary:
        figure.savefig(temporary, format="png", dpi=150)


def embedded(figure: Figure) -> str:
    """Return the address of an SVG image that holds the image itself."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Type"]))
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def panel() -> tuple[Figure, Axes]:
    figure = Figure(PANEL)
    return figure, figure.add_axes(_PANEL_AXES)


def class_colours() -> Iterator[str]:
    """Yield a colour for each class, the same in every figure."""
    return itertools.cycle([BLUE, ORANGE, "C2", "C4", "C5", "C6", "C8", "C9", "C3", "C7"])

"""How a figure becomes a PNG file, an SVG file and an image in a page."""

import base64
import io
import re
import struct
import textwrap
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from eegdl.reporting.figures.style import (
    INK,
    ORANGE,
    SMALL_SIZE,
    TITLE_SIZE,
    shortened,
    styled,
    widest,
)
from eegdl.storage import atomic

DPI = 300
FOLDER = "figures"
_MARGIN = 0.08
_LINE = 1.3 / 72
"""Inches that a line takes for each point of its font size."""
_SVG_SIZE = re.compile(rb'height="[\d.]+pt" viewBox="[^"]*"')


@dataclass(frozen=True)
class Gallery:
    """The figures of one result, which go into ``figures/`` in its folder."""

    folder: Path | None = None
    """None writes no files."""
    subtitle: str = ""
    """What the figures are of."""
    caveats: Sequence[str] = ()

    @styled()
    def add(self, name: str, title: str, figure: Figure, copy: bool = False) -> str:
        """Write a figure with its title and the caveats, and return the address of its image.

        That image shows the plot alone, as a page has its own captions.

        Args:
            name: The files' name, without its ending.
            title: What stands above the plot in the files.
            figure: The plot.
            copy: Also put the PNG into the result's folder itself.
        """
        width, height = figure.get_size_inches()
        above = self._frame(figure, title) if self.folder else 0
        svg = _as_svg(figure)
        if self.folder:
            png, stem = _as_png(figure), self.folder / FOLDER / name
            _write(Path(f"{stem}.svg"), svg)
            _write(Path(f"{stem}.png"), png)
            if copy:
                _write(self.folder / f"{name}.png", png)
        view = (
            f'height="{72 * height:g}pt" viewBox="0 {72 * above:g} {72 * width:g} {72 * height:g}"'
        )
        return address(_SVG_SIZE.sub(view.encode(), svg, count=1))

    def remove(self, name: str) -> None:
        """Delete a figure that does not hold any more."""
        if self.folder:
            for file in (f"{FOLDER}/{name}.png", f"{FOLDER}/{name}.svg", f"{name}.png"):
                (self.folder / file).unlink(missing_ok=True)

    def _frame(self, figure: Figure, title: str) -> float:
        """Make the figure taller for its title and the caveats; return the inches added above."""
        width, height = figure.get_size_inches()
        heading = _wrapped([title], width, TITLE_SIZE)
        subtitle = _wrapped([self.subtitle], width, SMALL_SIZE)
        caveats = _wrapped(self.caveats, width, SMALL_SIZE)
        lead = _MARGIN + TITLE_SIZE * _LINE * len(heading)
        above = lead + SMALL_SIZE * _LINE * len(subtitle) + _MARGIN / 2
        below = SMALL_SIZE * _LINE * len(caveats) + _MARGIN * bool(caveats)
        total = above + height + below
        figure.set_size_inches(width, total)
        for axes in figure.axes:
            left, bottom, across, up = axes.get_position(original=True).bounds
            axes.set_position(
                (left, (below + bottom * height) / total, across, up * height / total)
            )
        blocks = (
            (heading, total - _MARGIN, TITLE_SIZE, INK),
            (subtitle, total - lead, SMALL_SIZE, "#5b6573"),
            (caveats, below, SMALL_SIZE, ORANGE),
        )
        for lines, top, size, colour in blocks:
            for number, line in enumerate(lines):
                level = (top - size * _LINE * (number + 0.75)) / total
                figure.text(_MARGIN / width, level, line, size=size, color=colour)
        return above


def address(image: bytes, kind: str = "svg+xml") -> str:
    """Return an address that holds the image itself."""
    return f"data:image/{kind};base64,{base64.b64encode(image).decode()}"


def _wrapped(texts: Sequence[str], inches: float, size: float) -> list[str]:
    room, lines = inches - 2 * _MARGIN, []
    for text in (shortened(text, 1000) for text in texts if text):
        own, most = [text], len(text)
        while (needed := widest(own, size)) > room:
            most = min(most - 1, int(max(map(len, own)) * room / needed))
            own = textwrap.wrap(text, most)
        lines += own
    return lines


def _write(path: Path, content: bytes) -> None:
    with atomic(path) as temporary:
        temporary.write_bytes(content)


def _as_svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.set_dpi(DPI)  # That of the parts that are rasterized.
    FigureCanvasSVG(figure).print_svg(buffer, metadata=dict.fromkeys(["Date", "Creator", "Type"]))
    return buffer.getvalue()


def _as_png(figure: Figure) -> bytes:
    """Encode the rows unfiltered: Pillow's search for a filter takes as long as the drawing."""
    figure.set_dpi(DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    height, width, _ = pixels.shape
    rows = np.zeros((height, 1 + 4 * width), np.uint8)
    rows[:, 1:] = pixels.reshape(height, -1)
    per_metre = round(DPI / 0.0254)
    chunks = (
        b"IHDR" + struct.pack(">2I5B", width, height, 8, 6, 0, 0, 0),
        b"pHYs" + struct.pack(">2IB", per_metre, per_metre, 1),
        b"IDAT" + zlib.compress(rows.data, 1),
        b"IEND",
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )

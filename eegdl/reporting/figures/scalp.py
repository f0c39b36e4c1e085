"""Values over the scalp. Heads are drawn on a board, whose coordinates are inches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from scipy.interpolate import RBFInterpolator
from scipy.spatial import ConvexHull

from eegdl.reporting.figures.style import PANEL, SMALL_SIZE, board, styled
from eegdl.signal.positions import scalp_positions

_HEAD_RADIUS = 1.2
"""In the units of ``scalp_positions``."""
_NOSE = np.array([[np.nan, np.nan], [-0.13, 0.993], [0, 1.12], [0.13, 0.993]])
_ANGLES = np.linspace(0, 2 * np.pi, 73)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_COLOURS = colormaps["RdBu_r"].resampled(15)
_FEWEST_FOR_A_FIELD = 8
_KEY_WIDTH = 0.75
_AROUND = 0.16
"""How far colour reaches beyond an electrode."""


@dataclass(frozen=True)
class Head:
    """A head seen from above, with the nose up."""

    axes: Axes
    centre: tuple[float, float]
    scale: float
    """Inches for one unit of ``scalp_positions``."""

    @classmethod
    def fitting(
        cls, axes: Axes, centre: tuple[float, float], side: float, places: np.ndarray
    ) -> "Head":
        """Draw the outline of a head, so that it and its electrodes fit a square.

        Args:
            axes: A board.
            centre: The middle of the square, in inches.
            side: Its length in inches.
            places: ``(electrode, 2)``, from ``scalp_positions``.
        """
        head = cls(axes, centre, side / 2 / max(1.38, np.abs(places).max() + 1.5 * _AROUND))
        outline = head.at(_HEAD_RADIUS * np.vstack([_CIRCLE, _NOSE]))
        axes.plot(*outline.T, color="0.45", linewidth=0.9)
        return head

    def at(self, places: np.ndarray) -> np.ndarray:
        """Return scalp positions ``(..., 2)`` in inches."""
        return self.centre + self.scale * places

    def draw_electrodes(self, places: np.ndarray) -> None:
        """Draw a dot for each electrode."""
        self.axes.plot(*self.at(places).T, "o", color="0.15", markersize=1.3, mew=0)

    def fill(self, groups: Sequence[np.ndarray], shares: np.ndarray) -> None:
        """Colour a rounded patch around each group ``(electrode, 2)``, by a share from -1 to 1."""
        places = np.vstack(groups)
        gaps = np.linalg.norm(places[:, None] - places, axis=-1)
        reach = float(np.clip(0.48 * gaps[gaps > 0].min(initial=1), 0.06, _AROUND))
        patches = [self.at(_around(group, reach)) for group in groups]
        colours = _COLOURS((shares + 1) / 2)
        self.axes.add_collection(PolyCollection(patches, fc=colours, ec="0.5", lw=0.4))

    def spread(self, places: np.ndarray, shares: np.ndarray) -> None:
        """Colour the scalp between the electrodes, by shares from -1 to 1 ``(electrode,)``."""
        edge = _around(places, _AROUND)
        grid = np.stack(np.meshgrid(*np.linspace(edge.min(0), edge.max(0), 48).T), axis=-1)
        surface = RBFInterpolator(places, shares, kernel="multiquadric", epsilon=8, smoothing=1e-4)
        field = np.clip(surface(grid.reshape(-1, 2)), -0.999, 0.999).reshape(grid.shape[:2])
        x, y = np.moveaxis(self.at(grid), -1, 0)
        levels, step = np.linspace(-1, 1, _COLOURS.N + 1, retstep=True)
        levels = levels[(levels >= field.min() - step) & (levels <= field.max() + step)]
        bands = self.axes.contourf(x, y, field, levels, cmap=_COLOURS, vmin=-1, vmax=1)
        bands.set_clip_path(Polygon(self.at(edge), transform=self.axes.transData))


def _around(places: np.ndarray, reach: float) -> np.ndarray:
    """Return the corners of a smooth outline that keeps ``reach`` from the outer places."""
    points = (places[:, None] + reach * _CIRCLE[:-1:2]).reshape(-1, 2)
    return points[ConvexHull(points).vertices]


def draw_key(axes: Axes, left: float, span: tuple[float, float], limit: str) -> None:
    """Draw the colours of a map as an upright bar.

    Args:
        axes: A board.
        left: The bar's left edge, in inches.
        span: Its lower and upper end, in inches.
        limit: The value at the upper end, as text. The lower end is its negative.
    """
    levels = np.linspace(*span, _COLOURS.N + 1)
    axes.pcolormesh([left, left + 0.1], levels, np.arange(_COLOURS.N)[:, None], cmap=_COLOURS)
    for level, text in zip(np.linspace(*span, 3), (f"−{limit}", "0", f"+{limit}"), strict=True):
        axes.text(left + 0.15, level, text, va="center", size=SMALL_SIZE)


@styled()
def rhythm_figure(
    channels: Sequence[str], changes: Mapping[str, np.ndarray], limit: float
) -> Figure:
    """Draw a scalp map for each band's change in power.

    A few electrodes are drawn as discs, since they say nothing of the scalp between them.

    Args:
        channels: Electrodes whose places are known.
        changes: ``(channel,)`` in per cent, by the band's title.
        limit: The change at the ends of the colour scale.
    """
    side = (PANEL[0] - _KEY_WIDTH) / max(len(changes), 2)
    places = np.array(list(scalp_positions(channels).values()))
    figure, axes = board((PANEL[0], side + 0.3))
    for number, (band, values) in enumerate(changes.items()):
        head = Head.fitting(axes, (side * (number + 0.5), side / 2), side, places)
        if len(places) < _FEWEST_FOR_A_FIELD:
            head.fill(list(places[:, None]), values / limit)
        else:
            head.spread(places, values / limit)
        head.draw_electrodes(places)
        axes.text(head.centre[0], side + 0.08, band, ha="center")
    draw_key(axes, side * len(changes) + 0.08, (0.2, side - 0.2), f"{limit:g} %")
    return figure

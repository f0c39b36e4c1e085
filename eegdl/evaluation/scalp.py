"""Where 10-05 electrodes lie on a flat head, and maps drawn on it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from eegdl.signal.channels import name_parts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

COLOURS = "RdBu_r"
_NOSE_TO_NECK = (
    "N NFp Fp AFp AF AFF F FFC/FFT FC/FT FCC/FTT C/T/A CCP/TTP CP/TP/M CPP/TPP P PPO PO POO O OI I"
)
# In steps of 10 % of the head's length, forwards from the vertex.
_ROWS = {row: 5 - i / 2 for i, rows in enumerate(_NOSE_TO_NECK.split()) for row in rows.split("/")}
_HEAD = 1.25
_REACH = 0.42
_PIXELS = 100


def position(name: str) -> tuple[float, float] | None:
    """Return ``(rightwards, forwards)`` from Cz, or None. Fpz, T7, Oz and T8 are at distance 1."""
    parts = name_parts(name)
    if parts is None:
        return None
    letters, number, half = parts
    row = _ROWS[letters]
    if number == "z":
        return 0.0, row / 4
    column, side = (int(number) + 1) // 2 - len(half) / 2, -1 if int(number) % 2 else 1
    if abs(row) >= 4:  # These rows follow the rim.
        angle, radius = np.radians(18 * column), row / 4
        return side * abs(radius) * np.sin(angle), radius * np.cos(angle)
    angle, share = np.radians(18 * row), (5 if letters in ("A", "M") else column) / 4
    if share >= 1:
        return side * share * np.cos(angle), share * np.sin(angle)
    return side * share * np.cos(angle), row / 4 + (np.sin(angle) - row / 4) * share**2


def draw_map(
    axes: "Axes", channels: Sequence[str], values: np.ndarray, limit: float, smooth: bool = True
) -> "AxesImage":
    """Colour the head near each electrode by ``values`` (channel,), from -limit to limit.

    Electrodes whose place is unknown are left out; at least one must be known.
    """
    from matplotlib.patches import Circle

    known = [i for i, name in enumerate(channels) if position(name)]
    places, values = np.array([position(channels[i]) for i in known]), np.asarray(values)[known]
    line = np.linspace(-_HEAD, _HEAD, _PIXELS * (1 if smooth else 3))
    x, y = np.meshgrid(line, line)
    squared = (x[..., None] - places[:, 0]) ** 2 + (y[..., None] - places[:, 1]) ** 2
    if smooth:
        weights = 1 / np.square(np.square(squared + 0.08))
        field = weights @ values / weights.sum(axis=-1)
    else:
        field = values[squared.argmin(axis=-1)]
    image = axes.imshow(
        np.where(squared.min(axis=-1) < _REACH**2, field, np.nan),
        cmap=COLOURS,
        vmin=-limit,
        vmax=limit,
        origin="lower",
        extent=(-_HEAD, _HEAD, -_HEAD, _HEAD),
        interpolation="none",
    )
    head = Circle((0, 0), _HEAD, fill=False, color="#39424e", linewidth=1)
    image.set_clip_path(axes.add_patch(head))
    axes.plot([-0.14, 0, 0.14], [_HEAD - 0.01, _HEAD + 0.16, _HEAD - 0.01], color="#39424e", lw=1)
    axes.plot(*places.T, ".", color="#39424e", markersize=2)
    axes.set(xlim=(-1.3, 1.3), ylim=(-1.3, 1.45))
    axes.set_axis_off()
    return image

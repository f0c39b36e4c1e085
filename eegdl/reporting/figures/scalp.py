"""Values over the scalp, drawn by MNE."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from eegdl.reporting.figures.style import (
    embedded,
    styled,
)
from eegdl.signal.positions import scalp_positions

HEAD_RADIUS = 1.2
"""In the units of ``scalp_positions``."""

_COLOURS = "RdBu_r"
_METRES = 0.08  # MNE takes positions in metres.
_FEWEST_FOR_A_FIELD = 8


def draw_map(
    axes: Axes, channels: Sequence[str], values: np.ndarray, limit: float
) -> ScalarMappable:
    """Colour the head by ``values`` (channel,), from -limit to limit, and return the scale.

    Electrodes whose place is unknown are left out; at least one must be known. A few electrodes
    are drawn as discs, since they say nothing of the scalp between them.
    """
    from mne.viz import plot_topomap

    places = scalp_positions(channels)
    points = _METRES * np.array(list(places.values()))
    known = np.asarray(values)[np.isin(channels, list(places))]
    scale = ScalarMappable(Normalize(-limit, limit), _COLOURS)
    few = len(points) < _FEWEST_FOR_A_FIELD
    outline = _METRES * np.array([[0, 1], [1, 0], [0, -1]])
    field, _ = plot_topomap(
        np.zeros(len(outline)) if few else known,
        outline if few else points,
        axes=axes,
        sphere=HEAD_RADIUS * _METRES,
        vlim=(-limit, limit),
        cmap=_COLOURS,
        contours=0,
        sensors=not few,
        extrapolate="local",
        show=False,
    )
    if few:
        field.set_visible(False)
        axes.scatter(
            points[:, 0],
            points[:, 1],
            s=180,
            c=scale.to_rgba(known),
            edgecolors="0.3",
            linewidths=0.6,
        )
    return scale


@styled()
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
    return embedded(figure)

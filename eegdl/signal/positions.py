"""Where standard electrodes lie on the head, from MNE's 10-05 template."""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import mne


@cache
def template() -> "mne.channels.DigMontage":
    """Return MNE's 10-05 montage, under the name that the installed release gives it."""
    import mne  # Slow to import.

    renamed = "colin27_1005" in mne.channels.get_builtin_montages()
    return mne.channels.make_standard_montage("colin27_1005" if renamed else "standard_1005")


def scalp_positions(channels: Sequence[str]) -> dict[str, np.ndarray]:
    """Return ``(right, front)`` for each channel with a known place, as seen from above.

    Cz is near the origin, and the ring through Fpz, T7 and Oz has a radius near 1.
    """
    places = template().get_positions()["ch_pos"]
    ring = np.array([places[name] for name in ("Fpz", "T8", "Oz", "T7")])
    centre = ring.mean(axis=0)
    axes = np.array([ring[1] - ring[3], ring[0] - ring[2], 2 * (places["Cz"] - centre)]) / 2
    flat = {}
    for name in channels:
        if name in places:
            *level, up = np.linalg.solve(axes.T, places[name] - centre)
            out = max(float(np.hypot(*level)), 1e-9)
            flat[name] = np.array(level) / out * np.arctan2(out, up) / (np.pi / 2)
    return flat

"""Where electrodes lie: on the head, on a matrix that mirrors the cap, and around the eyes."""

import re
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


MESHES = {
    name: [row.split() for row in text.strip().splitlines()]
    for name, text in {
        "mesh10x11": """
            .   .   .   .   Fp1 Fpz Fp2 .   .   .   .
            .   .   .   AF7 AF3 AFz AF4 AF8 .   .   .
            .   F7  F5  F3  F1  Fz  F2  F4  F6  F8  .
            .   FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8 .
            T9  T7  C5  C3  C1  Cz  C2  C4  C6  T8  T10
            .   TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 .
            .   P7  P5  P3  P1  Pz  P2  P4  P6  P8  .
            .   .   .   PO7 PO3 POz PO4 PO8 .   .   .
            .   .   .   .   O1  Oz  O2  .   .   .   .
            .   .   .   .   .   Iz  .   .   .   .   .
        """,
        "mesh7x9": """
            AF7 Fp1 AF3 Fpz AFz Fp2 AF4 AF8 .
            F7  F5  F3  F1  Fz  F2  F4  F6  F8
            FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8
            T7  C5  C3  C1  Cz  C2  C4  C6  T8
            TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8
            P7  P5  P3  P1  Pz  P2  P4  P6  P8
            PO7 O1  PO3 Iz  Oz  POz O2  PO4 PO8
        """,
    }.items()
}


def mesh_cells(layout: str) -> dict[str, tuple[int, int]]:
    """Return the row and column of each electrode on a mesh."""
    return {
        name: (row, column)
        for row, names in enumerate(MESHES[layout])
        for column, name in enumerate(names)
        if name != "."
    }


def mesh_shape(layout: str) -> tuple[int, int] | None:
    """Return a layout's rows and columns, or None for ``vector``."""
    return (len(MESHES[layout]), len(MESHES[layout][0])) if layout in MESHES else None


_POLAR = re.compile(r"(Fp|AFp?)(z|\d+h?)")
_BESIDE = (("AF7", "AF8"), ("F7", "F8"), ("F9", "F10"))
_FARTHER = (
    ("AF9", "AF10"),
    ("Fp1", "Fp2"),
    ("AF3", "AF4"),
    ("AF5", "AF6"),
    ("F5", "F6"),
    ("FT9", "FT10"),
)


def eye_leads(channels: Sequence[str], n_eog: int = 0, *, farther: bool = False) -> np.ndarray:
    """Return the weights ``(lead, channel)`` of the derivations that show the eyes.

    The leads are each EOG channel, the mean of the Fp and AF rows for blinks, and left minus
    right beside the eyes for gaze. Without those rows, the mean beside the eyes shows blinks.

    Args:
        channels: 10-05 names.
        n_eog: How many EOG channels follow them.
        farther: Without a pair beside the eyes, take gaze from pairs that see more brain too.
    """
    identity = np.eye(len(channels) + n_eog)
    unit = dict(zip(channels, identity, strict=False))

    def differences(pairs: Sequence[tuple[str, str]]) -> list[np.ndarray]:
        return [unit[a] - unit[b] for a, b in pairs if a in unit and b in unit]

    beside = [unit[name] for pair in _BESIDE for name in pair if name in unit]
    above = [unit[name] for name in channels if _POLAR.fullmatch(name)] or beside
    across = differences(_BESIDE) or differences(_FARTHER if farther else ())
    leads = [
        *identity[len(channels) :],
        *(np.mean(rows, axis=0) for rows in (above, across) if rows),
    ]
    return np.reshape(leads, (len(leads), len(identity)))

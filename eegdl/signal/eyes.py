"""The derivations of scalp electrodes that show blinks and gaze."""

import re
from collections.abc import Sequence

import numpy as np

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

"""Finding the same signal in two recordings, which would leak across a split."""

import numpy as np

from eegdl.errors import EegdlError

SAME = 0.9999
"""Sketches with a larger product are of one signal."""

_POINTS = 128
_PROBES = 4


def sketch(windows: np.ndarray) -> np.ndarray:
    """Reduce ``(trial, channel, time)`` to unit vectors that survive a change of format or unit."""
    rng = np.random.default_rng(0)
    channel = rng.integers(windows.shape[1], size=_POINTS)
    time = rng.integers(windows.shape[2] - 1, size=_POINTS)
    steps = windows[:, channel, time + 1] - windows[:, channel, time]
    return steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-20)


def refuse_duplicates(sketches: list[np.ndarray], names: list[str]) -> None:
    """Raise if two recordings share a trial exactly, or several up to rounding."""
    owners = np.repeat(np.arange(len(sketches)), [len(rows) for rows in sketches])
    everything = np.concatenate(sketches)
    first_seen: dict[bytes, int] = {}
    for number, rows in enumerate(sketches):
        live = rows[np.count_nonzero(rows, axis=1) > _POINTS // 4]
        if not len(live):
            continue
        twins = {first_seen.setdefault(row.tobytes(), number) for row in live}
        probes = live[np.unique(np.linspace(0, len(live) - 1, _PROBES).astype(int))]
        matches = [np.unique(owners[row > SAME]) for row in probes @ everything.T]
        twins |= set(np.flatnonzero(np.bincount(np.concatenate(matches)) >= min(2, len(probes))))
        if twins := twins - {number}:
            first, second = sorted([number, min(twins)])
            raise EegdlError(
                f"{names[first]} and {names[second]} hold the same recording. The duplicate would "
                "leak test trials into training. Remove one of them."
            )

"""A run's trials cut again from the recordings: unfiltered, every channel, and before the cue."""

import io
from collections.abc import Sequence
from contextlib import redirect_stderr
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegdl.data.trials import IDENTITY, Trials
from eegdl.data.trials.loading import load_raw
from eegdl.errors import EegdlError
from eegdl.schema import DataConfig

CUE_RESPONSE = 0.5
"""Seconds after the cue in which its evoked response dominates."""
_LEADS = (1.0, 0.5)
_LEAST_SHARE = 0.5
_UNTOUCHED = {
    "band": None,
    "notch": None,
    "margin": None,
    "baseline": None,
    "ica": "none",
    "reject": None,
    "shuffle_labels": False,
}


@dataclass(frozen=True, eq=False)
class UnfilteredTrials:
    """Raw trials, matched to the rows of a run's table."""

    trials: Trials
    rows: np.ndarray
    """``(run's trial,)``: its position in ``trials``, or -1 where this window gave none."""

    @property
    def start(self) -> float:
        """Seconds from the cue to the first sample."""
        return self.trials.frame.start / self.trials.sfreq

    def positions(self, channels: Sequence[str]) -> np.ndarray:
        """Return where these channels stand among the recorded ones."""
        return np.flatnonzero(np.isin(self.trials.channels, channels))

    def samples(self, start: float, stop: float) -> slice:
        """Return the samples between two times from the cue."""
        first = round(start * self.trials.sfreq) - self.trials.frame.start
        count = round((stop - start) * self.trials.sfreq)
        return slice(max(first, 0), max(first + count, 0))


def from_before_cue(data: DataConfig, table: pd.DataFrame) -> UnfilteredTrials | None:
    """Return the trials from before the cue to the window's end, if most have such signal."""
    if data.tile or ("tiled" in table and table["tiled"].all()):
        return None
    for lead in _LEADS:
        try:
            recut = _recut(data, table, (min(data.window[0], -lead), max(data.window[1], 0)))
        except EegdlError:
            continue  # Ready-cut trials may begin at the cue.
        tiles = recut.trials.table["tiled"].to_numpy()
        if tiles.all():
            return None
        rows = np.where(tiles[recut.rows], -1, recut.rows)  # Windows of a recording have no cue.
        if np.mean(rows >= 0) > _LEAST_SHARE:
            return UnfilteredTrials(recut.trials, rows)
    return None


def every_trial(
    data: DataConfig, table: pd.DataFrame, lead: UnfilteredTrials | None
) -> UnfilteredTrials:
    """Return every trial: ``lead`` if it lacks none, or else the run's own window."""
    if lead is not None and lead.rows.min() >= 0:
        return lead
    return _recut(data, table, data.window)


def as_trained_on(
    data: DataConfig, table: pd.DataFrame, checksums: dict[str, str]
) -> tuple[UnfilteredTrials, bool]:
    """Return the trials, and whether they reach back before the cue.

    ``checksums`` are those of the files that were trained on, which must not have changed.
    """
    lead = from_before_cue(data, table)
    source = lead or _recut(data, table, data.window)
    if sorted(source.trials.checksums.values()) != sorted(checksums.values()):
        raise EegdlError("The recordings have changed since training.")
    return source, lead is not None


def _recut(data: DataConfig, table: pd.DataFrame, window: tuple[float, float]) -> UnfilteredTrials:
    raw = data.replace(window=window, **_UNTOUCHED)
    with redirect_stderr(io.StringIO()):  # The source has given its notices once already.
        try:
            trials = load_raw(raw.replace(channels=None))
        except EegdlError:
            if data.channels is None:
                raise
            trials = load_raw(raw)  # The files share only the chosen channels.
    found, sought = (pd.MultiIndex.from_frame(rows[IDENTITY]) for rows in (trials.table, table))
    return UnfilteredTrials(trials, found.get_indexer(sought))

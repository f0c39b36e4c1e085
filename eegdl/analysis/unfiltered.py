"""A run's trials as they were recorded: unfiltered, every channel, and before the cue."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegdl.data.sources.registry import cue_delay
from eegdl.data.trials import IDENTITY, Trials
from eegdl.data.trials.loading import load_unfiltered
from eegdl.errors import EegdlError
from eegdl.notices import without_notices
from eegdl.schema import DataConfig
from eegdl.signal.blocks import map_blocks

CUE_RESPONSE = 0.5
"""Seconds after the cue in which its evoked response dominates."""
_SECONDS_BEFORE_CUE = (1.0, 0.5)
"""The first that enough trials have is taken."""
_LEAST_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class UnfilteredTrials:
    """Some or all of a run's trials, as they were recorded."""

    trials: Trials
    rows: np.ndarray
    """``(trial,)``: each one's position in the run's table, in rising order."""

    def subset(self, kept: np.ndarray) -> "UnfilteredTrials":
        """Return the trials that the mask ``kept`` (trial,) selects."""
        return UnfilteredTrials(self.trials.subset(np.flatnonzero(kept)), self.rows[kept])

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

    def per_trial(self, describe: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Reduce ``(trial, channel, time)`` to ``(trial, ...)``, reading a few trials at a time."""
        return np.concatenate(list(map_blocks(describe, self.trials.signal)))


def from_before_cue(data: DataConfig, table: pd.DataFrame) -> UnfilteredTrials | None:
    """Return the trials from before the cue to the window's end, if most have such signal."""
    if data.tile or ("tiled" in table and table["tiled"].all()):
        return None
    if cue_delay(data):  # What precedes these trials' time 0 lies within the task already.
        return None
    for seconds in _SECONDS_BEFORE_CUE:
        try:
            source = _in_window(
                data, table, (min(data.window[0], -seconds), max(data.window[1], 0))
            )
        except EegdlError:
            continue  # Ready-cut trials may begin at the cue.
        source = source.subset(~source.trials.table["tiled"].to_numpy())  # A tile has no cue.
        if len(source.rows) > _LEAST_SHARE * len(table):
            return source
    return None


def in_own_window(data: DataConfig, table: pd.DataFrame) -> UnfilteredTrials:
    """Return the trials of a run's ``table`` in the run's own window."""
    return _in_window(data, table, data.window)


def as_trained_on(
    data: DataConfig, table: pd.DataFrame, checksums: dict[str, str]
) -> tuple[UnfilteredTrials, bool]:
    """Return a finished run's trials, and whether they reach back before the cue.

    Args:
        data: The run's settings.
        table: A row per trial, with the columns that identify it.
        checksums: Those of the files that were trained on, which must not have changed.
    """
    early = from_before_cue(data, table)
    source = early or in_own_window(data, table)
    if sorted(source.trials.checksums.values()) != sorted(checksums.values()):
        raise EegdlError("The recordings have changed since training.")
    return source, early is not None


def _in_window(
    data: DataConfig, table: pd.DataFrame, window: tuple[float, float]
) -> UnfilteredTrials:
    with without_notices():  # The source has given its notices once already.
        trials = load_unfiltered(data.replace(shuffle_labels=False, baseline=None), window)
    present, sought = (pd.MultiIndex.from_frame(rows[IDENTITY]) for rows in (trials.table, table))
    rows = present.get_indexer(sought)
    return UnfilteredTrials(trials.subset(rows[rows >= 0]), np.flatnonzero(rows >= 0))

"""A run's own trials, cut or preprocessed in another way."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from eegdl.data.trials import IDENTITY, Trials
from eegdl.errors import EegdlError
from eegdl.schema import DataConfig


class UnmatchedError(EegdlError):
    """Settings under which some of a run's trials do not exist."""


def matched(load: Callable[[DataConfig], Trials], data: DataConfig, own: Trials) -> Trials:
    """Return a run's trials under other settings, in the run's order and with its labels.

    Args:
        load: ``load_trials`` or ``load_raw``.
        data: The other settings.
        own: The run's own trials.
    """
    other = load(data.replace(shuffle_labels=False))
    rows = _identities(other).get_indexer(_identities(own))
    if lacking := np.count_nonzero(rows < 0):
        raise UnmatchedError(
            f"The search's candidates must be scored on the same trials, and data.window="
            f"{list(data.window)} at {other.sfreq:g} Hz lacks {lacking} of the first candidate's "
            f"{len(own)}. List first the value that keeps the fewest trials, usually the longest "
            "window, or compare the values in a grid."
        )
    if not np.array_equal(rows, np.arange(len(other))):
        other = other.subset(rows)
    return replace(other, table=own.table, classes=own.classes)


def _identities(trials: Trials) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(trials.table[IDENTITY])

"""A run's own trials, cut or preprocessed in another way."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from eegdl.data.trials import IDENTITY, Trials
from eegdl.data.trials.cache import ArrayWriter, cached
from eegdl.errors import EegdlError
from eegdl.schema import DataConfig


class UnmatchedError(EegdlError):
    """Settings under which some of a run's trials do not exist."""


def matched(load: Callable[[DataConfig], Trials], data: DataConfig, own: Trials) -> Trials:
    """Return what ``load`` gives for ``data``, row for row as in ``own`` and with its labels."""
    other = load(data.replace(shuffle_labels=False))
    rows = _identities(other).get_indexer(_identities(own))
    if lacking := np.count_nonzero(rows < 0):
        raise UnmatchedError(
            f"The search's candidates must be scored on the same trials, and data.window="
            f"{list(data.window)} at {other.sfreq:g} Hz lacks {lacking} of the first candidate's "
            f"{len(own)}. List first the value that keeps the fewest trials, usually the longest "
            "window, or compare the values in a grid."
        )
    if np.array_equal(rows, np.arange(len(other))):
        return replace(other, table=own.table, classes=own.classes)

    def write(folder: Path) -> None:
        with ArrayWriter(folder / "signal.npy") as writer:
            for row in rows:
                writer.append(other.signal[row : row + 1])

    folder = cached("trials", [other.key, rows], write)
    return replace(
        other,
        signal=np.load(folder / "signal.npy", mmap_mode="r"),
        table=own.table,
        classes=own.classes,
        key=folder.name,
        folder=None,
        eog=None if other.eog is None else other.eog[rows],
        alignment_rows=None if other.alignment_rows is None else other.alignment_rows[rows],
    )


def _identities(trials: Trials) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(trials.table[IDENTITY])

"""Keeping copies of a signal off the two sides of a split."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd

from eegdl.data.copies.search import CopySearch
from eegdl.data.splits import Fold
from eegdl.data.trials import Trials
from eegdl.errors import EegdlError
from eegdl.storage import cache_root

_NEAREST_NEIGHBOURS = 16
"""Ready-cut trials that overlap and are at most so many rows apart were cut one after another."""
_NEIGHBOURS_COMPARED = 20
_SIDES = ("", "training", "validation", "test")
_OVERSAMPLED = (
    "If trials were repeated to balance the classes, give each once, and set "
    "train.class_weights=balanced."
)


class CheckedFolds(NamedTuple):
    """Folds whose sides share no signal."""

    folds: list[Fold]
    has_repeats: bool
    """Some test trials are copies of each other, which leaks nothing but is no further evidence."""


def checked_for_copies(raw: Trials, folds: Sequence[Fold]) -> CheckedFolds:
    """Refuse a recording that is there twice, and the same signal on two sides of a fold.

    Ready-cut trials that merely overlap the next ones are no copies. They leave the training side
    where they border on held-out trials, as the windows of a continuous recording do.
    """
    search = CopySearch(raw)
    if search.pairs.empty:
        return CheckedFolds(list(folds), False)
    first, second, shift = (search.pairs[name].to_numpy() for name in ("first", "second", "shift"))
    recordings, labels, tiled = (raw.table[c].to_numpy() for c in ("recording", "label", "tiled"))
    for pair in search.confirmed(_are_of_twin_recordings(search.pairs, recordings)).itertuples():
        raise EegdlError(
            f"{_recording(raw, pair.first)} and {_recording(raw, pair.second)} hold the same "
            "recording. The duplicate would leak test trials into training. Remove one of them. "
            + _OVERSAMPLED
        )
    are_neighbours = (recordings[first] == recordings[second]) & ~tiled[first] & (shift > 0)
    are_neighbours &= second - first <= _NEAREST_NEIGHBOURS
    sides = np.stack([_sides(fold, len(raw)) for fold in folds])
    are_divided = np.zeros(len(first), dtype=bool)
    for side in sides:
        are_divided |= (side[first] != side[second]) & (side[first] > 0) & (side[second] > 0)
    for pair in search.confirmed(are_divided & ~are_neighbours).itertuples():
        _refuse(raw, sides, pair.first, pair.second, pair.shift)
    is_tested = (sides == _SIDES.index("test")).any(axis=0)
    repeats = is_tested[first] & is_tested[second] & ((shift == 0) | tiled[first])
    has_repeats = not search.confirmed(repeats & (labels[first] == labels[second])).empty
    overlaps = search.confirmed(are_neighbours, _NEIGHBOURS_COMPARED)
    if overlaps.empty:
        return CheckedFolds(list(folds), has_repeats)
    stride = (overlaps["shift"] / (overlaps["second"] - overlaps["first"])).min()
    reach = int(np.ceil(raw.frame.length / stride)) - 1
    return CheckedFolds([_purged(raw, fold, reach) for fold in folds], has_repeats)


def _are_of_twin_recordings(pairs: pd.DataFrame, recordings: np.ndarray) -> np.ndarray:
    """Select the pairs of two recordings, one of which has most of its trials in the other."""
    one, other = recordings[pairs["first"]], recordings[pairs["second"]]
    is_whole = (pairs["shift"] == 0).to_numpy() & (one != other)
    shared = pd.Series(is_whole).groupby([one, other]).transform("sum").to_numpy()
    sizes = np.bincount(recordings)
    return is_whole & (2 * shared > np.minimum(sizes[one], sizes[other]))


def _sides(fold: Fold, n_trials: int) -> np.ndarray:
    """Return ``(trial,)``: each trial's position in ``_SIDES``, which is 0 if it is not used."""
    sides = np.zeros(n_trials, dtype=np.int8)
    sides[fold.train], sides[fold.validation], sides[fold.test] = 1, 2, 3
    return sides


def _refuse(raw: Trials, sides: np.ndarray, first: int, second: int, shift: int) -> NoReturn:
    one, other = next((a, b) for a, b in sides[:, [first, second]] if a and b and a != b)
    table = raw.table
    if table["recording"].iloc[first] != table["recording"].iloc[second]:
        remedy = "If one file is a trimmed or converted copy of the other, remove it."
    elif shift and not table["tiled"].iloc[first]:
        remedy = (
            "If the trials are overlapping windows, give them in the order of time, or give the "
            "continuous recording."
        )
    else:
        remedy = "Remove the copies."
    raise EegdlError(
        f"Two trials hold the same signal: {_trial(raw, first)} and {_trial(raw, second)}. A fold "
        f"has one on its {_SIDES[one]} side and the other on its {_SIDES[other]} side, so the "
        f"score would leak. {remedy} {_OVERSAMPLED}"
    )


def _recording(raw: Trials, row: int) -> str:
    recording = raw.recordings()[raw.table["recording"].iloc[row]]
    is_given = Path(recording.name).is_relative_to(cache_root())  # From Python, as arrays.
    return (replace(recording, name="the data") if is_given else recording).title


def _trial(raw: Trials, row: int) -> str:
    recordings = raw.table["recording"].to_numpy()
    number = np.count_nonzero(recordings[: row + 1] == recordings[row])
    return f"trial {number} (at {raw.table['onset'].iloc[row]:g} s) of {_recording(raw, row)}"


def _purged(raw: Trials, fold: Fold, reach: int) -> Fold:
    """Leave out what lies within ``reach`` rows of a held-out trial of the same recording."""
    position = (raw.table["recording"].to_numpy().astype(np.int64) << 40) + np.arange(len(raw))

    def apart(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        held = np.sort(position[others])
        low = np.searchsorted(held, position[rows] - reach, "left")
        return rows[low == np.searchsorted(held, position[rows] + reach, "right")]

    validation = apart(fold.validation, fold.test)
    train = apart(fold.train, np.append(validation, fold.test))
    labels = raw.table["label"]
    n_needed = 2 if raw.is_regression else labels.iloc[fold.train].nunique()
    if labels.iloc[train].nunique() < n_needed:
        raise EegdlError(
            f"The ready-cut trials overlap their {reach} neighbours on each side, and too few "
            "training trials lie apart from the held-out ones. Split by run or by subject, or "
            "give the continuous recording."
        )
    lost = len(fold.train) + len(fold.validation) - len(train) - len(validation)
    return Fold(train, validation, fold.test, fold.purged + lost)

"""The metrics that can judge a run, each computed for many sets of labels at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# On import, skops looks for each of SciPy's special functions in every module that was loaded
# before them. Behind pandas and PyTorch that takes two seconds, and this module is loaded early.
import scipy.special  # noqa: F401

# isort: split
import pandas as pd


class Decisions(NamedTuple):
    """One decision a row, sorted by ``parts`` and then by ``pools``."""

    units: np.ndarray
    """The independent unit that each decision is about."""
    outputs: np.ndarray
    """``(row, class)`` probabilities, or ``(row, 1)`` predicted numbers."""
    parts: np.ndarray
    """A metric is computed within each part: a subject, or everyone together."""
    pools: np.ndarray
    """Rows of one part whose probabilities may be ranked against each other."""

    def subset(self, kept: np.ndarray) -> "Decisions":
        """Return the rows that the mask ``kept`` marks."""
        return Decisions(*(column[kept] for column in self))


@dataclass(frozen=True)
class Metric:
    """A way to score decisions."""

    title: str
    by_part: Callable[[np.ndarray, Decisions], np.ndarray]
    """From targets ``(draw, row)`` to ``(draw, part)``; NaN where a part does not define it."""
    sign: int = 1
    """1 if more is better, -1 if less is."""
    bounds: tuple[float, float] = (0.0, 1.0)
    in_percent: bool = False


def ratio(top: np.ndarray | float, bottom: np.ndarray | float) -> np.ndarray:
    """Divide, giving NaN where ``bottom`` is zero."""
    return np.where(bottom == 0, np.nan, top / np.where(bottom == 0, 1, bottom))


def defined_mean(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """Average what is not NaN; NaN if nothing is left."""
    return ratio(np.nansum(values, axis), np.sum(~np.isnan(values), axis))


def _starts(keys: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(keys, prepend=keys[0] - 1))


def _sums(values: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Add up the last axis over each stretch of equal ``keys``."""
    return np.add.reduceat(values, _starts(keys), axis=-1, dtype=float)


def _means(values: np.ndarray, keys: np.ndarray) -> np.ndarray:
    return _sums(values, keys) / _sums(np.ones(len(keys)), keys)


def _members(targets: np.ndarray, decisions: Decisions) -> np.ndarray:
    """``(class, draw, row)``: whether the row is of the class."""
    return targets == np.arange(decisions.outputs.shape[1])[:, None, None]


def _accuracy(targets: np.ndarray, decisions: Decisions) -> np.ndarray:
    return _means(targets == decisions.outputs.argmax(axis=1), decisions.parts)


def _balanced_accuracy(targets: np.ndarray, decisions: Decisions) -> np.ndarray:
    members, right = _members(targets, decisions), targets == decisions.outputs.argmax(axis=1)
    counts = _sums(members, decisions.parts)
    recall = defined_mean(ratio(_sums(members & right, decisions.parts), counts), axis=0)
    return np.where((counts > 0).sum(axis=0) > 1, recall, np.nan)


def _kappa(targets: np.ndarray, decisions: Decisions) -> np.ndarray:
    true = _means(_members(targets, decisions), decisions.parts)
    called = _means(_members(decisions.outputs.argmax(axis=1), decisions), decisions.parts)
    expected = (true * called).sum(axis=0)
    kappa = ratio(_accuracy(targets, decisions) - expected, 1 - expected)
    return np.where(true.max(axis=0) < 1, kappa, np.nan)


def _roc_auc(targets: np.ndarray, decisions: Decisions) -> np.ndarray:
    """The share of rightly ordered pairs within a pool, for each class against the rest."""
    pools, n_classes = decisions.pools, decisions.outputs.shape[1]
    ranks = pd.DataFrame(decisions.outputs).groupby(pools).rank().to_numpy()
    sizes, parts = _sums(np.ones(len(pools)), pools), decisions.parts[_starts(pools)]
    areas = []
    for label in [1] if n_classes == 2 else range(n_classes):
        members = targets == label
        count = _sums(members, pools)
        wins = _sums(members * ranks[:, label], pools) - count * (count + 1) / 2
        areas.append(ratio(_sums(wins, parts), _sums(count * (sizes - count), parts)))
    return defined_mean(np.array(areas), axis=0)


def _mae(targets: np.ndarray, decisions: Decisions) -> np.ndarray:
    return _means(np.abs(targets - decisions.outputs[:, 0]), decisions.parts)


def _r2(targets: np.ndarray, decisions: Decisions) -> np.ndarray:
    parts = decisions.parts
    shifted = targets - targets[:, np.searchsorted(parts, parts)]  # Exactly 0 where constant.
    variance = _means(shifted**2, parts) - _means(shifted, parts) ** 2
    return 1 - ratio(_means((targets - decisions.outputs[:, 0]) ** 2, parts), variance)


METRICS = {
    "accuracy": Metric("accuracy", _accuracy, in_percent=True),
    "balanced_accuracy": Metric("balanced accuracy", _balanced_accuracy, in_percent=True),
    "roc_auc": Metric("ROC-AUC", _roc_auc),
    "kappa": Metric("kappa", _kappa, bounds=(-1.0, 1.0)),
    "mae": Metric("mean absolute error", _mae, sign=-1, bounds=(0.0, np.inf)),
    "r2": Metric("R²", _r2, bounds=(-np.inf, 1.0)),
}

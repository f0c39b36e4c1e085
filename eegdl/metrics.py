"""Every metric, declared once. To add one, write its function and add it to ``METRICS``.

The ``metric`` key, results, tables, figures and W&B all take their lists from there.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Literal

import numpy as np

# On import, skops looks for each of SciPy's special functions in every module that was loaded
# before them. Behind pandas and PyTorch that takes two seconds, and this module is loaded early.
import scipy.special

# isort: split
import pandas as pd

Kind = Literal["classification", "regression"]


@dataclass(frozen=True, eq=False)
class Decisions:
    """A model's decisions, one per row, sorted by ``parts`` and then by ``pools``."""

    units: np.ndarray
    """``(row,)``: the independent unit that each decision is about."""
    targets: np.ndarray
    """``(row,)``: the true class, as a column of ``outputs``, or the true number."""
    outputs: np.ndarray
    """``(row, class)`` probabilities, or ``(row, 1)`` predicted numbers."""
    parts: np.ndarray
    """``(row,)``: a metric is computed within each part, which is a subject or else everyone."""
    pools: np.ndarray
    """``(row,)``: the rows of one pool may be ranked against each other. A part has one or more."""
    by_frequency: tuple[int, ...]
    """The classes from the most frequent in the study to the rarest."""

    @property
    def predicted(self) -> np.ndarray:
        """``(row,)``: the most probable class; of equally probable ones, the more frequent."""
        order = np.array(self.by_frequency)
        return order[self.outputs[:, order].argmax(axis=1)]

    def subset(self, kept: np.ndarray) -> "Decisions":
        """Return the rows that the mask ``kept`` marks."""
        columns = ("units", "targets", "outputs", "parts", "pools")
        return replace(self, **{name: getattr(self, name)[kept] for name in columns})


class Scale(Enum):
    """How a metric's values are written."""

    PERCENT = auto()
    PLAIN = auto()
    """With three decimals."""
    TARGET_UNIT = auto()
    """In the unit of the number to predict, so with significant digits and on no fixed axis."""


class Interval(Enum):
    """How a metric's confidence interval is found when it cannot be taken over subjects."""

    BINOMIAL = auto()
    """Wilson's interval for the share of units that are right."""
    EFFECTIVE_BINOMIAL = auto()
    """Wilson's interval, with an effective number of units that a jackknife estimates."""
    JACKKNIFE = auto()
    """Student's interval, with a jackknife's standard error."""


@dataclass(frozen=True)
class Metric:
    """A way to score decisions, with all that other layers need to know of it."""

    title: str
    """Its name within a sentence."""
    target: Kind
    by_part: Callable[[Decisions], np.ndarray]
    """Gives ``(part,)`` values, with NaN where a part's labels do not define the metric."""
    chance: Callable[[Decisions, bool], float] | None = None
    """Gives the most that a model scores without the signal, from the decisions and whether it has
    trained on the subjects that it is tested on. For a number, None stands for the score of the
    training mean."""
    sign: int = 1
    """1 if more is better, -1 if less is."""
    bounds: tuple[float, float] = (0.0, 1.0)
    scale: Scale = Scale.PLAIN
    interval: Interval = Interval.JACKKNIFE
    uses_ranks: bool = False
    """It judges the order of the probabilities within a pool, and not the predicted class."""
    is_primary: bool = True
    """It can be a run's ``metric``. The others are only reported beside that."""

    @property
    def in_percent(self) -> bool:
        """Whether its values are shown as percentages."""
        return self.scale is Scale.PERCENT

    @property
    def in_target_unit(self) -> bool:
        """Whether its values have the unit of the number to predict."""
        return self.scale is Scale.TARGET_UNIT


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


def _shares(decisions: Decisions) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return as ``(class, part)`` the shares of rows that are of a class, called so, and both."""
    classes = np.arange(decisions.outputs.shape[1])[:, None]
    true, called = decisions.targets == classes, decisions.predicted == classes
    parts = decisions.parts
    return _means(true, parts), _means(called, parts), _means(true & called, parts)


def _accuracy(decisions: Decisions) -> np.ndarray:
    return _means(decisions.targets == decisions.predicted, decisions.parts)


def _balanced_accuracy(decisions: Decisions) -> np.ndarray:
    true, _, right = _shares(decisions)
    return np.where(true.max(axis=0) < 1, defined_mean(ratio(right, true), axis=0), np.nan)


def _macro_f1(decisions: Decisions) -> np.ndarray:
    true, called, right = _shares(decisions)
    return defined_mean(ratio(2 * right, true + called), axis=0)


def _kappa(decisions: Decisions) -> np.ndarray:
    true, called, right = _shares(decisions)
    by_luck = (true * called).sum(axis=0)
    return np.where(true.max(axis=0) < 1, ratio(right.sum(axis=0) - by_luck, 1 - by_luck), np.nan)


def _mcc(decisions: Decisions) -> np.ndarray:
    """Matthews' correlation. A model that always names one class gets 0."""
    true, called, right = _shares(decisions)
    covariance = (right - true * called).sum(axis=0)
    spread = np.sqrt((1 - (true**2).sum(axis=0)) * (1 - (called**2).sum(axis=0)))
    return np.where(true.max(axis=0) < 1, np.nan_to_num(ratio(covariance, spread)), np.nan)


def _over_positive_classes(
    decisions: Decisions, in_pools: Callable[[np.ndarray, pd.Series], tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    """Average a ranking metric over the classes, each against the rest; of two, take the rarer.

    ``in_pools`` gets which rows are of the class, and its probabilities. It returns a total and a
    weight for each pool, and a part's value is the ratio of their sums.
    """
    classes, parts = decisions.by_frequency, decisions.parts[_starts(decisions.pools)]
    values = []
    for label in classes[1:] if len(classes) == 2 else classes:
        total, weight = in_pools(decisions.targets == label, pd.Series(decisions.outputs[:, label]))
        values.append(ratio(_sums(total, parts), _sums(weight, parts)))
    return defined_mean(np.array(values), axis=0)


def _counts(is_positive: np.ndarray, pools: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Count the positive and the negative rows of each pool."""
    return _sums(is_positive, pools), _sums(~is_positive, pools)


def _roc_auc(decisions: Decisions) -> np.ndarray:
    """The share of rightly ordered pairs of a positive and a negative row."""
    pools = decisions.pools

    def in_pools(is_positive: np.ndarray, scores: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        positives, negatives = _counts(is_positive, pools)
        ranks = _sums(is_positive * scores.groupby(pools).rank().to_numpy(), pools)
        return ranks - positives * (positives + 1) / 2, positives * negatives

    return _over_positive_classes(decisions, in_pools)


def _average_precision(decisions: Decisions) -> np.ndarray:
    """The mean, over the positive rows, of the precision at each one's own probability."""
    pools = decisions.pools

    def in_pools(is_positive: np.ndarray, scores: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        positives, negatives = _counts(is_positive, pools)
        called = scores.groupby(pools).rank(method="max", ascending=False)
        right = scores.groupby([pools, is_positive]).rank(method="max", ascending=False)
        total = _sums(is_positive * (right / called).to_numpy(), pools)
        return total * (negatives > 0), positives * (negatives > 0)

    return _over_positive_classes(decisions, in_pools)


def _random_precision(decisions: Decisions, _: bool) -> float:
    """The expected average precision of a random order. In small pools it exceeds the share."""

    def in_pools(is_positive: np.ndarray, _: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        positives, negatives = _counts(is_positive, decisions.pools)
        size, weight = positives + negatives, positives * (negatives > 0)
        harmonic = scipy.special.digamma(size + 1) + np.euler_gamma
        others = (positives - 1) / np.maximum(size - 1, 1)
        return weight * (harmonic + others * (size - harmonic)) / size, weight

    return float(defined_mean(_over_positive_classes(decisions, in_pools)))


def _true_shares(decisions: Decisions) -> np.ndarray:
    """Return ``(class, part)`` shares, in which a unit that is tested many times counts once."""
    is_first = ~pd.Series(decisions.units).duplicated().to_numpy()
    return _shares(decisions.subset(is_first))[0]


def _largest_share(decisions: Decisions, knows_subjects: bool) -> float:
    """A classifier that knows its subjects can name each one's own largest class."""
    shares = _true_shares(decisions)
    return float(shares.max(axis=0).mean() if knows_subjects else shares.mean(axis=1).max())


def _even_share(decisions: Decisions, _: bool) -> float:
    present = np.count_nonzero(_true_shares(decisions), axis=0)
    if present.max() == 1:
        return 1 / len(decisions.by_frequency)
    return float(np.mean(1 / present[present > 1]))


def _always(level: float) -> Callable[[Decisions, bool], float]:
    return lambda *_: level


def _mae(decisions: Decisions) -> np.ndarray:
    return _means(np.abs(decisions.targets - decisions.outputs[:, 0]), decisions.parts)


def _mean_square_error(decisions: Decisions) -> np.ndarray:
    return _means((decisions.targets - decisions.outputs[:, 0]) ** 2, decisions.parts)


def _covariance(first: np.ndarray, second: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Return it for each part. It is exactly 0 where either is constant."""
    first, second = (values - values[np.searchsorted(parts, parts)] for values in (first, second))
    return _means(first * second, parts) - _means(first, parts) * _means(second, parts)


def _r2(decisions: Decisions) -> np.ndarray:
    variance = _covariance(decisions.targets, decisions.targets, decisions.parts)
    return 1 - ratio(_mean_square_error(decisions), variance)


def _correlation(decisions: Decisions) -> np.ndarray:
    true, predicted, parts = decisions.targets, decisions.outputs[:, 0], decisions.parts
    spread = np.sqrt(_covariance(true, true, parts) * _covariance(predicted, predicted, parts))
    return ratio(_covariance(true, predicted, parts), spread)


METRICS = {
    "accuracy": Metric(
        "accuracy",
        "classification",
        _accuracy,
        _largest_share,
        scale=Scale.PERCENT,
        interval=Interval.BINOMIAL,
    ),
    "balanced_accuracy": Metric(
        "balanced accuracy",
        "classification",
        _balanced_accuracy,
        _even_share,
        scale=Scale.PERCENT,
        interval=Interval.EFFECTIVE_BINOMIAL,
    ),
    "kappa": Metric("kappa", "classification", _kappa, _always(0.0), bounds=(-1.0, 1.0)),
    "mcc": Metric("MCC", "classification", _mcc, _always(0.0), bounds=(-1.0, 1.0)),
    "macro_f1": Metric("macro F1", "classification", _macro_f1, _even_share, is_primary=False),
    "roc_auc": Metric(
        "ROC-AUC",
        "classification",
        _roc_auc,
        _always(0.5),
        interval=Interval.EFFECTIVE_BINOMIAL,
        uses_ranks=True,
    ),
    "average_precision": Metric(
        "average precision",
        "classification",
        _average_precision,
        _random_precision,
        interval=Interval.EFFECTIVE_BINOMIAL,
        uses_ranks=True,
    ),
    "mae": Metric(
        "mean absolute error",
        "regression",
        _mae,
        sign=-1,
        bounds=(0.0, np.inf),
        scale=Scale.TARGET_UNIT,
    ),
    "rmse": Metric(
        "root mean square error",
        "regression",
        lambda decisions: np.sqrt(_mean_square_error(decisions)),
        sign=-1,
        bounds=(0.0, np.inf),
        scale=Scale.TARGET_UNIT,
        is_primary=False,
    ),
    "r2": Metric("R²", "regression", _r2, bounds=(-np.inf, 1.0)),
    "correlation": Metric(
        "correlation",
        "regression",
        _correlation,
        _always(0.0),
        bounds=(-1.0, 1.0),
        is_primary=False,
    ),
}
"""Tables show them in this order."""

PRIMARY_METRICS = tuple(name for name, metric in METRICS.items() if metric.is_primary)
"""The values of the key ``metric``, besides ``auto``."""


def metrics_for(target: Kind) -> list[str]:
    """Return the names of the metrics that judge a kind of target."""
    return [name for name, metric in METRICS.items() if metric.target == target]

"""Intervals, paired tests and effect sizes.

Every function returns JSON-ready values. What the data cannot support, such as a
t-test on one fold, is ``None``.
"""

from collections.abc import Sequence
from typing import NotRequired, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

CONFIDENCE = 0.95
FEWEST_SUBJECTS = 3
"""Student's interval over two subjects is 25 standard errors wide, which says nothing."""
# Scores are ratios of counts: rounding makes equal differences tie, as they should.
_DECIMALS = 12


class PairedTest(TypedDict):
    """A two-sided test of two runs: ``t`` and ``df`` of a t-test, or Wilcoxon's ``statistic``."""

    t: NotRequired[float]
    df: NotRequired[int]
    statistic: NotRequired[float]
    p: float
    p_holm: NotRequired[float]
    """Adjusted over all pairs of a comparison."""


class Friedman(TypedDict):
    """Whether three runs or more differ."""

    statistic: float
    df: int
    p: float
    kendalls_w: float


def mean_interval(values: ArrayLike) -> list[float] | None:
    """Student's confidence interval for the mean of ``values`` (item,)."""
    sample = np.asarray(values, dtype=float)
    if sample.size < 2:
        return None
    error = sample.std(ddof=1) / np.sqrt(sample.size)
    half = stats.t.ppf((1 + CONFIDENCE) / 2, sample.size - 1) * error
    return [float(sample.mean() - half), float(sample.mean() + half)]


def wilson_interval(share: float, count: float) -> list[float]:
    """Wilson's confidence interval for a ``share`` of ``count`` independent outcomes."""
    spread = stats.norm.ppf((1 + CONFIDENCE) / 2) ** 2 / count
    half = np.sqrt(spread * share * (1 - share) + spread**2 / 4)
    return [float((share + spread / 2 + side * half) / (1 + spread)) for side in (-1, 1)]


def _differences(first: ArrayLike, second: ArrayLike) -> NDArray[np.float64]:
    """Subtract, and leave out the pairs in which a score is undefined."""
    difference = np.subtract(first, second, dtype=float).round(_DECIMALS)
    return difference[~np.isnan(difference)]


def paired_t(first: ArrayLike, second: ArrayLike, overlap: float = 0.0) -> PairedTest | None:
    """Return the two-sided paired t-test of two runs' scores.

    Args:
        first: ``(fold,)``: the scores of one run.
        second: Those of the other run, in the same folds.
        overlap: The ratio of test to training trials. Above zero, it widens the variance as Nadeau
            and Bengio propose for folds that share training data.
    """
    difference = _differences(first, second)
    count = difference.size
    if count < 2:
        return None
    if not difference.any():
        return {"t": 0.0, "df": count - 1, "p": 1.0}
    if np.ptp(difference) == 0:
        return None
    t = difference.mean() / np.sqrt((1 / count + overlap) * difference.var(ddof=1))
    return {"t": float(t), "df": count - 1, "p": float(2 * stats.t.sf(abs(t), count - 1))}


def wilcoxon(first: ArrayLike, second: ArrayLike) -> PairedTest | None:
    """Two-sided signed-rank test of two score vectors (subject,); equal pairs are dropped."""
    difference = _differences(first, second)
    if difference.size < 2:
        return None
    if not difference.any():
        return {"statistic": 0.0, "p": 1.0}
    result = stats.wilcoxon(difference)
    return {"statistic": float(result.statistic), "p": float(result.pvalue)}


def cohens_dz(first: ArrayLike, second: ArrayLike) -> float | None:
    """Mean paired difference in units of the differences' standard deviation."""
    difference = _differences(first, second)
    if difference.size < 2 or np.ptp(difference) == 0:
        return None
    return float(difference.mean() / difference.std(ddof=1))


def rank_biserial(first: ArrayLike, second: ArrayLike) -> float | None:
    """Share of the signed ranks that favour ``first``, less the share against it."""
    difference = _differences(first, second)
    if difference.size < 2:
        return None
    difference = difference[difference != 0]
    if not difference.size:
        return 0.0
    ranks = stats.rankdata(np.abs(difference))
    return float(ranks @ np.sign(difference) / ranks.sum())


def friedman(scores: ArrayLike) -> Friedman | None:
    """Friedman's test of ``scores`` (run, subject), with Kendall's W as its effect size."""
    table = np.round(np.asarray(scores, dtype=float), _DECIMALS)
    table = table[:, ~np.isnan(table).any(axis=0)]
    runs, subjects = table.shape
    if runs < 3 or subjects < 2:
        return None
    statistic, p = stats.friedmanchisquare(*table) if np.ptp(table, axis=0).any() else (0, 1)
    return {
        "statistic": float(statistic),
        "df": runs - 1,
        "p": float(p),
        "kendalls_w": float(statistic / (subjects * (runs - 1))),
    }


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down adjustment of a family of p-values, in their own order."""
    values = np.asarray(p_values, dtype=float)
    order = np.argsort(values)
    adjusted = np.empty_like(values)
    adjusted[order] = np.maximum.accumulate(values[order] * np.arange(values.size, 0, -1))
    return [float(value) for value in np.minimum(adjusted, 1)]

"""Connectivity before and during the task: a paired test for each class, band and path."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control, wilcoxon

from eegdl.features.connectivity import STATISTICS, Connectivity, band_frequencies, batches, paths
from eegdl.features.mvar import fit_mvar
from eegdl.signal.channels import group_of

ALPHA = 0.01

_MOST_EXACT_PAIRS = 50
_TESTS_PER_BATCH = 1024


def task_pieces(task: np.ndarray, length: int) -> np.ndarray:
    """Take ``length`` samples of each trial (trial, channel, time), moving on from trial to trial.

    An estimate's bias and skew depend on how much signal it rests on, so a longer task, or a mean
    over its pieces, would differ from the baseline even if nothing changed. One piece per trial
    keeps the test valid, and the trials together cover the whole task.
    """
    starts = np.linspace(0, task.shape[-1] - length, -(-task.shape[-1] // length)).astype(int)
    pairs = zip(task, np.resize(starts, len(task)), strict=True)
    return np.stack([trial[:, start : start + length] for trial, start in pairs])


def shared_order(step: Connectivity, *sides: np.ndarray) -> int:
    """Return one autoregressive order for all sides: the median of the step's own choices."""
    parts = (batch for side in sides for batch in batches(side))
    orders = [fit_mvar(part, step.order, step.max_order, step.ridge)[1] for part in parts]
    return round(float(np.median(np.concatenate(orders))))


def band_means(step: Connectivity, trials: np.ndarray) -> np.ndarray:
    """(trial, channel, time) -> (trial, band * path): the measure's mean over each band."""
    means = [step.statistics(batch)[:, :, STATISTICS.index("mean")] for batch in batches(trials)]
    return np.concatenate(means).reshape(len(trials), -1)


def signed_rank(differences: np.ndarray) -> np.ndarray:
    """Two-sided Wilcoxon p-values of (pair, test); 1 where no pair differs."""
    p = np.ones(differences.shape[1])
    live = np.flatnonzero(differences.any(axis=0))
    method = "exact" if len(differences) <= _MOST_EXACT_PAIRS else "asymptotic"
    for start in range(0, len(live), _TESTS_PER_BATCH):
        tests = live[start : start + _TESTS_PER_BATCH]
        p[tests] = wilcoxon(differences[:, tests].astype(np.float64), method=method).pvalue
    return p


def path_table(
    step: Connectivity, channels: Sequence[str], sides: dict[str, tuple[np.ndarray, np.ndarray]]
) -> pd.DataFrame:
    """Test each class, band and path, and return a row per test.

    ``p_fdr`` is adjusted by Benjamini and Hochberg over all rows.

    Args:
        step: Says which measure and bands the values are of.
        channels: The electrodes' names.
        sides: Each class's values before and during the task, both ``(pair, band * path)``.
    """
    bands = band_frequencies(step.bands, step.sfreq)
    routes = [
        (channels[a], channels[b]) for a, b in zip(*paths(step.measure, len(channels)), strict=True)
    ]
    table = pd.DataFrame(
        [(name, band, *route) for name, band, route in product(sides, bands, routes)],
        columns=["class", "band", "source", "target"],
    )
    lobes = {name: group_of(name) or "unknown" for name in channels}
    for end in ("source", "target"):
        table[f"{end}_lobe"] = table[end].map(lobes)
    columns = [
        [*(np.median(values, axis=0) for values in (a, b, b - a)), signed_rank(b - a)]
        for a, b in sides.values()
    ]
    table[["before", "during", "change", "p"]] = np.hstack(columns).T
    table["p_fdr"] = false_discovery_control(table["p"])
    return table


def lobe_table(table: pd.DataFrame) -> pd.DataFrame:
    """Count the paths from lobe to lobe, and those that rose or fell, with and without FDR."""
    counts = pd.DataFrame({"paths": 1}, index=table.index)
    for suffix in ("", "_fdr"):
        changed = table[f"p{suffix}"] < ALPHA
        counts[f"rose{suffix}"] = changed & (table["change"] >= 0)
        counts[f"fell{suffix}"] = changed & (table["change"] < 0)
    keys = [table[key] for key in ("class", "band", "source_lobe", "target_lobe")]
    return counts.groupby(keys, sort=False).sum().reset_index()

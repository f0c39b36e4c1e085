"""Each class's mean response and mean spectrum, with confidence intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby
from operator import itemgetter

import numpy as np
import pandas as pd
from scipy import signal as filters
from scipy import stats

from eegdl.analysis import spectra
from eegdl.analysis.unfiltered import UnfilteredTrials
from eegdl.evaluation.statistics import CONFIDENCE
from eegdl.signal.blocks import map_blocks, select_trials

RESPONSE_BAND = (1.0, 30.0)
BASELINE = 0.2
"""Seconds before the cue."""
OUTLIER = 3.0
"""A trial whose range is this many times the median trial's is left out of a mean response."""
MOST_SPECTRA = 500
"""Of a class with more trials than this, a mean spectrum takes an evenly spread sample."""

_MOST_CHANNELS = 4
_FEWEST_SUBJECTS = 5
_LONGEST_SEGMENT, _MOST_SEGMENTS = 4.0, 2
"""Seconds, and segments per trial. More would take long on a night's windows, and add little."""
_SAMPLED_TRIALS = 300
"""Enough to tell the median range."""


@dataclass(frozen=True)
class Averages:
    """Curves by class: ``(channel, point)`` means, and the half widths of their intervals."""

    points: np.ndarray
    """Seconds from the cue, or Hz."""
    channels: tuple[str, ...]
    means: dict[str, np.ndarray]
    margins: dict[str, np.ndarray]
    over_subjects: bool
    """The intervals are over subjects, not over the units of all subjects."""


def mean_responses(
    source: UnfilteredTrials, table: pd.DataFrame, channels: list[str], stop: float
) -> Averages:
    """Average each class's trials in µV, at the few channels where the classes differ most.

    Args:
        source: The unfiltered trials.
        table: Each trial's ``subject``, ``label`` and ``unit``.
        channels: Those to choose from.
        stop: The end of the curves, in seconds from the cue.
    """
    sfreq, start = source.trials.sfreq, max(source.start, -BASELINE)
    own = source.positions(channels)
    low, high = RESPONSE_BAND[0], min(RESPONSE_BAND[1], 0.45 * sfreq)
    butter = partial(filters.butter, fs=sfreq, output="sos")
    # The upper edge is steeper, or a tenth of the mains hum would ripple on the response.
    sections = np.vstack([butter(2, low, "highpass"), butter(4, high, "lowpass")])

    samples = source.samples(start, stop)
    points = start + np.arange(source.trials.frame.length)[: samples.stop - samples.start] / sfreq

    def filtered(block: np.ndarray) -> np.ndarray:
        # Odd padding would turn the noise on the last sample into a step, and so a slow wave.
        whole = filters.sosfiltfilt(sections, block[:, own], -1, "even", block.shape[-1] - 1)
        trials = whole[..., samples]
        return (
            trials - trials[..., points < 0].mean(axis=-1, keepdims=True) if start < 0 else trials
        )

    def sizes(block: np.ndarray) -> np.ndarray:
        """Return ``(trial, channel, 2)``: the range and the mean square."""
        trials = filtered(block)
        return np.stack([np.ptp(trials, axis=-1), (trials**2).mean(axis=-1)], axis=-1)

    sample = np.random.default_rng(0).permutation(len(source.rows))[:_SAMPLED_TRIALS]
    blocks = map_blocks(sizes, select_trials(source.trials.signal, np.sort(sample)))
    ranges, squares = np.moveaxis(np.concatenate(list(blocks)), -1, 0)
    limit = OUTLIER * np.median(ranges.max(axis=1))

    def without_outliers(block: np.ndarray) -> np.ndarray:
        trials = filtered(block)
        trials[np.ptp(trials, axis=-1).max(axis=-1) > limit] = np.nan
        return trials

    means, margins, over = _by_class(without_outliers, source, table)
    usual = squares[ranges.max(axis=1) <= limit].mean(axis=0)
    contrast = np.var(list(means.values()), axis=0).mean(axis=-1) / (usual + 1e-12)
    shown = np.sort(np.argsort(-contrast)[:_MOST_CHANNELS])
    names = tuple(source.trials.channels[own[i]] for i in shown)
    means, margins = (
        {name: rows[shown] for name, rows in part.items()} for part in (means, margins)
    )
    return Averages(points, names, means, margins, over)


def mean_spectra(
    source: UnfilteredTrials, table: pd.DataFrame, channels: list[str], span: tuple[float, float]
) -> Averages:
    """Average each class's log spectral density over channels and trials, in dB of 1 µV²/Hz.

    Args:
        source: The unfiltered trials.
        table: Each trial's ``subject``, ``label`` and ``unit``.
        channels: Those to average over.
        span: The start and end of the signal that is used, in seconds from the cue.
    """
    sfreq, own, samples = source.trials.sfreq, source.positions(channels), source.samples(*span)
    n_times = len(range(source.trials.frame.length)[samples])
    length = min(n_times, round(_LONGEST_SEGMENT * sfreq))
    count = min(n_times // length, _MOST_SEGMENTS)

    def level(block: np.ndarray) -> np.ndarray:
        segments = block[:, own, samples.start : samples.start + count * length]
        density = spectra.periodogram(segments.reshape(len(block), -1, length), sfreq)[1]
        return 10 * np.log10(density.mean(axis=1, keepdims=True) + 1e-12)

    labels = table.iloc[source.rows].groupby("label", observed=True)["label"]
    every = np.ceil(labels.transform("size").to_numpy() / MOST_SPECTRA)
    sample = source.subset(labels.cumcount().to_numpy() % every == 0)
    means, margins, over = _by_class(level, sample, table)
    return Averages(np.fft.rfftfreq(length, 1 / sfreq), ("all channels",), means, margins, over)


def _by_class(
    describe: Callable[[np.ndarray], np.ndarray], source: UnfilteredTrials, table: pd.DataFrame
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], bool]:
    """Average the trials' curves over subjects if there are enough, else over units.

    ``describe`` gives ``(trial, channel, point)`` of a block, with NaN for a trial to leave out.
    Only running sums are kept. Categorical labels keep their order.
    """
    table = table.iloc[source.rows]
    n_subjects = table.groupby("label", observed=True)["subject"].nunique()
    by_subject = bool(n_subjects.min() >= _FEWEST_SUBJECTS)
    keys = ["label", "subject" if by_subject else "unit"]
    units = table.groupby(keys, observed=True, sort=False).ngroup().to_numpy()
    order = np.argsort(units, kind="stable")
    blocks = map_blocks(describe, select_trials(source.trials.signal, order))
    owners = zip(units[order], table["label"].to_numpy()[order], strict=True)
    classes = {label: _RunningMean() for label in n_subjects.index}
    trials = zip(owners, chain.from_iterable(blocks), strict=True)
    for (_, label), members in groupby(trials, itemgetter(0)):
        unit = _RunningMean()
        for _, curve in members:
            if not np.isnan(curve.flat[0]):
                unit.add(curve)
        if unit.count:
            classes[label].add(unit.mean)
    present = {str(label): own for label, own in classes.items() if own.count}
    means = {label: own.mean for label, own in present.items()}
    return means, {label: own.margin for label, own in present.items()}, by_subject


class _RunningMean:
    """The mean of arrays that come one at a time, and the half width of its interval."""

    def __init__(self) -> None:
        self.count, self._sum, self._squares = 0, np.zeros(()), np.zeros(())

    def add(self, values: np.ndarray) -> None:
        values = values.astype(float, copy=False)
        self.count += 1
        self._sum, self._squares = self._sum + values, self._squares + values**2

    @property
    def mean(self) -> np.ndarray:
        return self._sum / self.count

    @property
    def margin(self) -> np.ndarray:
        if self.count < 2:
            return np.full_like(self._sum, np.nan)
        variance = np.maximum(self._squares / self.count - self.mean**2, 0) / (self.count - 1)
        return stats.t.ppf((1 + CONFIDENCE) / 2, self.count - 1) * np.sqrt(variance)

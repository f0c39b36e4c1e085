"""What electrodes pick up besides the brain: mains hum, and a trigger or artefact on one channel.

Hum differs with the room, the day and the electrodes' contact. One channel that tells all about the
label is hardly ever EEG.
"""

from collections import Counter

import numpy as np

from eegdl.analysis import spectra
from eegdl.auditing.controls.base import Confound
from eegdl.auditing.controls.study import Study, not_possible, standardised
from eegdl.runs.records import Finding
from eegdl.signal.filters import MAINS
from eegdl.task import Task

_HALF_WIDTH = 1.0
_LEAST_PEAK = 1.5
"""Hum is there if a channel has this many times the power at the mains frequency as beside it."""
_FEWEST_TRIALS = 30
_MOST_SECONDS = 4.0
"""Of each trial. Hum is steady, so more would add time and no information."""


def _hum(study: Study) -> Finding:
    source, (start, stop) = study.unfiltered, study.data.window
    samples, sfreq = source.samples(start, min(stop, start + _MOST_SECONDS)), source.trials.sfreq
    width = max(_HALF_WIDTH, sfreq / (samples.stop - samples.start))
    mains = [hertz for hertz in MAINS if hertz + width <= sfreq / 2 and 4 * width < hertz]
    if not mains:
        return not_possible("the sampling rate is too low, or the window too short, for mains hum")
    power = source.per_trial(lambda block: _log_power(block[..., samples], sfreq, mains, width))
    # Some recordings are enough: hum in one class alone is the very case to find.
    peaks = power[..., 0] - power[..., 1]
    by_label = [
        study.task.targets[source.rows] == label for label in range(len(study.task.classes))
    ]
    sides = [slice(None), *(rows for rows in by_label if rows.sum() >= _FEWEST_TRIALS)]
    height = np.max([peaks[rows].mean(axis=0).max(axis=0) for rows in sides], axis=0)
    if height.max() < np.log(_LEAST_PEAK):
        return not_possible("the recordings show no mains hum")
    hertz = mains[height.argmax()]
    words = f"power of every channel at {hertz - width:.3g} to {hertz + width:.3g} Hz"
    features = standardised(power[:, :, height.argmax(), 0])
    finding = study.test(features, words, 0.1, source.rows)
    return {**finding, "model_input": _kept_from_model(study, hertz)}


def _log_power(block: np.ndarray, sfreq: float, mains: list[float], width: float) -> np.ndarray:
    """Return ``(trial, channel, mains frequency, 2)``: the mean power at each, and beside it."""
    frequency, density = spectra.periodogram(block, sfreq)
    distances = np.abs(frequency - np.array(mains)[:, None]) / width
    members = np.stack([distances <= 1, (distances >= 2.5) & (distances <= 4.5)], axis=1)
    power = np.tensordot(density, members / members.sum(axis=-1, keepdims=True), (2, 2))
    return np.log(power + 1e-12, dtype=np.float32)


def _kept_from_model(study: Study, hertz: float) -> list[str]:
    high = study.data.band[1] if study.data.band else None
    if high and high < hertz - _HALF_WIDTH:
        return [f"has nothing above {high:g} Hz"]
    return [f"has a notch at {hertz:g} Hz"] if study.data.notch == hertz else []


HUM = Confound(
    name="hum",
    title="Mains hum only",
    measure=_hum,
    quick=True,
    opening="The mains hum alone gives",
    meaning="the labels go with how or where the recordings were made",
    alpha=0.05,
    least_progress=0.1,
)


def _single_channel(study: Study) -> Finding:
    source = study.unfiltered
    own, samples = source.positions(study.trials.channels), source.samples(*study.data.window)
    values = source.per_trial(lambda block: _levels_and_power(block[:, own, samples]))
    chosen: Counter[int] = Counter()

    def features(train: np.ndarray, test: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        best = int(np.argmax(_explained(study.task, source.rows[train], values[train])))
        chosen[best] += 1
        return standardised(values[:, best])(train, test)

    words = "level and power of the channel that is best in training"
    finding = study.test(features, words, 10.0, source.rows)
    if not finding["possible"]:
        return finding
    name = source.trials.sites[own[chosen.most_common(1)[0][0]]]
    return {**finding, "signal": f"{finding['signal']}, mostly {name}", "channel": name}


def _levels_and_power(block: np.ndarray) -> np.ndarray:
    """``(trial, channel, time)`` -> ``(trial, channel, feature)``: levels, extremes and power."""
    mean = block.mean(axis=-1, keepdims=True, dtype=float)
    extremes = np.stack([block.min(axis=-1), block.max(axis=-1)], axis=-1)
    power = np.log(block.var(axis=-1, keepdims=True) + 1e-6)
    return np.concatenate([mean, extremes, spectra.bin_means(block, 4) - mean, power], axis=-1)


def _explained(task: Task, train: np.ndarray, values: np.ndarray) -> list[float]:
    """Return for each channel the largest share of a feature's variance that the labels explain."""
    targets = task.targets[train]
    predictors = (
        targets[:, None] if task.is_regression else targets[:, None] == np.unique(targets)[1:]
    )
    basis = np.linalg.qr(predictors - predictors.mean(axis=0))[0]

    def largest_share(features: np.ndarray) -> float:
        centred = features - features.mean(axis=0)
        explained = ((basis.T @ centred) ** 2).sum(axis=0)
        return float((explained / np.maximum((centred**2).sum(axis=0), 1e-12)).max())

    return [largest_share(channel) for channel in values.swapaxes(0, 1)]


SINGLE_CHANNEL = Confound(
    name="single_channel",
    title="One channel only",
    measure=_single_channel,
    quick=True,
    opening="One channel alone gives",
    meaning="scalp EEG is hardly ever that clear, so it may carry a trigger, the stimulus or an "
    "artefact",
    least_progress=0.95,
)

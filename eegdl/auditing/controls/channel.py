"""The one channel that tells most, which is a trigger or an artefact if it tells all."""

from collections import Counter

import numpy as np

from eegdl.analysis import spectra
from eegdl.auditing.controls.base import Confound
from eegdl.auditing.controls.study import Study, standardised
from eegdl.runs.records import Finding
from eegdl.task import Task


def _measure(study: Study) -> Finding:
    source = study.unfiltered
    own, samples = source.positions(study.trials.channels), source.samples(*study.data.window)
    values = source.per_trial(lambda block: _describe(block[:, own, samples]))
    chosen: Counter[int] = Counter()

    def features(train: np.ndarray, test: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        best = int(np.argmax(_explained(study.task, train, values)))
        chosen[best] += 1
        return standardised(values[:, best])(train, test)

    finding = study.test(features, "", 10.0, source.found)
    if not finding["possible"]:
        return finding
    name = source.trials.sites[own[chosen.most_common(1)[0][0]]]
    words = f"level and power of the channel that is best in training, mostly {name}"
    return {**finding, "signal": words, "channel": name}


def _describe(block: np.ndarray) -> np.ndarray:
    """``(trial, channel, time)`` -> ``(trial, channel, feature)``: levels, extremes and power."""
    mean = block.mean(axis=-1, keepdims=True, dtype=float)
    extremes = np.stack([block.min(axis=-1), block.max(axis=-1)], axis=-1)
    power = np.log(block.var(axis=-1, keepdims=True) + 1e-6)
    return np.concatenate([mean, extremes, spectra.bin_means(block, 4) - mean, power], axis=-1)


def _explained(task: Task, train: np.ndarray, values: np.ndarray) -> list[float]:
    """Return for each channel the largest share of a feature's variance that the labels explain."""
    targets = task.targets[train]
    predictors = (
        targets[:, None]
        if task.kind == "regression"
        else targets[:, None] == np.unique(targets)[1:]
    )
    basis = np.linalg.qr(predictors - predictors.mean(axis=0))[0]

    def largest_share(features: np.ndarray) -> float:
        centred = features - features.mean(axis=0)
        explained = ((basis.T @ centred) ** 2).sum(axis=0)
        return float((explained / np.maximum((centred**2).sum(axis=0), 1e-12)).max())

    return [largest_share(values[train, channel]) for channel in range(values.shape[1])]


SINGLE_CHANNEL = Confound(
    name="single_channel",
    title="One channel only",
    measure=_measure,
    quick=True,
    opening="One channel alone gives",
    meaning="scalp EEG is hardly ever that clear, so it may carry a trigger, the stimulus or an "
    "artefact",
    least_progress=0.95,
)

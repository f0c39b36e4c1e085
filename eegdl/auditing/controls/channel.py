"""The one channel that tells most, which is a trigger or an artefact if it tells all."""

from collections import Counter

import numpy as np

from eegdl.analysis import spectra
from eegdl.auditing.controls.base import Confound
from eegdl.auditing.controls.study import Study, standardised
from eegdl.runs.records import Finding
from eegdl.task import Task


def _measure(study: Study) -> Finding:
    source, (start, stop) = study.unfiltered, study.data.window
    own = source.positions(study.trials.channels)
    signal = source.trials.signal[..., source.samples(start, stop)]
    values = spectra.blockwise(lambda block: _describe(block[:, own]), signal)[source.rows]
    chosen: Counter[int] = Counter()

    def features(train: np.ndarray, test: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        best = int(_explained(study.task, train, values[train]).max(axis=1).argmax())
        chosen[best] += 1
        return standardised(values[:, best])(train, test)

    finding = study.test(features, "", 10.0, source.rows >= 0)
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


def _explained(task: Task, train: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return ``(channel, feature)``: the share of each one's variance that the labels explain."""
    targets = task.targets[train]
    predictors = (
        targets[:, None]
        if task.kind == "regression"
        else targets[:, None] == np.unique(targets)[1:]
    )
    basis = np.linalg.qr(predictors - predictors.mean(axis=0))[0]
    centred = values - values.mean(axis=0)
    explained = (np.tensordot(basis, centred, axes=(0, 0)) ** 2).sum(axis=0)
    return explained / np.maximum((centred**2).sum(axis=0), 1e-12)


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

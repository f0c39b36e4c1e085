"""Compute a pipeline's leading per-trial steps once for all folds."""

from collections.abc import Callable
from itertools import takewhile
from pathlib import Path

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from eegdl.data.trials import Trials
from eegdl.data.trials.cache import ArrayWriter, cached
from eegdl.data.trials.loading import stored
from eegdl.data.trials.pruning import hold
from eegdl.features.base import PerTrial
from eegdl.signal.blocks import TrialArray, block_slices, side_by_side

Steps = list[tuple[str, PerTrial]]


def split_pipeline(pipeline: Pipeline) -> tuple[Steps, Pipeline]:
    """Return the leading steps that learn nothing, and the rest."""
    fixed = list(takewhile(lambda step: isinstance(step[1], PerTrial), pipeline.steps))
    return fixed, pipeline[len(fixed) :]


def window_features(steps: Steps, signal: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Compute the features ``(trial, window, ...)`` of some trials.

    Args:
        steps: Named steps that learn nothing.
        signal: ``(trial, channel, time)``.
        windows: ``(window, time)``: the samples of a trial that each sliding window takes.
    """
    signal = np.asarray(signal)
    is_whole = windows.shape == (1, signal.shape[-1])
    cut = signal[:, None] if is_whole else signal[..., windows].swapaxes(1, 2)
    features = np.ascontiguousarray(cut).reshape(-1, *cut.shape[2:])
    for _, step in steps:
        features = step.transform(features)
    return features.reshape(*cut.shape[:2], *features.shape[1:])


def cached_features(
    steps: Steps, trials: Trials, windows: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function from trial positions to their features ``(trial, window, ...)``.

    Args:
        steps: Named steps that learn nothing.
        trials: All trials of the run. Their features are cached if they have a key.
        windows: ``(window, time)``: the samples of a trial that each sliding window takes.
    """
    if not steps or not trials.key:
        signal = stored(trials).signal
        return lambda index: window_features(steps, signal[index], windows)
    key = [trials.key, windows[:, 0], windows.shape, [_describe(step) for _, step in steps]]
    folder = cached("features", key, lambda new: _write(new, steps, trials.signal, windows))
    hold(folder, trials.signal)  # The next fold needs them too.
    features = np.load(folder / "features.npy", mmap_mode="r")
    return lambda index: np.asarray(features[index])


def _describe(value: object) -> object:
    """Return an estimator as its type and parameters, in plain data."""
    if isinstance(value, BaseEstimator):
        parameters = value.get_params(deep=False).items()
        kind = f"{type(value).__module__}.{type(value).__qualname__}"
        return [kind, {name: _describe(item) for name, item in parameters}]
    return [_describe(item) for item in value] if isinstance(value, list | tuple) else value


def _write(folder: Path, steps: Steps, signal: TrialArray, windows: np.ndarray) -> None:
    """Write block by block, in the steps' own precision: float32 can make a matrix indefinite."""
    blocks = block_slices((*signal.shape[:2], windows.size))
    parts = side_by_side(lambda block: window_features(steps, signal[block], windows), blocks)
    with ArrayWriter(folder / "features.npy", dtype=None) as writer:
        for part in parts:
            writer.append(part)

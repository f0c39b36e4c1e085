"""Euclidean alignment: whitening a person's signal by their mean covariance."""

import numpy as np

# Directions this much weaker than the strongest are rounding noise, as after a common average.
_RANK_TOLERANCE = 1e-7


def covariance_sum(trials: np.ndarray) -> np.ndarray:
    """Sum the covariances of ``(trial, channel, time)`` to ``(channel, channel)``."""
    total = np.zeros((trials.shape[1],) * 2)
    for trial in trials:
        centred = trial - trial.mean(axis=-1, keepdims=True, dtype=np.float64)
        total += centred @ centred.T / trial.shape[-1]
    return total


def whitener(covariance: np.ndarray) -> np.ndarray:
    """Return the inverse square root of a covariance, on the directions that hold signal."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > max(values[-1], 0) * _RANK_TOLERANCE
    vectors = vectors[:, kept]
    return ((vectors / np.sqrt(values[kept])) @ vectors.T).astype(np.float32)

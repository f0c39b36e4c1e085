"""Alignment: whitening a person's signal by their mean covariance.

What windows have shown is kept as a *state*, ``(channel * channel + 1,)``: a weighted sum of their
covariances, or of the logarithms of those, and last the sum of the weights. States add up, and
zeros are the state before any signal.
"""

import math

import numpy as np

FLOOR = 1e-5
"""The share of the mean variance that every direction gets, so that it has a logarithm."""
FLAT = 1e-12
"""A window with no more variance than this, in square microvolts, has no logarithm to add."""
HALF_LIFE = 60.0
"""Seconds of signal after which online alignment gives a window half its weight."""
LEAST_WEIGHT = 1e-30

# Directions this much weaker than the strongest are rounding noise, as after a common average.
_RANK_TOLERANCE = 1e-7


def covariance_sum(trials: np.ndarray) -> np.ndarray:
    """Sum the covariances of ``(trial, channel, time)`` to ``(channel, channel)``."""
    total = np.zeros((trials.shape[1],) * 2)
    for trial in trials:
        centred = trial - trial.mean(axis=-1, keepdims=True, dtype=np.float64)
        total += centred @ centred.T / trial.shape[-1]
    return total


def whitener(covariance: np.ndarray, least: float = 0.0) -> np.ndarray:
    """Return the inverse square root of a covariance, on the directions that hold signal.

    Those have a variance above rounding noise, and above ``least``.
    """
    values, vectors = np.linalg.eigh(covariance)
    kept = values > max(values[-1] * _RANK_TOLERANCE, least)
    vectors = vectors[:, kept]
    return ((vectors / np.sqrt(values[kept])) @ vectors.T).astype(np.float32)


def empty_state(n_channels: int) -> np.ndarray:
    """Return the state before any signal."""
    return np.zeros(n_channels**2 + 1)


def log_states(windows: np.ndarray) -> np.ndarray:
    """Map ``(window, channel, time)`` to ``(window, state)``: each one's log-covariance alone."""
    centred = windows - windows.mean(axis=-1, keepdims=True, dtype=np.float64)
    values, vectors = np.linalg.eigh(centred @ centred.swapaxes(1, 2) / windows.shape[-1])
    variance = values.mean(axis=1, keepdims=True)
    logs = _composed(np.log(values + FLOOR * np.maximum(variance, FLAT)), vectors)
    flattened = logs.reshape(len(windows), windows.shape[1] ** 2)
    return np.column_stack([flattened, np.ones(len(windows))]) * (variance > FLAT)


def pooled_state(windows: np.ndarray, align: str) -> np.ndarray:
    """Return the state of ``(window, channel, time)`` for ``data.align`` euclidean or run."""
    if align == "euclidean":
        return np.append(covariance_sum(windows), len(windows))
    return log_states(windows).sum(axis=0)


def pooled_whitener(state: np.ndarray, align: str) -> np.ndarray:
    """Return the ``(channel, channel)`` matrix that aligns, from a sum of ``pooled_state``."""
    if align == "euclidean" or not state[-1]:
        return whitener(_mean(state))
    mean = _exponential(_mean(state))
    return whitener(mean, least=3 * FLOOR * np.trace(mean) / len(mean))


def online_whiteners(states: np.ndarray) -> np.ndarray:
    """Map ``(window, state)`` of log-covariances to ``(window, channel, channel)``."""
    return _exponential(-_mean(states) / 2).astype(np.float32)


def retention(seconds: float) -> float:
    """Return the share of its weight that an online state keeps over so much signal."""
    return float(0.5 ** (seconds / HALF_LIFE))


def _mean(states: np.ndarray) -> np.ndarray:
    size = math.isqrt(states.shape[-1] - 1)
    mean = states[..., :-1] / np.maximum(states[..., -1:], LEAST_WEIGHT)
    return mean.reshape(*states.shape[:-1], size, size)


def _exponential(matrices: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return _composed(np.exp(values), vectors)


def _composed(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (vectors * values[..., None, :]) @ vectors.swapaxes(-1, -2)

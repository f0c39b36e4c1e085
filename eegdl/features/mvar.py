"""Multivariate autoregressive (MVAR) models of many trials at once, and their directed flow."""

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_triangular

from eegdl.errors import EegdlError

Order = int | Literal["aic"]

# With fewer equations than this for each unknown, AIC starts to reward overfitting.
_SAMPLES_PER_COEFFICIENT = 3
_LEAST_RIDGE = 1e-10


def fit_mvar(
    trials: np.ndarray, order: Order = "aic", max_order: int = 10, ridge: float = 1e-4
) -> tuple[np.ndarray, np.ndarray]:
    """Fit ``x(t) = sum_l A_l x(t - l) + noise`` to each centred trial by ridge regression.

    One Cholesky factor of a trial's lagged covariance holds the fits of all lower orders,
    so choosing the order costs little more than one fit.

    Args:
        trials: (trial, channel, time).
        order: The number of lags, or "aic" to choose it for each trial.
        max_order: The most lags that AIC tries; fewer where the trial is too short for them.
        ridge: The penalty, as a fraction of the trial's mean channel variance.

    Returns:
        The coefficients (trial, lag, target, source), zero beyond a trial's own order,
        and the orders (trial,).
    """
    n_trials, n_channels, n_times = trials.shape
    lags = _count_lags(order, max_order, n_channels, n_times)
    ridge = max(ridge, _LEAST_RIDGE)
    covariance = _lagged_covariance(trials, lags)
    factor = np.linalg.cholesky(covariance + ridge * np.eye(covariance.shape[-1]))
    past = lags * n_channels
    gains = factor[:, past:, :past].reshape(n_trials, n_channels, lags, n_channels).swapaxes(1, 2)
    if order == "aic":
        orders = _aic_orders(covariance[:, past:, past:], gains, ridge, n_times - lags)
    else:
        orders = np.full(n_trials, lags)
    gains = gains * (np.arange(lags) < orders[:, None])[:, :, None, None]
    stacked = gains.swapaxes(2, 3).reshape(n_trials, past, n_channels)
    weights = solve_triangular(factor[:, :past, :past], stacked, lower=True, trans="T")
    return weights.reshape(n_trials, lags, n_channels, n_channels).swapaxes(2, 3), orders


def pdc(coefficients: np.ndarray, frequencies: np.ndarray, sfreq: float) -> np.ndarray:
    """Compute partial directed coherence: direct flow, as a share of all that leaves the source.

    Args:
        coefficients: ``(trial, lag, target, source)``, as ``fit_mvar`` gives them.
        frequencies: ``(frequency,)`` in Hz.
        sfreq: The sampling rate in Hz.

    Returns:
        ``(trial, frequency, target, source)``.
    """
    size = np.abs(_whitening_filter(coefficients, frequencies, sfreq))
    return size / np.linalg.norm(size, axis=-2, keepdims=True)


def dtf(coefficients: np.ndarray, frequencies: np.ndarray, sfreq: float) -> np.ndarray:
    """Compute the directed transfer function: flow by any route, as a share of the target's input.

    Args:
        coefficients: ``(trial, lag, target, source)``, as ``fit_mvar`` gives them.
        frequencies: ``(frequency,)`` in Hz.
        sfreq: The sampling rate in Hz.

    Returns:
        ``(trial, frequency, target, source)``.
    """
    power = np.abs(np.linalg.inv(_whitening_filter(coefficients, frequencies, sfreq))) ** 2
    return power / power.sum(axis=-1, keepdims=True)


def _whitening_filter(
    coefficients: np.ndarray, frequencies: np.ndarray, sfreq: float
) -> np.ndarray:
    """``A(f) = I - sum_l A_l exp(-2 pi i f l / sfreq)``: (trial, frequency, target, source)."""
    n_trials, lags, n_channels, _ = coefficients.shape
    delays = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(1, lags + 1)) / sfreq)
    summed = delays @ coefficients.reshape(n_trials, lags, -1)
    return np.eye(n_channels) - summed.reshape(n_trials, -1, n_channels, n_channels)


def _count_lags(order: Order, max_order: int, n_channels: int, n_times: int) -> int:
    if order == "aic":
        affordable = n_times // (_SAMPLES_PER_COEFFICIENT * n_channels + 1)
        lags = min(max_order, max(1, affordable))
    else:
        lags = order
    if not 1 <= lags <= n_times // 2:
        raise EegdlError(
            f"An autoregressive model of order {lags} cannot be fitted to {n_times} samples. "
            "Set model.order between 1 and half the samples, or lengthen data.window."
        )
    return lags


def _lagged_covariance(trials: np.ndarray, lags: int) -> np.ndarray:
    """Covariance of ``[x(t-1), ..., x(t-lags), x(t)]``, each trial scaled to unit variance."""
    centred = trials - trials.mean(axis=-1, keepdims=True, dtype=np.float64)
    scale = centred.std(axis=(1, 2), keepdims=True)
    centred /= np.where(scale > 0, scale, 1)
    n_rows = trials.shape[-1] - lags
    shifted = sliding_window_view(centred, n_rows, axis=-1).swapaxes(1, 2)
    design = shifted[:, [*range(lags - 1, -1, -1), lags]].reshape(len(trials), -1, n_rows)
    return design @ design.swapaxes(1, 2) / n_rows


def _aic_orders(present: np.ndarray, gains: np.ndarray, ridge: float, n_rows: int) -> np.ndarray:
    """The order with the least ``log det(residual covariance) + 2 * unknowns / samples``.

    Unknowns are counted by rank: a copied or flat channel brings none that can overfit.
    """
    explained = np.cumsum(gains @ gains.swapaxes(2, 3), axis=1)
    residual = (present + ridge * np.eye(present.shape[-1]))[:, None] - explained
    rank = (np.linalg.eigvalsh(present) > ridge).sum(axis=-1)
    unknowns = np.outer(rank**2, np.arange(1, gains.shape[1] + 1))
    return np.argmin(np.linalg.slogdet(residual)[1] + 2 * unknowns / n_rows, axis=1) + 1

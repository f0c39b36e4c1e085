"""A simulated autoregressive chain 1 -> 2 -> 3, whose flow is known in closed form."""

import numpy as np

SFREQ = 128.0
FIRST_LINK, SECOND_LINK = 0.5, 0.6
OWN_PAST = (0.6, -0.4)


def chain_coefficients(first=FIRST_LINK, second=SECOND_LINK):
    """(lag, target, source): all resonate alike; 1 drives 2 at lag 1, 2 drives 3 at 2."""
    coefficients = np.stack([weight * np.eye(3) for weight in OWN_PAST])
    coefficients[0, 1, 0] = first
    coefficients[1, 2, 1] = second
    return coefficients


def simulate(coefficients, n_trials, n_times, seed=0):
    """Trials (trial, channel, time) of the process, driven by unit white noise."""
    lags, n_channels, _ = coefficients.shape
    x = np.random.default_rng(seed).standard_normal((n_times + 50, n_trials, n_channels))
    for t in range(lags, len(x)):
        for lag in range(lags):
            x[t] += x[t - 1 - lag] @ coefficients[lag].T
    return np.ascontiguousarray(x[50:].transpose(1, 2, 0))

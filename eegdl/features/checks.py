"""Argument checks and sample bounds that the estimators share."""

import numpy as np

from eegdl.errors import EegdlError


def as_trials(X: np.ndarray) -> np.ndarray:
    """Return `X` as finite float64 (trial, channel, time), or say what is wrong with it."""
    signal = np.asarray(X, dtype=np.float64)
    if signal.ndim != 3:
        raise EegdlError(f"Expected an array of (trial, channel, time), got shape {signal.shape}.")
    if not np.isfinite(signal).all():
        raise EegdlError("The trials hold NaN or infinite samples. Drop or repair those trials.")
    return signal


def require_counts(**values: int | None) -> None:
    """Refuse any named value below 1; None stands for a default and passes."""
    for name, value in values.items():
        if value is not None and value < 1:
            raise EegdlError(f"{name} is {value}; it must be 1 or more.")


def draw(n_items: int, limit: int, seed: int | None = 0) -> np.ndarray:
    """Sorted indices of all `n_items`, or of a random `limit` of them if there are more."""
    if n_items <= limit:
        return np.arange(n_items)
    return np.sort(np.random.default_rng(seed).choice(n_items, limit, replace=False))

"""Independent components of the training trials, in place of channels."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from eegdl.features.base import as_trials, draw
from eegdl.signal.ica import MOST_SAMPLES, Method, decompose


class Components(TransformerMixin, BaseEstimator):
    """Trials (trial, channel, time) -> (trial, component, time).

    One ICA is fitted to all training trials, so a component is the same spatial filter for
    every trial and person. The components of separately fitted ICAs would not correspond.

    Args:
        method: "fastica" or "infomax".
        n_components: How many; None for as many as the data support, up to 32.
        seed: Decides the starting point, and the trials used where there are very many.

    Attributes:
        unmixing_: (component, channel).
    """

    def __init__(
        self, method: Method = "fastica", n_components: int | None = None, seed: int = 0
    ) -> None:
        self.method = method
        self.n_components = n_components
        self.seed = seed

    def fit(self, X: np.ndarray, y: np.ndarray | None = None) -> Self:
        """Fit the unmixing to the centred trials, end to end. Labels are not used."""
        trials = as_trials(X[draw(len(X), max(1, MOST_SAMPLES // X.shape[-1]), self.seed)])
        signal = np.hstack(list(trials - trials.mean(axis=-1, keepdims=True)))
        self.unmixing_ = decompose(signal, self.method, self.seed, self.n_components).unmixing
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Each trial's components."""
        check_is_fitted(self)
        return self.unmixing_ @ X

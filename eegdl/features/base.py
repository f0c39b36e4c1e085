"""The base of pipeline steps that learn nothing."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags


class PerTrial(TransformerMixin, BaseEstimator):
    """A transformer whose output row depends on its input row alone.

    It cannot leak, so eegdl computes the leading run of such steps once for all folds.
    """

    def fit(self, X: np.ndarray, y: np.ndarray | None = None) -> Self:
        """Do nothing."""
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.three_d_array = True
        return tags

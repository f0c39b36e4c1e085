"""The tangent space and the nearest-mean classifier, on pyRiemann's geometry.

pyRiemann's own estimators iterate a mean to 1e-8, far below its sampling error. These stop
earlier and work in blocks, which matters with 64 channels or thousands of segments.
"""

from collections.abc import Iterator
from functools import partial
from typing import Self

import numpy as np
from pyriemann.geometry.base import expm, invsqrtm, logm, sqrtm
from pyriemann.geometry.tangentspace import tangent_space
from scipy.special import softmax
from sklearn.utils.validation import check_is_fitted

from eegdl.features.base import LabelFree, ProbabilisticClassifier, subsample
from eegdl.features.threads import in_parts

MEAN_TOLERANCE = 1e-3  # Of the gradient's norm, for each channel.
BLOCK_VALUES = 2**21
_MOST_STEPS = 50  # Short of the tolerance, they still end close enough to serve as a reference.


def riemannian_mean(matrices: np.ndarray) -> np.ndarray:
    """The affine-invariant mean: (matrix, channel, channel) -> (channel, channel).

    It descends with pyRiemann's step sizes, and shares the logarithms among idle cores.
    """
    matrices, tolerance = np.asarray(matrices), MEAN_TOLERANCE * matrices.shape[-1]
    mean, rate, shortest = matrices.mean(axis=0), 1.0, np.inf
    for _ in range(_MOST_STEPS):
        gradient = in_parts(partial(_whitened_logs, invsqrtm(mean)), matrices).mean(axis=0)
        root, slope = sqrtm(mean), float(np.linalg.norm(gradient))
        mean, stride = root @ expm(rate * gradient) @ root, rate * slope
        rate *= 0.95 if stride < shortest else 0.5
        shortest = min(shortest, stride)
        if min(slope, rate) <= tolerance:
            break
    return mean


def _whitened_logs(whitener: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return logm(whitener @ matrices @ whitener)


def _blocks(matrices: np.ndarray) -> Iterator[np.ndarray]:
    size = max(1, BLOCK_VALUES // matrices.shape[-1] ** 2)
    for start in range(0, len(matrices), size):
        yield np.asarray(matrices[start : start + size])


def _tangent_vectors(matrices: np.ndarray, reference: np.ndarray) -> np.ndarray:
    def vectors(part: np.ndarray) -> np.ndarray:
        return tangent_space(part, reference)

    return np.concatenate([in_parts(vectors, block) for block in _blocks(matrices)])


class TangentSpace(LabelFree):
    """(trial, channel, channel) -> (trial, channel * (channel + 1) / 2) at the Riemannian mean.

    The mean is taken over at most `max_matrices` training matrices, drawn at random.
    """

    def __init__(self, max_matrices: int = 2000, random_state: int | None = 0) -> None:
        self.max_matrices = max_matrices
        self.random_state = random_state

    def fit(self, X: np.ndarray, y: np.ndarray | None = None) -> Self:
        """Find `reference_` (channel, channel)."""
        drawn = X[subsample(len(X), self.max_matrices, self.random_state)]
        self.reference_ = riemannian_mean(drawn)
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        """The upper triangle, row by row, of the logarithm of each whitened matrix."""
        check_is_fitted(self)
        return _tangent_vectors(X, self.reference_)


class BankTangentSpace(LabelFree):
    """(trial, matrix, channel, channel) -> the tangent vectors of a trial's matrices, joined.

    Each matrix, such as a band's covariance, has its own reference: its mean over at most
    `max_trials` training trials, drawn at random.
    """

    def __init__(self, max_trials: int = 200, random_state: int | None = 0) -> None:
        self.max_trials = max_trials
        self.random_state = random_state

    def fit(self, X: np.ndarray, y: np.ndarray | None = None) -> Self:
        """Find `reference_` (matrix, channel, channel)."""
        drawn = X[subsample(len(X), self.max_trials, self.random_state)]
        self.reference_ = np.stack([riemannian_mean(bank) for bank in drawn.swapaxes(0, 1)])
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Return (trial, matrix * channel * (channel + 1) / 2)."""
        check_is_fitted(self)
        return np.hstack(list(map(_tangent_vectors, X.swapaxes(0, 1), self.reference_)))


class MDM(ProbabilisticClassifier):
    """Give (trial, channel, channel) the class of the nearest Riemannian mean."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Find `means_` (class, channel, channel)."""
        self.classes_, labels = np.unique(y, return_inverse=True)
        self.means_ = np.stack([riemannian_mean(X[labels == k]) for k in range(len(self.classes_))])
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        """The softmax of minus the squared distances: (trial, class)."""
        check_is_fitted(self)
        whiteners = invsqrtm(self.means_)
        spectra = [
            np.linalg.eigvalsh(whiteners @ block[:, None] @ whiteners) for block in _blocks(X)
        ]
        return softmax(-(np.log(np.concatenate(spectra)) ** 2).sum(axis=-1), axis=1)

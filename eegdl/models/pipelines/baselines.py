"""The baselines of motor imagery: CSP, filter-bank CSP and two Riemannian classifiers."""

from itertools import pairwise

import numpy as np
from pydantic import PositiveFloat, PositiveInt
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline

from eegdl.features.covariance import BandCovariances, Covariances, Shrinkage
from eegdl.features.csp import CSP, FilterBankCSP
from eegdl.features.linear import GroupRidge, shrunk_lda
from eegdl.features.riemann import MDM, TangentSpace
from eegdl.models.spec import Passband
from eegdl.schema.base import is_regression

BAND_WIDTH = 4.0
OPEN_EDGES = (4.0, 40.0)
"""Where a filter bank starts and ends if the data's band leaves that open."""


def csp_lda(*, filters: PositiveInt = 6, shrinkage: Shrinkage = "oas") -> Pipeline:
    """The log variance of common spatial patterns, classified by LDA."""
    return Pipeline(
        [("covariance", Covariances(shrinkage)), ("csp", CSP(filters)), ("lda", shrunk_lda())]
    )


def fbcsp(
    sfreq: float,
    passband: Passband = None,
    seed: int = 0,
    *,
    bands: list[tuple[float, float]] | None = None,
    filters: PositiveInt = 4,
    features: PositiveInt = 8,
    shrinkage: Shrinkage = "oas",
) -> Pipeline:
    """Build filter-bank CSP with feature selection and LDA.

    Args:
        sfreq: The sampling rate in Hz.
        passband: The data's band in Hz, either edge of which may be None.
        seed: Seeds the steps that draw at random.
        bands: ``(low, high)`` pairs in Hz. None cuts the passband into equal bands about 4 Hz wide.
        filters: CSP filters per band.
        features: How many filters are kept: those with most mutual information with the label.
        shrinkage: The share of the identity in each covariance, or "oas" to estimate it.
    """
    bank = bands or _equal_bands(passband, sfreq)
    return Pipeline(
        [
            ("covariance", BandCovariances(sfreq, bank, shrinkage)),
            ("csp", FilterBankCSP(filters, features, bank, seed)),
            ("lda", shrunk_lda()),
        ]
    )


def _equal_bands(passband: Passband, sfreq: float) -> list[tuple[float, float]]:
    low, high = passband or (None, None)
    high = high or min(max(OPEN_EDGES[1], 2 * (low or 0)), 0.49 * sfreq)
    low = low or min(OPEN_EDGES[0], high / 2)
    count = max(1, round((high - low) / BAND_WIDTH))
    return list(pairwise(np.linspace(low, high, count + 1).round(2).tolist()))


def mdm(*, shrinkage: Shrinkage = "oas") -> Pipeline:
    """The class whose Riemannian mean is nearest to the trial's covariance."""
    return Pipeline([("covariance", Covariances(shrinkage)), ("mdm", MDM())])


def tangent_lr(
    seed: int = 0,
    n_classes: int = 2,
    *,
    penalty: PositiveFloat = 1.0,
    shrinkage: Shrinkage = "oas",
) -> Pipeline:
    """Build logistic regression on covariances in the Riemannian tangent space.

    Args:
        seed: Seeds the steps that draw at random.
        n_classes: The number of outputs. With one, the model predicts a number by ridge regression.
        penalty: The L2 penalty, which is scikit-learn's 1 / C.
        shrinkage: The share of the identity in each covariance, or "oas" to estimate it.
    """
    logistic = LogisticRegression(C=1 / penalty, max_iter=2000)
    return Pipeline(
        [
            ("covariance", Covariances(shrinkage)),
            ("tangent", TangentSpace(random_state=seed)),
            ("ridge", GroupRidge(penalty)) if is_regression(n_classes) else ("logistic", logistic),
        ]
    )

"""Models of ongoing rhythms, for states, sleep stages, diagnoses and numbers."""

from itertools import pairwise
from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from eegdl.errors import EegdlError
from eegdl.features.filtering import DelayedCopies
from eegdl.features.linear import GroupRidge, ScaledLogistic
from eegdl.features.power import BandPowers, BankCovariances, segment_length
from eegdl.features.riemann import BankTangentSpace
from eegdl.models.spec import Passband
from eegdl.schema.base import is_regression

POWER_EDGES = (0.5, 2.0, 4.0, 6.0, 8.0, 10.0, 13.0, 16.0, 20.0, 30.0, 45.0)
TANGENT_EDGES = (0.5, 4.0, 8.0, 13.0, 20.0, 30.0, 45.0)

Bands = Annotated[list[tuple[float, float]], Field(min_length=1)]


def bandpower_lr(
    sfreq: float,
    n_times: int,
    passband: Passband = None,
    n_classes: int = 2,
    *,
    bands: Bands | None = None,
    penalty: PositiveFloat = 1.0,
) -> Pipeline:
    """Build logistic regression on each channel's log power in several bands.

    Args:
        sfreq: The sampling rate in Hz.
        n_times: The number of samples in a window.
        passband: The data's band in Hz, either edge of which may be None.
        n_classes: The number of outputs. With one, the model predicts a number by ridge regression.
        bands: ``(low, high)`` pairs in Hz. None takes the usual bands that lie in the passband.
        penalty: The L2 penalty, relative to the features' total variance.
    """
    bank = bands or _usual_bands(POWER_EDGES, passband, sfreq, n_times)
    return Pipeline(
        [
            ("power", BandPowers(sfreq, bank)),
            ("scale", StandardScaler()),
            _readout(n_classes, penalty),
        ]
    )


def fb_tangent_lr(
    sfreq: float,
    n_times: int,
    passband: Passband = None,
    n_classes: int = 2,
    seed: int = 0,
    *,
    bands: Bands | None = None,
    penalty: PositiveFloat = 1.0,
    shrinkage: Annotated[float, Field(ge=0, le=1)] = 0.01,
    max_channels: PositiveInt = 24,
    delay: NonNegativeFloat = 0.0,
) -> Pipeline:
    """Build logistic regression on several bands' covariances, each in its tangent space.

    Args:
        sfreq: The sampling rate in Hz.
        n_times: The number of samples in a window.
        passband: The data's band in Hz, either edge of which may be None.
        n_classes: The number of outputs. With one, the model predicts a number by ridge regression.
        seed: Seeds the steps that draw at random.
        bands: ``(low, high)`` pairs in Hz. None takes the usual bands that lie in the passband.
        penalty: The L2 penalty, relative to the features' total variance.
        shrinkage: The share by which the covariances between channels are reduced.
        max_channels: More channels are divided into sets of at most this many.
        delay: With more than 0 seconds, the covariances include a delayed copy of every channel.
    """
    bank = bands or _usual_bands(TANGENT_EDGES, passband, sfreq, n_times)
    copies = [("delay", DelayedCopies(sfreq, delay))] if delay else []
    rows = 2 * max_channels if delay else max_channels
    return Pipeline(
        [
            *copies,
            ("covariance", BankCovariances(sfreq, bank, shrinkage, rows)),
            ("tangent", BankTangentSpace(random_state=seed)),
            _readout(n_classes, penalty),
        ]
    )


def _readout(n_classes: int, penalty: float) -> tuple[str, BaseEstimator]:
    if is_regression(n_classes):
        return "ridge", GroupRidge(penalty)
    return "logistic", ScaledLogistic(penalty)


def _usual_bands(
    edges: tuple[float, ...], passband: Passband, sfreq: float, n_times: int
) -> list[tuple[float, float]]:
    """Return the bands between ``edges`` that lie in the data; one too narrow joins the next."""
    low, high = passband or (None, None)
    low, high = max(low or 0, edges[0]), min(high or sfreq, edges[-1], 0.49 * sfreq)
    resolution = sfreq / segment_length(n_times, sfreq)
    kept = [low]
    for edge in edges:
        if kept[-1] + resolution <= edge <= high - resolution:
            kept.append(edge)
    if high <= low:
        raise EegdlError(
            f"The model's usual bands, from {edges[0]:g} to {edges[-1]:g} Hz, lie outside "
            "data.band. Widen it, or name bands within it as 'model.bands=[[low, high], ...]'."
        )
    return list(pairwise([*kept, high]))

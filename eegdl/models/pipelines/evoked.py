"""Models of responses that are locked to a cue, such as the P300 and the N170."""

from pydantic import PositiveFloat, PositiveInt
from sklearn.base import BaseEstimator
from sklearn.ensemble import VotingClassifier
from sklearn.pipeline import Pipeline

from eegdl.features.covariance import Covariances
from eegdl.features.evoked import PrincipalChannels, SoftClip, TimeBins, XdawnSignals
from eegdl.features.linear import BalancedLDA, GroupRidge, ScaledLogistic
from eegdl.features.riemann import TangentSpace
from eegdl.schema.base import is_regression

MAX_CHANNELS = 24
"""More channels are reduced to this many principal components."""
XDAWN_FILTERS, XDAWN_SIGNALS = 4, 12
"""By default, the most filters for a class and for all classes together."""
XDAWN_SHRINKAGE = 1e-3
MEAN_TRIALS = 500
"""The most trials from which the tangent space's reference is estimated."""
LEAST_SPREAD = 1e-3
"""The clipped means share one scale, so one that varies this much less holds rounding errors."""

Steps = list[tuple[str, BaseEstimator]]


def evoked_lda(
    sfreq: float,
    n_channels: int,
    n_classes: int = 2,
    *,
    width: PositiveFloat = 0.025,
    clip: PositiveFloat = 3.0,
) -> Pipeline:
    """Build shrinkage LDA on the softly clipped time course of the signal.

    Args:
        sfreq: The sampling rate in Hz.
        n_channels: The number of channels.
        n_classes: The number of outputs. With one, the model predicts a number by ridge regression.
        width: Seconds over which the signal is averaged.
        clip: The signal saturates at about this many robust standard deviations.
    """
    last = (
        ("ridge", GroupRidge()) if is_regression(n_classes) else ("lda", BalancedLDA(LEAST_SPREAD))
    )
    return Pipeline([*_clipped_means(sfreq, n_channels, width, clip), last])


def xdawn_lr(
    sfreq: float,
    n_channels: int,
    n_classes: int = 2,
    seed: int = 0,
    *,
    width: PositiveFloat = 0.025,
    clip: PositiveFloat = 3.0,
    filters: PositiveInt | None = None,
    penalty: PositiveFloat = 1.0,
) -> Pipeline:
    """Build logistic regression on xDAWN covariances in the tangent space.

    Args:
        sfreq: The sampling rate in Hz.
        n_channels: The number of channels.
        n_classes: The number of classes.
        seed: Seeds the steps that draw at random.
        width: Seconds over which the signal is averaged.
        clip: The signal saturates at about this many robust standard deviations.
        filters: xDAWN filters per class. None takes up to four, as the channels allow.
        penalty: The logistic model's L2 penalty, relative to the features' total variance.
    """
    xdawn = _xdawn(n_channels, n_classes, seed, filters, penalty)
    return Pipeline([*_clipped_means(sfreq, n_channels, width, clip), *xdawn])


def evoked_vote(
    sfreq: float,
    n_channels: int,
    n_classes: int = 2,
    seed: int = 0,
    *,
    width: PositiveFloat = 0.025,
    clip: PositiveFloat = 3.0,
    filters: PositiveInt | None = None,
    penalty: PositiveFloat = 1.0,
) -> Pipeline:
    """Build a model that averages the probabilities of ``evoked_lda`` and ``xdawn_lr``.

    Args:
        sfreq: The sampling rate in Hz.
        n_channels: The number of channels.
        n_classes: The number of classes.
        seed: Seeds the steps that draw at random.
        width: Seconds over which the signal is averaged.
        clip: The signal saturates at about this many robust standard deviations.
        filters: xDAWN filters per class. None takes up to four, as the channels allow.
        penalty: The logistic model's L2 penalty, relative to the features' total variance.
    """
    xdawn = Pipeline(_xdawn(n_channels, n_classes, seed, filters, penalty))
    vote = VotingClassifier([("lda", BalancedLDA(LEAST_SPREAD)), ("xdawn", xdawn)], voting="soft")
    return Pipeline([*_clipped_means(sfreq, n_channels, width, clip), ("vote", vote)])


def _clipped_means(sfreq: float, n_channels: int, width: float, clip: float) -> Steps:
    steps: Steps = [("bins", TimeBins(sfreq, width)), ("clip", SoftClip(clip))]
    if n_channels > MAX_CHANNELS:
        steps.append(("components", PrincipalChannels(MAX_CHANNELS)))
    return steps


def _xdawn(
    n_channels: int, n_classes: int, seed: int, filters: int | None, penalty: float
) -> Steps:
    usual = max(1, min(XDAWN_FILTERS, n_channels // 2, XDAWN_SIGNALS // n_classes))
    return [
        ("xdawn", XdawnSignals(filters or usual)),
        ("covariance", Covariances(XDAWN_SHRINKAGE)),
        ("tangent", TangentSpace(MEAN_TRIALS, seed)),
        ("logistic", ScaledLogistic(penalty)),
    ]

"""Motor imagery across people, from features that are computed once for all folds."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt
from sklearn.pipeline import Pipeline

from eegdl.data.augment import mirror_channels, mirror_classes
from eegdl.errors import EegdlError
from eegdl.features.lateral import Joined, SegmentLogs, WhitenedWaves
from eegdl.features.linear import BlockLogistic
from eegdl.models.pipelines.states import Bands
from eegdl.models.spec import Passband
from eegdl.signal.channels import group_of, site_names
from eegdl.signal.layout import neighbour_blur

_BANDS = [(10.0, 14.0), (18.0, 28.0), (8.0, 30.0)]
_WAVE_SHRINKAGE = 0.1
_SLOW = 4.0  # Hz

Shrinkage = Annotated[float, Field(ge=1e-3, le=1)]


def motor_lr(
    sfreq: float,
    n_times: int,
    channels: Sequence[str],
    classes: Sequence[str],
    passband: Passband = None,
    *,
    bands: Bands = _BANDS,
    segments: PositiveInt = 5,
    shrinkage: Shrinkage = 0.3,
    smoothing: float = 0.15,
    mirror: bool = True,
    penalty: PositiveFloat = 3.0,
) -> Pipeline:
    """Build logistic regression on log-covariances of mu and beta in stretches of the trial.

    Args:
        sfreq: The sampling rate in Hz.
        n_times: The number of samples in a window.
        channels: The channels' names.
        classes: The classes' names.
        passband: The data's band in Hz, either edge of which may be None.
        bands: ``(low, high)`` pairs in Hz.
        segments: Into how many stretches of time the trial is divided, at most.
        shrinkage: The share of the identity in each covariance.
        smoothing: The weight of adjacent electrodes in each one's features.
        mirror: Whether to treat two classes as mirror images if their names and the montage allow
            it.
        penalty: The L2 penalty on the log-covariances.
    """
    channels = site_names(channels)
    lateral = mirror and _is_lateral(classes, channels)
    rows, columns = _mixtures(channels, smoothing, lateral)
    picks = list(range(len(channels)))
    logs = SegmentLogs(sfreq, bands, segments, shrinkage, picks, rows, columns, _has_slow(passband))
    logistic = BlockLogistic([logs.n_features(n_times)], penalty, antisymmetric=lateral)
    return Pipeline([("rhythms", logs), ("logistic", logistic)])


def slowwave_motor_lr(
    sfreq: float,
    n_times: int,
    channels: Sequence[str],
    classes: Sequence[str],
    passband: Passband = None,
    *,
    bands: Bands = _BANDS,
    segments: PositiveInt = 6,
    shrinkage: Shrinkage = 0.3,
    smoothing: float = 0.15,
    mirror: bool = True,
    penalty: PositiveFloat = 0.5,
    wave_penalty: PositiveFloat = 1.0,
) -> Pipeline:
    """Build ``motor_lr`` on the sensorimotor channels, with every channel's slow waves added.

    Args:
        sfreq: The sampling rate in Hz.
        n_times: The number of samples in a window.
        channels: The channels' names.
        classes: The classes' names.
        passband: The data's band in Hz, either edge of which may be None.
        bands: ``(low, high)`` pairs in Hz.
        segments: Into how many stretches of time the trial is divided, at most.
        shrinkage: The share of the identity in each covariance.
        smoothing: The weight of adjacent electrodes in each one's features.
        mirror: Whether to treat two classes as mirror images if their names and the montage allow
            it.
        penalty: The L2 penalty on the log-covariances.
        wave_penalty: The L2 penalty on the slow waves.
    """
    channels = site_names(channels)
    picks = [index for index, name in enumerate(channels) if group_of(name) == "sensorimotor"]
    picks = picks or list(range(len(channels)))
    central = [channels[index] for index in picks]
    lateral = mirror and _is_lateral(classes, channels) and _is_lateral(classes, central)
    rows, columns = _mixtures(central, smoothing, lateral)
    parts: list[WhitenedWaves | SegmentLogs] = [
        WhitenedWaves(sfreq, _WAVE_SHRINKAGE, _mixtures(channels, smoothing, lateral)[0]),
        SegmentLogs(sfreq, bands, segments, shrinkage, picks, rows, columns, _has_slow(passband)),
    ]
    sizes = [part.n_features(n_times) for part in parts]
    logistic = BlockLogistic(sizes, [wave_penalty, penalty], antisymmetric=lateral)
    return Pipeline([("features", Joined(parts)), ("logistic", logistic)])


def _has_slow(passband: Passband) -> bool:
    low, _ = passband or (None, None)
    return (low or 0) < _SLOW


def _is_lateral(classes: Sequence[str], channels: Sequence[str]) -> bool:
    """Say whether two classes are each other's mirror image, and the montage is its own."""
    try:
        mirror_channels(channels)
        return mirror_classes(classes) == [1, 0]
    except EegdlError:
        return False


def _mixtures(
    channels: Sequence[str], smoothing: float, lateral: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the blur over neighbours as rows, or its differences and sums across the midline.

    Both are ``(mixture, channel)``. Differences change their sign in a mirror, and sums do not.
    """
    blur = neighbour_blur(channels, smoothing).double().numpy()
    if not lateral:
        return blur, None
    own, opposite = np.arange(len(channels)), np.array(mirror_channels(channels))
    one_side, midline = own[opposite > own], own[opposite == own]
    first, second = blur[one_side] / np.sqrt(2), blur[opposite[one_side]] / np.sqrt(2)
    return first - second, np.vstack([first + second, blur[midline]])

"""Band selection, tangent space, NCA feature selection and LDA, over segments (Silva 2018)."""

from collections.abc import Sequence
from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from sklearn.pipeline import Pipeline

from eegdl.features.band_selection import CorrelationBand, SparsityBands
from eegdl.features.covariance import SegmentCovariances, Shrinkage
from eegdl.features.filtering import BandFilter
from eegdl.features.linear import shrunk_lda
from eegdl.features.nca import NCASelector
from eegdl.features.riemann import TangentSpace
from eegdl.features.voting import SegmentMean

Band = Literal["8-30", "0.1-30", "0-30", "sparsity", "correlation"] | tuple[float, float]
FIXED_BANDS = {"8-30": (8.0, 30.0), "0.1-30": (0.1, 30.0), "0-30": (0.0, 30.0)}

PUBLISHED_STRIDE = 0.02
FEW_CHANNELS = 16
"""Above this many channels the default stride grows with the size of a covariance matrix."""
TRAINING_VALUES = 2**24
"""By default, the most covariance entries that one fit reads."""
MEAN_SEGMENTS = 500


def tangent_nca_lda(
    sfreq: float,
    channels: Sequence[str],
    seed: int = 0,
    *,
    band: Band = "8-30",
    segment: PositiveFloat = 1.0,
    stride: PositiveFloat | None = None,
    max_segments: PositiveInt | None = None,
    shrinkage: Shrinkage = "oas",
    sparsity_window: Literal["barthann", "gaussian"] = "barthann",
    sparsity_parts: PositiveInt = 6,
    correlation_share: PositiveFloat = 0.05,
    nca_penalty: NonNegativeFloat | None = None,
    nca_sigma: PositiveFloat = 1.0,
    nca_threshold: NonNegativeFloat = 0.02,
    nca_samples: PositiveInt = 500,
    nca_features: PositiveInt = 150,
) -> Pipeline:
    """Build a model that classifies overlapping segments of a trial, and averages the results.

    Args:
        sfreq: The sampling rate in Hz.
        channels: The channels' names.
        seed: Seeds the steps that draw at random.
        band: A fixed band in Hz, or "sparsity" or "correlation" to choose it from the training
            trials.
        segment: Seconds in a segment.
        stride: Seconds between segments. None is 0.02, and more on a cap of over 16 channels.
        max_segments: The most segments to train on. None is a number that suits the cap.
        shrinkage: The share of the identity in each covariance, or "oas" to estimate it.
        sparsity_window: The taper of the spectrogram for "sparsity".
        sparsity_parts: That taper spans one of this many equal parts of a trial.
        correlation_share: For "correlation": the band ends where the score falls to this share of
            its peak.
        nca_penalty: NCA's penalty on the weights. None is 1 / samples.
        nca_sigma: The scale of NCA's distance.
        nca_threshold: A feature stays if its squared weight reaches this share of the largest.
        nca_samples: The most segments that NCA sees.
        nca_features: The most features that NCA sees.
    """
    if band == "sparsity":
        chooser = SparsityBands(sfreq, sparsity_window, sparsity_parts, channels)
    elif band == "correlation":
        chooser = CorrelationBand(sfreq, correlation_share)
    else:
        chooser = BandFilter(sfreq, FIXED_BANDS[band] if isinstance(band, str) else band)
    stride = stride or PUBLISHED_STRIDE * max(1, len(channels) / FEW_CHANNELS) ** 2
    nca = NCASelector(
        nca_penalty, nca_sigma, nca_threshold, nca_samples, nca_features, random_state=seed
    )
    per_segment = Pipeline(
        [("tangent", TangentSpace(MEAN_SEGMENTS, seed)), ("nca", nca), ("lda", shrunk_lda())]
    )
    limit = max_segments or TRAINING_VALUES // len(channels) ** 2
    return Pipeline(
        [
            ("band", chooser),
            ("covariance", SegmentCovariances(sfreq, segment, stride, shrinkage)),
            ("segments", SegmentMean(per_segment, limit)),
        ]
    )

import numpy as np
import pytest
from sklearn.covariance import oas

from eegdl.errors import EegdlError
from eegdl.features.covariance import BandCovariances, Covariances, SegmentCovariances
from eegdl.features.filtering import BandFilter
from support.rhythms import SFREQ, planted

SIGNAL = planted(n_trials=4)[0]


def test_oas_matches_scikit_learn():
    expected = [oas(trial.T)[0] for trial in SIGNAL + 500]
    np.testing.assert_allclose(Covariances().transform(SIGNAL + 500), expected)


@pytest.mark.parametrize("shrinkage", ["oas", 0.0])
def test_flat_and_short_trials_are_positive_definite(shrinkage):
    signal = SIGNAL[..., :3].copy()
    signal[0] = 0
    assert np.linalg.eigvalsh(Covariances(shrinkage).transform(signal)).min() > 0


def test_the_unit_does_not_matter():
    in_volts = Covariances().transform(SIGNAL * 1e-6)
    np.testing.assert_allclose(in_volts * 1e12, Covariances().transform(SIGNAL))


def test_a_bands_covariance_is_that_of_the_filtered_signal():
    bank = BandCovariances(SFREQ, [(4, 8), (8, 16)]).transform(SIGNAL)
    filtered = BandFilter(SFREQ, (8, 16)).transform(SIGNAL)
    np.testing.assert_allclose(bank[:, 1], Covariances().transform(filtered))


def test_segments_start_at_the_nearest_sample_without_drift():
    segments = SegmentCovariances(SFREQ, 1.0, 0.02, shrinkage=0.0).transform(SIGNAL)
    assert segments.shape == (4, 51, 6, 6)
    last = SIGNAL[0, :, 128:]
    np.testing.assert_allclose(segments[0, -1], last @ last.T / 128, rtol=1e-5)


@pytest.mark.parametrize(
    ("step", "signal", "cause"),
    [
        (Covariances(), SIGNAL[0], "trial, channel, time"),
        (Covariances(), SIGNAL * np.nan, "NaN"),
        (Covariances(1.5), SIGNAL, "0 to 1"),
        (BandCovariances(SFREQ, [(8, 70)]), SIGNAL, "128 Hz"),
        (BandCovariances(SFREQ, [(8.05, 8.1)]), SIGNAL, "cannot resolve"),
        (SegmentCovariances(SFREQ, 0.001), SIGNAL, "two samples"),
    ],
)
def test_bad_input_names_its_cause(step, signal, cause):
    with pytest.raises(EegdlError, match=cause):
        step.transform(signal)

import numpy as np
import pytest

from eegdl.errors import EegdlError
from eegdl.features.connectivity import Connectivity, band_frequencies, paths
from eegdl.features.mvar import fit_mvar, pdc
from support.chain import SFREQ, chain_coefficients, simulate


@pytest.fixture(scope="module")
def trials():
    return simulate(chain_coefficients(), 70, 320)


def test_features_are_five_statistics_for_each_band_and_path(trials):
    features = Connectivity(SFREQ).fit_transform(trials).reshape(70, 3, 5, 6)
    path = list(zip(*paths("pdc", 3), strict=True)).index((0, 1))
    beta = pdc(fit_mvar(trials[-1:])[0], np.arange(15, 31), SFREQ)[0, :, 1, 0]
    expected = [beta.mean(), beta.max(), beta.min(), np.sqrt(np.mean(beta**2)), beta.std()]
    np.testing.assert_allclose(features[-1, 1, :, path], expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("measure", "n_paths"), [("pdc", 6), ("dtf", 6), ("coherence", 3), ("energy", 3)]
)
def test_a_trial_has_finite_features_whatever_its_neighbours(measure, n_paths, trials):
    trials = trials.copy()
    trials[0], trials[1, 2] = 0, 0
    step = Connectivity(SFREQ, measure)
    features = step.fit_transform(trials)
    assert features.shape == (70, 15 * n_paths)
    assert np.isfinite(features).all()
    np.testing.assert_allclose(step.transform(trials[66:67]), features[66:67], atol=1e-5)


def test_bands_end_below_half_the_rate():
    assert list(band_frequencies(None, 50)) == ["alpha", "beta"]
    assert band_frequencies(None, 50)["beta"].tolist() == list(range(15, 25))
    with pytest.raises(EegdlError, match="no band below 5 Hz"):
        band_frequencies(None, 10)
    with pytest.raises(EegdlError, match="theta"):
        band_frequencies({"theta": (7, 4)}, 100)


def test_one_channel_has_no_paths(trials):
    with pytest.raises(EegdlError, match="two channels"):
        Connectivity(SFREQ).transform(trials[:, :1])

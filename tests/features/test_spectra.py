import numpy as np
import pytest
from scipy.signal import welch

from eegdl.features.spectra import PowerSpectra


@pytest.mark.parametrize(("sfreq", "n_bins"), [(250, 50), (64, 33)])
def test_spectra_match_scipy_in_one_hertz_bins(sfreq, n_bins):
    signal = np.random.default_rng(0).normal(size=(2, 3, 3 * sfreq))
    signal -= signal.mean(axis=-1, keepdims=True)
    frequencies, expected = welch(signal, sfreq, nperseg=sfreq, detrend=False)
    assert frequencies[1] == 1
    np.testing.assert_allclose(PowerSpectra(sfreq).transform(signal), expected[..., :n_bins])


def test_a_short_trial_keeps_the_bins():
    tone = np.sin(2 * np.pi * 20 * np.arange(64) / 128)
    assert PowerSpectra(128, log=True).transform(tone[None, None]).argmax() == 20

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


def test_the_floor_bounds_a_spectrums_range_in_any_unit():
    tone = np.sin(2 * np.pi * 10 * np.arange(256) / 64)[None, None]
    quiet, loud = PowerSpectra(64, 20, log=True, floor=0.5).transform(np.vstack([tone, 10 * tone]))
    # A Hann window spreads a tone's power over three bins, as 1 : 4 : 1.
    floor = 0.5 * 6 / 20
    assert np.ptp(quiet) == pytest.approx(np.log((4 + floor) / floor))
    np.testing.assert_allclose(loud - quiet, np.log(100))

import numpy as np
import pytest

from eegdl.analysis.spectra import band_covariance, band_power


@pytest.mark.parametrize("seconds", [1, 2.7])
def test_band_power_of_a_sine_is_half_its_squared_amplitude(seconds):
    time = np.arange(round(160 * seconds)) / 160
    signal = (30_000 + 4 * np.sin(2 * np.pi * 10 * time))[None, None]
    assert band_power(signal, 160, [(8, 13), (13, 30)])[0, 0] == pytest.approx([8, 0], abs=0.01)


def test_band_covariance_ignores_other_bands():
    time = np.arange(480) / 160
    mu, gaze = np.sin(2 * np.pi * 11 * time), 20 * np.sin(2 * np.pi * 0.7 * time)
    covariance = band_covariance(np.array([[mu + gaze, -2 * mu + gaze]]), 160, (8, 30))[0]
    np.testing.assert_allclose(covariance / covariance[0, 0], [[1, -2], [-2, 4]], atol=0.02)

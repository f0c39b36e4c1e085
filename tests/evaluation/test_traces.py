import numpy as np
import pytest

from eegdl.evaluation.traces import band_covariance, band_power, eye_weights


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


def test_eye_proxies_use_the_best_electrodes_there_are():
    weights = eye_weights(["F7", "F8", "AF7", "Fp1", "Fp2", "C3"])
    np.testing.assert_array_equal(weights, [[1, -1, 0, 0, 0, 0], [0, 0, 0, 0.5, 0.5, 0]])
    np.testing.assert_array_equal(eye_weights(["Fp2", "Fp1"]), [[-1, 1], [0.5, 0.5]])
    assert eye_weights(["C3", "Cz", "C4"]).shape == (0, 3)

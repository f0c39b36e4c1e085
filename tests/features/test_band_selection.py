import numpy as np
import pytest

from eegdl.features.band_selection import (
    CorrelationBand,
    SparsityBands,
    first_like_last,
    grow_band,
    hoyer_sparseness,
    strongest_runs,
)
from support.rhythms import SFREQ, planted, rhythm


def power_above(signal, frequency):
    power = np.abs(np.fft.rfft(signal * np.hanning(signal.shape[-1]))) ** 2
    return power[..., np.fft.rfftfreq(signal.shape[-1], 1 / SFREQ) > frequency].sum() / power.sum()


def test_hoyer_sparseness_matches_its_closed_form():
    values = np.array([[1.0, 1, 1, 1], [0, 0, 3, 0], [0, 0, 0, 0], [3, 4, 0, 0]])
    np.testing.assert_allclose(hoyer_sparseness(values), [0, 1, 0, 0.6])


def test_the_run_with_most_power_wins_not_the_highest_peak():
    power = np.array([[5.0, 9, 3, 3, 9], [1, 1, 1, 1, 1]])
    candidates = np.array([[1, 0, 1, 1, 0], [0, 0, 0, 0, 0]], dtype=bool)
    assert np.argwhere(strongest_runs(power, candidates)).tolist() == [[0, 2], [0, 3]]


@pytest.mark.parametrize(("blocks", "expected"), [(2, 0), (3, 1), (10, 1), (11, 2)])
def test_friedman_comparison_follows_the_critical_difference(blocks, expected):
    # Three treatments differ at 0.05 when their mean ranks are 2.344 * sqrt(2 / blocks) apart.
    assert first_like_last(np.tile([1.0, 2, 3], (blocks, 1))) == expected


def test_a_band_grows_to_the_first_weak_frequency_on_each_side():
    assert grow_band(np.array([9, 0.4, 0.5, 10, 3, -1, 8]), 0.05) == slice(2, 5)
    assert grow_band(np.array([10.0, 9]), 0.05) == slice(0, 2)


@pytest.mark.parametrize(("window", "parts"), [("barthann", 6), ("gaussian", 8)])
def test_sparsity_finds_each_channels_band_and_drops_a_channel_without(window, parts):
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(20, 3, 512))
    signal[:, 0] += 4 * rhythm(rng, (20, 512), (10, 13))
    signal[:, 2] += 4 * rhythm(rng, (20, 512), (22, 26))
    selector = SparsityBands(SFREQ, window, parts, ["C3", "Cz", "C4"]).fit(signal)
    bands = selector.details()["bands"]
    assert list(bands) == ["C3", "C4"]
    np.testing.assert_allclose(list(bands.values()), [[10, 13], [22, 26]], atol=2.5)
    filtered = selector.transform(signal)
    assert power_above(filtered[:, 0], 17) < 1e-4 < 0.5 < power_above(filtered[:, 1], 17)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_correlation_finds_the_planted_band_beside_a_stronger_one(n_classes):
    signal, labels, _ = planted(n_trials=150, n_classes=n_classes, band=(20, 24), n_times=512)
    signal += 50 * rhythm(np.random.default_rng(1), signal.shape, (8, 11))
    selector = CorrelationBand(SFREQ).fit(signal, labels)
    np.testing.assert_allclose(selector.band_, (20, 24), atol=4)
    assert power_above(selector.transform(signal), 15) > 0.999


@pytest.mark.parametrize("selector", [SparsityBands(SFREQ), CorrelationBand(SFREQ)])
def test_no_band_falls_back_and_says_so(selector, capsys):
    selector.fit(np.zeros((4, 3, 256)), np.array([0, 1, 0, 1]))
    assert selector.details()["fallback"]
    assert "8-30 Hz" in capsys.readouterr().err
    filtered = selector.transform(np.random.default_rng(0).normal(size=(4, 3, 256)))
    assert power_above(filtered, 7) - power_above(filtered, 31) > 0.999

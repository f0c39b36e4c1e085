import numpy as np
import pytest
import scipy.signal
import scipy.stats
import torch

from eegdl import EegdlError
from eegdl.schema import DataConfig, SlidingConfig
from eegdl.signal.alignment import covariance_sum, whitener
from eegdl.signal.filters import design_filter, margin_samples
from eegdl.signal.layout import Layout
from eegdl.signal.positions import mesh_cells
from eegdl.signal.preprocess import Preprocess
from eegdl.signal.resample import resample
from eegdl.signal.windows import window_index


def run(x, sfreq=160.0, **settings):
    steps = Preprocess(DataConfig(**{"normalize": "none", **settings}), sfreq)
    return steps(torch.tensor(x, dtype=torch.float32)).numpy()


@pytest.fixture
def noise():
    return np.random.default_rng(0).normal(3, 10, (3, 5, 800))


@pytest.mark.parametrize(("unit", "axis"), [("sample", 1), ("trial", (1, 2)), ("channel", 2)])
def test_z_scores_match_scipy_and_flat_input_gives_zeros(noise, unit, axis):
    expected = scipy.stats.zscore(noise, axis=axis)
    np.testing.assert_allclose(run(noise, normalize=unit), expected, atol=1e-4)
    assert not run(np.full((2, 7, 30), 1234.567), normalize=unit).any()


@pytest.mark.parametrize(
    ("settings", "gains"),
    [
        ({"band": (8, 30)}, {0: 0, 6.9: 0, 8: 0.5, 10: 1, 28: 1, 30: 0.5, 32: 0, 60: 0}),
        ({"band": (0, 30)}, {0: 1, 20: 1, 30: 0.5, 40: 0}),
        ({"band": (1, None)}, {0: 0, 1: 0.5, 2: 1, 79: 1}),
        ({"notch": 25}, {0: 1, 21: 1, 25: 0, 29: 1, 50: 0, 75: 0}),
        ({"band": (4, 70), "notch": 50}, {1: 0, 20: 1, 50: 0, 60: 1}),
    ],
)
def test_filter_has_the_stated_gains(settings, gains):
    taps = design_filter(DataConfig(**settings), 160)
    _, response = scipy.signal.freqz(taps, worN=np.array(list(gains), float), fs=160)
    np.testing.assert_allclose(abs(response), list(gains.values()), atol=0.01)
    np.testing.assert_allclose(taps, taps[::-1], atol=1e-12)


@pytest.mark.parametrize(("band", "n_times"), [((8, 30), 0), ((0, 30), 0), ((8, 30), 4609)])
def test_filter_is_a_valid_convolution_even_under_a_huge_offset(noise, band, n_times):
    x = (np.resize(noise, (1, 2, n_times)) if n_times else noise) + 60_000
    x = x.astype(np.float32)
    taps = design_filter(DataConfig(band=band), 160)
    expected = scipy.signal.convolve(x.astype(float), taps[None, None], mode="valid")
    np.testing.assert_allclose(run(x, band=band), expected, atol=1e-2 if band[0] == 0 else 1e-4)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"band": (8, 80)}, "Nyquist"),
        ({"notch": 100}, "Nyquist"),
        ({"band": (0.5, 30), "margin": 0.1}, "data.margin"),
    ],
)
def test_impossible_filters_are_refused(settings, words):
    with pytest.raises(EegdlError, match=words):
        margin_samples(DataConfig(**settings), 160)


def test_common_average(noise):
    expected = noise - noise.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(run(noise, reference="average"), expected, atol=1e-4)


def test_alignment_whitens_and_survives_a_missing_rank(noise):
    mixed = np.random.default_rng(1).normal(size=(5, 5)) @ noise
    for signal, rank in ((mixed, 5), (mixed - mixed.mean(axis=1, keepdims=True), 4)):
        aligned = whitener(covariance_sum(signal) / len(signal)) @ signal
        values = np.linalg.eigvalsh(
            np.mean([np.cov(trial, bias=True) for trial in aligned], axis=0)
        )
        np.testing.assert_allclose(values, [0] * (5 - rank) + [1] * rank, atol=1e-4)


def test_meshes_place_channels_by_name():
    x = torch.tensor([1.0, 2, 3, 4]).reshape(1, 4, 1)
    channels = ["Iz", "C3", "T10", "Fp1"]
    for layout, shape, cells in (
        ("mesh10x11", (10, 11), {(9, 5): 1, (4, 3): 2, (4, 10): 3, (0, 4): 4}),
        ("mesh7x9", (7, 9), {(6, 3): 1, (3, 2): 2, (0, 1): 4}),
    ):
        expected = np.zeros(shape)
        for cell, value in cells.items():
            expected[cell] = value
        np.testing.assert_array_equal(Layout(layout, channels)(x)[0, ..., 0], expected)
    assert len(mesh_cells("mesh10x11")) == 64
    assert mesh_cells("mesh10x11").keys() - mesh_cells("mesh7x9").keys() == {"T9", "T10"}
    with pytest.raises(EegdlError, match="layout=vector"):
        Layout("mesh7x9", ["Ch1"])


@pytest.mark.parametrize(("source", "target"), [(250, 160), (128, 160), (512, 128)])
def test_resampling_keeps_a_sinusoid_on_a_huge_offset(source, target):
    def wave(rate):
        return 60_000 + 20 * np.sin(2 * np.pi * 11 * np.arange(4 * rate) / rate)

    result = resample(wave(source), source, target)
    np.testing.assert_allclose(result[40:-40], wave(target)[40:-40], atol=0.1)


def test_sliding_windows():
    index = window_index(SlidingConfig(length=0.0625, stride=0.03125), 480, 160)
    assert index.shape == (95, 10)
    assert (index[1, 0], index[-1, -1]) == (5, 479)
    with pytest.raises(EegdlError, match=r"data\.sliding\.length"):
        window_index(SlidingConfig(length=4, stride=1), 480, 160)


@pytest.mark.parametrize("band", [None, (1, 20)])
def test_the_baseline_is_the_mean_of_its_own_samples_after_the_filter(noise, band):
    settings = {"window": (-0.2, 0.8), "band": band}
    filtered = run(noise, **settings)
    expected = filtered - filtered[..., 16:32].mean(axis=-1, keepdims=True)
    np.testing.assert_allclose(run(noise, baseline=(-0.1, 0), **settings), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("baseline", "message"),
    [((-0.2, 0), r"data.window=\[-0.2,3\]"), ((1, 0), "start before"), ((0, 0.001), "no sample")],
)
def test_an_impossible_baseline_is_refused(noise, baseline, message):
    with pytest.raises(EegdlError, match=message):
        run(noise, baseline=baseline)

"""The models of ongoing rhythms on planted stages and planted numbers."""

import numpy as np
import pytest
from sklearn.metrics import r2_score

from eegdl.errors import EegdlError
from eegdl.features.base import fit_with_groups
from eegdl.features.power import BandPowers, BankCovariances
from support.paradigms import background, build, stages
from support.rhythms import SFREQ, held_out_accuracy, rhythm

NAMES = ["bandpower_lr", "fb_tangent_lr"]
LABELS = np.arange(45) % 3


def test_a_sinusoids_power_is_half_its_squared_amplitude_in_its_own_band():
    wave = 4 * np.sin(2 * np.pi * 10.3 * np.arange(3840) / SFREQ)
    powers = np.exp(BandPowers(SFREQ, [(4, 20), (20, 40)]).transform(wave[None, None]))[0]
    np.testing.assert_allclose(powers, [8, 0], atol=0.05)


@pytest.mark.parametrize("n_channels", [1, 24, 25, 61, 128])
def test_sets_of_channels_are_small_and_leave_none_out(n_channels):
    sets = BankCovariances(SFREQ, [(8, 13)]).sets(n_channels)
    assert set(sets.ravel()) == set(range(n_channels))
    assert sets.shape[1] <= 24
    assert sets.size < n_channels + len(sets)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("n_channels", "seconds"), [(1, 30), (128, 2)])
def test_stages_are_learnt_from_one_channel_or_many(name, n_channels, seconds):
    windows = stages(LABELS, n_channels, seconds)
    assert held_out_accuracy(build(name, windows, "abc"), windows, LABELS) >= 0.9


@pytest.mark.parametrize("name", NAMES)
def test_a_strong_muscle_channel_or_a_flat_one_does_not_drown_the_eeg(name):
    windows = stages(LABELS, 2)
    muscle = 1000 * np.random.default_rng(1).normal(size=windows[:, :1].shape)
    windows = np.concatenate([windows, muscle, 0 * muscle], axis=1)
    assert held_out_accuracy(build(name, windows, "abc"), windows, LABELS) >= 0.9


def test_only_with_a_delay_is_it_seen_which_channel_leads():
    rng, labels = np.random.default_rng(0), np.arange(120) % 2
    source = rhythm(rng, (120, 258), (10, 20))
    windows = np.stack([source[:, 2:], source[:, :-2]], axis=1)
    windows = np.where(labels[:, None, None], windows, windows[:, ::-1])
    windows += rng.normal(size=windows.shape)
    plain, delayed = (build("fb_tangent_lr", windows, delay=delay) for delay in (0, 0.016))
    assert held_out_accuracy(plain, windows, labels) < 0.7
    assert held_out_accuracy(delayed, windows, labels) == 1
    with pytest.raises(EegdlError, match="unit is seconds"):
        build("fb_tangent_lr", windows, delay=16).fit(windows, labels)


@pytest.mark.parametrize("name", [*NAMES, "tangent_lr"])
def test_a_number_is_predicted_for_new_people(name):
    rng, people = np.random.default_rng(0), np.repeat(np.arange(40), 5)
    ages = rng.uniform(20, 80, 40)
    alpha = np.exp(ages / 40)[people, None] * rhythm(rng, (200, 256), (8, 12))
    windows = background(rng, 200, 4, 256) * rng.uniform(0.8, 1.2, (40, 4, 1))[people]
    windows[:, 0] += alpha
    model = build(name, windows, ["age"])
    fit_with_groups(model, windows[:150], ages[people][:150], people[:150])
    assert r2_score(ages[30:], model.predict(windows[150:]).reshape(10, 5).mean(axis=1)) > 0.8


@pytest.mark.parametrize(
    ("passband", "sfreq", "n_times", "edges"),
    [
        ((8, 30), 128, 256, [8, 13, 20, 30]),
        (None, 50, 200, [0.5, 4, 8, 13, 20, 24.5]),
        ((1, 45), 128, 24, [1, 8, 20, 30, 45]),
    ],
)
def test_the_usual_bands_fit_the_passband_the_rate_and_the_window(passband, sfreq, n_times, edges):
    facts = {"passband": passband}
    bands = build("fb_tangent_lr", np.zeros((1, 2, n_times)), sfreq=sfreq, facts=facts)[0].bands
    assert [low for low, _ in bands] + [bands[-1][1]] == edges


def test_a_passband_above_the_usual_bands_asks_for_bands():
    with pytest.raises(EegdlError, match=r"model\.bands"):
        build("bandpower_lr", np.zeros((1, 2, 256)), facts={"passband": (50, 60)})

"""The SSVEP models on planted flicker."""

import numpy as np
import pytest
import scipy.linalg

from eegdl.errors import EegdlError
from eegdl.features.filtering import keep_frequencies
from eegdl.features.flicker import FlickerCorrelations
from support.paradigms import build, flickering
from support.rhythms import SFREQ, held_out_accuracy

NAMES = ["cca", "fbcca", "ssvep_lr"]
THREE = {"slow": 9.0, "fast": 17.0, "middle": 13.0}


def study(name, frequencies, classes=None, repeats=12, sfreq=SFREQ, facts=None, **signal):
    classes = classes or list(frequencies)
    labels = np.tile(np.arange(len(classes)), repeats)
    trials = flickering([frequencies.get(classes[k], 0) for k in labels], sfreq=sfreq, **signal)
    facts = {"frequencies": frequencies} | (facts or {})
    return build(name, trials, classes, sfreq=sfreq, facts=facts), trials, labels


def test_the_correlation_is_the_cosine_of_the_smallest_angle_between_the_subspaces():
    trials, times = flickering([11, 11, 0], sfreq=80), np.arange(160) / 80
    found = FlickerCorrelations(80, [11.0]).transform(trials)[:, 0, 0]
    band = (np.arange(160) / 4 >= 9) & (np.arange(160) / 4 < 27)
    waves = np.array([wave(2 * np.pi * f * times) for f in (11, 22) for wave in (np.sin, np.cos)])
    for trial, correlation in zip(trials, found, strict=True):
        sides = [keep_frequencies(side, band).T for side in (trial, waves)]
        expected = np.cos(scipy.linalg.subspace_angles(*sides).min())
        assert correlation == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_classes_find_their_flicker_in_any_order_and_at_any_rank(name):
    model, trials, labels = study(name, THREE, classes=sorted(THREE))
    trials -= trials.mean(axis=1, keepdims=True)
    trials[:, 2], trials[0] = 5000, 0
    assert held_out_accuracy(model, trials, labels) == 1


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("count", "lowest", "step"), [(12, 9.25, 0.5), (40, 8.0, 0.2)])
def test_many_close_frequencies_in_one_second(name, count, lowest, step):
    frequencies = {f"key{k}": lowest + step * k for k in range(count)}
    data = study(name, frequencies, repeats=3, seconds=1, sfreq=250, strength=0.8)
    assert held_out_accuracy(*data) >= 0.8


@pytest.mark.parametrize("name", NAMES)
def test_neither_mains_hum_nor_an_octave_misleads(name):
    model, trials, labels = study(name, {"a": 12.5, "b": 25.0, "c": 30.0}, sfreq=256)
    for hum, gains in ((50.02, np.arange(6)), (59.97, np.ones(6))):
        trials += 100 * gains[:, None] * np.sin(2 * np.pi * hum * np.arange(512) / 256)
    assert held_out_accuracy(model, trials, labels) >= 0.9


def test_the_trained_decoder_knows_rest_in_a_person_with_another_cap_and_gain():
    model, trials, labels = study("ssvep_lr", THREE, ["slow", "rest", "fast", "middle"])
    other = flickering(np.array([9, 0, 17, 13])[labels], seed=1)[:, ::-1] * 20
    assert model.fit(trials, labels).score(other, labels) >= 0.95


def test_the_trained_decoder_learns_one_flicker_against_rest_and_skips_an_absent_class():
    model, trials, labels = study("ssvep_lr", {"on": 11.0, "unused": 15.0}, ["unused", "off", "on"])
    assert held_out_accuracy(model, trials[labels > 0], labels[labels > 0]) == 1
    assert model.classes_.tolist() == [1, 2]


def test_a_large_cap_is_read_at_the_back():
    rear = ["PO3", "POz", "PO4", "O1", "Oz", "O2"]
    facts = {"frequencies": THREE, "channels": [*"ABCDEFGHIJKL", *rear]}
    trials = np.zeros((1, 18, 256))
    assert build("cca", trials, THREE, facts=facts)[0].picks == list(range(12, 18))
    assert build("cca", trials, THREE, facts=facts, posterior=False)[0].picks is None


def test_by_default_there_are_as_many_harmonics_as_the_data_hold():
    counts = [
        study("fbcca", THREE, repeats=1, facts={"passband": band})[0][0].harmonics
        for band in (None, (5, 40), (5, 20))
    ]
    assert counts == [3, 2, 1]


@pytest.mark.parametrize(
    ("facts", "options", "message"),
    [
        ({"frequencies": None}, {}, "Set data.frequencies"),
        ({"frequencies": THREE | {"fats": 20}}, {}, "names 'fats'.*Did you mean 'fast'"),
        ({"frequencies": {"slow": 9, "fast": 17}}, {}, "none for middle.*ssvep_lr"),
        ({"frequencies": THREE | {"fast": 9}}, {}, "the same flicker"),
        ({"frequencies": THREE | {"fast": 70}}, {}, "70 Hz flicker is not below the Nyquist"),
        ({"frequencies": THREE | {"slow": 0.5}}, {}, "under two cycles"),
        ({}, {"harmonics": 4}, "Harmonic 4 of the 17 Hz.*Nyquist.*Lower model.harmonics"),
        ({"passband": (5, 30)}, {"harmonics": 2}, "Harmonic 2.*data.band, 30 Hz"),
        ({"passband": (10, 30)}, {}, "removes the 9 Hz flicker"),
    ],
)
def test_impossible_settings_are_named(facts, options, message):
    trials, facts = flickering([9, 17, 13]), {"frequencies": THREE} | facts
    with pytest.raises(EegdlError, match=message):
        build("cca", trials, THREE, facts=facts, **options).fit(trials, np.arange(3))

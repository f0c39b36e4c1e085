"""Copies are found by their content, and regular signal is no copy."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal as waves

from eegdl.data.copies.search import CopySearch, Excerpt
from eegdl.data.trials import Frame, Trials

SFREQ = 128
TIME = np.arange(40 * SFREQ) / SFREQ


def eeg(seed, channels=6):
    """Mixed noise whose power falls with frequency, in microvolts."""
    rng = np.random.default_rng(seed)
    sources = waves.lfilter([1], [1, -0.9], rng.normal(0, 5, (channels, len(TIME))))
    return (np.eye(channels) + rng.normal(0, 0.3, (channels, channels))) @ sources


def tiled(recordings, length):
    windows = [
        (number, start / SFREQ, signal[:, start : start + length])
        for number, signal in enumerate(recordings)
        for start in range(0, signal.shape[1] - length + 1, length)
    ]
    table = pd.DataFrame([row[:2] for row in windows], columns=["recording", "onset"])
    signal = np.array([row[2] for row in windows], np.float32)
    channels = tuple(map(str, range(signal.shape[1])))
    return Trials(signal, table, ("a", "b"), channels, SFREQ, Frame(0, length))


def copies(raw, most=5):
    search = CopySearch(raw)
    return search.confirmed(np.ones(len(search.pairs), bool), most)


def band(signal, low, high):
    return waves.sosfiltfilt(waves.butter(4, [low, high], "band", fs=SFREQ, output="sos"), signal)


def sine(hertz):
    return np.sin(2 * np.pi * hertz * TIME + np.arange(6)[:, None])


ORIGINALS = {
    "plain": lambda seed: eeg(seed),
    "one channel": lambda seed: eeg(seed, 1),
    "filtered": lambda seed: 3 * band(eeg(seed), 8, 30),
    "under hum": lambda seed: eeg(seed) + 500 * sine(50) + 20_000,
    "partly railed": lambda seed: eeg(seed).clip(-15, 15),
    "a flat channel": lambda seed: eeg(seed) * (np.arange(6) > 0)[:, None],
}


@pytest.mark.parametrize("kind", ORIGINALS)
@pytest.mark.parametrize("length", [SFREQ, 4 * SFREQ])
def test_a_trimmed_rounded_and_rescaled_copy_is_found_at_any_sample(kind, length):
    first, other = ORIGINALS[kind](0), ORIGINALS[kind](1)
    for trimmed in (0, 1, 37, length // 2 - 9, length - 5):
        raw = tiled([first, other, first[:, trimmed:].round(1) * 1000 + 7], length)
        found, recordings = copies(raw), raw.table["recording"].to_numpy()
        assert len(found) > 1
        assert set(recordings[found["first"]]) == {0}
        assert set(recordings[found["second"]]) == {2}
        assert set(found["shift"] % length) == {trimmed}


def noise(seed, size):
    return np.random.default_rng(seed).normal(0, size, (6, len(TIME)))


REGULAR = {
    "flat": lambda seed: np.full((6, len(TIME)), 3.0),
    "railed": lambda seed: 187_500 * np.sign(band(eeg(seed), 0.1, 1)),
    "rare steps of one unit": lambda seed: (eeg(seed) / 70).round(),
    "three levels": lambda seed: noise(seed, 0.6).round(),
    "a sinusoid": lambda seed: 50 * sine(10),
    "a slow rounded sinusoid": lambda seed: (50 * sine(0.5)).round(),
    "rounded sinusoids": lambda seed: (30 * (sine(7) + sine(11) + sine(17))).round(),
    "sinusoids over faint noise": lambda seed: 50 * (sine(13) + sine(21)) + noise(seed, 0.1),
    "a calibration pulse": lambda seed: 100 * np.sign(sine(1) + 1e-9),
    "a resampled pulse": lambda seed: waves.resample_poly(np.sign(sine(1) + 1e-9), 3, 2, axis=1),
    "a sawtooth": lambda seed: 100 * waves.sawtooth(4 * np.pi * TIME + np.arange(6)[:, None]),
    "a short loop": lambda seed: np.tile(noise(0, 10)[:, :32], 160),
    "the same response in each trial": lambda seed: 200 * sine(1) ** 31 + noise(seed, 1),
}


@pytest.mark.parametrize("kind", REGULAR)
@pytest.mark.parametrize("channels", [1, 6])
def test_regular_signal_is_no_copy(kind, channels):
    first, second = (REGULAR[kind](seed)[:channels, : 8 * SFREQ] for seed in range(2))
    for length in (SFREQ, 2 * SFREQ):
        assert copies(tiled([first, second], length)).empty
    assert not Excerpt.of(first, SFREQ).is_copy_of(Excerpt.of(second, SFREQ))


def test_many_short_trials_of_one_channel_do_not_agree_by_luck():
    signal = np.random.default_rng(0).normal(size=(1, 32 * 20_000))
    assert copies(tiled([signal], 32)).empty


def test_an_excerpt_knows_a_converted_copy_with_a_gap():
    signal = eeg(0)
    signal[:, 2400:2700] = np.nan
    excerpt = Excerpt.of(signal, SFREQ)
    assert Excerpt.of(signal.round(1) / 1000, SFREQ).is_copy_of(excerpt)
    assert not Excerpt.of(eeg(1), SFREQ).is_copy_of(excerpt)

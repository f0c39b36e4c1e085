"""Flickers are found where they were planted, and rhythms, hum and noise are not taken for them."""

import numpy as np
import pytest

from eegdl.analysis.flicker import Spectra, find_frequencies, log_spectra
from support.paradigms import background, flickering
from support.rhythms import SFREQ, rhythm


def found(signal, labels):
    spectra = Spectra(log_spectra(signal, SFREQ), np.array(labels, str), signal.shape[-1] / SFREQ)
    return find_frequencies(spectra)


@pytest.mark.parametrize(
    ("flickers", "seconds"),
    [
        ([0, 13, 17, 21], 3),
        ([6.67, 7.5, 8.57, 10, 12], 3),
        ([7, 14, 0], 2),
        ([15, 0], 3),
        (np.arange(9.25, 15, 0.5), 3),
        ([9, 12, 15], 1),
    ],
)
def test_planted_flickers_are_found_and_rest_has_none(flickers, seconds):
    labels = np.tile(flickers, 12)
    expected = {str(hertz): hertz for hertz in np.array(flickers) if hertz}
    signal = flickering(labels, seconds=seconds, strength=0.8)
    assert found(signal, labels) == pytest.approx(expected, abs=0.3 / seconds)


def test_a_stronger_harmonic_is_not_taken_for_the_flicker():
    labels = np.tile([8, 11], 20)
    times = np.arange(384) / SFREQ
    signal = flickering(labels, seconds=3) + 8 * np.sin(4 * np.pi * labels[:, None, None] * times)
    assert found(signal, labels) == {"8": 8, "11": 11}


@pytest.mark.parametrize("seconds", [1, 2, 3])
@pytest.mark.parametrize(
    "bands",
    [(None, None), ((9.5, 10.5), None), ((8, 12), (16, 24)), ((8, 10), (10, 12), None)],
    ids=["noise", "alpha", "mu and beta", "alpha that shifts"],
)
def test_rhythms_hum_and_noise_are_no_flicker(bands, seconds):
    for seed, count in enumerate([3, 5, 10, 40] * 3):
        rng = np.random.default_rng(seed)
        labels, n_times = np.tile(range(len(bands)), count), int(seconds * SFREQ)
        signal = background(rng, len(labels), 1 + seed % 5, n_times)
        times = np.arange(n_times) / SFREQ
        signal += (labels == 0)[:, None, None] * np.sin(2 * np.pi * 50 * times)
        signal += np.sin(2 * np.pi * 32 * times)  # A device's own line, in every class.
        for label, band in enumerate(bands):
            if band:
                long = rhythm(rng, (count, 1, 8 * n_times), band)
                signal[labels == label] += long[..., 3 * n_times : 4 * n_times]
        assert found(signal, labels) == {}

"""Trials with a planted evoked response, flicker or sleep stage, on a 1/f background."""

import numpy as np

from eegdl.models.registry import get_model
from support.rhythms import SFREQ, rhythm


def build(name, signal, classes="ab", *, sfreq=SFREQ, facts=None, **options):
    """Return the registered pipeline for trials like these."""
    _, n_channels, n_times = signal.shape
    known = {
        "n_channels": n_channels,
        "n_times": n_times,
        "n_classes": len(classes),
        "sfreq": sfreq,
        "channels": [f"E{number}" for number in range(n_channels)],
        "classes": tuple(classes),
        "passband": None,
        "frequencies": None,
        "seed": 0,
    }
    return get_model(name).build(known | (facts or {}), options)


def background(rng, n_trials, n_channels, n_times):
    """Noise of unit variance whose power falls as 1/f, and which the channels partly share."""
    spectrum = np.fft.rfft(rng.normal(size=(n_trials, n_channels, n_times)))
    spectrum[..., 0] = 0
    noise = np.fft.irfft(spectrum / np.sqrt(1 + np.arange(spectrum.shape[-1])), n_times)
    noise += noise.mean(axis=1, keepdims=True)
    return noise / noise.std()


def evoked(amplitudes, n_channels=6, seed=0):
    """Trials of 0.75 s with a wave at 0.3 s, of the given size in each."""
    rng = np.random.default_rng(seed)
    wave = np.exp(-(((np.arange(96) / SFREQ - 0.3) / 0.06) ** 2))
    pattern = np.linspace(1, -0.5, n_channels)[:, None]
    noise = background(rng, len(amplitudes), n_channels, 96)
    return 10 * (noise + np.asarray(amplitudes)[:, None, None] * pattern * wave)


def flickering(flickers, n_channels=6, seconds=2.0, sfreq=SFREQ, strength=0.4, seed=0):
    """One trial for each frequency, with a weaker second harmonic; 0 Hz is rest."""
    rng = np.random.default_rng(seed)
    flickers, times = np.array(flickers)[:, None, None], np.arange(round(seconds * sfreq)) / sfreq
    phases = 2 * np.pi * (flickers * times + rng.random(flickers.shape))
    response = (flickers > 0) * (np.sin(phases) + np.sin(2 * phases) / 2)
    pattern = np.linspace(1, -0.5, n_channels)[:, None]
    noise = background(rng, len(flickers), n_channels, len(times))
    return 10 * (noise + strength * pattern * response)


def stages(labels, n_channels=1, seconds=6, seed=0):
    """Windows in which stage 0 has alpha, 1 has spindles and 2 has slow waves."""
    rng = np.random.default_rng(seed)
    shape = (len(labels), 1, round(seconds * SFREQ))
    sources = np.stack([rhythm(rng, shape, band) for band in ((8, 11), (13, 15), (1, 3))])
    noise = background(rng, len(labels), n_channels, shape[-1])
    pattern = np.linspace(1, -0.5, n_channels)[:, None]
    return 10 * (noise + pattern * sources[labels, np.arange(len(labels))])

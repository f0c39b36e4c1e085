"""Trials in which each class raises one source's power in one band."""

import numpy as np
from scipy.signal import butter, sosfiltfilt

SFREQ = 128.0


def rhythm(rng, shape, band):
    """Unit-variance noise within ``band``."""
    noise = sosfiltfilt(butter(4, band, "bandpass", fs=SFREQ, output="sos"), rng.normal(size=shape))
    return noise / noise.std()


def planted(n_trials=60, n_channels=6, n_classes=2, band=(10, 14), n_times=256, seed=0):
    """Return signal (trial, channel, time), labels, and the patterns (channel, class)."""
    rng = np.random.default_rng(seed)
    labels = np.arange(n_trials) % n_classes
    patterns = rng.normal(size=(n_channels, n_classes)) / 2 + 2 * np.eye(n_channels, n_classes)
    gains = 0.3 + np.eye(n_classes)[labels][..., None]
    sources = gains * rhythm(rng, (n_trials, n_classes, n_times), band)
    signal = patterns @ sources + rng.normal(size=(n_trials, n_channels, n_times))
    return 10 * signal, labels, patterns


def held_out_accuracy(estimator, features, labels):
    """Fit on the first two thirds and score the rest."""
    cut = 2 * len(labels) // 3
    return estimator.fit(features[:cut], labels[:cut]).score(features[cut:], labels[cut:])

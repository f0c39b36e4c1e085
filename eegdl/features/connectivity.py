"""Connectivity features: five statistics of a measure for each band and path."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, get_args

import numpy as np

from eegdl.errors import EegdlError
from eegdl.features.base import PerTrial, as_trials
from eegdl.features.coherence import coherence, energy
from eegdl.features.mvar import Order, dtf, fit_mvar, pdc

Measure = Literal["pdc", "dtf", "coherence", "energy"]
Bands = Mapping[str, Sequence[float]]

BANDS: Bands = {"alpha": (8, 14), "beta": (15, 30), "gamma": (30, 45)}
STATISTICS = ("mean", "max", "min", "rms", "sd")

_PATHS_PER_BATCH = 16_384
_LEAST_ENERGY = 1e-12


def band_frequencies(bands: Bands | None, sfreq: float) -> dict[str, np.ndarray]:
    """Each band's frequencies in steps of 1 Hz, ends included, as far as the rate carries them."""
    found = {}
    for name, (low, high) in (BANDS if bands is None else bands).items():
        if not 0 < low <= high:
            raise EegdlError(
                f"model.bands: {name} is [{low:g}, {high:g}]. Give [low, high] in Hz, above 0."
            )
        if low < sfreq / 2:
            steps = np.arange(low, min(high, sfreq) + 1e-9)
            found[name] = steps[steps < sfreq / 2]
    if not found:
        raise EegdlError(
            f"model.bands has no band below {sfreq / 2:g} Hz, half the sampling rate. "
            "Name one, such as model.bands='{theta: [4, 7]}'."
        )
    return found


def paths(measure: Measure, n_channels: int) -> tuple[np.ndarray, np.ndarray]:
    """The source and the target channel of each path, in the order of the features.

    Directed measures have every ordered pair, coherence each pair once, energy each channel.
    """
    if measure not in get_args(Measure):
        raise EegdlError(f"Unknown measure {measure!r}. Use {', '.join(get_args(Measure))}.")
    if measure == "energy":
        return np.arange(n_channels), np.arange(n_channels)
    if n_channels < 2:
        raise EegdlError(
            f"{measure} needs at least two channels. Add to data.channels, "
            "or set model.measure=energy."
        )
    grid = np.ones((n_channels, n_channels), dtype=bool)
    sources, targets = np.nonzero(
        np.triu(grid, 1) if measure == "coherence" else grid ^ np.eye(n_channels, dtype=bool)
    )
    return sources, targets


def band_statistics(values: np.ndarray) -> np.ndarray:
    """``STATISTICS`` over frequency: (trial, frequency, path) -> (trial, statistic, path)."""
    mean, sd = values.mean(axis=1), values.std(axis=1)
    return np.stack([mean, values.max(axis=1), values.min(axis=1), np.hypot(mean, sd), sd], axis=1)


def batches(trials: np.ndarray) -> Iterator[np.ndarray]:
    """Trials in batches small enough that their spectral matrices take tens of megabytes."""
    size = max(1, _PATHS_PER_BATCH // max(trials.shape[1], 16) ** 2)
    for start in range(0, len(trials), size):
        yield as_trials(trials[start : start + size])


class Connectivity(PerTrial):
    """Trials (trial, channel, time) -> features (trial, band * statistic * path).

    Args:
        sfreq: The sampling rate in Hz.
        measure: "pdc", "dtf", "coherence", or "energy" (as the logarithm of each statistic).
        bands: Name -> (low, high) in Hz; None for alpha, beta and gamma.
        order, max_order, ridge: See ``fit_mvar``; used by "pdc" and "dtf".
    """

    def __init__(
        self,
        sfreq: float,
        measure: Measure = "pdc",
        bands: Bands | None = None,
        order: Order = "aic",
        max_order: int = 10,
        ridge: float = 1e-4,
    ) -> None:
        self.sfreq = sfreq
        self.measure = measure
        self.bands = bands
        self.order = order
        self.max_order = max_order
        self.ridge = ridge

    def transform(self, X: np.ndarray) -> np.ndarray:
        """The features of each trial, as float32."""
        features = np.concatenate([self.statistics(batch) for batch in batches(X)])
        if self.measure == "energy":
            features = np.log(np.maximum(features, _LEAST_ENERGY))
        return features.reshape(len(X), -1)

    def statistics(self, trials: np.ndarray) -> np.ndarray:
        """(trial, channel, time) -> (trial, band, statistic, path), in the measure's own unit."""
        bands = list(band_frequencies(self.bands, self.sfreq).values())
        values = self._spectra(trials, np.concatenate(bands)).astype(np.float32)
        edges = np.cumsum([len(band) for band in bands])[:-1]
        return np.stack([band_statistics(part) for part in np.split(values, edges, axis=1)], axis=1)

    def _spectra(self, trials: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """The measure as (trial, frequency, path)."""
        sources, targets = paths(self.measure, trials.shape[1])
        if self.measure == "energy":
            return energy(trials, frequencies, self.sfreq)
        if self.measure == "coherence":
            matrices = coherence(trials, frequencies, self.sfreq)
        else:
            coefficients, _ = fit_mvar(trials, self.order, self.max_order, self.ridge)
            flow = pdc if self.measure == "pdc" else dtf
            matrices = flow(coefficients, frequencies, self.sfreq)
        flat = matrices.reshape(*matrices.shape[:2], -1)
        return flat.take(targets * trials.shape[1] + sources, axis=-1)

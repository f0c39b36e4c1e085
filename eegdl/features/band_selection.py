"""Choose frequency bands from the training trials, and filter to them."""

from collections.abc import Sequence
from itertools import product
from typing import Literal, Self

import numpy as np
from scipy.ndimage import label as label_runs
from scipy.signal import get_window
from scipy.stats import rankdata, studentized_range
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from eegdl.errors import EegdlError
from eegdl.features.base import as_trials, require_counts
from eegdl.features.filtering import cosine_frequencies, keep_frequencies
from eegdl.features.spectra import fft_grid, spectrogram
from eegdl.notices import notice

TOP_FREQUENCY = 40.0
FALLBACK_BAND = (8.0, 30.0)
# (a, b), the factors on mean power and mean sparseness, from strictest to loosest.
FACTORS = tuple((a, b) for b, a in product((0.7, 0.6, 0.5, 0.4), (1.0, 0.9, 0.8, 0.7, 0.6, 0.5)))


def hoyer_sparseness(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """0 for equal values along `axis` (all zero too), 1 for a single one that is not zero."""
    root = np.sqrt(values.shape[axis])
    l1, l2 = np.abs(values).sum(axis), np.linalg.norm(values, axis=axis)
    ratio = np.divide(l1, l2, out=np.full_like(l2, root), where=l2 > 0)
    return (root - ratio) / max(root - 1, 1e-12)


def strongest_runs(power: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Mark each channel's run of adjacent candidates with most power; all (channel, frequency)."""
    runs, n_runs = label_runs(candidates, structure=[[0, 0, 0], [1, 1, 1], [0, 0, 0]])
    totals = np.bincount(runs.ravel(), (power * candidates).ravel(), n_runs + 1)
    best = np.take_along_axis(runs, totals[runs].argmax(axis=1, keepdims=True), axis=1)
    return candidates & (runs == best)


def first_like_last(scores: np.ndarray, alpha: float = 0.05) -> int:
    """The first column of (block, treatment) that does not differ from the last.

    This is the multiple comparison that follows Friedman's test: Tukey's range test on mean
    ranks, with their variance corrected for ties.
    """
    n_blocks, n_treatments = scores.shape
    ranks = rankdata(scores, axis=1)
    error = np.sqrt(ranks.var(axis=1, ddof=1).mean() / n_blocks)
    limit = studentized_range.ppf(1 - alpha, n_treatments, np.inf) * error
    means = ranks.mean(axis=0)
    return int(np.argmax(np.abs(means - means[-1]) <= limit))


def grow_band(score: np.ndarray, share: float) -> slice:
    """The stretch of (frequency,) around the peak that stays at `share` of the peak or more."""
    peak = int(score.argmax())
    weak = np.flatnonzero(score < share * score[peak])
    return slice(weak[weak < peak].max(initial=-1) + 1, weak[weak > peak].min(initial=len(score)))


def _edges(frequencies: np.ndarray, step: float) -> tuple[float, float]:
    """The band that adjacent bins of width `step` cover."""
    return max(float(frequencies[0] - step / 2), 0.0), float(frequencies[-1] + step / 2)


def _mask(n_times: int, sfreq: float, low: float, high: float | np.ndarray) -> np.ndarray:
    """The cosine coefficients above `low` and up to `high`, which is one or (channel, 1)."""
    frequencies = cosine_frequencies(n_times, sfreq)
    return (frequencies > low) & (frequencies <= high)


def _fall_back(cause: str) -> tuple[float, float]:
    notice(f"{cause}; using {FALLBACK_BAND[0]:g}-{FALLBACK_BAND[1]:g} Hz on all channels.")
    return FALLBACK_BAND


class SparsityBands(TransformerMixin, BaseEstimator):
    """Low-pass each channel at the top of its strong, bursty band. Labels are not used.

    It maps (trial, channel, time) to (trial, kept channel, time). A channel with no band is
    dropped. If none has one, all are filtered to 8-30 Hz, with a notice.

    Args:
        sfreq: The sampling rate in Hz.
        window: The taper of the spectrogram.
        parts: The taper spans one of this many equal parts of a trial.
        channels: The channels' names, which only ``details`` uses.
    """

    def __init__(
        self,
        sfreq: float,
        window: Literal["barthann", "gaussian"] = "barthann",
        parts: int = 6,
        channels: Sequence[str] | None = None,
    ) -> None:
        self.sfreq = sfreq
        self.window = window
        self.parts = parts
        self.channels = channels

    def fit(self, X: np.ndarray, y: np.ndarray | None = None) -> Self:
        """Find `kept_` (channel indices), their `bands_` (kept, 2) in Hz and `factors_`."""
        frequencies, power, sparseness = self._statistics(as_trials(X))
        choices = [
            strongest_runs(power, (power > a * power.mean()) & (sparseness > b * sparseness.mean()))
            for a, b in FACTORS
        ]
        usable = [index for index, runs in enumerate(choices) if runs.any()]
        self.factors_: tuple[float, float] | None = None
        if not usable:
            self.kept_ = np.arange(len(power))
            band = _fall_back("The sparsity constraint found no band on any channel")
            self.bands_ = np.tile(band, (len(power), 1))
            return self
        band_powers = np.stack([(power * runs).sum(axis=1) for runs in choices], axis=1)
        chosen = usable[np.searchsorted(usable, first_like_last(band_powers))]
        self.factors_ = FACTORS[chosen]
        self.kept_ = np.flatnonzero(choices[chosen].any(axis=1))
        self.bands_ = np.array(
            [_edges(frequencies[run], frequencies[1]) for run in choices[chosen][self.kept_]]
        )
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Drop and filter the channels."""
        check_is_fitted(self)
        signal = as_trials(X)
        return keep_frequencies(signal[:, self.kept_], self.mask(signal.shape[-1]))

    def mask(self, n_times: int) -> np.ndarray:
        """Which cosine coefficients each kept channel keeps: bool (channel, n_times)."""
        low = FALLBACK_BAND[0] if self.factors_ is None else 0.0
        return _mask(n_times, self.sfreq, low, self.bands_[:, 1:])

    def details(self) -> dict[str, object]:
        """Each kept channel's band in Hz, the factors (a, b), and whether it fell back."""
        kept = self.kept_.tolist()
        names = [str(i if self.channels is None else self.channels[i]) for i in kept]
        return {
            "bands": dict(zip(names, self.bands_.tolist(), strict=True)),
            "factors": None if self.factors_ is None else list(self.factors_),
            "fallback": self.factors_ is None,
        }

    def _statistics(self, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Frequencies, and the mean total power and sparseness (channel, frequency)."""
        require_counts(parts=self.parts)
        if self.window not in ("barthann", "gaussian"):
            raise EegdlError(f"window is {self.window!r}; use 'barthann' or 'gaussian'.")
        frame = max(signal.shape[-1] // self.parts, 2)
        shape = ("gaussian", (frame - 1) / 5) if self.window == "gaussian" else self.window
        window = get_window(shape, frame)
        n_fft, frequencies = fft_grid(frame, self.sfreq, TOP_FREQUENCY)
        power, sparseness = np.zeros((2, signal.shape[1], len(frequencies)))
        for trial in signal:
            frames = spectrogram(trial, window, n_fft)[..., : len(frequencies)]
            power += frames.sum(axis=1)
            sparseness += hoyer_sparseness(frames, axis=1)
        return frequencies, power / len(signal), sparseness / len(signal)


class CorrelationBand(TransformerMixin, BaseEstimator):
    """Filter (trial, channel, time) to the one band whose log power follows the label.

    The band grows from the best frequency while the score stays at `share` of the peak.
    With more than two classes the scores of each class against the rest are added.
    """

    def __init__(self, sfreq: float, share: float = 0.05) -> None:
        self.sfreq = sfreq
        self.share = share

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Find `band_` (low, high) in Hz."""
        frequencies, log_power = self._log_power(as_trials(X))
        labels = np.asarray(y)
        members = labels == np.unique(labels)[:, None]
        score = np.sum([_label_correlation(log_power, member) for member in members], axis=0)
        self.fallback_ = not score.max() > 0
        if self.fallback_:
            self.band_ = _fall_back("No frequency's power correlates with the label")
        else:
            self.band_ = _edges(frequencies[grow_band(score, self.share)], frequencies[1])
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Filter every channel to the band."""
        check_is_fitted(self)
        signal = as_trials(X)
        return keep_frequencies(signal, self.mask(signal.shape[-1]))

    def mask(self, n_times: int) -> np.ndarray:
        """Which cosine coefficients are kept: bool (n_times,)."""
        return _mask(n_times, self.sfreq, *self.band_)

    def details(self) -> dict[str, object]:
        """The band in Hz, and whether it is the fallback."""
        return {"band": list(self.band_), "fallback": self.fallback_}

    def _log_power(self, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and log power (trial, channel, frequency) against the common average."""
        window = get_window("hamming", max(signal.shape[-1] // 4, 2))
        n_fft, frequencies = fft_grid(len(window), self.sfreq, TOP_FREQUENCY)
        power = np.empty((*signal.shape[:2], len(frequencies)))
        low_pass = _mask(signal.shape[-1], self.sfreq, 0.0, TOP_FREQUENCY)
        for index, trial in enumerate(signal):
            referenced = trial - trial.mean(axis=0) if len(trial) > 1 else trial
            smooth = keep_frequencies(referenced, low_pass)
            power[index] = spectrogram(smooth, window, n_fft).mean(axis=1)[:, : len(frequencies)]
        return frequencies, np.log(np.maximum(power, 1e-30))


def _label_correlation(log_power: np.ndarray, member: np.ndarray) -> np.ndarray:
    """Correlations of (trial, channel, frequency) with (trial,), summed over aligned channels.

    The frequency that sets the channels' signs is found by the size of the correlations, as
    signed ones cancel between the hemispheres and depend on which class is called first.
    """
    features, target = log_power - log_power.mean(axis=0), member - member.mean()
    norms = np.linalg.norm(features, axis=0) * np.linalg.norm(target)
    correlation = np.tensordot(target, features, 1) / np.where(norms > 1e-9, norms, np.inf)
    best = np.abs(correlation).sum(axis=0).argmax()
    return np.sign(correlation[:, best]) @ correlation

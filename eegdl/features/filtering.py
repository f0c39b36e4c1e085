"""Band filters that work within one trial and need no signal around it."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import convolve1d
from scipy.signal import firwin

from eegdl.errors import EegdlError
from eegdl.features.base import PerTrial, as_trials, require_counts

KAISER_BETA = 3.4  # About 40 dB in the stop band.


def cosine_frequencies(n_times: int, sfreq: float) -> np.ndarray:
    """The frequency in Hz of each coefficient of the cosine transform of `n_times` samples."""
    return np.arange(n_times) * sfreq / (2 * n_times)


def cosine_basis(n_times: int, n_coefficients: int) -> np.ndarray:
    """(time, coefficient): a signal times this gives the start of its cosine transform."""
    return idct(np.eye(n_times, n_coefficients), axis=0, norm="ortho")


def check_band(band: Sequence[float], sfreq: float) -> None:
    """Refuse a (low, high) band that is upside down or reaches the Nyquist frequency."""
    low, high = band
    if not 0 <= low < high < sfreq / 2:
        raise EegdlError(
            f"The model's band {low:g}-{high:g} Hz does not fit a rate of {sfreq:g} Hz. "
            f"Choose one with 0 <= low < high < {sfreq / 2:g}."
        )


def band_mask(band: Sequence[float], n_times: int, sfreq: float) -> np.ndarray:
    """Return a mask ``(n_times,)`` of the cosine coefficients that lie in a band.

    Args:
        band: ``(low, high)`` in Hz. The upper edge is excluded.
        n_times: The number of samples that were transformed.
        sfreq: The sampling rate in Hz.
    """
    check_band(band, sfreq)
    frequencies = cosine_frequencies(n_times, sfreq)
    mask = (frequencies >= band[0]) & (frequencies < band[1])
    if not mask.any():
        raise EegdlError(
            f"Trials of {n_times / sfreq:g} s cannot resolve the band {band[0]:g}-{band[1]:g} Hz. "
            "Widen the band or lengthen the trials."
        )
    return mask


def keep_frequencies(signal: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Zero the cosine coefficients of (..., channel, time) outside `mask` ([channel,] time).

    This equals zeroing FFT bins of the trial followed by its mirror image. Unlike the bare
    trial, that has no jump where it wraps round, so drift stays out of the band.
    """
    return idct(dct(signal, norm="ortho") * mask, norm="ortho")


class BandFilter(PerTrial):
    """Keep one (low, high) band of (trial, channel, time); a low edge of 0 keeps the offset."""

    def __init__(self, sfreq: float, band: Sequence[float] = (8.0, 30.0)) -> None:
        self.sfreq = sfreq
        self.band = band

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Filter each trial."""
        signal = as_trials(X)
        return keep_frequencies(signal, self.mask(signal.shape[-1]))

    def mask(self, n_times: int) -> np.ndarray:
        """Which cosine coefficients are kept: bool (n_times,)."""
        return band_mask(self.band, n_times, self.sfreq)

    def details(self) -> dict[str, object]:
        """The band in Hz."""
        return {"band": [float(edge) for edge in self.band]}


class DelayedCopies(PerTrial):
    """(trial, channel, time) -> (trial, 2 * channel, time): each channel, then itself delayed.

    Covariances of the result also show which channel leads which, and where in its band a rhythm
    lies. `delay` is in seconds, and one sample at least; a copy starts by holding its first value.
    """

    def __init__(self, sfreq: float, delay: float) -> None:
        self.sfreq = sfreq
        self.delay = delay

    def samples(self, n_times: int) -> np.ndarray:
        """(2, time): the samples that a channel and its copy take."""
        lag = max(1, round(self.delay * self.sfreq))
        if 2 * lag > n_times:
            raise EegdlError(
                f"A delay of {self.delay:g} s is over half a window of {n_times / self.sfreq:g} s. "
                "Its unit is seconds, as in model.delay=0.016."
            )
        return np.maximum(np.arange(n_times) - np.array([[0], [lag]]), 0)

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Put each channel's copy after it."""
        signal = as_trials(X)
        n_trials, _, n_times = signal.shape
        return signal[..., self.samples(n_times)].reshape(n_trials, -1, n_times)


class KaiserFilter(PerTrial):
    """A short zero-phase FIR band-pass over (trial, channel, time), with a Kaiser window.

    Each channel's mean is removed first, since a few taps cannot stop an offset.

    Args:
        sfreq: The sampling rate in Hz.
        band: ``(low, high)`` in Hz.
        order: The number of taps, less one.
    """

    def __init__(self, sfreq: float, band: Sequence[float] = (0.5, 20.0), order: int = 20) -> None:
        self.sfreq = sfreq
        self.band = band
        self.order = order

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Filter each trial, mirrored at its ends."""
        check_band(self.band, self.sfreq)
        require_counts(order=self.order)
        low, high = self.band
        taps = firwin(
            self.order + 1,
            [low, high] if low > 0 else high,
            window=("kaiser", KAISER_BETA),
            pass_zero=low == 0,
            fs=self.sfreq,
        )
        signal = as_trials(X)
        return convolve1d(signal - signal.mean(axis=-1, keepdims=True), taps, mode="reflect")

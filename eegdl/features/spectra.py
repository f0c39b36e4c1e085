"""Power spectra and spectrograms of trials."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import rfft, rfftfreq
from scipy.signal import get_window

from eegdl.features.base import PerTrial, as_trials, require_counts


def spectrogram(signal: np.ndarray, window: np.ndarray, n_fft: int) -> np.ndarray:
    """Compute the power of half-overlapping frames, after removing the signal's mean.

    Args:
        signal: ``(..., time)``.
        window: The taper, whose length is that of a frame.
        n_fft: The length of the transform.

    Returns:
        ``(..., frame, n_fft // 2 + 1)``, scaled as a two-sided density at a rate of 1 Hz.
    """
    centred = signal - signal.mean(axis=-1, keepdims=True)
    frames = sliding_window_view(centred, len(window), axis=-1)[..., :: (len(window) + 1) // 2, :]
    spectrum = rfft(frames * window, n_fft)
    return (spectrum.real**2 + spectrum.imag**2) / (window**2).sum()


def fft_grid(frame: int, sfreq: float, top: float) -> tuple[int, np.ndarray]:
    """Return an FFT length of 256 or more, and its frequencies in Hz.

    Args:
        frame: The number of samples that the transform must hold.
        sfreq: The sampling rate in Hz.
        top: The highest frequency to return, in Hz.
    """
    n_fft = max(256, 1 << (frame - 1).bit_length())
    frequencies = rfftfreq(n_fft, 1 / sfreq)
    return n_fft, frequencies[frequencies <= top]


class PowerSpectra(PerTrial):
    """Map (trial, channel, time) to Welch's density in 1 Hz bins from 0 Hz, (trial, channel, bin).

    Args:
        sfreq: The sampling rate in Hz.
        n_bins: How many bins to keep, at most up to the Nyquist frequency.
        log: Whether to take the logarithm.
        floor: This multiple of a spectrum's own mean is first added to each of its bins, so that
            nearly empty bins, whose logarithms vary most, do not outweigh the rhythms.
    """

    floor = 0.0  # For estimators that were stored without it.

    def __init__(
        self, sfreq: float, n_bins: int = 50, log: bool = False, floor: float = 0.0
    ) -> None:
        self.sfreq = sfreq
        self.n_bins = n_bins
        self.log = log
        self.floor = floor

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Average the spectra of half-overlapping 1 s Hann frames."""
        require_counts(n_bins=self.n_bins)
        signal = as_trials(X)
        n_fft = round(self.sfreq)
        window = get_window("hann", min(n_fft, signal.shape[-1]))
        power = np.stack([spectrogram(trial, window, n_fft).mean(axis=-2) for trial in signal])
        power[..., 1 : (n_fft + 1) // 2] *= 2
        density = power[..., : self.n_bins] / self.sfreq
        density += self.floor * density.mean(axis=-1, keepdims=True)
        return np.log(np.maximum(density, 1e-30)) if self.log else density

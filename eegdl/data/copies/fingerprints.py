"""Fingerprints: a few bits by which a moment of signal is found again, in whatever file.

A fingerprint holds the signs of up to 128 Fourier coefficients of a short span of raw signal. It
is taken at a peak, which every window that covers the place finds again. Signs ignore gain, offset
and zero-phase filters, and count all frequencies alike, so mains hum cannot make two spans agree.

Stored models hold fingerprints, so the way in which they are taken must not change.
"""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
from scipy import fft, ndimage

from eegdl.data.trials import Trials
from eegdl.signal.blocks import block_slices, side_by_side

SPAN_SECONDS = 0.5
SHORTEST_SPAN = 8
"""Samples. Fewer give too few bits to tell anything apart."""
MOST_BITS = 256

_MOST_CHANNELS = 8
_CENTRE_HZ = 18.0
"""The frequencies nearest to this are used, as most filters keep them."""

Result = TypeVar("Result")


def probed_channels(n_channels: int) -> np.ndarray:
    """Return the positions of the few, evenly spread channels that fingerprints are taken from."""
    return np.unique(np.linspace(0, n_channels - 1, _MOST_CHANNELS).round().astype(int))


def map_windows(
    function: Callable[[np.ndarray, np.ndarray], Result], raw: Trials, rows: np.ndarray
) -> Iterator[Result]:
    """Apply a function to some trials, a block at a time.

    Args:
        function: Takes a block's positions, and its windows as ``(trial, probed channel, time)``.
        raw: Unfiltered trials.
        rows: The positions of the trials to read.
    """
    channels = probed_channels(len(raw.channels))
    blocks = [rows[block] for block in block_slices((len(rows), *raw.signal.shape[1:]))]
    return side_by_side(
        lambda block: function(block, raw.signal[block][:, channels, raw.frame.window]), blocks
    )


def find_peaks(windows: np.ndarray, sfreq: float, span: int, reach: int = 0) -> np.ndarray:
    """Find the peaks of the first channel's beta activity that a whole span surrounds.

    Args:
        windows: ``(trial, probed channel, time)``.
        sfreq: The sampling rate in Hz.
        span: The samples behind a fingerprint.
        reach: A peak is the highest within so many samples each way, and a quarter span at least.

    Returns:
        ``(trial, time)``, true at the peaks.
    """
    time = np.arange(-(span // 4), span // 4 + 1)
    wavelet = np.hanning(len(time)) * np.cos(2 * np.pi * min(_CENTRE_HZ / sfreq, 0.25) * time)
    swing = ndimage.convolve1d(windows[:, 0] - _reference(windows), wavelet - wavelet.mean())
    highest = ndimage.maximum_filter1d(swing, 2 * max(reach, span // 4) + 1)
    is_peak = (swing == highest) & (swing > np.roll(swing, 1, axis=1))
    is_peak[:, : span // 2] = is_peak[:, windows.shape[-1] - (span - 1) // 2 :] = False
    return is_peak


def signs_at(windows: np.ndarray, places: np.ndarray, sfreq: float, span: int) -> np.ndarray:
    """Take a fingerprint around each place.

    Args:
        windows: ``(trial, probed channel, time)``.
        places: ``(trial, time)``, true where a fingerprint is wanted. A span must fit around it.
        sfreq: The sampling rate in Hz.
        span: The samples behind a fingerprint.

    Returns:
        Booleans ``(place, real or imaginary, channel, frequency)``, in the order of
        ``np.nonzero(places)``. The frequency nearest to the centre comes first.
    """
    trials, samples = np.nonzero(places)
    spans = np.lib.stride_tricks.sliding_window_view(windows, span, axis=-1)
    pieces = spans[trials, :, samples - span // 2]
    pieces = pieces - _reference(pieces)[:, None]
    spectra = fft.rfft(np.diff(pieces) * np.hanning(span - 1))[..., 2:]
    distance = np.abs(fft.rfftfreq(span - 1, 1 / sfreq)[2:] - _CENTRE_HZ)
    nearest = np.argsort(distance, kind="stable")[: MOST_BITS // 2 // windows.shape[1]]
    values = spectra[..., nearest]
    return np.stack([values.real > 0, values.imag > 0], axis=1)


def _reference(signal: np.ndarray) -> np.ndarray:
    """Return ``(trial, time)``: the mean of three or more channels, which undoes any reference."""
    if signal.shape[1] > 2:
        return signal.mean(axis=1, dtype=float)
    return np.zeros((len(signal), signal.shape[2]))

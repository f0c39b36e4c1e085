"""Small descriptions of raw trials, for the audit's controls and the report's maps."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft
from scipy.signal import windows

from eegdl.signal.channels import mirror_name

RHYTHMS = {"mu": (8.0, 13.0), "beta": (13.0, 30.0)}
# From the electrodes that see the eyes best to those that still do.
_BESIDE_EYES = (("AF7", "F7", "AF9", "F9"), ("Fp1", "AF3", "AF5", "F5", "FT9"))
_ABOVE_EYES = (("Fp1", "Fpz", "Fp2"), ("AF7", "AF3", "AFz", "AF4", "AF8"))
_SEGMENT = 0.5
_TAPERED = 0.4  # Steeper ends would leak slow eye movements into the mu band.
_BLOCK_BYTES = 8 << 20


def blockwise(describe: Callable[[np.ndarray], np.ndarray], signal: np.ndarray) -> np.ndarray:
    """Apply ``describe`` to mapped ``(trial, channel, time)`` a few trials at a time."""
    size = max(1, _BLOCK_BYTES // max(signal[0].nbytes, 1))
    starts = range(0, len(signal), size)
    return np.concatenate([describe(np.asarray(signal[i : i + size])) for i in starts])


def eye_weights(channels: Sequence[str]) -> np.ndarray:
    """Return ``(proxy, channel)``: left less right, and above the eyes, where there are such."""
    proxies = []
    for names in _BESIDE_EYES:
        if left := [name for name in names if name in channels and mirror_name(name) in channels]:
            right = [str(mirror_name(name)) for name in left]
            proxies.append((np.isin(channels, left) * 1.0 - np.isin(channels, right)) / len(left))
            break
    for row in _ABOVE_EYES:
        if (above := np.isin(channels, row)).any():
            proxies.append(above / above.sum())
            break
    return np.reshape(proxies, (len(proxies), len(channels)))


def bin_means(signal: np.ndarray, count: int) -> np.ndarray:
    """Average ``(..., time)`` in up to ``count`` equal spans: ``(..., span)``."""
    spans = np.array_split(signal, min(max(count, 1), signal.shape[-1]), axis=-1)
    return np.stack([span.mean(axis=-1, dtype=float) for span in spans], axis=-1)


def _spectrum(signal: np.ndarray, taper: np.ndarray) -> np.ndarray:
    centred = signal - signal.mean(axis=-1, keepdims=True)
    return fft.rfft(centred * taper.astype(signal.dtype))


def _members(length: int, sfreq: float, bands: Sequence[tuple[float, float]]) -> np.ndarray:
    frequency = fft.rfftfreq(length, 1 / sfreq)
    return np.array([(low <= frequency) & (frequency < high) for low, high in bands])


def band_power(
    signal: np.ndarray, sfreq: float, bands: Sequence[tuple[float, float]]
) -> np.ndarray:
    """Return the power of ``(trial, channel, time)`` as ``(trial, channel, band)``.

    It is averaged over half-second segments, so windows of different lengths are comparable.
    """
    length = max(1, min(round(_SEGMENT * sfreq), signal.shape[-1]))
    whole = signal[..., : signal.shape[-1] // length * length]
    taper = windows.hann(length, sym=False)
    spectrum = _spectrum(whole.reshape(*signal.shape[:-1], -1, length), taper)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=-2)
    return power @ _members(length, sfreq, bands).T * (2 / (length * taper @ taper))


def band_covariance(signal: np.ndarray, sfreq: float, band: tuple[float, float]) -> np.ndarray:
    """Return ``(trial, channel, channel)`` of ``(trial, channel, time)``, up to a factor."""
    length = signal.shape[-1]
    spectrum = _spectrum(signal.astype(float), windows.tukey(length, _TAPERED))
    inside = spectrum[..., _members(length, sfreq, [band])[0]]
    return (inside @ inside.conj().swapaxes(1, 2)).real

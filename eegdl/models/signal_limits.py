"""Whether each electrode of a window gives signal of the kind that a model has learnt from.

A model answers confidently whatever it is given, so a faulty electrode has to be found before it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from scipy import fft

from eegdl.data.trials import Trials
from eegdl.schema import DataConfig
from eegdl.signal.blocks import map_blocks, select_trials
from eegdl.signal.filters import MAINS
from eegdl.signal.quality import stuck_channels

_STUCK_SECONDS, _FEWEST_STUCK_SAMPLES = 0.25, 16  # EEG never holds a value for this long.
_CLIPPED_SHARE, _FEWEST_CLIPPED_SAMPLES = 0.02, 8
_LOWEST_HERTZ = 1.0  # Below it, an electrode's drift outweighs the EEG.
_FEWEST_FREQUENCIES = 8  # An amplitude from fewer varies too much to be judged.
_RATIO = 4.0  # The factor from the median channel at which `inspect` calls a channel bad.
_GROSS_RATIO = 20.0  # No healthy cap shows such a factor, whatever its reference.
_HEADROOM = 2.0  # By how much a new person may pass the extremes of training.
_SAMPLE_TRIALS = (16, 128)  # The fewest and the most that limits are measured on,
_MOST_VALUES = 1 << 20  # within this many samples in all, as every fold measures its own.
_EXTREMES = (0.01, 0.99)  # Quantiles, so that a single artefact does not set a limit.


class Fault(StrEnum):
    """What is wrong with an electrode."""

    MISSING = "missing"
    FLAT = "flat or railed"
    CLIPPED = "clipped"
    NOISY = "noisy"
    WEAK = "weak"


@dataclass(frozen=True)
class SignalLimits:
    """The lowest and highest amplitudes that count as healthy for one model."""

    level: tuple[float, float]
    """Of the median channel, in microvolts."""
    channels: dict[str, tuple[float, float]]
    """Of each channel, as a multiple of the median channel's. A channel that was mostly flat in
    training, as a reference electrode is, is not listed and not checked."""


class ElectrodeCheck:
    """Finds the faulty electrodes in windows of one model's input.

    Args:
        channels: The model's channels.
        sfreq: The model's rate in Hz.
        data: The model's settings. Amplitudes are taken in the band that its filter passes.
        limits: What ``measure_limits`` found in training. Without them, only gross faults count.
    """

    def __init__(
        self, channels: Sequence[str], sfreq: float, data: DataConfig, limits: SignalLimits | None
    ) -> None:
        gross = dict.fromkeys(channels, (1 / _GROSS_RATIO, _GROSS_RATIO))
        own = gross if limits is None else limits.channels
        self._rows = [row for row, name in enumerate(channels) if name in own]
        self._names = [channels[row] for row in self._rows]
        self._low, self._high = np.reshape([own[name] for name in self._names], (-1, 2)).T
        self._level = (0.0, np.inf) if limits is None else limits.level
        self._sfreq, self._data = sfreq, data

    def faults(self, window: np.ndarray, received: np.ndarray, sfreq: float) -> dict[str, Fault]:
        """Return the faulty channels of one window, each with its fault.

        Args:
            window: The model's input ``(channel, n_times)`` in microvolts, with its margins.
            received: The same ``(channel, time)`` without margins and before any resampling, which
                would hide a value that is held.
            sfreq: The rate of ``received`` in Hz.
        """
        if not self._rows:
            return {}
        found = _held_values(received[self._rows], sfreq)
        amplitudes = _amplitudes(window[self._rows], self._sfreq, self._data)
        if amplitudes is not None and (live := amplitudes[~found[Fault.FLAT]]).size:
            level = np.median(live)
            found[Fault.NOISY] = (amplitudes > self._high * level) | (level > self._level[1])
            found[Fault.WEAK] = (amplitudes < self._low * level) | (level < self._level[0])
        return {
            self._names[row]: next(fault for fault, rows in found.items() if rows[row])
            for row in np.flatnonzero(np.any(list(found.values()), axis=0))
        }


def measure_limits(raw: Trials, rows: np.ndarray, data: DataConfig) -> SignalLimits:
    """Return limits that the training trials keep with room to spare.

    Args:
        raw: Trials in microvolts, with their margins.
        rows: The positions of the training trials. An evenly spread sample of them is read.
        data: The model's settings.
    """

    def measure(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        block = block.swapaxes(0, 1)
        held = np.any(list(_held_values(block[..., raw.frame.window], raw.sfreq).values()), axis=0)
        amplitudes = _amplitudes(block, raw.sfreq, data)
        # Where windows are too short for an amplitude, none is judged, whatever the limits.
        return held, np.ones(held.shape) if amplitudes is None else amplitudes

    count = np.clip(_MOST_VALUES // (len(raw.channels) * raw.frame.width), *_SAMPLE_TRIALS)
    sample = select_trials(raw.signal, rows[:: -(-len(rows) // count)])
    held, amplitudes = map(np.hstack, zip(*map_blocks(measure, sample), strict=True))
    is_checked = held.mean(axis=1) < 0.5
    healthy = np.ma.masked_where(held | ~is_checked[:, None] | (amplitudes == 0), amplitudes)
    levels = np.ma.median(healthy, axis=0)
    channels = {
        name: _widened(ratios.compressed(), _HEADROOM, _RATIO)
        for name, ratios in zip(raw.channels, healthy / levels, strict=True)
        if ratios.count()
    }
    return SignalLimits(_widened(levels.compressed(), _GROSS_RATIO), channels)


def _widened(values: np.ndarray, factor: float, ratio: float | None = None) -> tuple[float, float]:
    """Return the values' range, wider by ``factor``. It takes in ``ratio`` and its inverse."""
    low, high = np.quantile(values if len(values) else [1.0], _EXTREMES) * [1 / factor, factor]
    if ratio:
        low, high = min(low, 1 / ratio), max(high, ratio)
    return float(low), float(high)


def _held_values(signal: np.ndarray, sfreq: float) -> dict[Fault, np.ndarray]:
    """Mark the flat and the clipped rows of ``(channel, ..., time)``."""
    n_times = signal.shape[-1]
    length = min(max(round(_STUCK_SECONDS * sfreq), _FEWEST_STUCK_SAMPLES), n_times)
    starts = np.append(np.arange(0, n_times - length, length), n_times - length)
    flat = stuck_channels(signal[..., starts[:, None] + np.arange(length)]).any(axis=-1)
    extreme = (signal == signal.max(-1, keepdims=True)) | (signal == signal.min(-1, keepdims=True))
    held = (extreme[..., 1:] & (signal[..., 1:] == signal[..., :-1])).sum(axis=-1)
    clipped = held >= max(_CLIPPED_SHARE * n_times, _FEWEST_CLIPPED_SAMPLES)
    return {Fault.FLAT: flat, Fault.CLIPPED: clipped}


def _amplitudes(signal: np.ndarray, sfreq: float, data: DataConfig) -> np.ndarray | None:
    """Return the RMS of ``(..., time)`` in the model's band; None if the window is too short."""
    n_times = signal.shape[-1]
    low, high = data.band or (None, None)
    hertz = np.fft.rfftfreq(n_times, 1 / sfreq)
    high = high or (0.9 * min(data.notch, *MAINS) if data.notch else sfreq / 2)
    inside = (max(low or 0, _LOWEST_HERTZ) <= hertz) & (hertz <= high)
    if inside.sum() < _FEWEST_FREQUENCIES:
        return None
    ramp = np.linspace(-1, 1, n_times, dtype=np.float32)
    taper = np.hanning(n_times + 2)[1:-1].astype(np.float32)
    centred = signal - signal.mean(axis=-1, keepdims=True)
    centred -= (centred @ ramp / (ramp @ ramp))[..., None] * ramp
    spectrum = np.abs(fft.rfft(centred * taper)[..., inside]).astype(float)
    return np.sqrt(2 * np.sum(spectrum**2, axis=-1) / (n_times * (taper @ taper)))

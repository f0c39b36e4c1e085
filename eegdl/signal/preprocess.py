"""Preprocessing as PyTorch modules: training applies them once, export puts them in the graph."""

import sys

import numpy as np
import torch
from torch import Tensor, nn

from eegdl.errors import EegdlError
from eegdl.schema import DataConfig
from eegdl.signal.alignment import log_states, retention
from eegdl.signal.filters import design_filter

_SHORT_TRANSFORM = 4096


def _transform_size(n_times: int) -> int:
    """Return a length of at least so many samples that the FFT is quick for."""
    power = 1 << (n_times - 1).bit_length()
    if power <= _SHORT_TRANSFORM:
        return power
    sizes = (power // 16 * sixteenths for sixteenths in (9, 10, 12, 16))
    return next(size for size in sizes if size >= n_times)


class Filter(nn.Module):
    """A zero-phase FIR filter: ``(batch, channel, margin + time + margin)`` loses its margins."""

    taps: Tensor

    def __init__(self, taps: np.ndarray) -> None:
        super().__init__()
        self.register_buffer("taps", torch.tensor(taps, dtype=torch.float32), persistent=False)
        self.passes_offset = bool(taps.sum() > 0.5)

    def forward(self, x: Tensor) -> Tensor:
        # Electrode offsets can be a thousand times the EEG, so they stay out of the float32 sums.
        offset = x[..., :1]
        x = x - offset
        if "torch.onnx" in sys.modules and torch.onnx.is_in_onnx_export():  # It is slow to import.
            rows = nn.functional.conv1d(x.reshape(-1, 1, x.shape[2]), self.taps[None, None])
            x = rows.reshape(-1, x.shape[1], rows.shape[2])
        else:
            n_times = x.shape[-1]
            size = _transform_size(n_times)
            spectrum = torch.fft.rfft(x, size) * torch.fft.rfft(self.taps, size)
            x = torch.fft.irfft(spectrum, size)[..., len(self.taps) - 1 : n_times]
        return x + offset if self.passes_offset else x


class BandOfWindow(nn.Module):
    """Keeps one band of ``(batch, channel, time)``, with mirror images as the filter's margins.

    Args:
        band: The edges in Hz.
        n_times: The samples in a window.
        sfreq: The rate in Hz.
    """

    samples: Tensor

    def __init__(self, band: tuple[float, float], n_times: int, sfreq: float) -> None:
        super().__init__()
        try:
            taps = design_filter(DataConfig(band=band), sfreq)
        except EegdlError as error:
            raise EegdlError(str(error).replace("data.band", "data.align_band")) from None
        self.filter = Filter(taps)
        samples = np.pad(np.arange(n_times), len(taps) // 2, "symmetric")
        self.register_buffer("samples", torch.from_numpy(samples), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        return self.filter(x.index_select(2, self.samples))


class Baseline(nn.Module):
    """Subtracts each channel's mean over some samples from ``(batch, channel, time)``."""

    def __init__(self, samples: slice) -> None:
        super().__init__()
        self.samples = samples

    def forward(self, x: Tensor) -> Tensor:
        x = x - x[..., :1]
        return x - x[..., self.samples].mean(dim=2, keepdim=True)


def _baseline_samples(
    baseline: tuple[float, float], window: tuple[float, float], sfreq: float
) -> slice:
    """Return the samples of a trial that its baseline covers, the end excluded."""
    start, stop = baseline
    if start >= stop:
        raise EegdlError(
            f"data.baseline={list(baseline)} must start before it ends, as [-0.2, 0] does."
        )
    if start < window[0] or stop > window[1]:
        raise EegdlError(
            f"data.baseline={list(baseline)} lies outside data.window={list(window)}, and a model "
            f"reads only its window. Set 'data.window=[{min(start, window[0]):g},"
            f"{max(stop, window[1]):g}]', or data.baseline=null."
        )
    first, last = (round(time * sfreq) - round(window[0] * sfreq) for time in baseline)
    last = min(last, round((window[1] - window[0]) * sfreq))
    if first >= last:
        raise EegdlError(
            f"data.baseline={list(baseline)} holds no sample at {sfreq:g} Hz. "
            "Widen it; its unit is seconds."
        )
    return slice(first, last)


class CommonAverage(nn.Module):
    """Subtracts the mean over channels from ``(batch, channel, time)``."""

    def forward(self, x: Tensor) -> Tensor:
        x = x - x[:, :1]
        return x - x.mean(dim=1, keepdim=True)


class ZScore(nn.Module):
    """Z-scores ``(batch, channel, time)`` per sample, trial or channel. Flat input gives zeros."""

    def __init__(self, unit: str) -> None:
        super().__init__()
        self.dims = {"sample": (1,), "trial": (1, 2), "channel": (2,)}[unit]

    def forward(self, x: Tensor) -> Tensor:
        first = x
        for dim in self.dims:
            first = first.narrow(dim, 0, 1)
        x = x - first  # Exactly zero where flat; a rounded mean would leave noise to amplify.
        x = x - x.mean(dim=self.dims, keepdim=True)
        return x / (x * x).mean(dim=self.dims, keepdim=True).sqrt().clamp_min(1e-6)


class Preprocess(nn.Module):
    """Filter, baseline, reference, alignment and normalisation, in that order."""

    def __init__(self, data: DataConfig, sfreq: float) -> None:
        super().__init__()
        self.condition = nn.Sequential()
        """The steps before alignment."""
        if data.band or data.notch:
            self.condition.append(Filter(design_filter(data, sfreq)))
        if data.baseline:
            self.condition.append(Baseline(_baseline_samples(data.baseline, data.window, sfreq)))
        if data.reference == "average":
            self.condition.append(CommonAverage())
        n_times = round((data.window[1] - data.window[0]) * sfreq)
        self.band = None
        """Picks what alignment whitens, if that is not everything."""
        if data.align_band and data.align != "none":
            self.band = BandOfWindow(data.align_band, n_times, sfreq)
        self.retention = retention(n_times / sfreq)
        """The share of an online state that outlasts a window."""
        self.normalize = nn.Identity() if data.normalize == "none" else ZScore(data.normalize)

    def forward(self, x: Tensor, alignment: Tensor | None = None) -> Tensor:
        """Take raw microvolts, and for aligned models a ``(channel, channel)`` matrix."""
        x = self.condition(x)
        return self.normalize(x) if alignment is None else self.finish(x, self.part(x), alignment)

    def part(self, conditioned: Tensor) -> Tensor:
        """Return the part of a conditioned signal that alignment whitens."""
        return conditioned if self.band is None else self.band(conditioned)

    def finish(self, conditioned: Tensor, part: Tensor, alignment: Tensor) -> Tensor:
        """Whiten a part of a signal, put it back, and normalise the whole.

        Args:
            conditioned: ``(batch, channel, time)``, after the steps that precede alignment.
            part: What ``part`` gives for it.
            alignment: ``(channel, channel)``, or one such matrix for each window.
        """
        whitened = alignment @ part
        return self.normalize(whitened if self.band is None else conditioned - part + whitened)

    def on_arrays(self, raw: np.ndarray, alignment: np.ndarray | None) -> np.ndarray:
        """Do as ``forward`` does, with float32 NumPy arrays that may be written to."""
        matrices = None if alignment is None else torch.from_numpy(alignment)
        return np.asarray(self(torch.from_numpy(raw), matrices).numpy())

    def to_align(self, raw: np.ndarray) -> np.ndarray:
        """Return what alignment would whiten of raw ``(window, channel, time)``."""
        if not len(raw):  # PyTorch has no FFT of nothing.
            return np.asarray(raw)
        return self.part(self.condition(torch.tensor(raw, dtype=torch.float32))).numpy()

    def advance(self, raw: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Return online alignment's ``(window, state)`` after each has taken in its raw window."""
        return self.retention * states + log_states(self.to_align(raw))

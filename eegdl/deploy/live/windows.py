"""From chunks of any size and rate to the model's input windows, never across a gap."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import count, pairwise

import numpy as np

from eegdl.deploy.inputs.recordings import cue_samples
from eegdl.models.signature import Signature
from eegdl.signal.resample import nearest_samples, rate_ratio, resampling_taps


@dataclass(frozen=True)
class Chunk:
    """Consecutive samples of the model's channels, at the source's rate."""

    signal: np.ndarray
    """``(channel, time)`` in microvolts. Missing samples are NaN."""
    sfreq: float
    start: int
    """The position of the first sample, counted from the start of the stream."""
    after_gap: bool = False
    """The chunk does not follow from the one before."""
    closes: bool = False
    """No sample follows from this chunk: a file ends here, or has a break."""
    timestamp: float | None = None
    """The source's clock at the first sample."""
    true_sfreq: float | None = None
    """The rate in Hz that the timestamps show, if it contradicts ``sfreq``."""


class SampleBuffer:
    """An unbroken stretch of signal, addressed by position in the stream."""

    def __init__(self, start: int) -> None:
        self.stop = start
        self._first = start
        self._kept: np.ndarray | None = None

    def append(self, signal: np.ndarray) -> None:
        """Add ``(channel, time)``."""
        self._kept = signal if self._kept is None else np.concatenate([self._kept, signal], axis=1)
        self.stop += signal.shape[1]

    def take(self, positions: np.ndarray) -> np.ndarray:
        """Return ``(channel, *positions.shape)``, with the end samples repeated outwards."""
        assert self._kept is not None
        return self._kept.take(positions - self._first, axis=1, mode="clip")

    def forget(self, before: int) -> None:
        """Let go of the samples before a position. The last sample always stays."""
        count = min(before, self.stop - 1) - self._first
        if count > 0 and self._kept is not None:
            self._kept = self._kept[:, count:]
            self._first += count


@lru_cache(maxsize=4)
def _phases(up: int, down: int) -> tuple[np.ndarray, int]:
    """Return the filter as ``(phase, lag)``, and its half length at the raised rate."""
    taps = resampling_taps(up, down) if up != down else np.ones(1)
    return np.pad(taps, (0, -len(taps) % up)).reshape(-1, up).T, len(taps) // 2


class Resampler:
    """Resamples one unbroken stretch chunk by chunk, as ``Recording.resampled`` does at once.

    Args:
        source: The stream's rate in Hz.
        target: The model's rate in Hz.
        start: The stretch's first sample, counted at the source's rate.
    """

    def __init__(self, source: float, target: float, start: int) -> None:
        self._up, self._down = rate_ratio(source, target)
        self._weights, self._half = _phases(self._up, self._down)
        self._buffer = SampleBuffer(start)
        self._step = source * self._up / self._down / target
        self._next = -(-start * self._up // self._down)
        self.first, _ = nearest_samples(self._next, self._next, self._step)
        """The first output sample."""

    def push(self, signal: np.ndarray, last: bool = False) -> np.ndarray:
        """Take ``(channel, time)``, and return the output samples that it completes.

        With ``last``, return all that remain.
        """
        start, near = self._next, self._polyphase(signal, last)
        if self._step == 1:
            return near
        return near[:, nearest_samples(start, self._next, self._step)[1] - start]

    def _polyphase(self, signal: np.ndarray, last: bool) -> np.ndarray:
        if self._up == self._down:
            self._next += signal.shape[1]
            return signal
        self._buffer.append(signal)
        reach = self._buffer.stop * self._up - (0 if last else self._half)
        outputs = np.arange(self._next, -(-reach // self._down))
        newest, phase = np.divmod(outputs * self._down + self._half, self._up)
        lags = np.arange(self._weights.shape[1])
        inputs = self._buffer.take(newest[:, None] - lags)
        self._next += len(outputs)
        self._buffer.forget((self._next * self._down + self._half) // self._up - len(lags))
        return np.einsum("ctl,tl->ct", inputs, self._weights[phase]).astype(np.float32)


# The most samples that are handled in one step, which bounds memory whatever the chunk size.
_STEP = 512


@dataclass(frozen=True)
class Window:
    """One input of the model."""

    signal: np.ndarray
    """``(channel, time)``, with margins."""
    received: np.ndarray
    """``(channel, time)`` of the window without margins, at the source's rate."""
    cue: int
    """The sample, at the model's rate, of the cue that this window would follow."""
    stretch: int
    """Counts the unbroken stretches of the stream, from 1."""
    is_tile: bool = False
    """It is not decided, but taken in by online alignment."""


class _Stretch:
    """Signal without a gap. As in training, margins past its ends repeat the end samples."""

    def __init__(
        self, signature: Signature, stride: float, tiles: bool, sfreq: float, start: int
    ) -> None:
        self._signature = signature
        self._resampler = Resampler(sfreq, signature.sfreq, start)
        first = self._resampler.first
        self._buffer, self._received = SampleBuffer(first), SampleBuffer(start)
        self._rate_ratio = sfreq / signature.sfreq
        earliest = first - signature.frame.start
        # A decision comes before the tile at the same cue, which it must not count twice.
        self._cues = heapq.merge(
            ((cue, False) for cue in cue_samples(stride, signature.sfreq, earliest)),
            ((cue, True) for cue in count(earliest, signature.frame.length)) if tiles else (),
        )
        self._cue, self._is_tile = next(self._cues)

    def push(
        self, signal: np.ndarray, last: bool
    ) -> Iterator[tuple[np.ndarray, np.ndarray, int, bool]]:
        offset, n_times = self._signature.offset, self._signature.n_times
        self._buffer.append(self._resampler.push(signal, last))
        self._received.append(signal)
        reach = self._buffer.stop + (self._signature.margin if last else 0)
        while self._cue + offset + n_times <= reach:
            window = self._buffer.take(self._cue + offset + np.arange(n_times))
            yield window, self._received.take(self._source_positions()), self._cue, self._is_tile
            self._cue, self._is_tile = next(self._cues)
        self._buffer.forget(self._cue + offset)
        self._received.forget(int((self._cue + offset) * self._rate_ratio))

    def _source_positions(self) -> np.ndarray:
        """Return the source's samples that the next window covers."""
        frame = self._signature.frame
        first = int((self._cue + frame.start) * self._rate_ratio)
        return first + np.arange(max(round(frame.length * self._rate_ratio), 2))


class Windows:
    """Cuts a window every ``stride`` seconds, as soon as its last margin has arrived.

    Args:
        signature: The model's input.
        stride: Seconds between windows.
        tiles: Also cut the tiles of ``eegdl.data.trials.online``, in the order of time.
    """

    def __init__(self, signature: Signature, stride: float, tiles: bool = False) -> None:
        self._open = partial(_Stretch, signature, stride, tiles)
        self._stretch: _Stretch | None = None
        self.stretches = 0

    def push(self, chunk: Chunk) -> Iterator[Window]:
        """Yield the windows that a chunk completes."""
        if chunk.after_gap:  # Windows that still waited for their margin are stale by now.
            self._stretch = None
        whole = np.isfinite(chunk.signal).all(axis=0)
        changes = np.flatnonzero(whole[1:] != whole[:-1]) + 1
        edges = sorted({*range(0, len(whole), _STEP), *changes.tolist(), len(whole)})
        nothing = chunk.signal[:, :0]
        for first, stop in pairwise(edges):
            if not whole[first]:
                yield from self._advance(nothing, last=True)
                continue
            if self._stretch is None:
                self._stretch = self._open(chunk.sfreq, chunk.start + first)
                self.stretches += 1
            yield from self._advance(chunk.signal[:, first:stop], last=False)
        if chunk.closes:
            yield from self._advance(nothing, last=True)

    def _advance(self, signal: np.ndarray, last: bool) -> Iterator[Window]:
        if self._stretch is not None:
            for window, received, cue, is_tile in self._stretch.push(signal, last):
                yield Window(window, received, cue, self.stretches, is_tile)
        if last:
            self._stretch = None

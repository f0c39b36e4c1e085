"""Signal as it arrives, and a buffer that keeps only what is still needed."""

from dataclasses import dataclass

import numpy as np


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

"""A recording without its samples: enough to count its trials as training does."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from eegdl.data.recording import Recording


@dataclass(frozen=True)
class Outline:
    """What is kept of a recording after it was read."""

    path: Path
    recording: Recording
    """Its signal has no samples."""
    n_times: int
    segments: np.ndarray
    """``(segment, 2)``: the stretches without a missing sample."""
    fingerprint: str
    label: str | None = None

    @classmethod
    def of(cls, path: Path, recording: Recording) -> Self:
        """Let go of a recording's samples."""
        hollow = replace(recording, signal=np.empty((len(recording.channels), 0)), eog=None)
        n_times = recording.signal.shape[1]
        return cls(path, hollow, n_times, recording.segments(), recording.fingerprint)

    @property
    def seconds(self) -> float:
        """The recording's length."""
        return self.n_times / self.recording.sfreq

    @property
    def markers(self) -> Counter[str]:
        """How often each marker occurs."""
        return Counter(event.name for event in self.recording.events)

    def stand_in(self, name: str) -> Recording:
        """Return the recording with one silent channel, which is missing wherever it was."""
        signal = np.full((1, self.n_times), np.nan, np.float32)
        for start, stop in self.segments:
            signal[:, start:stop] = 0
        return replace(self.recording, name=name, signal=signal, channels=("Cz",), eog_channels=())

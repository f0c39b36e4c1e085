"""A recording without its samples: enough to count its trials as training does."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from eegdl.data.recording import Recording
from eegdl.data.trials.duplicates import SAME, sketch


@dataclass(frozen=True)
class Outline:
    """What is kept of a recording after it was read."""

    path: Path
    recording: Recording
    """Its signal has no samples."""
    n_times: int
    segments: np.ndarray
    """``(segment, 2)``: the stretches without a missing sample."""
    digest: str
    sketch: np.ndarray
    """A unit vector that survives a change of format or unit."""
    label: str | None = None

    @classmethod
    def of(cls, path: Path, recording: Recording) -> Self:
        """Let go of a recording's samples."""
        hollow = replace(recording, signal=np.empty((len(recording.channels), 0)), eog=None)
        n_times = recording.signal.shape[1]
        vector = sketch(recording.signal[None])[0] if n_times > 1 else np.zeros(1)
        return cls(path, hollow, n_times, recording.segments(), recording.digest, vector)

    @property
    def seconds(self) -> float:
        """The recording's length."""
        return self.n_times / self.recording.sfreq

    @property
    def markers(self) -> Counter[str]:
        """How often each marker occurs."""
        return Counter(event.name for event in self.recording.events)

    @property
    def span(self) -> tuple[float, float] | None:
        """Start and end of ready-cut trials in seconds from the cue; None if it is continuous."""
        return self.recording.details["span"]

    @property
    def unit(self) -> str:
        """The unit that the stored numbers were read in."""
        return self.recording.details["unit"]

    @property
    def amplitude(self) -> float:
        """The typical amplitude in microvolts; NaN if all is flat."""
        return self.recording.details["amplitude"]

    def stand_in(self, name: str) -> Recording:
        """Return the recording with one silent channel, which is missing wherever it was."""
        signal = np.full((1, self.n_times), np.nan, np.float32)
        for start, stop in self.segments:
            signal[:, start:stop] = 0
        return replace(self.recording, name=name, signal=signal, channels=("Cz",), eog_channels=())


def are_labelled(outlines: Sequence[Outline]) -> bool:
    """Whether each recording has one label as a whole."""
    return all(outline.label for outline in outlines)


def marker_counts(outlines: Sequence[Outline]) -> Counter[str]:
    """Count the markers of all recordings."""
    return Counter(event.name for outline in outlines for event in outline.recording.events)


def copies(outlines: Iterable[Outline]) -> dict[Path, Path]:
    """Return each file that repeats an earlier one, up to rounding, with that one."""
    originals: dict[tuple[int, int], list[Outline]] = {}
    found = {}
    for outline in outlines:
        peers = originals.setdefault((len(outline.recording.channels), outline.n_times), [])
        twins = (
            peer
            for peer in peers
            if peer.digest == outline.digest or peer.sketch @ outline.sketch > SAME
        )
        if (twin := next(twins, None)) and twin.path != outline.path:
            found[outline.path] = twin.path
        else:
            peers.append(outline)
    return found

"""A recording without its samples: enough to count its trials as training does."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from eegdl.data.copies.search import Excerpt
from eegdl.data.recording import Recording
from eegdl.signal.pieces import silent


@dataclass(frozen=True)
class Outline:
    """What is kept of a recording after it was read."""

    path: Path
    position: int
    """Its place among the recordings of that file."""
    recording: Recording
    """Its signal has no samples."""
    n_times: int
    segments: np.ndarray
    """``(segment, 2)``: the stretches without a missing sample."""
    excerpt: Excerpt
    """A few seconds, by which a copy is known."""
    label: str | None = None

    @classmethod
    def of(cls, path: Path, position: int, recording: Recording) -> Self:
        """Let go of a recording's samples.

        Args:
            path: Its file.
            position: Its place among the recordings of that file.
            recording: The recording, as it was read.
        """
        n_channels, n_times = recording.signal.shape
        hollow = replace(recording, signal=np.empty((n_channels, 0)), eog=None)
        excerpt = Excerpt.of(recording.signal, recording.sfreq)
        return cls(path, position, hollow, n_times, recording.segments(), excerpt)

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
        details = self.recording.details.copy()
        details["dead_channels"] = []
        signal = silent(self.n_times, self.segments)
        renamed = replace(self.recording, name=name, details=details)
        return replace(renamed, signal=signal, channels=("Cz",), eog_channels=())


def are_labelled(outlines: Sequence[Outline]) -> bool:
    """Whether each recording has one label as a whole."""
    return all(outline.label for outline in outlines)


def marker_counts(outlines: Sequence[Outline]) -> Counter[str]:
    """Count the markers of all recordings."""
    return Counter(event.name for outline in outlines for event in outline.recording.events)


def copies(outlines: Iterable[Outline]) -> Iterator[tuple[Outline, Outline]]:
    """Yield each recording with one in a later file that repeats it, up to rounding."""
    originals: dict[tuple[int, int], list[Outline]] = {}
    for outline in outlines:
        peers = originals.setdefault((len(outline.recording.channels), outline.n_times), [])
        twin = next((peer for peer in peers if peer.excerpt.is_copy_of(outline.excerpt)), None)
        if twin and twin.path != outline.path:
            yield twin, outline
        else:
            peers.append(outline)

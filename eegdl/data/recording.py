"""One recording, with one meaning whatever file it came from."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import TypedDict

import numpy as np

from eegdl.signal.channels import site_names
from eegdl.signal.resample import nearest_samples, rate_ratio, resample


@dataclass(frozen=True)
class Event:
    """A named moment. ``rejected`` is the reason why the file rules its trial out, if it does."""

    onset: float
    """Seconds from the recording's first sample."""
    name: str
    duration: float = 0.0
    rejected: str | None = None


@dataclass(frozen=True)
class Span:
    """A stretch in seconds that no trial may touch, such as a BAD annotation."""

    start: float
    stop: float
    reason: str

    def touches(self, start: float, stop: float) -> bool:
        """Say whether it lies in a window, be it only a moment at the window's start."""
        return self.start < stop and (self.stop > start or self.start >= start)


class Ignored(TypedDict):
    """A part of the input that is not used: a file, channel, stream, column, array or row."""

    what: str
    reason: str


class Details(TypedDict, total=False):
    """What a reader learnt of a file besides its signal. Other sources give none of it."""

    unit: str
    """Of the stored numbers."""
    amplitude: float
    """The EEG's typical size in microvolts."""
    left_out: list[str]
    """The channels that are not used."""
    lookalikes: list[str]
    """The channels of a numbered cap whose names only resemble 10-05 sites."""
    span: tuple[float, float] | None
    """Start and end of ready-cut trials, in seconds from the cue."""
    classes: list[str]
    """The labels of ready-cut trials in their declared order, if there is one."""
    names_subject: bool
    """The file itself says whose it is."""


@dataclass(frozen=True, eq=False)
class Recording:
    """EEG in float32 microvolts, with standard channel names, a rate and named events."""

    signal: np.ndarray
    """``(channel, time)``: the EEG, and other channels that were asked for. Missing is NaN."""
    channels: tuple[str, ...]
    sfreq: float
    events: tuple[Event, ...] = ()
    name: str = "the recording"
    """What messages call it: the file, as a rule."""
    eog: np.ndarray | None = None
    """``(eog channel, time)`` in microvolts: for controls and cleaning."""
    eog_channels: tuple[str, ...] = ()
    breaks: tuple[int, ...] = ()
    """Samples that do not follow from the one before: after a gap, or an epoch's first."""
    bad: tuple[Span, ...] = ()
    notes: tuple[str, ...] = ()
    """Problems and corrections to tell the user of, as sentences without the file's name."""
    ignored: tuple[Ignored, ...] = ()
    """What the file holds besides, named without the file."""
    subject: str = "1"
    session: str = "1"
    run: str = "1"
    details: Details = field(default_factory=Details)

    @property
    def title(self) -> str:
        """The name with what tells it from other recordings of the same file."""
        return f"{self.name} (subject {self.subject}, run {self.run})"

    @property
    def lookalikes(self) -> set[str]:
        """The channels of a numbered cap whose names only resemble 10-05 sites."""
        return set(self.details.get("lookalikes", ()))

    @property
    def sites(self) -> tuple[str, ...]:
        """The channels' names for whatever asks where they lie; see ``site_names``."""
        return site_names(self.channels, self.lookalikes)

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return self.signal.shape[1] / self.sfreq

    @property
    def digest(self) -> str:
        """A digest of the signal, by which a model knows a recording that it was trained on."""
        return hashlib.sha256(np.ascontiguousarray(self.signal).data).hexdigest()[:16]

    def segments(self) -> np.ndarray:
        """Return ``(segment, 2)``: start and stop samples of the stretches without NaN or break."""
        whole = np.isfinite(self.signal).all(axis=0)
        changes = np.flatnonzero(whole[1:] != whole[:-1]) + 1
        edges = np.unique(np.clip([0, len(whole), *changes, *self.breaks], 0, len(whole)))
        spans = np.column_stack([edges[:-1], edges[1:]]).astype(np.int64)
        return spans[whole[spans[:, 0]]]

    def pick(self, positions: list[int]) -> "Recording":
        """Return the recording with these channels only, in this order."""
        channels = tuple(self.channels[i] for i in positions)
        return replace(self, signal=self.signal[positions], channels=channels)

    def resampled(self, sfreq: float) -> "Recording":
        """Return the recording at another rate. Each segment is resampled by itself."""
        up, down = rate_ratio(self.sfreq, sfreq)
        near = self if up == down else self._polyphase(up, down)
        n_times, step = near.signal.shape[1], near.sfreq / sfreq
        if n_times * abs(step - 1) < 0.5:
            return replace(near, sfreq=sfreq)
        _, samples = nearest_samples(0, n_times, step)
        return replace(
            near,
            signal=near.signal[:, samples],
            eog=None if near.eog is None else near.eog[:, samples],
            sfreq=sfreq,
            breaks=tuple(np.searchsorted(samples, near.breaks).tolist()),
        )

    def _polyphase(self, up: int, down: int) -> "Recording":
        """Return the recording at ``up / down`` times its rate."""

        def scaled(sample: int) -> int:
            return -(-sample * up // down)

        rows = self.signal if self.eog is None else np.vstack([self.signal, self.eog])
        result = np.full((len(rows), scaled(rows.shape[1])), np.nan, dtype=np.float32)
        segments = self.segments().tolist()
        for start, stop in segments:
            # Begin on a sample that both rates share, so that the segment keeps its timing.
            anchor = start - start % down
            padded = np.pad(rows[:, start:stop], [(0, 0), (start - anchor, 0)], "edge")
            first, last, shift = scaled(start), scaled(stop), scaled(anchor)
            result[:, first:last] = resample(padded, down, up)[:, first - shift : last - shift]
        count = len(self.channels)
        return replace(
            self,
            signal=result[:count],
            eog=None if self.eog is None else result[count:],
            sfreq=self.sfreq * up / down,
            breaks=tuple(scaled(start) for start, _ in segments if start),
        )

"""One recording, with one meaning whatever file it came from."""

import hashlib
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import TypedDict

import numpy as np

from eegdl.data.signal_files import signal_digest
from eegdl.errors import EegdlError
from eegdl.signal.channels import site_names
from eegdl.signal.interpolation import plan_filling
from eegdl.signal.pieces import (
    NO_GAPS,
    LazySignal,
    Signal,
    find_gaps,
    gaps_in_all_rows,
    lazy_like,
    merge_spans,
    select_rows,
)
from eegdl.signal.resample import (
    first_nearest,
    keep_time,
    rate_ratio,
    resample_segments,
    scale_samples,
)

# Stored models hold digests, so none of these may change.
_DIGEST_DIGITS = 16
_MOST_DIGESTED_VALUES = 1 << 24
_SAMPLED, _STRETCHES, _STRETCH_SAMPLES = "sampled-", 256, 256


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
    dead_channels: list[str]
    """The channels that are flat or railed for most of the time."""
    marked_bad: list[str]
    """The channels that the file or its table of channels calls bad."""
    interpolated: str
    """A sentence on the channels that ``with_channels`` has made up, if it has."""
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
    """EEG in float32 microvolts, with standard channel names, a rate and named events.

    The samples of a long recording stay in their file, and are read as ``signal.pieces`` describes.
    """

    signal: Signal
    """``(channel, time)``: the EEG, and other channels that were asked for. Missing is NaN."""
    channels: tuple[str, ...]
    sfreq: float
    events: tuple[Event, ...] = ()
    name: str = "the recording"
    """What messages call it: the file, as a rule."""
    eog: Signal | None = None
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
    def bad_channels(self) -> set[str]:
        """The channels that are marked as bad, or are flat or railed for most of the time."""
        return {*self.details.get("marked_bad", ()), *self.details.get("dead_channels", ())}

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
        """A digest by which a model knows a recording that it was trained on.

        That of a long recording is taken from its size and from stretches all over it.
        """
        n_rows, n_times = self.signal.shape
        if n_rows * n_times <= _MOST_DIGESTED_VALUES:
            return signal_digest(self.signal[:])[:_DIGEST_DIGITS]
        total = hashlib.sha256(f"{n_rows} {n_times}".encode())
        for start in np.arange(_STRETCHES) * n_times // _STRETCHES:
            total.update(self.signal[:, start : start + _STRETCH_SAMPLES].tobytes())
        return _SAMPLED + total.hexdigest()[:_DIGEST_DIGITS]

    def digest_among(self, known: Collection[str]) -> str:
        """Return the one of a model's digests that stands for this recording, or else ``digest``.

        Models of earlier releases hold the digest of all samples, however long the recording.
        """
        own = self.digest
        has_whole = any(not digest.startswith(_SAMPLED) for digest in known)
        if own.startswith(_SAMPLED) and own not in known and has_whole:
            whole = signal_digest(self.signal)[:_DIGEST_DIGITS]
            return whole if whole in known else own
        return own

    def segments(self) -> np.ndarray:
        """Return ``(segment, 2)``: start and stop samples of the stretches without NaN or break."""
        n_times, missing = self.signal.shape[1], merge_spans(find_gaps(self.signal)[:, 1:])
        edges = np.unique(np.clip([0, n_times, *missing.flat, *self.breaks], 0, n_times))
        spans = np.column_stack([edges[:-1], edges[1:]]).astype(np.int64)
        is_missing = np.searchsorted(missing.ravel(), spans[:, 0], "right") % 2 == 1
        return spans[~is_missing]

    def pick(self, positions: Sequence[int]) -> "Recording":
        """Return the recording with these channels only, in this order."""
        channels = tuple(self.channels[i] for i in positions)
        return replace(self, signal=select_rows(self.signal, positions), channels=channels)

    def with_channels(self, names: Sequence[str], remedy: str, interpolate: bool) -> "Recording":
        """Return the recording with these channels, in this order.

        Args:
            names: The channels, in any spelling.
            remedy: The sentence that ends the error about a missing one.
            interpolate: Fill in those that are missing or bad, if they are few.
        """
        plan = plan_filling(
            names,
            self.channels,
            self.name,
            remedy,
            interpolate=interpolate,
            bad=self.bad_channels,
            resembling=self.lookalikes,
        )
        if not plan.filled:
            return self if plan.rows == [*range(len(self.channels))] else self.pick(plan.rows)
        read = select_rows(self.signal, plan.rows)
        gaps = None if len(find_gaps(read)) else NO_GAPS
        shape = len(names), read.shape[1]
        signal = LazySignal(shape, lambda rows, a, b: plan.apply(read[:, a:b])[rows], gaps=gaps)
        details = self.details | {"dead_channels": [], "marked_bad": [], "interpolated": plan.note}
        return replace(self, signal=lazy_like(read, signal), channels=plan.wanted, details=details)

    def cropped(self, start: float, stop: float | None) -> "Recording":
        """Keep only these seconds. Earlier samples go missing, so that times keep their meaning."""
        if self.details.get("span"):
            raise EegdlError(
                f"{self.name} holds ready-cut trials, so data.crop has no use. Remove it; "
                "data.window chooses a part of each trial."
            )
        n_times = self.signal.shape[1]
        last = n_times if stop is None else min(round(stop * self.sfreq), n_times)
        first = min(round(start * self.sfreq), last)
        notes = self.notes
        if self.duration < (stop or start):
            notes = (*notes, f"It ends before the {stop or start:g} s of data.crop.")
        return replace(self._changed(lambda rows: _crop(rows, first, last)), notes=notes)

    def resampled(self, sfreq: float) -> "Recording":
        """Return the recording at another rate. Each segment is resampled by itself."""
        near, (up, down) = self, rate_ratio(self.sfreq, sfreq)
        if up != down:
            segments = self.segments()
            starts = scale_samples(segments[segments[:, 0] > 0, 0], up, down)
            near = self._changed(lambda rows: resample_segments(rows, segments, up, down))
            near = replace(near, sfreq=self.sfreq * up / down, breaks=tuple(starts.tolist()))
        step = near.sfreq / sfreq
        if near.signal.shape[1] * abs(step - 1) < 0.5:
            return replace(near, sfreq=sfreq)
        breaks = tuple(first_nearest(sample, step) for sample in near.breaks)
        return replace(near._changed(lambda s: keep_time(s, step)), sfreq=sfreq, breaks=breaks)

    def _changed(self, change: Callable[[Signal], Signal]) -> "Recording":
        """Return the recording with the same done to its signal and to its EOG."""
        eog = None if self.eog is None else change(self.eog)
        return replace(self, signal=change(self.signal), eog=eog)


def _crop(signal: Signal, first: int, last: int) -> Signal:
    """End a signal at the sample ``last``, and make what precedes ``first`` missing."""

    def read(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        values = np.full((len(rows), stop - start), np.nan, signal.dtype)
        values[:, max(first - start, 0) :] = signal[rows, max(first, start) : stop]
        return values

    own = np.minimum(find_gaps(signal), [len(signal), last, last])
    before = gaps_in_all_rows(len(signal), np.array([[0, first]]))
    gaps = np.concatenate([own[own[:, 1] < own[:, 2]], before])
    return lazy_like(signal, LazySignal((len(signal), last), read, signal.dtype, gaps))

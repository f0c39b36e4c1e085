"""Chunks from a Lab Streaming Layer stream, through stalls, gaps and reconnections."""

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from types import ModuleType
from typing import Any

import numpy as np

from eegdl.data.readers import ReadOptions
from eegdl.deploy.card import Card
from eegdl.deploy.inputs.recordings import note_rate
from eegdl.deploy.live.chunks import Chunk
from eegdl.deploy.live.conversion import Conversion
from eegdl.deploy.live.gaps import GapFinder
from eegdl.errors import EegdlError, listed
from eegdl.notices import notice

# All in seconds.
_POLL = 0.002
_SEARCH = 1.0
_STALL = 2.0
_DEAD = 10.0  # A pulled cable raises no error, so a long silence counts as a lost connection.
_BACKLOG = 30
_UNIT_SAMPLE = 1.0


class LiveSource:
    """Finds a stream by name, or the only one of type EEG, and follows it until ``deadline``."""

    def __init__(
        self, lsl: ModuleType, card: Card, options: ReadOptions, name: str | None, max_gap: float
    ) -> None:
        self._lsl, self._card, self._options = lsl, card, options
        self._name, self._max_gap = name, max_gap
        self._known: tuple[object, Conversion] | None = None
        self._elapsed = 0.0
        """Seconds from the start of the stream to the end of the last chunk."""
        self._clock: float | None = None
        """The source's clock at that end."""

    def chunks(self, wait: float, duration: float) -> Iterator[Chunk]:
        """Wait up to ``wait`` seconds for the stream, then yield its signal for ``duration``."""
        info = self._find(time.monotonic() + wait)
        if info is None:
            seen = listed(f"{s.name} ({s.stype})" for s in self._lsl.resolve_streams(_SEARCH))
            sought = f"named '{self._name}'" if self._name else "of type EEG"
            raise EegdlError(
                f"No LSL stream {sought} appeared in {wait:g} s; found: {seen or 'none'}. Start "
                "the amplifier's LSL program, choose a stream with --name, or try --replay FILE."
            )
        self._name, deadline = info.name, time.monotonic() + duration
        while info is not None:
            try:
                yield from self._follow(info, deadline)
            except (RuntimeError, TimeoutError):  # What mne-lsl raises for a broken connection.
                time.sleep(_POLL)
            if time.monotonic() >= deadline:
                return
            notice(f"Lost {self._origin}; waiting for it to come back.")
            info = self._find(deadline)

    @property
    def _origin(self) -> str:
        return f"LSL stream '{self._name}'"

    def _find(self, deadline: float) -> Any:
        while True:
            streams = self._lsl.resolve_streams(_SEARCH)
            found = [
                s
                for s in streams
                if (s.name == self._name if self._name else s.stype.upper() == "EEG")
            ]
            if len(found) > 1:  # Some programs give their marker stream the same name.
                found = [s for s in found if s.stype.upper() == "EEG"] or found
            if len(found) > 1:
                raise EegdlError(
                    f"Several LSL streams fit: {listed(sorted(s.name for s in found))}. "
                    "Choose one with --name; streams of one name must be renamed."
                )
            if found or time.monotonic() >= deadline:
                return found[0] if found else None

    def _follow(self, info: Any, deadline: float) -> Iterator[Chunk]:
        if info.sfreq < 1 or info.dtype == "string":
            raise EegdlError(
                f"{self._origin} is not a signal at a regular rate. Choose the EEG with --name."
            )
        inlet = self._lsl.StreamInlet(info, max_buffered=_BACKLOG, recover=False)
        inlet.open_stream(_DEAD)
        conversion = self._conversion(inlet.get_sinfo(_DEAD))
        notice(f"Reading {self._origin}: {info.n_channels} channels at {info.sfreq:g} Hz.")
        note_rate(self._origin, info.sfreq, self._card)
        pulled = (
            (samples.T[conversion.rows], stamps) for samples, stamps in self._pull(inlet, deadline)
        )
        yield from _in_microvolts(self._placed(pulled, info.sfreq), conversion)

    def _conversion(self, info: Any) -> Conversion:
        names, units = (
            [*(values or ()), *[None] * info.n_channels][: info.n_channels]
            for values in (info.get_channel_names(), info.get_channel_units())
        )
        # A stream that comes back unchanged keeps its unit: its first second may be a transient.
        if self._known is None or self._known[0] != (names, units):
            conversion = Conversion(self._origin, names, units, self._card.channels, self._options)
            self._known = ((names, units), conversion)
        return self._known[1]

    def _pull(self, inlet: Any, deadline: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield ``(time, channel)`` samples with their timestamps, as soon as they arrive."""
        heard, stalled = time.monotonic(), False
        while time.monotonic() < deadline:
            samples, stamps = inlet.pull_chunk(0.0)
            if len(stamps):
                if stalled:
                    notice(f"{self._origin} is back.")
                yield samples, stamps
                heard, stalled = time.monotonic(), False
                continue
            silence = time.monotonic() - heard
            if silence > _DEAD:
                return
            if silence > _STALL and not stalled:
                notice(f"{self._origin} has stalled; nothing is decoded until it resumes.")
                stalled = True
            time.sleep(_POLL)

    def _placed(
        self, pulled: Iterator[tuple[np.ndarray, np.ndarray]], sfreq: float
    ) -> Iterator[Chunk]:
        """Divide a connection's ``(channel, time)`` blocks at gaps, and give each its position."""
        finder, fresh = GapFinder(sfreq, self._max_gap), True
        for signal, stamps in pulled:
            gaps = finder.find(stamps)
            if fresh:
                away = 0.0 if self._clock is None else stamps[0] - self._clock
                gaps[0], fresh = max(round(away * sfreq), 0), False
            for first, stop in pairwise(sorted({0, *gaps, len(stamps)})):
                start = round(self._elapsed * sfreq) + gaps.get(first, 0)
                self._elapsed = (start + stop - first) / sfreq
                self._clock = float(stamps[stop - 1]) + 1 / sfreq
                yield Chunk(
                    signal[:, first:stop],
                    sfreq,
                    start,
                    first in gaps,
                    timestamp=float(stamps[first]),
                )


def _in_microvolts(chunks: Iterator[Chunk], conversion: Conversion) -> Iterator[Chunk]:
    """Hold chunks until a second of them settles the unit. A flat second passes on as missing."""
    held: list[Chunk] = []
    for chunk in chunks:
        held.append(chunk)
        if conversion.scales is None:
            if sum(item.signal.shape[1] for item in held) < _UNIT_SAMPLE * chunk.sfreq:
                continue
            conversion.settle(np.concatenate([item.signal for item in held], axis=1), chunk.sfreq)
        scales = np.nan if conversion.scales is None else conversion.scales
        for item in held:
            yield replace(item, signal=(item.signal * scales).astype(np.float32))
        held.clear()

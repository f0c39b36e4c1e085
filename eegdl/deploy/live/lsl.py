"""Lab Streaming Layer: signal in, through stalls, gaps and reconnections, and decisions out."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from types import ModuleType
from typing import Any

import numpy as np

from eegdl.data.readers import ReadOptions, kinds, units
from eegdl.data.readers.draft import Channel
from eegdl.deploy.card import Card
from eegdl.deploy.inputs.recordings import CHANNEL_REMEDY, note_rate
from eegdl.deploy.live.timestamps import GapFinder, RateMeter
from eegdl.deploy.live.windows import Chunk
from eegdl.errors import EegdlError, listed
from eegdl.notices import notice
from eegdl.schema.base import is_regression
from eegdl.signal.channels import lookalikes, refuse_lookalikes, site_names
from eegdl.signal.interpolation import plan_filling

# All in seconds.
_POLL = 0.002
_SEARCH = 1.0
_STALL = 2.0
_DEAD = 10.0  # A pulled cable raises no error, so a long silence counts as a lost connection.
_BACKLOG = 30
_UNIT_SAMPLE = 1.0


# MNE-LSL declares a unit as the power of ten of a volt.
_POWERS = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}


def _labels(
    origin: str, names: Sequence[str | None], options: ReadOptions
) -> tuple[list[str], list[str]]:
    """Return a stream's channel names after ``data.channel_names``, and its ``lookalikes``."""
    if not any(names) and not options.channel_names:
        raise EegdlError(
            f"{origin} does not name its {len(names)} channels. Give the names in order, "
            "such as data.channel_names=C3,Cz,C4."
        )
    channels = [Channel(name or str(number)) for number, name in enumerate(names, 1)]
    renamed = kinds.apply_channel_names(channels, options.channel_names, origin, False)
    resembling = lookalikes([c.name for c in renamed if not c.given])
    own = {c.name for c in renamed if c.given}
    # An electrode that the user has put at a site goes before the one that resembles it.
    labels = [
        f"{c.name}#2" if c.name in own and c.name in resembling and not c.given else c.name
        for c in renamed
    ]
    return labels, [name for name in resembling if name not in own]


class Conversion:
    """Picks the model's channels by name, and settles their scale to microvolts.

    Args:
        origin: What messages call the stream.
        names: The stream's channels; None where it names none.
        declared: The unit that it declares for each.
        wanted: The model's channels.
        options: The unit and channel names that the user stated.
        interpolate: Fill in the wanted channels that the stream lacks.
    """

    def __init__(
        self,
        origin: str,
        names: Sequence[str | None],
        declared: Sequence[str | None],
        wanted: Sequence[str],
        options: ReadOptions,
        interpolate: bool = False,
    ) -> None:
        labels, resembling = _labels(origin, names, options)
        refuse_lookalikes(wanted, resembling, origin)
        self.filling = plan_filling(wanted, labels, origin, CHANNEL_REMEDY, interpolate=interpolate)
        if self.filling.filled:
            notice(f"{origin}: {self.filling.note}")
        self.rows = self.filling.rows
        self._origin, self._given = origin, options.unit
        self._units = [
            _POWERS.get(declared[i] or "") or units.voltage_unit(declared[i]) for i in self.rows
        ]
        self.scales: np.ndarray | None = None
        """``(channel, 1)``: microvolts per stored number."""

    def settle(self, signal: np.ndarray, sfreq: float) -> None:
        """Check the unit against ``(channel, time)`` of picked signal, unless that is flat."""
        usual = max(self._units, key=self._units.count)
        size = units.amplitude(
            signal, [i for i, unit in enumerate(self._units) if unit == usual], sfreq
        )
        if math.isnan(size):
            return
        scale, note = units.settle_unit(size, usual, self._given, self._origin)
        if note:
            notice(f"{self._origin}: {note.replace('the file', 'it')}.")
        self.scales = np.array(
            [[units.MICROVOLTS[unit] if unit and unit != usual else scale] for unit in self._units]
        )


class LiveSource:
    """Finds an LSL stream, and follows it through reconnections.

    Args:
        lsl: The module ``mne_lsl.lsl``.
        card: The model, whose channels are picked.
        options: The unit, rate and channel names that the user stated.
        name: The stream; None is the only one of type EEG.
        max_gap: Seconds by which a jittering timestamp may be late without counting as a gap.
    """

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
        info, deadline = self._first(wait), time.monotonic() + duration
        while info is not None:
            try:
                yield from self._follow(info, deadline)
            except (RuntimeError, TimeoutError):  # What mne-lsl raises for a broken connection.
                time.sleep(_POLL)
            if time.monotonic() >= deadline:
                return
            notice(f"Lost {self._origin}; waiting for it to come back.")
            info = self._find(deadline)

    def sites(self, wait: float) -> tuple[tuple[str, ...], str]:
        """Wait for the stream, and return its channels as ``site_names``, and what it is called."""
        inlet = self._lsl.StreamInlet(found := self._first(wait), recover=False)
        try:
            inlet.open_stream(_DEAD)
            names = inlet.get_sinfo(_DEAD).get_channel_names() or [None] * found.n_channels
        except (RuntimeError, TimeoutError):
            raise EegdlError(f"{self._origin} does not answer. Start its program again.") from None
        return site_names(*_labels(self._origin, names, self._options)), self._origin

    def _first(self, wait: float) -> Any:
        info = self._find(time.monotonic() + wait)
        if info is None:
            seen = listed(f"{s.name} ({s.stype})" for s in self._lsl.resolve_streams(_SEARCH))
            sought = f"named '{self._name}'" if self._name else "of type EEG"
            raise EegdlError(
                f"No LSL stream {sought} appeared in {wait:g} s; found: {seen or 'none'}. Start "
                "the amplifier's LSL program, choose a stream with --name, or try --replay FILE."
            )
        self._name = info.name
        return info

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
        sfreq = self._options.sfreq or info.sfreq
        if sfreq < 1 or info.dtype == "string":
            raise EegdlError(
                f"{self._origin} is not a signal at a regular rate. Choose the EEG with --name."
            )
        inlet = self._lsl.StreamInlet(info, max_buffered=_BACKLOG, recover=False)
        inlet.open_stream(_DEAD)
        conversion = self._conversion(inlet.get_sinfo(_DEAD))
        notice(f"Reading {self._origin}: {info.n_channels} channels at {sfreq:g} Hz.")
        note_rate(self._origin, sfreq, self._card)
        pulled = (
            (samples.T[conversion.rows], stamps) for samples, stamps in self._pull(inlet, deadline)
        )
        yield from _in_microvolts(self._placed(pulled, sfreq, len(conversion.rows)), conversion)

    def _conversion(self, info: Any) -> Conversion:
        names, units = (
            [*(values or ()), *[None] * info.n_channels][: info.n_channels]
            for values in (info.get_channel_names(), info.get_channel_units())
        )
        # A stream that comes back unchanged keeps its unit: its first second may be a transient.
        if self._known is None or self._known[0] != (names, units):
            wanted, interpolate = self._card.channels, self._card.data.interpolate
            conversion = Conversion(self._origin, names, units, wanted, self._options, interpolate)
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
        self, pulled: Iterator[tuple[np.ndarray, np.ndarray]], sfreq: float, n_rows: int
    ) -> Iterator[Chunk]:
        """Divide a connection's ``(channel, time)`` blocks at gaps, and give each its position."""
        finder, meter = GapFinder(sfreq, self._max_gap), RateMeter(sfreq, self._max_gap)
        signal, stamps, fresh = np.empty((n_rows, 0)), np.empty(0), True
        for new_signal, new_stamps in pulled:
            signal, stamps = np.hstack([signal, new_signal]), np.append(stamps, new_stamps)
            settled, gaps = finder.find(stamps)
            if fresh:
                away = 0.0 if self._clock is None else stamps[0] - self._clock
                gaps[0], fresh = max(round(away * sfreq), 0), False
            for first, stop in pairwise(sorted({0, *gaps, settled})):
                start = round(self._elapsed * sfreq) + gaps.get(first, 0)
                self._elapsed = (start + stop - first) / sfreq
                # In a burst, the last sample is the one whose timestamp is least delayed.
                self._clock = float(stamps[stop - 1]) + 1 / sfreq
                meter.add(stamps[first:stop], start)
                yield Chunk(
                    signal[:, first:stop],
                    sfreq,
                    start,
                    after_gap=first in gaps,
                    timestamp=self._clock - (stop - first) / sfreq,
                    true_sfreq=meter.true_sfreq,
                )
            signal, stamps = signal[:, settled:], stamps[settled:]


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
            signal = conversion.filling.apply(item.signal * scales)
            yield replace(item, signal=signal.astype(np.float32))
        held.clear()


class DecisionOutlet:
    """A channel for each class's probability, then the predicted class from 0, or -1 for none.

    A number has the one channel ``predicted``.

    Args:
        lsl: The module ``mne_lsl.lsl``.
        name: The stream's name.
        classes: The names of the model's outputs.
    """

    def __init__(self, lsl: ModuleType, name: str, classes: Sequence[str]) -> None:
        self._classes = list(classes)
        self._columns = [f"p_{label}" for label in classes if not is_regression(classes)]
        count = len(self._columns) + 1
        info = lsl.StreamInfo(name, "Decisions", count, 0.0, "float32", f"eegdl-{name}")
        info.set_channel_names([*self._columns, "predicted"])
        self._outlet = lsl.StreamOutlet(info)

    def __call__(self, decision: dict[str, Any]) -> None:
        """Send a decision, stamped with the present time."""
        number = decision["predicted"]
        if self._columns:
            number = -1 if number is None else self._classes.index(number)
        values = [*(decision[column] for column in self._columns), number]
        self._outlet.push_sample(np.array(values, dtype=np.float32))

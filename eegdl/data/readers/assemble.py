"""From a draft to a `Recording`: the steps that every format shares."""

import math
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegdl.data.readers import kinds, units
from eegdl.data.readers.draft import Channel, Draft, Marker, check_rate, check_size
from eegdl.data.readers.events import lines as markers
from eegdl.data.readers.events import tables as sidecars
from eegdl.data.readers.health import check_signal
from eegdl.data.readers.options import ReadOptions
from eegdl.data.recording import Event, Recording, Span
from eegdl.errors import EegdlError, listed, suggest

_LARGEST = 1e12  # microvolts; beyond this a number is damage, and float32 sums overflow


def assemble(draft: Draft, origin: str, options: ReadOptions) -> Recording:
    """Settle the channels, unit and events of `draft`; `origin` names it in messages."""
    check_size(origin, len(draft.channels), draft.signal.shape[1])
    _check_rate(draft, origin, options.sfreq)
    channels = _settle_channels(draft, origin, options)
    eeg, eog = ([i for i, c in enumerate(channels) if c.kind == kind] for kind in ("eeg", "eog"))
    scales, unit, size = _scales(draft, channels, eeg, origin, options.unit)
    signal = _microvolts(draft.signal, eeg, scales)
    names = kinds.unique_names([channels[i] for i in eeg], draft.notes)
    flat = check_signal(signal, names, draft.sfreq, draft.notes)
    events, bad, breaks = _sort_markers(draft, _find_markers(draft, channels, origin, options))
    return Recording(
        signal=signal,
        channels=names,
        sfreq=draft.sfreq,
        events=events,
        name=origin,
        eog=_microvolts(draft.signal, eog, scales) if eog else None,
        eog_channels=kinds.unique_names([channels[i] for i in eog], []),
        breaks=breaks,
        bad=(*bad, *flat),
        notes=tuple(f"{note[0].upper()}{note[1:]}." for note in dict.fromkeys(draft.notes)),
        ignored=tuple(draft.ignored),
        subject=draft.identity.get("subject", "1"),
        session=draft.identity.get("session", "1"),
        run=draft.identity.get("run", "1"),
        details={
            "unit": unit,
            "amplitude": size,
            "left_out": [c.name for c in channels if c.kind == "other"],
            "span": draft.span,
            "classes": draft.classes,
            "names_subject": "subject" in draft.identity,
        },
    )


def _check_rate(draft: Draft, origin: str, given: float | None) -> None:
    check_rate(origin, draft.sfreq)
    if given is not None and not math.isclose(given, draft.sfreq, rel_tol=1e-3):
        draft.notes.append(
            f"the file states {draft.sfreq:g} Hz; data.sfreq={given:g} is only for files that "
            "state no rate"
        )


def _settle_channels(draft: Draft, origin: str, options: ReadOptions) -> list[Channel]:
    channels = draft.channels
    if options.channel_table:
        channels = sidecars.describe_channels(options.channel_table, channels)
    if options.markers_from and not options.event_table:
        chosen = options.markers_from.casefold()
        channels = [
            c._replace(kind="marker") if c.name.casefold() == chosen else c for c in channels
        ]
    unknown = [index for index, c in enumerate(channels) if kinds.evident_kind(c) is None]
    channels = kinds.rename(channels, options.channel_names, origin, draft.untyped)
    if strangers := [channels[i].name for i in unknown if channels[i].kind == "other"]:
        draft.notes.append(
            f"left out {listed(strangers)}, not named like the electrodes; "
            "data.channel_names can rename a channel that is EEG"
        )
    empty = []
    for index, channel in enumerate(channels):
        if channel.kind in ("eeg", "eog") and not np.isfinite(draft.signal[index]).any():
            channels[index] = channel._replace(kind="other")
            empty.append(channel.name)
    if empty:
        draft.notes.append(f"left out {listed(empty)}: all samples are missing")
    if not any(channel.kind == "eeg" for channel in channels):
        raise EegdlError(
            f"{origin} has no EEG channel with samples among {listed(c.name for c in channels)}. "
            "If some are EEG, give them electrode names with data.channel_names."
        )
    if marked := [c.name for c in channels if c.bad and c.kind == "eeg"]:
        draft.notes.append(
            f"channel(s) {listed(marked)} are marked bad but kept; data.channels can leave them out"
        )
    return channels


def _scales(
    draft: Draft, channels: list[Channel], eeg: list[int], origin: str, given: str | float | None
) -> tuple[list[float], str, float]:
    """Return microvolts per stored number by channel, and the EEG's unit and amplitude."""
    stated = [units.voltage_unit(channel.unit) for channel in channels]
    usual = Counter(stated[i] for i in eeg).most_common(1)[0][0]
    rows = [i for i in eeg if stated[i] == usual]
    size = units.amplitude(draft.signal, rows, draft.sfreq)
    scale, note = units.settle_unit(size, usual, given, origin)
    if note:
        draft.notes.append(note)
    scales = [scale if unit in (usual, None) else units.MICROVOLTS[unit or "uV"] for unit in stated]
    named = (name for name, factor in units.MICROVOLTS.items() if factor == scale)
    return scales, next(named, f"{scale:g} uV"), size * scale


def _microvolts(stored: NDArray[Any], rows: list[int], scales: list[float]) -> NDArray[np.float32]:
    signal = np.empty((len(rows), stored.shape[1]), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for target, row in zip(signal, rows, strict=True):
            np.multiply(stored[row], scales[row], out=target, dtype=np.float64, casting="unsafe")
            target[abs(target) > _LARGEST] = np.nan
    return signal


def _find_markers(
    draft: Draft, channels: list[Channel], origin: str, options: ReadOptions
) -> list[Marker]:
    """Take events from a side table, else from the chosen column, else from all the file has."""
    special = [m for m in draft.markers if markers.is_bad(m) or markers.is_boundary(m)]
    if options.event_table:
        listed_events = sidecars.read_events(options.event_table, draft, options.markers_from)
        if listed_events:
            return [*special, *listed_events]
    columns = {c.name: draft.signal[i] for i, c in enumerate(channels) if c.kind == "marker"}
    columns |= draft.columns
    starts = [*draft.breaks, *draft.trial_starts]
    if options.markers_from is None or options.event_table:
        return [
            *draft.markers,
            *(m for s in draft.streams.values() for m in s),
            *markers.from_columns(columns, starts, draft.notes),
        ]
    wanted = options.markers_from
    if wanted.casefold() == "annotations" and draft.markers:
        return draft.markers
    chosen = {name: row for name, row in columns.items() if name.casefold() == wanted.casefold()}
    streams = [
        found for name, found in draft.streams.items() if name.casefold() == wanted.casefold()
    ]
    if not chosen and not streams:
        choices = [*columns, *draft.streams] or [c.name for c in channels]
        raise EegdlError(
            f"{origin} has no channel, column or stream '{wanted}' for data.markers_from. "
            + suggest(wanted, choices)
        )
    streamed = [marker for found in streams for marker in found]
    return [*special, *streamed, *markers.from_columns(chosen, starts, draft.notes)]


def _sort_markers(
    draft: Draft, found: list[Marker]
) -> tuple[tuple[Event, ...], list[Span], tuple[int, ...]]:
    """Split markers into events, bad stretches and breaks. One that is stored twice counts once."""
    sfreq, n_times = draft.sfreq, draft.signal.shape[1]
    events, bad, cuts, outside = [], [], set(), 0
    longest = {(m.sample, m.name): m for m in sorted(found, key=lambda m: (m.sample, m.length))}
    for marker in longest.values():
        start, stop = marker.sample / sfreq, (marker.sample + marker.length) / sfreq
        if markers.is_boundary(marker):
            cuts.add(marker.sample)
        elif markers.is_bad(marker):
            bad.append(Span(start, stop, "BAD annotation"))
        elif draft.span or 0 <= marker.sample <= n_times:
            events.append(Event(start, marker.name, marker.length / sfreq))
        else:
            outside += 1
    if joins := [sample for sample in cuts if 0 < sample < n_times]:
        draft.notes.append(
            f"the signal is cut or joined at {len(joins)} place(s); no trial spans one"
        )
    if bad:
        draft.notes.append(f"{len(bad)} BAD annotation(s); trials that touch one are dropped")
    if outside:
        draft.notes.append(f"{outside} event(s) lie outside the signal or in a gap and are ignored")
    return tuple(events), bad, tuple(sorted({b for b in (*draft.breaks, *cuts) if 0 < b < n_times}))

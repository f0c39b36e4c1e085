"""From a draft to a `Recording`: the steps that every format shares."""

import math
from collections import Counter

import numpy as np

from eegdl.data.readers import kinds, units
from eegdl.data.readers.channels import input_rows, settle_channels
from eegdl.data.readers.draft import Channel, ChannelKind, Draft
from eegdl.data.readers.events.sorting import sort_markers
from eegdl.data.readers.events.sources import find_markers
from eegdl.data.readers.health import examine, health_notes
from eegdl.data.readers.limits import check_rate, check_size
from eegdl.data.readers.options import ReadOptions
from eegdl.data.recording import Recording
from eegdl.errors import listed
from eegdl.signal.channels import lookalikes
from eegdl.signal.pieces import NO_GAPS, LazySignal, Signal, is_known_whole, lazy_like

_LARGEST = 1e12  # microvolts; beyond this a number is damage, and float32 sums overflow


def assemble(draft: Draft, origin: str, options: ReadOptions) -> Recording:
    """Settle the channels, unit and events of what a format's module has read.

    Args:
        draft: The file's content. A long signal is checked piece by piece, and stays in its file.
        origin: What messages call the file.
        options: The user's settings for reading.
    """
    n_times = draft.signal.shape[1]
    check_size(origin, len(draft.channels), n_times, in_pieces=True)
    _check_rate(draft, origin, options.sfreq)
    channels = settle_channels(draft, origin, options)
    inputs = input_rows(channels, options)
    eeg, eog = (kinds.rows_of_kind(channels, kind) for kind in (ChannelKind.EEG, ChannelKind.EOG))
    scales, unit, size = _scales(draft, channels, eeg or inputs, origin, options.unit)
    signal = _microvolts(draft.signal, inputs, scales)
    names = kinds.unique_names([channels[i] for i in inputs], draft.notes)
    resembling = _lookalikes(names, [channels[i] for i in inputs], draft.notes)
    health = examine(signal, draft.sfreq)
    draft.notes += health_notes(health, names, draft.sfreq, n_times)
    if isinstance(signal, LazySignal):
        signal.gaps = health.gaps
    markers = find_markers(draft, channels, origin, options)
    events, bad, breaks = sort_markers(draft, markers, options.markers)
    return Recording(
        signal=signal,
        channels=names,
        sfreq=draft.sfreq,
        events=events,
        name=origin,
        eog=_microvolts(draft.signal, eog, scales) if eog else None,
        eog_channels=kinds.unique_names([channels[i] for i in eog], []),
        breaks=breaks,
        bad=(*bad, *health.flat_spans),
        notes=tuple(f"{note[0].upper()}{note[1:]}." for note in dict.fromkeys(draft.notes)),
        ignored=tuple(draft.ignored),
        subject=draft.identity.get("subject", "1"),
        session=draft.identity.get("session", "1"),
        run=draft.identity.get("run", "1"),
        details={
            "unit": unit,
            "amplitude": size,
            "left_out": _left_out(draft, channels, inputs),
            "dead_channels": [names[row] for row in health.dead_rows],
            "marked_bad": [name for name, i in zip(names, inputs, strict=True) if channels[i].bad],
            "lookalikes": resembling,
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


def _left_out(draft: Draft, channels: list[Channel], inputs: list[int]) -> list[str]:
    unused = {item["what"] for item in draft.ignored}
    return [
        c.name
        for index, c in enumerate(channels)
        if index not in inputs
        and (
            c.kind == ChannelKind.OTHER
            or (c.kind == ChannelKind.TRIGGER and f"channel {c.name}" in unused)
        )
    ]


def _lookalikes(names: tuple[str, ...], channels: list[Channel], notes: list[str]) -> list[str]:
    own = [name for name, channel in zip(names, channels, strict=True) if not channel.given]
    if resembling := lookalikes(own):
        notes.append(
            f"the cap is numbered by bundle, so {listed(resembling, 4)} are no 10-05 sites"
        )
    return resembling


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


def _microvolts(stored: Signal, rows: list[int], scales: list[float]) -> Signal:
    """Return these rows of the stored numbers as float32 microvolts, with damage as NaN."""
    chosen, factors = np.array(rows), np.array(scales, float)[:, None]
    is_whole = is_known_whole(stored)

    def read(own: np.ndarray, start: int, stop: int) -> np.ndarray:
        values = np.empty((len(own), stop - start), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            numbers = stored[chosen[own], start:stop]
            np.multiply(numbers, factors[chosen[own]], values, dtype=np.float64, casting="unsafe")
            if not (is_whole or -_LARGEST <= values.min() <= values.max() <= _LARGEST):
                values[abs(values) > _LARGEST] = np.nan
        return values

    gaps = NO_GAPS if is_whole else None
    return lazy_like(stored, LazySignal((len(rows), stored.shape[1]), read, gaps=gaps))

"""Tables that lie beside a recording: its events and its channels."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eegdl.data.readers.draft import Channel, Draft, Marker, marker_name
from eegdl.data.readers.events.stored import read_stored
from eegdl.data.readers.kinds import kind_by_type
from eegdl.data.readers.naming import is_event_table
from eegdl.data.readers.timing import samples_at
from eegdl.data.readers.units import voltage_unit
from eegdl.errors import EegdlError, listed, suggest
from eegdl.signal.channels import normalize_name
from eegdl.text.tables import Table, column_key, read_table

_SECONDS = [
    name + unit
    for name in ("onset", "time", "start")
    for unit in ("", "_s", "_sec", "_seconds", "_ms")
]
_SAMPLES = ("sample", "onset_sample", "onset_samples", "sample_index")
_CLOCK = ("timestamp", "timestamps")
_ONSETS = (*_SECONDS, *_SAMPLES, *_CLOCK)
_NAMES = (
    *("trial_type", "label", "class", "condition", "event", "event_type", "marker"),
    *("description", "type", "name", "value", "code", "trigger"),
)


def read_events(path: Path, draft: Draft, column: str | None) -> list[Marker]:
    """Read an event table; `column` chooses the column that names the events."""
    if is_event_table(path) and path.suffix.lower() not in (".csv", ".txt"):
        return read_stored(path, draft)
    table = read_table(path, _ONSETS)
    samples = _onset_samples(table, draft)
    names = _event_names(table, column)
    duration = table.find("duration", "duration_s", "duration_ms")
    lengths = np.zeros(len(names))
    if duration is not None:
        lengths = np.nan_to_num(_seconds(table, duration), posinf=0, neginf=0) * draft.sfreq
    known = np.isfinite(samples)
    if not known.all():
        draft.notes.append(f"{(~known).sum()} row(s) of its event table have no onset")
    outside = (samples[known] < 0) | (samples[known] > draft.signal.shape[1])
    if outside.sum() > known.sum() / 2:
        raise EegdlError(
            f"{outside.sum()} of the {known.sum()} events in {path} lie outside the recording's "
            f"{draft.signal.shape[1] / draft.sfreq:.1f} s. Onsets are seconds from its start; "
            "name the column onset_ms for milliseconds or sample for samples."
        )
    return [
        Marker(round(sample), marker_name(name), max(round(length), 0))
        for sample, name, length in zip(samples, names, lengths, strict=True)
        if name and np.isfinite(sample)
    ]


def describe_channels(path: Path, channels: list[Channel]) -> list[Channel]:
    """Add the types, units and status of a `channels.tsv`; a unit in the header ranks higher."""
    table = read_table(path, ["name"])
    columns = [table.text(table.find(name)) for name in ("name", "type", "units", "status")]
    rows = {normalize_name(name).casefold(): rest for name, *rest in zip(*columns, strict=True)}
    described = []
    for channel in channels:
        kind, unit, status = rows.get(normalize_name(channel.name).casefold(), ("", "", ""))
        described.append(
            Channel(
                channel.name,
                kind_by_type(kind) or channel.kind,
                channel.unit if voltage_unit(channel.unit) else unit or channel.unit,
                channel.bad or status.lower() == "bad",
            )
        )
    return described


def _seconds(table: Table, column: int) -> NDArray[np.float64]:
    milliseconds = re.search(r"_ms$", column_key(table.header[column]))
    return table.numbers(column) / (1000 if milliseconds else 1)


def _onset_samples(table: Table, draft: Draft) -> NDArray[np.float64]:
    """Return each row's position in samples, shape (row,): NaN if empty, -1 if in a gap."""
    seconds, sample, clock = (table.find(*names) for names in (_SECONDS, _SAMPLES, _CLOCK))
    if seconds is None and sample is not None:
        values = table.numbers(sample)
        if broken := np.flatnonzero(np.nan_to_num(values, posinf=0, neginf=0) % 1).tolist():
            raise EegdlError(
                f"{table.where(broken[0])}: the sample {table.rows[broken[0]][sample]} is not a "
                "whole number. Drop thousands separators, or name the column onset for seconds."
            )
        return values
    moments = _seconds(table, seconds if seconds is not None else clock or 0)
    if draft.times is None:
        return moments * draft.sfreq
    if seconds is not None:
        if not draft.breaks:
            return moments * draft.sfreq
        moments = moments + draft.times[0]
    else:
        moments = moments / draft.ticks
    return np.where(np.isnan(moments), np.nan, samples_at(moments, draft.times, draft.sfreq))


def _event_names(table: Table, wanted: str | None) -> list[str]:
    if wanted is not None:
        column = table.find(wanted)
        if column is None:
            raise EegdlError(
                f"{table.path} has no column '{wanted}' for data.markers_from. "
                + suggest(wanted, table.header)
            )
        return table.text(column)
    timing = {table.find(name) for name in (*_ONSETS, "duration", "duration_s", "duration_ms")}
    others = [column for column in range(len(table.header)) if column not in timing]
    for column in [*map(table.find, _NAMES), *(others if len(others) == 1 else [])]:
        if any(names := table.text(column)):
            return names
    if not table.rows:
        return []
    raise EegdlError(
        f"{table.path} has no column that names its events; it has {listed(table.header)}. "
        "Call one trial_type or label, or choose one with data.markers_from."
    )

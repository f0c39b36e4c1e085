"""Tables that lie beside a recording: its events and its channels."""

import re
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.data.readers.draft import Channel, Draft, Marker, marker_name
from eegdl.data.readers.events.stored import read_stored
from eegdl.data.readers.kinds import kind_by_type
from eegdl.data.readers.naming import is_event_table
from eegdl.data.readers.options import ReadOptions
from eegdl.data.readers.timing import samples_at
from eegdl.data.readers.units import voltage_unit
from eegdl.errors import EegdlError, listed, suggest
from eegdl.signal.channels import channel_key
from eegdl.text.decode import read_text
from eegdl.text.tables import Table, column_key, read_table
from eegdl.text.wording import counted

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
    *("description", "type", "name", "value", "code", "trigger", "stage"),
)
_DURATIONS = ("duration", "duration_s", "duration_sec", "duration_seconds", "duration_ms")
_ENDS = [name + unit for name in ("end", "stop") for unit in ("", "_s", "_time", "_ms")]
_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]\d.*")
_MNE_TEXT = re.compile(r"# MNE-Annotations\n(?:# orig_time *: *(.*))?")
_VAGUE_TYPE = re.compile(r"stim(ulus|uli)?|cue|trial|event|marker|trigger", re.IGNORECASE)
_YEAR = 365 * 86_400  # MNE writes onsets without a date as times in 1970.
_MOST_KINDS = 8


def has_column(path: Path, name: str) -> bool:
    """Whether an event table has a column of this name."""
    return _is_plain(path) and read_table(path, _ONSETS).find(name) is not None


def read_events(path: Path, draft: Draft, options: ReadOptions) -> list[Marker]:
    """Read an event table; `markers_from` chooses the column that names the events."""
    markers = _read_plain(path, draft, options) if _is_plain(path) else read_stored(path, draft)
    outside = sum(not 0 <= marker.sample <= draft.signal.shape[1] for marker in markers)
    if outside > len(markers) / 2:
        remedy = (
            "Onsets are seconds from its start; name the column onset_ms for milliseconds or "
            "sample for samples."
            if not is_event_table(path)
            else "Check that they were saved from this recording, at its rate and with its date."
        )
        raise EegdlError(
            f"{outside} of the {len(markers)} events in {path} lie outside the recording's "
            f"{draft.duration:.1f} s. {remedy}"
        )
    if not markers:
        draft.ignore(f"event table {path.name}", "it has no events")
    return markers


def _is_plain(path: Path) -> bool:
    name = path.name.lower()
    return not is_event_table(path) or (name.endswith((".csv", ".txt")) and name[-7:] != "eve.txt")


def _read_plain(path: Path, draft: Draft, options: ReadOptions) -> list[Marker]:
    table = read_table(path, _ONSETS)
    if not table.rows:
        return []
    samples, lengths = _onset_samples(table, draft), _lengths(table) * draft.sfreq
    timing = {table.find(name) for name in (*_ONSETS, *_DURATIONS, *_ENDS)}
    others = [column for column in range(len(table.header)) if column not in timing]
    column = _naming_column(table, others, options.markers_from)
    names, used = [marker_name(name) for name in table.text(column)], {column}
    value = table.find("value")
    if value is not None and value != column and options.markers_from is None:
        split = _split_by_value(names, table.text(value), draft, options)
        names, used = (split, {column, value}) if split != names else (names, used)
    for other in others:
        if other not in used and any(table.text(other)):
            reason = f"{table.header[column]} names the events; data.markers_from chooses another"
            draft.ignore(f"column {table.header[other]} of the event table", reason)
    timed, named = np.isfinite(samples), np.array(names) != ""
    for lacking, rows in (("onset", ~timed), (table.header[column], timed & ~named)):
        if rows.any():
            draft.ignore(f"{counted(int(rows.sum()), 'row')} of the event table", f"no {lacking}")
            draft.notes.append(f"{rows.sum()} row(s) of its event table have no {lacking}")
    return [
        Marker(round(samples[row]), names[row], max(round(lengths[row]), 0))
        for row in np.flatnonzero(timed & named)
    ]


def _lengths(table: Table) -> NDArray[np.float64]:
    """Return each row's duration in seconds, shape (row,); 0 where it has none."""
    duration, start, end = (table.find(*names) for names in (_DURATIONS, _SECONDS, _ENDS))
    seconds = np.zeros(len(table.rows))
    if duration is not None:
        seconds = _seconds(table, duration)
    elif start is not None and end is not None:
        with suppress(EegdlError):  # An end that is no number says nothing.
            seconds = _seconds(table, end) - _seconds(table, start)
    return np.nan_to_num(seconds, posinf=0, neginf=0)


def _split_by_value(
    names: list[str], cells: list[str], draft: Draft, options: ReadOptions
) -> list[str]:
    """Name events `type/value` where the type alone gives no classes, or the user does so."""
    values = [marker_name(cell) for cell in cells]
    spelling = {name.casefold(): name for name in reversed(names)}
    types = [spelling[name.casefold()] for name in names]
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for name, value in zip(types, values, strict=True):
        if name and value:
            counts[name][value] += 1
    split = set()
    for name, own in counts.items():
        kinds = 1 < len(own) <= min(_MOST_KINDS, own.total() / 2)
        vague = len(set(types) - {""}) == 1 or bool(_VAGUE_TYPE.fullmatch(name))
        asked = any(v in options.markers or f"{name}/{v}" in options.markers for v in own)
        whole = name.casefold() in map(str.casefold, options.markers)
        if not whole and (asked or (kinds and vague)):
            split.add(name)
        elif kinds:
            draft.notes.append(
                f"the event table's column value splits {name} into {listed(own)}; data.events can "
                f"name these as {name}/{next(iter(own))}"
            )
    rows = zip(names, types, values, strict=True)
    return [f"{kind}/{value}" if kind in split and value else name for name, kind, value in rows]


def describe_channels(path: Path, channels: list[Channel]) -> list[Channel]:
    """Add the types, units and status of a `channels.tsv`; a unit in the header ranks higher."""
    table = read_table(path, ["name"])
    columns = [table.text(table.find(name)) for name in ("name", "type", "units", "status")]
    rows = {channel_key(name): rest for name, *rest in zip(*columns, strict=True)}
    described = []
    for channel in channels:
        kind, unit, status = rows.get(channel_key(channel.name), ("", "", ""))
        described.append(
            Channel(
                channel.name,
                kind_by_type(kind) or channel.kind,
                channel.unit if voltage_unit(channel.unit) else unit or channel.unit,
                channel.bad or status.lower() == "bad",
                f"its type is {kind}" if kind_by_type(kind) else channel.reason,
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
    column = seconds if seconds is not None else clock or 0
    if (dated := _dated_onsets(table, column, draft)) is not None:
        return dated * draft.sfreq
    moments = _seconds(table, column)
    if draft.times is None:
        return moments * draft.sfreq
    if seconds is not None:
        if not draft.breaks:
            return moments * draft.sfreq
        moments = moments + draft.times[0]
    else:
        moments = moments / draft.ticks
    return np.where(np.isnan(moments), np.nan, samples_at(moments, draft.times, draft.sfreq))


def _dated_onsets(table: Table, column: int, draft: Draft) -> NDArray[np.float64] | None:
    """Return seconds from the first sample for onsets as MNE writes them; None for others."""
    if mne_text := _MNE_TEXT.match(read_text(table.path)):
        date = _since_1970([mne_text[1]])[0] if mne_text[1] else None
        return table.numbers(column) + draft.offset_of(date)
    cells = table.text(column)
    if not _DATE.fullmatch(next(filter(None, cells), "")):
        return None
    moments = _since_1970(cells)
    if broken := [row for row, cell in enumerate(cells) if cell and np.isnan(moments[row])]:
        raise EegdlError(f"{table.where(broken[0])}: {cells[broken[0]]!r} is no date. Correct it.")
    if np.nanmax(moments) < _YEAR:
        return moments + draft.offset_of(None)
    if draft.start is None:
        raise EegdlError(
            f"{table.path} gives onsets as dates, and the recording does not say when it began. "
            "Give them in seconds from its start."
        )
    return moments - draft.start


def _since_1970(cells: list[str]) -> NDArray[np.float64]:
    dates = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
    return np.asarray((dates - pd.Timestamp(0, tz="UTC")).total_seconds(), float)


def _naming_column(table: Table, others: list[int], wanted: str | None) -> int:
    """Return the column that names the events: the chosen one, a usual one, or the only other."""
    if wanted is not None and table.find(wanted) is None:
        raise EegdlError(
            f"{table.path} has no column '{wanted}' for data.markers_from. "
            + suggest(wanted, table.header)
        )
    usual = [table.find(name) for name in ([wanted] if wanted is not None else _NAMES)]
    usual += others if len(others) == 1 and wanted is None else []
    columns = [column for column in usual if column is not None]
    for column in columns:
        if any(table.text(column)):
            return column
    if columns:
        raise EegdlError(
            f"{table.path}: its column {table.header[columns[0]]} is empty. Fill in each event's "
            "name, or choose another column with data.markers_from."
        )
    raise EegdlError(
        f"{table.path} has no column that names its events; it has {listed(table.header)}. "
        "Call one trial_type or label, or choose one with data.markers_from."
    )

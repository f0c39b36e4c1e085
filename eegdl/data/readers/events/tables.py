"""The event file beside a recording: a table, MNE's events, or EDF+ annotations."""

import re
from collections import Counter, defaultdict
from pathlib import Path

import mne
import numpy as np

from eegdl.data.readers.draft import Draft, Marker, marker_name
from eegdl.data.readers.events.table_times import (
    DURATION_COLUMNS,
    ONSET_COLUMNS,
    as_timed_by,
    read_durations,
    read_onsets,
)
from eegdl.data.readers.formats import edf
from eegdl.data.readers.formats.mne_objects import markers_of, mne_reading
from eegdl.data.readers.naming import is_event_table, suffix_of
from eegdl.data.readers.options import ReadOptions
from eegdl.data.readers.timing import samples_after_start, timed_marker
from eegdl.errors import EegdlError, listed, suggest
from eegdl.text.tables import Table, read_table
from eegdl.text.wording import counted

_NAMES = (
    *("trial_type", "label", "class", "condition", "event", "event_type", "marker"),
    *("description", "type", "name", "value", "code", "trigger", "stage"),
)
_VAGUE_TYPE = re.compile(r"stim(ulus|uli)?|cue|trial|event|marker|trigger", re.IGNORECASE)
_MOST_KINDS = 8


def has_column(path: Path, name: str) -> bool:
    """Whether an event table has a column of this name."""
    return _is_plain(path) and read_table(path, ONSET_COLUMNS).find(name) is not None


def read_events(path: Path, draft: Draft, options: ReadOptions) -> list[Marker]:
    """Read the markers of an event file.

    Args:
        path: The event file.
        draft: The recording that it belongs to, whose clock places the events.
        options: The user's settings; `markers_from` chooses the column that names the events.
    """
    markers = _read_plain(path, draft, options) if _is_plain(path) else _read_binary(path, draft)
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
    table = read_table(path, ONSET_COLUMNS)
    if not table.rows:
        return []
    clocked = as_timed_by(table, draft)
    onsets = read_onsets(table, clocked)
    timing = {table.find(name) for name in (*ONSET_COLUMNS, *DURATION_COLUMNS)}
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
    timed, named = np.isfinite(onsets.samples), np.array(names) != ""
    for lacking, rows in (("onset", ~timed), (table.header[column], timed & ~named)):
        if rows.any():
            draft.ignore(f"{counted(int(rows.sum()), 'row')} of the event table", f"no {lacking}")
            draft.notes.append(f"{rows.sum()} row(s) of its event table have no {lacking}")
    seconds = read_durations(table, onsets, names, clocked, options)
    return [
        timed_marker(clocked, onsets.samples[row], names[row], onsets.seconds[row], seconds[row])
        for row in np.flatnonzero(timed & named)
    ]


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


def _read_binary(path: Path, draft: Draft) -> list[Marker]:
    """Read a file for which `is_event_table` holds, other than CSV and annotation text."""
    if suffix_of(path) in (".edf", ".bdf"):
        with mne_reading(path, "EDF+ annotations"):
            start, found = edf.read_annotations(path)
        late = 0.0 if start is None or draft.start is None else start - draft.start
        if abs(late) > draft.duration:  # Its writer left the date at a default.
            late = 0.0
        if late:
            draft.notes.append(
                f"{path.name} starts {late:+g} s from it; its events are moved to fit"
            )
        samples = samples_after_start(np.array([onset + late for onset, _, _ in found]), draft)
        return [
            timed_marker(draft, sample, name, onset + late, seconds)
            for sample, (onset, seconds, name) in zip(samples, found, strict=True)
        ]
    with mne_reading(path, "MNE's events or annotations"):
        if "annot." not in path.name.lower():
            events = mne.read_events(path)
            return [Marker(int(s) - draft.first_sample, marker_name(code)) for s, _, code in events]
        annotations = mne.read_annotations(path)
    date = annotations.orig_time
    return markers_of(annotations, draft.sfreq, -draft.offset_of(date and date.timestamp()))

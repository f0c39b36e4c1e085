"""When the rows of an event table begin and how long they last, in whatever unit it has."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.data.readers.draft import Draft, Marker
from eegdl.data.readers.events.sorting import special_names
from eegdl.data.readers.naming import head_of
from eegdl.data.readers.options import ReadOptions
from eegdl.data.readers.timing import Times, samples_after_start, samples_at, seconds_after_start
from eegdl.errors import EegdlError
from eegdl.text.decode import read_text
from eegdl.text.numbers import decimal_mark
from eegdl.text.tables import Table, column_key

_SECONDS = [
    name + unit
    for name in ("onset", "time", "start")
    for unit in ("", "_s", "_sec", "_seconds", "_ms")
]
_SAMPLES = ("sample", "onset_sample", "onset_samples", "sample_index")
_CLOCK = ("timestamp", "timestamps")
_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]\d.*")
_MNE_TEXT = re.compile(r"# MNE-Annotations\n(?:# orig_time *: *(.*))?")
_SAVED_BY_MNE = re.compile(rb"# MNE-Annotations|onset,duration,description.*\n\d{4}-")
_YEAR = 365 * 86_400  # MNE writes onsets without a date as times in 1970.

ONSET_COLUMNS = (*_SECONDS, *_SAMPLES, *_CLOCK)

_UNITS = ("_s", "_sec", "_seconds", "_ms", "_samples", "_sample")
_DURATIONS = ["duration" + unit for unit in ("", *_UNITS)]
_ENDS = [name + unit for name in ("end", "stop") for unit in ("", "_s", "_time", *_UNITS[1:])]
_SHORTEST_BLOCK = 0.5  # seconds
_SHORTEST_ARTEFACT = 0.1

DURATION_COLUMNS = (*_DURATIONS, *_ENDS)


class Onsets(NamedTuple):
    """When each row begins, and how its column counts time.

    Attributes:
        samples: Positions in the signal, shape (row,): NaN if empty, and -1 in a gap.
        seconds: Times after the first sample, shape (row,).
        unit: How many of the column's units make a second; None if it counts samples.
        zero: The column's time at the first sample, in seconds; NaN if it is a date.
    """

    column: int
    samples: Times
    seconds: Times
    unit: float | None
    zero: float = 0.0


def as_timed_by(table: Table, draft: Draft) -> Draft:
    """Return the recording as the table's times count it: MNE joins what lies around a gap."""
    return replace(draft, breaks=[]) if _SAVED_BY_MNE.match(head_of(table.path)) else draft


def unit_of(table: Table, column: int) -> float:
    """Return how many of a column's units make a second, going by its name."""
    return 1000.0 if column_key(table.header[column]).endswith("_ms") else 1.0


def read_onsets(table: Table, draft: Draft) -> Onsets:
    """Read the column of seconds or milliseconds, else that of samples, else the timestamps."""
    seconds, sample, clock = (table.find(*names) for names in (_SECONDS, _SAMPLES, _CLOCK))
    if seconds is None and sample is not None:
        values = table.numbers(sample)
        if broken := np.flatnonzero(np.nan_to_num(values, posinf=0, neginf=0) % 1).tolist():
            raise EegdlError(
                f"{table.where(broken[0])}: the sample {table.rows[broken[0]][sample]} is not a "
                "whole number. Drop thousands separators, or name the column onset for seconds."
            )
        _refuse_thousands(table, sample)
        return Onsets(sample, values, seconds_after_start(values, draft), None)
    column = seconds if seconds is not None else clock or 0
    if (dated := _dated_onsets(table, column, draft)) is not None:
        return Onsets(column, samples_after_start(dated, draft), dated, 1.0, np.nan)
    if draft.times is None or seconds is not None:
        moments = table.numbers(column) / (unit := unit_of(table, column))
        if unit != 1:
            _refuse_thousands(table, column)
        return Onsets(column, samples_after_start(moments, draft), moments, unit)
    moments, zero = table.numbers(column) / draft.ticks, draft.times[0]
    samples = np.where(np.isnan(moments), np.nan, samples_at(moments, draft.times, draft.sfreq))
    return Onsets(column, samples, moments - zero, draft.ticks, zero)


def _refuse_thousands(table: Table, column: int) -> None:
    """Among samples or milliseconds, `2.000` is hardly 2, unless another cell shows the mark."""
    if decimal_mark(cell for row in table.rows for cell in row):
        return
    for row, cell in enumerate(table.text(column)):
        if re.search("[.,]", cell):
            raise EegdlError(
                f"{table.where(row)}, column {table.header[column]!r}: {cell!r} could have a "
                "decimal mark or a thousands separator. Save whole numbers with no separator."
            )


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


def read_durations(
    table: Table, onsets: Onsets, names: list[str], draft: Draft, options: ReadOptions
) -> Times:
    """Read the column of durations or ends, if there is one.

    Args:
        table: The event table.
        onsets: When its rows begin. The durations may share their unit.
        names: Each row's event name.
        draft: The recording, which gets a note if the unit is in doubt.
        options: The user's settings, which say whether the durations decide any trial.

    Returns:
        Seconds by the clock, shape (row,); 0 where a row has no duration.
    """
    column = table.find(*DURATION_COLUMNS)
    if column is None:
        return np.zeros(len(names))
    key = column_key(table.header[column])
    is_end = key in _ENDS
    try:
        values = table.numbers(column)
    except EegdlError:
        if not is_end:
            raise
        draft.ignore(f"column {table.header[column]} of the event table", "it holds no numbers")
        return np.zeros(len(names))
    unit = None if "_sample" in key else unit_of(table, column)
    stated = _as_seconds(values, unit, is_end, onsets, draft)
    if key.endswith(_UNITS) or not _may_share_unit(values, onsets):
        return stated
    shared = _as_seconds(values, onsets.unit, is_end, onsets, draft)
    room = _room(onsets.seconds, names, draft)
    stated_fits, shared_fits = _fits(stated, room), _fits(shared, room)
    if (stated_fits and not shared_fits) or (stated <= 0).all():
        return stated
    name, other, stem = table.header[column], table.header[onsets.column], key.partition("_")[0]
    if shared_fits and not stated_fits:
        draft.notes.append(
            f"the event table's column {name} is read in the unit of {other}, as seconds do not fit"
        )
        return shared
    doubt = (
        f"column {name} may be in seconds or in the unit of {other}. "
        f"Name it {stem}_s, {stem}_ms or {stem}_samples"
    )
    if _decides_trials(values, shared, names, draft, options):
        raise EegdlError(f"{table.path}: its {doubt}.")
    draft.notes.append(f"the event table's {doubt}; until then it is read as seconds")
    return stated


def _as_seconds(
    values: Times, unit: float | None, is_end: bool, onsets: Onsets, draft: Draft
) -> Times:
    """Read a column as durations; `unit` is as in `Onsets`."""
    with np.errstate(invalid="ignore"):
        if unit is not None:
            seconds = values / unit - (onsets.zero + onsets.seconds if is_end else 0)
        elif is_end:
            seconds = seconds_after_start(values, draft) - onsets.seconds
        else:
            ends = seconds_after_start(onsets.samples + values, draft)
            seconds = ends - seconds_after_start(onsets.samples, draft)
    return np.nan_to_num(seconds, posinf=0, neginf=0)


def _may_share_unit(values: Times, onsets: Onsets) -> bool:
    """Whether the onsets have another unit than seconds, and the values could have it too."""
    known = values[np.isfinite(values)]
    if onsets.unit is None:
        return not (known % 1).any()
    return onsets.unit != 1 and bool((known >= 1).any())


def _room(onsets: Times, names: list[str], draft: Draft) -> Times:
    """Return the seconds from each row to the next of its name, or to the recording's end."""
    end = seconds_after_start(np.array([draft.signal.shape[1]], float), draft)[0]
    room, kinds = np.full(len(names), np.nan), np.array(names)
    for name in set(names) - {""}:
        rows = (kinds == name) & (onsets < end)
        moments = np.append(np.unique(onsets[rows]), end)
        room[rows] = moments[np.searchsorted(moments, onsets[rows], "right")] - onsets[rows]
    return room


def _fits(seconds: Times, room: Times) -> bool:
    """Whether at most half of the events end before they begin, or overrun their room twice."""
    judged = (seconds != 0) & np.isfinite(room)
    absurd = judged & ((seconds < 0) | (seconds > 2 * room))
    return bool(absurd.sum() <= judged.sum() / 2)


def _decides_trials(
    values: Times, seconds: Times, names: list[str], draft: Draft, options: ReadOptions
) -> bool:
    """Whether durations are used, and `seconds` are long enough to be meant for that use."""
    # Many programs give a mere moment the duration of one sample.
    if options.tile and (seconds.max() >= _SHORTEST_BLOCK or (values == 1).all()):
        return True
    rows = zip(names, seconds, strict=True)
    markers = [Marker(0, name, round(length * draft.sfreq)) for name, length in rows]
    bad = np.isin(names, list(special_names(markers, options.markers)))
    return bool((seconds[bad] >= _SHORTEST_ARTEFACT).any())

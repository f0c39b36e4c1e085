"""Text recordings: OpenBCI, Muse, Emotiv, and CSV or TSV from spreadsheets."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.data.readers.draft import Channel, Draft, check_size, marker_name
from eegdl.data.readers.formats import devices
from eegdl.data.readers.formats.clock import find_time_column, read_clock, set_rate
from eegdl.data.readers.kinds import classify, kind_by_name
from eegdl.data.readers.options import NotARecordingError, ReadOptions
from eegdl.errors import EegdlError
from eegdl.signal.channels import is_standard
from eegdl.text.numbers import is_number
from eegdl.text.samples import NoNumbersError, SampleTable, open_samples
from eegdl.text.tables import column_key

_MOST_LABELS = 32
_FEWEST_ROWS = 16


def read(path: Path, options: ReadOptions) -> list[Draft]:
    """Read a table with one row a sample."""
    try:
        table = open_samples(path)
    except NoNumbersError as error:
        raise NotARecordingError(str(error)) from error
    channels = devices.describe_columns(table.header, table.preamble)
    check_size(path, len(channels), 1)
    named = _marker_columns(channels, options)
    frame = _drop_empty_rows(table.load(named), channels)
    check_size(path, len(channels), len(frame))
    _refuse_several_subjects(frame, channels, path)
    draft = Draft(np.empty(0), channels, 0.0, untyped=True, notes=table.notes)
    draft.signal = _numbers(table, frame, draft, named)
    draft.columns = {channels[i].name: _labels(frame[i]) for i in named}
    draft.trial_starts = _trial_starts(frame, channels)
    clock = _tell_unnamed(draft, table.header, find_time_column(channels))
    stamps = None if clock is None else read_clock(frame[clock], draft.signal[clock])
    name = "" if clock is None else channels[clock].name
    stated = devices.stated_rate(table.preamble, table.header)
    set_rate(draft, path, stamps, name, stated, options.sfreq)
    return [draft]


def _marker_columns(channels: list[Channel], options: ReadOptions) -> list[int]:
    chosen = None if options.event_table else column_key(options.markers_from or "")
    return [
        index
        for index, channel in enumerate(channels)
        if (channel.kind or kind_by_name(channel.name)) == "marker"
        or column_key(channel.name) == chosen
    ]


def _drop_empty_rows(frame: pd.DataFrame, channels: list[Channel]) -> pd.DataFrame:
    """Drop empty rows, except among samples that have no clock, where they are lost samples."""
    filled = frame.notna().any(axis=1).to_numpy()
    if find_time_column(channels) is not None:
        return devices.fold_event_rows(frame[filled], channels)
    rows = np.flatnonzero(filled)
    return frame.iloc[rows[0] : rows[-1] + 1] if len(rows) else frame.iloc[:0]


def _refuse_several_subjects(frame: pd.DataFrame, channels: list[Channel], path: Path) -> None:
    for index, channel in enumerate(channels):
        about_people = re.fullmatch(r"(subject|participant)(_?id)?", column_key(channel.name))
        if about_people and frame[index].nunique() > 1:
            raise EegdlError(
                f"{path} holds {frame[index].nunique()} subjects in its column {channel.name}. "
                "Save one file a subject, or ready-cut trials as .npz with a subjects array."
            )


def _trial_starts(frame: pd.DataFrame, channels: list[Channel]) -> list[int]:
    for index, channel in enumerate(channels):
        if re.fullmatch(r"trial(_?(id|number))?", column_key(channel.name)):
            return (np.flatnonzero(np.diff(pd.factorize(frame[index])[0])) + 1).tolist()
    return []


def _numbers(
    table: SampleTable, frame: pd.DataFrame, draft: Draft, named: list[int]
) -> NDArray[np.float64]:
    """Return all columns as (column, time). Only a column of signal must be wholly numeric."""
    signal = np.full(frame.shape[::-1], np.nan)
    likely = classify(draft.channels, strict=True)
    for index, channel in enumerate(draft.channels):
        column = frame[index]
        wordy = column.dtype.kind not in "fiu" and not any(
            is_number(str(cell)) for cell in column.dropna().iloc[:100]
        )
        if index in named or (wordy and not is_standard(channel.name)):
            draft.channels[index] = channel._replace(kind="marker" if index in named else "other")
            continue
        try:
            signal[index] = table.numbers(column)
        except EegdlError:
            if likely[index].kind in ("eeg", "eog") or index == find_time_column(draft.channels):
                raise
    return signal


def _labels(column: pd.Series) -> NDArray[Any]:
    """Return each row's marker as text, shape (time,)."""
    codes, values = pd.factorize(column)
    return np.array([*map(marker_name, values), ""], dtype=object)[codes]


def _tell_unnamed(draft: Draft, header: list[str], clock: int | None) -> int | None:
    """Recognise counters, clocks and markers by their values, where the name does not tell."""
    for index, channel in enumerate(draft.channels):
        values = draft.signal[index][np.isfinite(draft.signal[index])]
        if channel.kind or kind_by_name(channel.name) or is_standard(channel.name):
            continue
        if len(values) < _FEWEST_ROWS:
            continue
        steps = np.diff(values)
        if np.mean(steps == 1) > 0.9 or np.mean(steps > 0) > 0.99:
            draft.channels[index] = channel._replace(kind="other")
            if clock is None and not header[index] and np.median(steps) != 1:
                clock = index
        elif _holds_codes(values):
            draft.channels[index] = channel._replace(kind="other" if draft.columns else "marker")
    return clock


def _holds_codes(values: NDArray[np.float64]) -> bool:
    """Whether a column is a few whole numbers that seldom change, which no EEG is."""
    seldom = 0 < np.mean(np.diff(values) != 0) < 0.2
    return bool(seldom and not (values % 1).any() and len(np.unique(values)) <= _MOST_LABELS)

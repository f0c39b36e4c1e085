"""Text recordings: OpenBCI, BrainFlow, OpenViBE, Muse, Emotiv, and CSV or TSV from spreadsheets."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.data.readers.draft import (
    Channel,
    ChannelKind,
    Draft,
    KindReason,
    library_errors,
    line_names,
    marker_name,
)
from eegdl.data.readers.formats import devices
from eegdl.data.readers.formats.arrays.variables import identity_columns
from eegdl.data.readers.formats.clock import find_time_column, read_clock, set_rate
from eegdl.data.readers.kinds import apply_channel_types, classify, kind_by_name, may_name_people
from eegdl.data.readers.limits import check_size
from eegdl.data.readers.looks import Look, look_of
from eegdl.data.readers.options import NotARecordingError, ReadOptions
from eegdl.errors import EegdlError, listed
from eegdl.signal.channels import is_electrode, is_standard
from eegdl.text.numbers import is_number
from eegdl.text.samples import NoNumbersError, SampleTable, open_samples
from eegdl.text.tables import column_key

_CHANNEL_NAME = re.compile(r"(eeg|exg|ch|chan|channel|electrode|e)_?\d+|eeg.*|raw.*")
_MOST_LABELS = 32
# A table needs this many rows to pass for EEG: if its columns are numbered, and if they are words.
_FEWEST_ROWS = 128
_FEWEST_ROWS_UNDER_WORDS = 1500


def read(path: Path, options: ReadOptions) -> list[Draft]:
    """Read a table with one row a sample."""
    try:
        table = open_samples(path)
    except NoNumbersError as error:
        raise NotARecordingError(str(error)) from error
    channels = devices.describe_columns(table.header, table.preamble)
    check_size(path, len(channels), 1)
    _refuse_other_tables(table, channels, options)
    named, openvibe = _marker_columns(channels, options), devices.openvibe_columns(table.header)
    frame = _drop_empty_rows(table.load([*named, *openvibe]), channels)
    check_size(path, len(channels), len(frame))
    _refuse_several_subjects(frame, channels, path)
    draft = Draft(np.empty(0), channels, 0.0, untyped=True, notes=table.notes)
    draft.signal = _numbers(table, frame, draft, named, options)
    draft.columns = {
        name: _labels(frame[index])
        for index, name in enumerate(line_names(channels))
        if index in named
        or apply_channel_types([channels[index]], options)[0].kind == ChannelKind.TRIGGER
    }
    draft.trial_starts = _trial_starts(frame, channels)
    if not any(table.header):
        draft.channels = devices.describe_brainflow(draft.signal, channels)
    _set_clock(draft, table, frame, options.sfreq)
    _note_possible_subjects(draft, frame, options)
    if openvibe:
        with library_errors(path, "OpenViBE's CSV"):
            devices.add_openvibe_events(draft, frame, openvibe)
    return [draft]


def _refuse_other_tables(table: SampleTable, channels: list[Channel], options: ReadOptions) -> None:
    """Tell ratings, logs and lists from recordings, before their cells can raise an error."""
    names = [
        channel.name
        for channel in classify(apply_channel_types(channels, options), strict=True)
        if channel.kind == ChannelKind.EEG
    ]
    if options.channel_names or options.channel_types or any(map(is_electrode, names)):
        return
    numbered = any(_CHANNEL_NAME.fullmatch(column_key(name)) for name in names)
    rows = table.body.strip().count("\n") + 1
    if not names or rows < (_FEWEST_ROWS if numbered else _FEWEST_ROWS_UNDER_WORDS):
        raise NotARecordingError(
            f"{table.path} holds no EEG: it has {rows:,} row(s) of "
            f"{listed((channel.name for channel in channels), 6)}. If it is a recording, name its "
            "electrodes in the header or with data.channel_names."
        )


def _set_clock(draft: Draft, table: SampleTable, frame: pd.DataFrame, given: float | None) -> None:
    """Find the time column, by its name or as the first unnamed one that rises, and the rate."""
    clock = find_time_column(draft.channels)
    for index, channel in enumerate(draft.channels if clock is None else []):
        values = draft.signal[index]
        counts = not (table.header[index] or channel.kind) and look_of(values) is Look.COUNTER
        if counts and np.nanmedian(np.diff(values)) != 1 and values[-1] == np.nanmax(values):
            clock = index
            break
    stamps = None if clock is None else read_clock(frame[clock], draft.signal[clock])
    name = "" if clock is None else draft.channels[clock].name
    stated = devices.stated_rate(table.preamble, table.header)
    if "Sampling Rate" in table.header and draft.signal[table.header.index("Sampling Rate"), 0] > 0:
        stated = float(draft.signal[table.header.index("Sampling Rate"), 0])
    set_rate(draft, table.path, stamps, name, stated, given)
    if clock is not None:
        reason = KindReason.GIVES_TIME if draft.times is not None else KindReason.UNSTEADY_TIME
        draft.channels[clock] = draft.channels[clock].as_kind(ChannelKind.OTHER, reason)


def _marker_columns(channels: list[Channel], options: ReadOptions) -> list[int]:
    return [
        index
        for index, channel in enumerate(apply_channel_types(channels, options))
        if (channel.kind or kind_by_name(channel.name)) == ChannelKind.MARKER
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
        key = column_key(channel.name)
        if not identity_columns([key]).get("subject") or frame[index].nunique() < 2:
            continue
        # In a sleep study, SUB is the submental EMG.
        if key != "sub" or look_of(pd.factorize(frame[index])[0]) is not Look.SIGNAL:
            raise EegdlError(
                f"{path} holds {frame[index].nunique()} subjects in its column {channel.name}. "
                "Save one file a subject, or ready-cut trials as .npz with a subjects array."
            )


def _note_possible_subjects(draft: Draft, frame: pd.DataFrame, options: ReadOptions) -> None:
    """A column such as `ID` may also number trials or rows, so it is not refused."""
    for index, channel in enumerate(apply_channel_types(draft.channels, options)):
        if channel.given or not may_name_people(channel.name):
            continue
        held = int((frame[index].value_counts() >= draft.sfreq).sum())  # for a second or more
        if held > 1 and np.mean(np.diff(pd.factorize(frame[index])[0]) != 0) < 0.5:
            draft.notes.append(
                f"its column {channel.name} has {frame[index].nunique()} values, and the file is "
                "read as one subject's. If they are people, save one file a subject; if not, "
                f"set 'data.channel_types={{{channel.name}: other}}', with marker in place of "
                "other if they mark events"
            )


def _trial_starts(frame: pd.DataFrame, channels: list[Channel]) -> list[int]:
    for index, channel in enumerate(channels):
        if re.fullmatch(r"trial(_?(id|number))?", column_key(channel.name)):
            return (np.flatnonzero(np.diff(pd.factorize(frame[index])[0])) + 1).tolist()
    return []


def _numbers(
    table: SampleTable, frame: pd.DataFrame, draft: Draft, named: list[int], options: ReadOptions
) -> NDArray[np.float64]:
    """Return all columns as (column, time). Only a column of signal must be wholly numeric."""
    signal = np.full(frame.shape[::-1], np.nan)
    likely = classify(apply_channel_types(draft.channels, options), strict=True)
    for index, channel in enumerate(draft.channels):
        column = frame[index]
        wordy = column.dtype.kind not in "fiu" and not any(
            is_number(str(cell)) for cell in column.dropna().iloc[:100]
        )
        if index in named or (wordy and not is_standard(channel.name)):
            labels = (
                kind_by_name(channel.name) != ChannelKind.OTHER
                and 1 < column.nunique(dropna=False) <= _MOST_LABELS
            )
            kind = ChannelKind.TRIGGER if labels else ChannelKind.OTHER
            kind = ChannelKind.MARKER if index in named else kind
            draft.channels[index] = channel.as_kind(kind, KindReason.TEXT)
            continue
        try:
            signal[index] = table.numbers(column)
        except EegdlError:
            if likely[index].kind in (
                ChannelKind.EEG,
                ChannelKind.EOG,
            ) or index == find_time_column(draft.channels):
                raise
    return signal


def _labels(column: pd.Series) -> NDArray[Any]:
    """Return each row's marker as text, shape (time,)."""
    codes, values = pd.factorize(column)
    return np.array([*map(marker_name, values), ""], dtype=object)[codes]

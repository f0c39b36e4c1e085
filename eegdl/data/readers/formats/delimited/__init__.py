"""Text recordings: OpenBCI, BrainFlow, OpenViBE, Muse, Emotiv, ARFF, and any CSV or TSV."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.data.readers import kinds
from eegdl.data.readers.draft import (
    Channel,
    ChannelKind,
    Draft,
    KindReason,
    from_trials,
    library_errors,
    line_names,
    marker_name,
)
from eegdl.data.readers.formats import clock
from eegdl.data.readers.formats.delimited import devices
from eegdl.data.readers.formats.delimited.layout import (
    MOST_LABELS,
    Layout,
    LayoutQuestions,
    changes_of,
    find_trial_column,
    holds_numbers,
    stated_layout,
)
from eegdl.data.readers.formats.delimited.reshaping import split_recordings, widen
from eegdl.data.readers.limits import check_size
from eegdl.data.readers.looks import Look, look_of
from eegdl.data.readers.options import IDENTITY_ROLES, NotARecordingError, ReadOptions, Role
from eegdl.data.readers.timing import skipped_samples
from eegdl.errors import EegdlError, listed
from eegdl.schema.base import natural_key
from eegdl.signal.channels import is_electrode, is_standard
from eegdl.text.samples import NoNumbersError, SampleTable, no_numbers, open_arff, open_samples
from eegdl.text.tables import column_key

_CHANNEL_NAME = re.compile(r"(eeg|exg|ch|chan|channel|electrode|e)_?\d+|eeg.*|raw.*")
_COUNTER_NAME = re.compile(r"(.*_)?counter|(sample|packet|package)(_?(index|number|num|id))?")
# A table needs this many rows to pass for EEG: if its columns are numbered, and if they are words.
_FEWEST_ROWS = 64
_FEWEST_ROWS_UNDER_WORDS = 1500
_NEARLY_AS_LONG = 0.9  # Trials that were meant to be equally long differ by a packet or so.


def read(path: Path, options: ReadOptions) -> list[Draft]:
    """Read a table: one draft for each subject, session and run that `data.columns` tells apart."""
    try:
        table = open_arff(path) if path.suffix.lower() == ".arff" else open_samples(path)
    except NoNumbersError as error:
        raise NotARecordingError(str(error)) from error
    channels = devices.describe_columns(table.header, table.preamble)
    layout = stated_layout([channel.name for channel in channels], options, str(path), table.notes)
    refusal = None if layout.values else _refusal_of_other_tables(table, channels, options)
    try:
        frame = _load(table, channels, layout, options)
    except EegdlError as error:
        raise refusal or error from None
    questions = LayoutQuestions(frame, channels, layout, options, str(path))
    questions.ask_about_shape()
    if refusal:
        raise refusal
    questions.ask_about_content()
    drafts = []
    for identity, rows in split_recordings(table, frame, layout):
        wide = widen(table, rows, channels, layout) if layout.values else (rows, channels, layout)
        drafts.append(_Recording(table, *wide, options).draft())
        drafts[-1].identity = identity
    return drafts


def _refusal_of_other_tables(
    table: SampleTable, channels: list[Channel], options: ReadOptions
) -> NotARecordingError | None:
    """Tell ratings, logs and lists from recordings by their header and length alone."""
    typed = kinds.classify(kinds.apply_channel_types(channels, options), strict=True)
    names = [channel.name for channel in typed if channel.kind == ChannelKind.EEG]
    if table.is_mostly_text and not any(map(is_electrode, names)):
        return NotARecordingError(str(no_numbers(table.path)))
    if options.channel_names or options.channel_types or any(map(is_electrode, names)):
        return None
    is_plain = len(channels) == 1 or any(_CHANNEL_NAME.fullmatch(column_key(n)) for n in names)
    rows = table.body.strip().count("\n") + 1
    if names and rows >= (_FEWEST_ROWS if is_plain else _FEWEST_ROWS_UNDER_WORDS):
        return None
    return NotARecordingError(
        f"{table.path} holds no EEG: it has {rows:,} row(s) of "
        f"{listed((channel.name for channel in channels), 6)}. If it is a recording, name its "
        "electrodes in the header or with data.channel_names, or its layout with data.columns."
    )


def _load(
    table: SampleTable, channels: list[Channel], layout: Layout, options: ReadOptions
) -> pd.DataFrame:
    """Parse the rows, and drop empty ones unless they stand for samples that were lost."""
    names = [column for role, column in layout.columns.items() if role is not Role.TIME]
    markers = [i for i in _marker_columns(channels, options) if i not in layout.values]
    frame = table.load([*names, *markers, *devices.openvibe_columns(table.header)])
    filled = frame.notna().any(axis=1).to_numpy()
    rows = np.flatnonzero(filled)
    check_size(table.path, 1, len(rows))
    if layout.columns or layout.values or clock.find_time_column(channels) is not None:
        return devices.fold_event_rows(frame[filled], channels)
    return frame.iloc[rows[0] : rows[-1] + 1]


def _marker_columns(channels: list[Channel], options: ReadOptions) -> list[int]:
    return [
        index
        for index, channel in enumerate(kinds.apply_channel_types(channels, options))
        if (channel.kind or kinds.kind_by_name(channel.name)) == ChannelKind.MARKER
    ]


class _Recording:
    """One recording's part of a table, with one row per sample and one column per channel."""

    def __init__(
        self,
        table: SampleTable,
        frame: pd.DataFrame,
        channels: list[Channel],
        layout: Layout,
        options: ReadOptions,
    ) -> None:
        check_size(table.path, len(channels), len(frame))
        self._table, self._frame, self._layout, self._options = table, frame, layout, options
        self._origin, self._stored_channels = str(table.path), channels
        self._label = layout.columns.get(Role.LABEL)
        self._markers = _marker_columns(channels, options)
        self._draft = Draft(np.empty(0), list(channels), 0.0, untyped=True, notes=list(table.notes))
        self._time = layout.columns.get(Role.TIME, clock.find_time_column(channels))

    def draft(self) -> Draft:
        """Convert the cells, and settle the clock, the trials and the labels."""
        draft, frame, header = self._draft, self._frame, self._table.header
        self._apply_roles()
        draft.signal = signal = self._numbers()
        typed = kinds.apply_channel_types(draft.channels, self._options)
        for index, name in enumerate(line_names(draft.channels)):
            if index in self._markers or typed[index].kind == ChannelKind.TRIGGER:
                draft.columns[name] = _labels(frame[index])
        if not (any(header) or self._layout.values):
            draft.channels = devices.describe_brainflow(signal, draft.channels)
        trial = self._layout.columns.get(Role.TRIAL, find_trial_column(draft.channels))
        draft.trial_starts = [] if trial is None else changes_of(frame[trial]).tolist()
        stamps = self._set_clock(signal)
        if openvibe := devices.openvibe_columns(header):
            with library_errors(self._table.path, "OpenViBE's CSV"):
                devices.add_openvibe_events(draft, frame, openvibe)
        if self._label is not None:
            draft.classes = sorted(set(_labels(frame[self._label])) - {""}, key=natural_key)
        if Role.TRIAL in self._layout.columns:
            return self._as_trials(signal, stamps)
        clock.note_early_start(draft)
        self._note_named_person()
        return draft

    def _apply_roles(self) -> None:
        """Keep the columns with a role out of the signal, and any that a long table has besides."""
        layout, channels = self._layout, self._draft.channels
        for index, channel in enumerate(channels):
            if index == self._label:
                channels[index] = channel.as_kind(ChannelKind.MARKER, KindReason.STATED_ROLE)
                self._markers.append(index)
            elif index in layout.columns.values():
                channels[index] = channel.as_kind(ChannelKind.OTHER, KindReason.STATED_ROLE)
                self._markers = [other for other in self._markers if other != index]
            elif layout.values and index not in (*layout.values, *self._markers):
                channels[index] = channel.as_kind(ChannelKind.OTHER, KindReason.NO_ROLE)

    def _numbers(self) -> NDArray[np.float64]:
        """Return all columns as (column, time). Only a column of signal must be wholly numeric."""
        channels = self._draft.channels
        signal = np.full(self._frame.shape[::-1], np.nan)
        likely = kinds.classify(kinds.apply_channel_types(channels, self._options), strict=True)
        for index, channel in enumerate(channels):
            column = self._frame[index]
            if index in self._markers:
                channels[index] = channel.as_kind(ChannelKind.MARKER, KindReason.TEXT)
            elif holds_numbers(column) or is_standard(channel.name):
                try:
                    signal[index] = self._table.numbers(column, channel.name)
                except EegdlError:
                    is_signal = likely[index].kind in (ChannelKind.EEG, ChannelKind.EOG)
                    if is_signal or index == self._time:
                        raise
            elif channel.reason not in (KindReason.STATED_ROLE, KindReason.NO_ROLE):
                is_other = kinds.kind_by_name(channel.name) == ChannelKind.OTHER
                has_labels = not is_other and 1 < column.nunique(dropna=False) <= MOST_LABELS
                kind = ChannelKind.TRIGGER if has_labels else ChannelKind.OTHER
                channels[index] = channel.as_kind(kind, KindReason.TEXT)
        return signal

    def _set_clock(self, signal: NDArray[np.float64]) -> clock.Stamps | None:
        """Settle the rate, the gaps and the trials' starts; return the times as they are stored."""
        draft, table, options = self._draft, self._table, self._options
        column, stored, stamps = self._time_column(signal), None, None
        if column is not None and not options.ignores_times:
            name = draft.channels[column].name
            stamps = stored = clock.read_clock(name, self._frame[column], signal[column])
        restarts = clock.find_restarts(stored.values) if stored else []
        if stored and Role.TRIAL in self._layout.columns:
            draft.trial_starts = sorted({*draft.trial_starts, *restarts})
            stamps = stored._replace(values=_without_jumps(stored.values, draft.trial_starts))
        elif stored and set(restarts) - set(draft.trial_starts):
            parts = self._frame, self._stored_channels, self._layout, options, self._origin
            answers = LayoutQuestions(*parts).trial_answers(restarts)
            clock.ask_about_restarts(stored, self._origin, options, answers)
        elif stored and not restarts:
            stamps = stored._replace(skipped=self._skipped_samples(signal))
        stated = devices.stated_rate(table.preamble, table.header)
        for index, channel in enumerate(draft.channels):
            if channel.name == "Sampling Rate" and signal[index, 0] > 0:
                stated = float(signal[index, 0])
        clock.set_rate(draft, self._origin, stamps, stated, options)
        if column is not None:
            reason = KindReason.GIVES_TIME if draft.times is not None else KindReason.UNSTEADY_TIME
            draft.channels[column] = draft.channels[column].as_kind(ChannelKind.OTHER, reason)
        return stored

    def _time_column(self, signal: NDArray[np.float64]) -> int | None:
        """Find the times: by `data.columns`, by name, or as the first unnamed column that rises."""
        named = clock.find_time_column(self._draft.channels) if self._time is None else self._time
        if named is not None or self._layout.values:
            return named
        for index, (channel, values) in enumerate(zip(self._draft.channels, signal, strict=True)):
            is_unnamed = not (self._table.header[index] or channel.kind)
            counts = is_unnamed and look_of(values) is Look.COUNTER
            if counts and np.nanmedian(np.diff(values)) != 1 and values[-1] == np.nanmax(values):
                return index
        return None

    def _skipped_samples(self, signal: NDArray[np.float64]) -> NDArray[np.float64] | None:
        """Find the device's sample counter: it is named so, or it comes first and wraps around.

        A first column that only rises may be the row numbers of a spreadsheet, which prove nothing.
        """
        for index, channel in enumerate(self._draft.channels):
            wraps = index == 0 and (np.diff(signal[0]) < 0).any()
            is_counter = wraps or _COUNTER_NAME.fullmatch(column_key(channel.name))
            if is_counter and (skipped := skipped_samples(signal[index])) is not None:
                return skipped
        return None

    def _as_trials(self, signal: NDArray[np.float64], stamps: clock.Stamps | None) -> Draft:
        """Return ready-cut trials if they are whole, equally long, and have one label each.

        Otherwise the signal stays continuous, with a break between the trials.
        """
        draft = self._draft
        edges = np.array([0, *draft.trial_starts, signal.shape[1]])
        lengths, first_rows = np.diff(edges), edges[:-1]
        labels = np.full(signal.shape[1], "")
        if self._label is not None:
            labels = _labels(self._frame[self._label])
        has_one_label = all(len(set(labels[a:b])) == 1 for a, b in pairwise(edges))
        has_other_markers = self._label is None and bool(draft.columns or draft.streams)
        is_even = lengths.min() >= _NEARLY_AS_LONG * lengths.max()
        if draft.breaks or has_other_markers or not (has_one_label and is_even):
            return replace(draft, breaks=sorted({*draft.breaks, *draft.trial_starts}))
        if np.ptp(lengths):
            draft.notes.append("the trials differ in length, and are cut to that of the shortest")
        tmin = self._options.tmin or 0.0
        if stamps and draft.times is not None and (stamps.values[first_rows] < 0).all():
            tmin = float(np.median(stamps.values[first_rows])) / draft.ticks
        channels = [
            c.as_kind(
                ChannelKind.OTHER,
                KindReason.STATED_ROLE if i == self._label else KindReason.REPEATS_LABELS,
            )
            if c.kind in kinds.MAY_HOLD_MARKERS
            else c
            for i, c in enumerate(draft.channels)
        ]
        trials = signal[:, first_rows[:, None] + np.arange(lengths.min())].transpose(1, 0, 2)
        cut = from_trials(trials, labels[first_rows].tolist(), channels, draft.sfreq, tmin)
        return replace(cut, classes=draft.classes, untyped=True, notes=[*draft.notes, *cut.notes])

    def _note_named_person(self) -> None:
        """A column that names one person may contradict the file's name, so it is pointed out."""
        if self._layout.columns.keys() & set(IDENTITY_ROLES):
            return
        for index, channel in enumerate(
            kinds.apply_channel_types(self._stored_channels, self._options)
        ):
            if (
                kinds.may_name_people(channel.name)
                and not channel.given
                and self._frame[index].nunique() == 1
            ):
                self._draft.notes.append(
                    f"its column {channel.name} is not used; if that names the person, set "
                    f"'data.columns={{subject: {channel.name}}}'"
                )


def _without_jumps(times: NDArray[np.float64], starts: list[int]) -> NDArray[np.float64]:
    """Join the stretches of a clock (time,) that begin at `starts`, so that it runs on evenly."""
    steps = np.diff(times)
    between = np.array(starts, int) - 1
    within = np.delete(steps, between)
    steps[between] = np.mean(within) if len(within) else 0
    return np.append(0, np.cumsum(steps)) + times[0]


def _labels(column: pd.Series) -> NDArray[Any]:
    """Return each row's marker as text, shape (time,)."""
    codes, values = pd.factorize(column)
    return np.array([*map(marker_name, values), ""], dtype=object)[codes]

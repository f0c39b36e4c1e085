"""From any stated layout to one table per recording, with a column per channel."""

import unicodedata
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.data.readers.draft import Channel, marker_name
from eegdl.data.readers.formats.clock import read_clock
from eegdl.data.readers.formats.delimited.devices import describe_column
from eegdl.data.readers.formats.delimited.layout import Layout
from eegdl.data.readers.limits import check_size
from eegdl.data.readers.looks import changes_row_by_row
from eegdl.data.readers.options import IDENTITY_ROLES, Role
from eegdl.errors import EegdlError
from eegdl.schema.base import canonical_id
from eegdl.signal.channels import channel_key
from eegdl.text.samples import SampleTable


def split_recordings(
    table: SampleTable, frame: pd.DataFrame, layout: Layout
) -> Iterator[tuple[dict[str, str], pd.DataFrame]]:
    """Yield each subject, session and run with its rows, in order of first appearance.

    Args:
        table: The file, for messages.
        frame: Its cells, with numbered columns.
        layout: The columns' roles.
    """
    roles = [role for role in IDENTITY_ROLES if role in layout.columns]
    if Role.TRIAL in layout.columns and not layout.values:
        trial_of = pd.factorize(frame[layout.columns[Role.TRIAL]])[0]
        if changes_row_by_row(trial_of):  # The rows are sorted by time first.
            frame = frame.iloc[np.argsort(trial_of, kind="stable")]
    if not roles:
        yield {}, frame
        return
    names = [_names_in(table, frame, layout, role) for role in roles]
    for identity, rows in frame.groupby(names, sort=False):
        yield {role.value: str(name) for role, name in zip(roles, identity, strict=True)}, rows


def _names_in(table: SampleTable, frame: pd.DataFrame, layout: Layout, role: Role) -> pd.Series:
    """Return a column in which every row must have a name, with one spelling for each."""
    codes, values = pd.factorize(frame[layout.columns[role]])
    if (codes < 0).any():
        row = int(frame.index[codes.argmin()])
        raise EegdlError(f"{table.where(row)} has no {role}. Fill in the cell, or remove the row.")
    spellings: dict[str, str] = {}
    key_of = channel_key if role is Role.CHANNEL else str.casefold
    names = [canonical_id(unicodedata.normalize("NFKC", marker_name(value))) for value in values]
    usual = np.array([spellings.setdefault(key_of(name), name) for name in names], dtype=object)
    return pd.Series(usual[codes], frame.index)


def widen(
    table: SampleTable, frame: pd.DataFrame, channels: list[Channel], layout: Layout
) -> tuple[pd.DataFrame, list[Channel], Layout]:
    """Give each channel of a long table, or of one whose rows run in time, a column of its own.

    Args:
        table: The file, which converts cells to numbers.
        frame: The cells of one recording.
        channels: One per column.
        layout: The columns' roles, with `values`.

    Returns:
        A table with one row per sample, its columns, and their roles. The channels come last.
    """
    samples = np.column_stack([table.numbers(frame[i], channels[i].name) for i in layout.values])
    rows_are_trials = samples.shape[1] > 1 and Role.TRIAL not in layout.columns
    if Role.CHANNEL in layout.columns:
        channel_of, names = pd.factorize(_names_in(table, frame, layout, Role.CHANNEL))
    elif layout.row_role is Role.CHANNEL:
        channel_of = _counted_within(_trial_of(table, frame, layout))
        names = pd.Index(range(1, channel_of.max() + 2))
    else:
        channel_of, names = np.zeros(len(frame), int), pd.Index([1])
    check_size(table.path, len(names), samples.size // len(names))
    # A trial has each channel once, so a channel's next row belongs to the next trial.
    trial_of = _counted_within(channel_of) if rows_are_trials else _trial_of(table, frame, layout)
    place_of = _places(table, frame, layout, channel_of, trial_of)
    _, first_rows = np.unique(place_of, return_index=True)
    signal = np.full((len(first_rows), samples.shape[1], len(names)), np.nan)
    signal[place_of, :, channel_of] = samples

    kept = [
        i
        for i in range(len(channels))
        if i not in (*layout.values, layout.columns.get(Role.CHANNEL))
    ]
    rows = first_rows.repeat(samples.shape[1])
    parts = [frame[column].iloc[rows] for column in kept]
    described = [channels[column] for column in kept]
    roles = {role: kept.index(i) for role, i in layout.columns.items() if i in kept}
    if rows_are_trials and trial_of.any():
        roles[Role.TRIAL] = len(parts)
        parts.append(pd.Series(trial_of[rows], frame.index[rows]))
        described.append(Channel(Role.TRIAL.value))
    unit = channels[layout.values[0]].unit
    for name, line in zip(map(str, names), signal.reshape(-1, len(names)).T, strict=True):
        channel = describe_column(f"ch{name}" if name.isdigit() else name)
        described.append(channel._replace(unit=channel.unit or unit))
        parts.append(pd.Series(line, frame.index[rows]))
    wide = pd.DataFrame({i: part.to_numpy() for i, part in enumerate(parts)}, frame.index[rows])
    values = list(range(len(parts) - len(names), len(parts)))
    return wide, described, replace(layout, columns=roles, values=values)


def _trial_of(table: SampleTable, frame: pd.DataFrame, layout: Layout) -> NDArray[np.intp]:
    """Number each row's trial in order of first appearance."""
    if Role.TRIAL not in layout.columns:
        return np.zeros(len(frame), np.intp)
    return np.asarray(pd.factorize(_names_in(table, frame, layout, Role.TRIAL))[0])


def _counted_within(*groups: NDArray[np.generic]) -> NDArray[np.intp]:
    """Return how many earlier rows belong to the same groups as each row."""
    return np.asarray(pd.Series(groups[0]).groupby(list(groups)).cumcount())


def _places(
    table: SampleTable,
    frame: pd.DataFrame,
    layout: Layout,
    channel_of: NDArray[np.intp],
    trial_of: NDArray[np.intp],
) -> NDArray[np.intp]:
    """Give the rows that were recorded together one number, counting in the order of time.

    A channel's n-th row goes with every other's n-th. Where some lack rows, the times decide.
    """
    counts = pd.crosstab(trial_of, channel_of).to_numpy()
    is_complete = ((counts == counts.max(axis=1, keepdims=True)) | (counts == 0)).all()
    keys: list[NDArray[np.generic]] = [trial_of, _counted_within(trial_of, channel_of)]
    if not is_complete:
        times = _times(table, frame, layout)
        went_back = pd.Series(times).groupby([trial_of, channel_of]).diff() < 0
        stretch_of = went_back.groupby([trial_of, channel_of]).cumsum().to_numpy()
        keys = [trial_of, stretch_of, times]
        keys.append(_counted_within(*keys, channel_of))
    return np.asarray(pd.Series(trial_of).groupby(keys).ngroup())


def _times(table: SampleTable, frame: pd.DataFrame, layout: Layout) -> NDArray[np.float64]:
    if Role.TIME in layout.columns:
        column = frame[layout.columns[Role.TIME]]
        numbers = pd.to_numeric(column, errors="coerce").to_numpy(float)
        if stamps := read_clock("", column, numbers):
            return stamps.values
    raise EegdlError(
        f"{table.path}: some channels have fewer rows than others, and nothing shows which are "
        "missing. Name the column of times, or of sample numbers, as time in data.columns."
    )

"""What each column of a table holds: as `data.columns` states it, or as the user is asked."""

import difflib
import re
from dataclasses import dataclass
from itertools import product, takewhile
from typing import Any

import numpy as np
import pandas as pd

from eegdl.data.readers import kinds
from eegdl.data.readers.draft import Channel, ChannelKind, marker_name
from eegdl.data.readers.formats.arrays.variables import identity_columns
from eegdl.data.readers.formats.clock import find_time_column
from eegdl.data.readers.looks import Look, changes_row_by_row, look_of, runs_along_rows
from eegdl.data.readers.options import NotARecordingError, ReadOptions, Role
from eegdl.errors import EegdlError, listed, suggest
from eegdl.schema.questions import Answer, Question, QuestionError
from eegdl.signal.channels import is_electrode
from eegdl.text.numbers import is_number
from eegdl.text.tables import column_key

ROW = "row"
"""In `data.columns`, this stands for a row's own number, unless a column has that name."""
MOST_LABELS = 32
"""A column with more different values holds no classes."""

_USUAL_NAMES = {
    Role.TRIAL: re.compile(r"(trial|epoch)(_?(id|number|num|no|nr|index))?"),
    Role.CHANNEL: re.compile(r"(eeg_)?(ch|chan|channel|electrode|sensor)s?(_.*)?|variable"),
    Role.VALUE: re.compile(r"(.*_)?(value|val|amplitude|voltage|volts?|[uμ]v|eeg|signal|data)"),
}
_MOST_CHANNELS = 512
_MOST_ANSWERS = 8
_MOST_LABEL_COLUMNS = 3
_FEWEST_HELD_ROWS = 16  # A person or a channel has at least this many samples.


@dataclass(frozen=True)
class Layout:
    """The columns that `data.columns` names, by their positions in one table.

    Attributes:
        columns: The column of each role but `value`.
        values: The columns of samples: one in a long table, several where time runs along each
            row, and none where each channel has a column.
        row_role: The role that each row has by itself, if any: `trial` or `channel`.
    """

    columns: dict[Role, int]
    values: list[int]
    row_role: Role | None = None

    def has(self, column: int) -> bool:
        """Say whether a column has a role."""
        return column in self.columns.values() or column in self.values


def stated_layout(names: list[str], options: ReadOptions, origin: str, notes: list[str]) -> Layout:
    """Find the columns of `data.columns` in a table.

    A column that the table lacks is only noted, since a file to predict on has no labels.

    Args:
        names: The table's column names.
        options: The user's settings.
        origin: What messages call the file.
        notes: Gets a note on each column that is absent.
    """
    wanted = {role: name for role in Role if (name := options.column(role)) is not None}
    keys = {column_key(name): index for index, name in reversed(list(enumerate(names)))}
    others = keys.keys() - set(map(column_key, wanted.values()))
    found: dict[Role, list[int]] = {}
    row_role = None
    for role, name in wanted.items():
        ends = [column_key(end) for end in name.split("..", 1)] if role is Role.VALUE else []
        if len(ends) == 2 and ends[0] in keys and (ends[1] in keys or not ends[1]):
            found[role] = list(range(keys[ends[0]], keys[ends[1]] + 1 if ends[1] else len(names)))
        elif column_key(name) in keys:
            found[role] = [keys[column_key(name)]]
        elif name == ROW and role in (Role.TRIAL, Role.CHANNEL):
            row_role = role
        elif difflib.get_close_matches(column_key(name), others, cutoff=0.8) or (
            role is Role.VALUE and Role.CHANNEL in found
        ):
            raise EegdlError(
                f"{origin} has no column '{name}' for data.columns.{role}. {suggest(name, names)}"
            )
        else:
            notes.append(f"it has no column {name} for data.columns.{role}")
    values = found.pop(Role.VALUE, [])
    return Layout({role: own[0] for role, own in found.items()}, values, row_role)


def find_trial_column(channels: list[Channel]) -> int | None:
    """Return the first column that is named as one that counts trials."""
    return next((i for i, c in enumerate(channels) if _is_named(c.name, Role.TRIAL)), None)


def _is_named(name: str, role: Role) -> bool:
    return bool(_USUAL_NAMES[role].fullmatch(column_key(name)))


class LayoutQuestions:
    """Looks for signs that a table is not one person's signal with one column per channel.

    Args:
        frame: The table's cells, with numbered columns.
        channels: One per column.
        layout: What the user has stated of the table.
        options: The user's settings.
        origin: What messages call the file.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        channels: list[Channel],
        layout: Layout,
        options: ReadOptions,
        origin: str,
    ) -> None:
        self._frame, self._layout, self._options, self._origin = frame, layout, options, origin
        self._names = [channel.name for channel in channels]
        self._time = layout.columns.get(Role.TIME, find_time_column(channels))
        self._trial = layout.columns.get(Role.TRIAL, find_trial_column(channels))
        typed = kinds.apply_channel_types(channels, options)
        self._open = [i for i, c in enumerate(typed) if not (c.given or layout.has(i))]
        self._signals = [
            index
            for index, channel in enumerate(map(kinds.with_stated_kind, typed))
            if channel.kind in kinds.MAY_BE_EEG and holds_numbers(frame[index])
            if not (layout.has(index) or index in (self._time, self._trial))
        ]
        self._has_electrodes = sum(is_electrode(self._names[i]) for i in self._signals) > 1

    def ask_about_shape(self) -> None:
        """Ask if the table seems to be long, or to have time along its rows."""
        if not (self._layout.values or self._has_electrodes):
            self._ask_if_time_runs_along_rows()
            self._ask_if_long()

    def ask_about_content(self) -> None:
        """Ask if the table seems to hold several people, and refuse one of features."""
        self._refuse_features()
        if Role.SUBJECT not in self._layout.columns:
            self._ask_if_several_people()

    def trial_answers(self, restarts: list[int]) -> list[Answer]:
        """Return the readings in which a trial, run or session begins at each of these rows."""
        fitting = [i for i in self._open if np.array_equal(self._changes(i), restarts)]
        answers: list[Answer] = []
        named = {name: Role(role) for role, name in identity_columns(self._names).items()}
        for column in fitting[:2]:
            role = named.get(self._names[column], Role.TRIAL)
            meaning = f"A {role}, counted by {self._names[column]}"
            answers += self._answers(meaning, {role: column}, with_people=False)
        return answers

    def _ask_if_time_runs_along_rows(self) -> None:
        if self._options.channel_names or set(self._signals) - set(self._open):
            return
        columns = self._without_labels_at_ends(self._signals)
        if not runs_along_rows(self._numbers(columns, max(500, len(columns)))):
            return
        self._open = [index for index in self._open if index not in columns]
        first, last = (self._names[columns[end]] for end in (0, -1))
        span = f"{first}..{last if columns[-1] < len(self._names) - 1 else ''}"
        channel = next((i for i in self._open if self._names_channels(i)), None)
        by_channel: dict[Role, int | str] = {
            Role.VALUE: span,
            Role.CHANNEL: ROW if channel is None else channel,
        }
        answers = self._answers("Each row is a channel", by_channel, channel is not None)
        if channel is None:
            by_trial = self._answers("Each row is a trial", {Role.VALUE: span, Role.TRIAL: ROW})
            is_tall = len(self._frame) > len(columns) or self._label_columns([])
            answers = [*by_trial, answers[-1]] if is_tall else [answers[-1], *by_trial]
        answers.append(Answer("Each row is a sample", {"channel_types": {first: "eeg"}}))
        self._raise(f"time seems to run along each row, from {first} to {last}", answers, [])

    def _without_labels_at_ends(self, columns: list[int]) -> list[int]:
        """Drop the row numbers, people and labels that may stand around a row's samples."""

        def is_no_sample(column: int) -> bool:
            cells = self._frame[column]
            if cells.dtype.kind not in "fiu" or (cells % 1).any():
                return False
            return (
                bool(cells.nunique() <= len(cells) / 4 and cells.min() >= -1)
                or (cells.diff()[1:] == 1).all()
            )

        ends = [*takewhile(is_no_sample, columns[:3]), *takewhile(is_no_sample, columns[:-4:-1])]
        return [column for column in columns if column not in ends]

    def _ask_if_long(self) -> None:
        candidates = [i for i in self._open if self._repeats_channels(i)]
        if not candidates:
            return
        channel = max(candidates, key=self._names_channels)
        numbers = [i for i in self._signals if i not in candidates]
        values = [i for i in numbers if look_of(self._numbers([i], 5000)[:, 0]) is Look.SIGNAL]
        named = [i for i in values if _is_named(self._names[i], Role.VALUE)]
        if not (named or 0 < len(values) <= 2):
            return
        answers = []
        for value in (named or values)[:2]:
            meaning = f"Each row is one channel's sample, in {self._names[value]}"
            answers += self._answers(meaning, {Role.CHANNEL: channel, Role.VALUE: value})
        unused = dict.fromkeys((self._names[i] for i in candidates), ChannelKind.OTHER.value)
        answers.append(Answer("Each channel has its own column", {"channel_types": unused}))
        finding = f"its column {self._names[channel]} seems to name each row's channel"
        self._raise(finding, answers, self._distinct(channel))

    def _refuse_features(self) -> None:
        """Rows that each have a trial or label of their own are examples, and not samples."""
        if self._layout.values:
            return
        if self._trial is not None and self._time is None and not self._has_electrodes:
            n_trials = self._frame[self._trial].nunique() * self._count_people()
            if n_trials > len(self._frame) / 2:
                raise NotARecordingError(
                    f"{self._origin} has one row per trial, so it holds no signal. If time runs "
                    "along its rows, set 'data.columns={value: FIRST..LAST}'."
                )
        for index in self._open:
            name, column = self._names[index], self._frame[index]
            is_label = kinds.holds_labels(name) and column.nunique() <= MOST_LABELS
            if is_label and changes_row_by_row(pd.factorize(column)[0]):
                raise NotARecordingError(
                    f"{self._origin} has another label in {name} on most rows, so it holds "
                    "features or shuffled samples, and no signal. If each row is a trial, set "
                    f"'data.columns={{value: FIRST..LAST, label: {name}}}'; if the column is no "
                    f"label, 'data.channel_types={{{name}: other}}'."
                )

    def _ask_if_several_people(self) -> None:
        for index in self._people_columns():
            name, changes = self._names[index], self._changes(index)
            rows_each = self._frame[index].value_counts()
            is_held = (rows_each >= _FEWEST_HELD_ROWS).sum() > 1
            if len(self._layout.values) > 1:
                is_held = 1 < len(rows_each) < len(self._frame)
            elif len(changes) > len(self._frame) / 2:  # such as SUB, the submental EMG
                is_held = is_held and self._is_named_subject(index) and name.lower() != "sub"
            if not is_held:
                continue
            answers = self._answers(f"{name} names the person", {Role.SUBJECT: index})
            if not self._is_named_subject(index):
                answers += self._answers(f"{name} counts trials", {Role.TRIAL: index}, False)[:2]
                answers.append(Answer("It holds markers", {"channel_types": {name: "marker"}}))
            answers.append(Answer("It is of no use", {"channel_types": {name: "other"}}))
            finding = f"it may hold {len(rows_each):,} subjects in its column {name}"
            self._raise(finding, answers, self._distinct(index))

    def _raise(self, finding: str, answers: list[Answer], examples: list[str]) -> None:
        otherwise = (
            f"For another layout, give data.columns any of the roles {listed(Role)}; the columns "
            f"are {listed(self._names, 20)}. data.reader can read whatever that cannot state."
        )
        text = f"{self._origin}: {finding}. How is the table laid out?"
        raise QuestionError(Question("columns", text, answers, examples, otherwise))

    def _answers(
        self, meaning: str, roles: dict[Role, int | str], with_people: bool = True
    ) -> list[Answer]:
        """Complete a reading with the usual columns, and each likely choice of person and label.

        `roles` gives a column by its position, or by its text in `data.columns`.
        """
        roles = self._with_usual_roles(roles)
        settled, taken = roles.keys() | self._layout.columns.keys(), list(roles.values())
        people: list[int | None] = []
        if with_people and Role.SUBJECT not in settled:
            people += [index for index in self._people_columns() if index not in taken]
        labels = self._label_columns(taken) if Role.LABEL not in settled else []
        answers = []
        for person, label in product(people or [None], [*labels, None]):
            if label is not None and label in (person, *people[:1]):
                continue
            pairs = ((Role.SUBJECT, person), (Role.LABEL, label))
            chosen = {role: index for role, index in pairs if index is not None}
            parts = [
                f"the {role} is {self._names[index]} ({listed(self._distinct(index), 2)})"
                for role, index in chosen.items()
            ]
            if labels and label is None:
                parts.append("no column is the label")
            answers.append(Answer("; ".join([meaning, *parts]), self._setting({**chosen, **roles})))
        return answers[:_MOST_ANSWERS]

    def _with_usual_roles(self, roles: dict[Role, int | str]) -> dict[Role, int | str]:
        """Add the columns that are named session, run or trial, and a long table's times."""
        named = identity_columns(self._names)
        usual = {r: self._names.index(named[r]) for r in (Role.SESSION, Role.RUN) if r in named}
        if self._trial is not None:
            usual[Role.TRIAL] = self._trial
        if Role.CHANNEL in roles and self._time is not None and not self._options.ignores_times:
            usual[Role.TIME] = self._time
        taken = [*roles.values(), *self._layout.columns.values()]
        return {**{role: index for role, index in usual.items() if index not in taken}, **roles}

    def _setting(self, roles: dict[Role, int | str]) -> dict[str, Any]:
        """Add roles to the user's `data.columns`."""
        added = {
            role.value: column if isinstance(column, str) else self._names[column]
            for role in Role
            if (column := roles.get(role)) is not None
        }
        return {"columns": {**(self._options.columns or {}), **added}}

    def _people_columns(self) -> list[int]:
        """Return the columns that may name people. A longer name is likelier than a group's."""
        found = [
            i
            for i in self._open
            if kinds.may_name_people(self._names[i]) or self._is_named_subject(i)
        ]
        return sorted(
            found, key=lambda i: (not self._is_named_subject(i), -len(str(self._frame[i].iloc[0])))
        )

    def _count_people(self) -> int:
        return max((self._frame[i].nunique() or 1 for i in self._people_columns()[:1]), default=1)

    def _is_named_subject(self, column: int) -> bool:
        return Role.SUBJECT in identity_columns([column_key(self._names[column])])

    def _label_columns(self, taken: list[int | str]) -> list[int]:
        """Return the columns that may hold classes, those that are named so first."""
        found = [index for index in self._open if index not in taken and self._may_be_label(index)]
        found.sort(key=lambda index: not kinds.holds_labels(self._names[index]))
        return found[:_MOST_LABEL_COLUMNS]

    def _may_be_label(self, column: int) -> bool:
        name, cells = self._names[column], self._frame[column]
        if kind := kinds.kind_by_name(name):
            return kind == ChannelKind.MARKER and 0 < cells.nunique() <= MOST_LABELS
        if self._is_named_subject(column) or is_electrode(name) or _is_named(name, Role.CHANNEL):
            return False
        if cells.dtype.kind in "fiu":  # A constant number is likelier a flat channel.
            return not (cells % 1).any() and 1 < cells.nunique() <= min(MOST_LABELS, len(cells) / 2)
        return 0 < cells.nunique() <= MOST_LABELS

    def _names_channels(self, column: int) -> bool:
        """Say whether most of a column's values are electrodes."""
        if self._frame[column].dtype.kind in "fiu":
            return False
        names = self._distinct(column)
        return 1 < len(names) <= _MOST_CHANNELS and sum(map(is_electrode, names)) > len(names) / 2

    def _repeats_channels(self, column: int) -> bool:
        """Say whether a column takes each of a few values equally often, as channels would."""
        cells = self._frame[column]
        if column in (self._time, self._trial) or cells.iloc[:2000].nunique() > _MOST_CHANNELS:
            return False
        counts = cells.value_counts()
        if not 1 < len(counts) <= _MOST_CHANNELS or counts.max() > 1.5 * counts.median():
            return False
        is_marker = kinds.kind_by_name(self._names[column]) == ChannelKind.MARKER
        if is_marker or counts.median() < _FEWEST_HELD_ROWS * self._count_people():
            return False
        if self._names_channels(column) or _is_named(self._names[column], Role.CHANNEL):
            return True
        if self._time is None:
            return False
        # Whatever it is called: each moment has one row for each of its values.
        rows_per_moment = self._frame[self._time].value_counts()
        is_once = not self._frame.duplicated([self._time, column]).any()
        is_interleaved = len(self._changes(column)) > len(cells) / 2
        return bool(is_once and is_interleaved and rows_per_moment.median() == len(counts))

    def _numbers(self, columns: list[int], n_rows: int) -> np.ndarray:
        """Return the first rows as (row, column), with NaN for a cell that is no plain number."""
        corner = self._frame.iloc[:n_rows, columns]
        return np.asarray(corner.apply(pd.to_numeric, errors="coerce"), float)

    def _distinct(self, column: int) -> list[str]:
        return [
            marker_name(value)
            for value in self._frame[column].dropna().unique()[: _MOST_CHANNELS + 1]
        ]

    def _changes(self, column: int) -> np.ndarray:
        return changes_of(self._frame[column])


def holds_numbers(column: pd.Series) -> bool:
    """Say whether a column is meant to hold numbers, even if some of its cells are none."""
    if column.dtype.kind in "fiu":
        return True
    return any(is_number(str(cell)) for cell in column.dropna().iloc[:100])


def changes_of(column: pd.Series) -> np.ndarray:
    """Return the positions of the rows whose cell differs from the one above."""
    return np.flatnonzero(np.diff(pd.factorize(column)[0])) + 1

"""The time column of a table or of arrays, and the rate that follows from it."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eegdl.data.readers.draft import Channel, Draft
from eegdl.data.readers.options import (
    COMMON_RATES,
    NotARecordingError,
    ReadOptions,
    Role,
    ask_for_rate,
)
from eegdl.data.readers.timing import (
    NOMINAL_RATES,
    RATE_TOLERANCE,
    Times,
    attach_clock,
    nominal_rate,
    rough_period,
)
from eegdl.schema.questions import Answer, Question, QuestionError
from eegdl.text.tables import column_key

_TIME = re.compile(r"(unix_|lsl_)?(time_?stamps?|times?|t|date_?time)(_(\w{1,12}))?|sec(ond)?s")
_TICKS = dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0)
_TICKS |= {"ms": 1e3, "msec": 1e3, "milliseconds": 1e3, "us": 1e6, "μs": 1e6, "ns": 1e9}
_TIME_OF_DAY = r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)"
_HALF_DAY = 12 * 3600
_USUAL_RATES = (16, 5000)
_SLOWEST = 12  # Hz
_SHORTEST_PERIOD = 1e-7  # seconds; even samples that arrive in a burst are stamped further apart
_FEWEST_RESTARTS = 2  # A single one is a recorder that was started again, and so a gap.
_SHORTEST_STRETCH = 8  # samples


class Stamps(NamedTuple):
    """A time column or array.

    Attributes:
        name: Its name in the file.
        values: Shape (time,).
        ticks: How many of its units make a second, where its form shows that.
        skipped: What `skipped_samples` gave, if the device also counts its samples.
    """

    name: str
    values: Times
    ticks: float | None = None
    skipped: Times | None = None


def find_time_column(channels: list[Channel]) -> int | None:
    """Return the first column that is named like a clock."""
    keys = [column_key(channel.name) for channel in channels]
    return next((index for index, key in enumerate(keys) if _TIME.fullmatch(key)), None)


def is_unix_time(value: float) -> bool:
    """Whether a number may be a date of this age, in seconds since 1970."""
    return bool(1.2e9 < value < 2.5e9)


def read_clock(name: str, column: pd.Series, numbers: Times) -> Stamps | None:
    """Read numbers or times of day. Dates are not needed, so their format does not matter.

    Args:
        name: The column's name.
        column: Its cells.
        numbers: The same as numbers, shape (row,); all NaN if they are text.

    Returns:
        A time per row, with those of empty cells filled in; None if it holds no times.
    """
    values, ticks = numbers, None
    if np.isnan(numbers).all():
        parts = column.astype(str).str.replace(",", ".").str.extract(_TIME_OF_DAY).astype(float)
        values, ticks = parts.to_numpy() @ np.array([3600.0, 60.0, 1.0]), 1.0
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 2:
        return None
    steady = np.unwrap(values[known], period=_HALF_DAY) if ticks else values[known]
    if len(known) == len(values):
        return Stamps(name, steady, ticks)
    rows, step = np.arange(len(values)), np.median(np.diff(steady) / np.diff(known))
    return Stamps(name, np.interp(rows, known, steady - step * known) + step * rows, ticks)


def find_restarts(times: Times) -> list[int]:
    """Return the samples at which a clock (time,) falls back most of the way to its beginning."""
    steps = np.diff(times)
    if not (steps > 0).any():
        return []
    least = max((_SHORTEST_STRETCH - 1) * np.median(steps[steps > 0]), 0.05 * np.ptp(times))
    falls = (-steps >= least) & (-steps > (times[:-1] - times.min()) / 2)
    return (np.flatnonzero(falls) + 1).tolist()


def ask_about_restarts(
    stamps: Stamps, origin: str, options: ReadOptions, trial_answers: Sequence[Answer] = ()
) -> None:
    """Ask what it means that a clock keeps starting again, unless the user has named that clock.

    Args:
        stamps: The clock.
        origin: What messages call the file.
        options: The user's settings.
        trial_answers: Likelier answers, which name a column that changes at each restart.
    """
    restarts = find_restarts(stamps.values)
    if len(restarts) < _FEWEST_RESTARTS or options.column(Role.TIME):
        return
    text = (
        f"{origin}: the time in {stamps.name} starts again {len(restarts):,} times, first after "
        f"{restarts[0]:,} samples. What begins there?"
    )
    answers = [
        *trial_answers,
        Answer("Another stretch of the same recording", _with_clock(options, stamps.name)),
        Answer("Nothing: it is a counter that wraps around", _with_clock(options, None)),
    ]
    otherwise = "If it is another channel or person, state the table's layout in data.columns."
    raise QuestionError(Question("columns", text, answers, otherwise=otherwise))


def _with_clock(options: ReadOptions, name: str | None) -> dict[str, Any]:
    """Return the setting that names the column of times, or says that there is none."""
    return {"columns": {**(options.columns or {}), Role.TIME.value: name}}


def set_rate(
    draft: Draft, origin: str, stamps: Stamps | None, stated: float | None, options: ReadOptions
) -> None:
    """Set a draft's rate and clock: from the file's statement, else the user's, else the times.

    Args:
        draft: The file's content.
        origin: What messages call the file.
        stamps: Its times, if it has any.
        stated: The rate in Hz that its header gives, if any.
        options: The user's settings.
    """
    known = stated or options.sfreq
    period = math.nan if stamps is None else rough_period(stamps.values)
    ticks = stamps and (stamps.ticks or _TICKS.get(column_key(stamps.name).rpartition("_")[2]))
    if stamps is not None and period > 0:
        ticks = ticks or _guess_ticks(stamps.values, period, known)
    if stamps is not None and ticks and known:
        period = rough_period(stamps.values, ticks / known)
    if stamps is None or not ticks or not period > 0:
        if known is None:
            raise _rate_question(origin, stamps, draft)
        draft.sfreq = known
        return
    if ticks / period < _SLOWEST and not stated:
        rows = f"{ticks / period:.2g} rows"
        raise NotARecordingError(
            f"{origin} holds {'one row' if 0.9 < period / ticks < 1.1 else rows} per second, so "
            "it has no raw EEG. Set the program that wrote it to record every sample, or leave the "
            "file out."
        )
    draft.ticks = ticks
    measured = attach_clock(draft, stamps.values / ticks, period / ticks, stamps.skipped)
    draft.sfreq = known or nominal_rate(measured)
    if not stated:
        _check_measured_rate(measured, stamps, period, origin, options)
    elif abs(measured / stated - 1) > RATE_TOLERANCE:
        found = f"the column {stamps.name} runs at {measured:.5g} Hz"
        draft.notes.append(f"the header says {stated:g} Hz, which is used, but {found}")


def _check_measured_rate(
    measured: float, stamps: Stamps, period: float, origin: str, options: ReadOptions
) -> None:
    """Ask if the times contradict `data.sfreq`, or are uneven and give no amplifier's rate."""
    without_clock = _with_clock(options, None)
    if options.sfreq:
        if abs(measured / options.sfreq - 1) > RATE_TOLERANCE:
            text = (
                f"{origin}: the column {stamps.name} runs at {measured:.5g} Hz, but "
                f"data.sfreq={options.sfreq:g}. Which is right?"
            )
            answers = [
                Answer(
                    "data.sfreq is right; the times do not say when the samples were taken",
                    without_clock,
                )
            ]
            otherwise = (
                "If the column is right, remove data.sfreq. To change a rate, use data.resample."
            )
            raise QuestionError(Question("columns", text, answers, otherwise=otherwise))
        return
    steps = np.diff(stamps.values)
    overall = measured * period / np.mean(steps) if np.mean(steps) > 2 * period else measured
    is_uneven = overall != measured or np.median(abs(steps - period)) > period / 4
    is_usual = any(abs(measured / rate - 1) <= RATE_TOLERANCE for rate in NOMINAL_RATES)
    if is_uneven and not (is_usual or options.column(Role.TIME)):
        rates = sorted(NOMINAL_RATES, key=lambda rate: abs(math.log(rate / overall)))
        likely = dict.fromkeys([*rates[:3], *COMMON_RATES[:3]])
        text = (
            f"{origin}: the column {stamps.name} gives about {overall:.3g} rows per second, and "
            "unevenly, so it may say when samples arrived and not when they were taken. What "
            "rate was the amplifier set to?"
        )
        answers = [Answer(f"{rate:g} Hz", {"sfreq": rate, **without_clock}) for rate in likely]
        answers.append(Answer("The column is right", _with_clock(options, stamps.name)))
        otherwise = "For another rate, set data.sfreq and 'data.columns={time: null}'."
        raise QuestionError(Question("sfreq", text, answers, otherwise=otherwise))


def note_early_start(draft: Draft) -> None:
    """Say where labels count from, if the times of a continuous signal begin before zero."""
    if draft.times is None or not (draft.columns or draft.lines):
        return
    if (first := float(draft.times[0])) < -0.5 / draft.sfreq:
        draft.notes.append(
            f"its times start at {first:.4g} s; a held label marks the first sample that has it, "
            "not time zero, unless data.columns names the trial and the label"
        )


def _guess_ticks(values: Times, period: float, known: float | None) -> float | None:
    """Find the unit of a bare time column. Steps of one may count samples or milliseconds."""
    units = (1.0, 1e3, 1e6, 1e9)
    for ticks in units:
        if is_unix_time(values[0] / ticks) and _SHORTEST_PERIOD < period / ticks < 1.5:
            return ticks
    if period == 1 and values[0] < 1e11:
        return known
    if known:
        return min(units, key=lambda ticks: abs(math.log(ticks / period / known)))
    low, high = _USUAL_RATES
    return next((ticks for ticks in units if low <= ticks / period <= high), None)


def _rate_question(origin: str, stamps: Stamps | None, draft: Draft) -> QuestionError:
    cause = f"its column {stamps.name} does not show one" if stamps else "it holds no times"
    finding = f"{origin} states no sampling rate, and {cause}."
    is_emotiv = {"AF3", "FC5", "FC6", "AF4"} <= {c.name.upper()[-3:] for c in draft.channels}
    return ask_for_rate(finding, 128) if is_emotiv else ask_for_rate(finding)

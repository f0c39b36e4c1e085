"""Ready-cut trials among a file's arrays, with their labels and whose they are."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegdl.data.readers.draft import Draft, from_trials, split_trials
from eegdl.data.readers.formats.arrays.variables import Variables, given_count, role_of, texts
from eegdl.data.readers.limits import check_rate, check_size
from eegdl.data.readers.options import ReadOptions, ask_for_rate, ask_which
from eegdl.data.readers.timing import nominal_rate
from eegdl.errors import EegdlError, listed

_MOST_ELECTRODES = 257
_FEWEST_SAMPLES = 24
_USUAL_RATE = 16  # A time axis that gives less is in milliseconds.


def drafts_of(stored: NDArray[Any], variables: Variables, options: ReadOptions) -> list[Draft]:
    """Check the arrays against each other, and return a draft per subject, session and run.

    Args:
        stored: The trials, with their three axes in any order.
        variables: The file's other arrays.
        options: The user's settings.
    """
    origin = variables.origin
    if stored.ndim == 4 and 1 in stored.shape[1:]:  # As networks for images take them.
        stored = stored.squeeze(stored.shape.index(1, 1))
    names, classes = variables.names("channels"), variables.names("classes")
    labels = _name_classes(_labels(stored, variables, options), classes, origin)
    trials = _orient(stored, len(labels), len(names) or given_count(options), variables)
    channels = variables.channels(names, trials.shape[1])
    sfreq, tmin = _timing(trials.shape[2], variables, options)
    columns = {key: variables.names(f"{key}s") for key in ("subject", "session", "run")}
    drafts = []
    for identity, rows in split_trials(columns, len(labels), origin):
        own = [labels[row] for row in rows]
        drafts.append(from_trials(trials[rows], own, channels, sfreq, tmin, options.markers_from))
        drafts[-1].identity, drafts[-1].classes = identity, list(dict.fromkeys(classes))
    return drafts


def _timing(n_times: int, variables: Variables, options: ReadOptions) -> tuple[float, float]:
    """Return the rate and the trials' start: as stated, else as set, else from a time axis."""
    sfreq, tmin = variables.number("sfreq") or options.sfreq, variables.number("tmin")
    tmin = options.tmin if tmin is None else tmin
    if (axis := variables.name_of("times")) and axis in variables.vectors(n_times):
        times = variables.take(axis).ravel().astype(float)
        step = float(np.diff(times).mean())
        if step > 0 and not sfreq and step != 1:
            sfreq = nominal_rate((1 if 1 / step >= _USUAL_RATE else 1000) / step)
        if step > 0 and sfreq and tmin is None and times[0] < 0:
            tmin = times[0] / step / sfreq
    if sfreq is None:
        raise ask_for_rate(f"{variables.origin} states no sampling rate.")
    check_rate(variables.origin, sfreq)
    return sfreq, tmin or 0.0


def _labels(stored: NDArray[Any], variables: Variables, options: ReadOptions) -> list[str]:
    """Return each trial's label: from the chosen array, from y, or from the only one that fits."""
    name, arrays = variables.name_of("y"), variables.unused()
    if options.markers_from and not options.event_table:
        name = variables.named(options.markers_from, "markers_from")
    if name is None and np.shape(arrays.get("events", [])) == (len(stored), 3):
        name = "events"
    if name is None:
        fitting = [
            other
            for length in dict.fromkeys(stored.shape)
            for other in variables.vectors(length)
            if role_of(other) is None and 1 < len(set(texts(arrays[other]))) <= length / 2
        ]
        if len(fitting) > 1:
            raise ask_which(
                "markers_from",
                f"{variables.origin} has several arrays that may hold the trials' labels: "
                f"{listed(fitting)}. Which does?",
                fitting,
            )
        if not fitting:
            return [""] * len(stored)
        name = fitting[0]
    values = variables.take(name)
    if values.ndim == 2 and values.shape[1] == 3 and name.lower().endswith("events"):
        values = values[:, 2]
    elif values.ndim == 2 and len(values) in stored.shape and _is_one_hot(values):
        values = values.argmax(axis=1)
    if np.squeeze(values).ndim > 1:
        raise EegdlError(
            f"{variables.origin}: {name} has shape {values.shape}. Give one label per trial, "
            "or one-hot rows."
        )
    return texts(values)


def _is_one_hot(rows: NDArray[Any]) -> bool:
    """Say whether each row (trial, class) has a single 1 among zeros."""
    is_binary = rows.dtype.kind in "fiub" and np.isin(rows, (0, 1)).all()
    return bool(is_binary and min(rows.shape) > 1 and (rows.sum(axis=1) == 1).all())


def _name_classes(labels: list[str], classes: list[str], origin: str) -> list[str]:
    """`classes` names the labels 0, 1.. or 1, 2.."""
    used = set(labels) - {""}
    if not classes or used <= set(classes):
        return labels
    tables = [{str(i): name for i, name in enumerate(classes, first)} for first in (0, 1)]
    fitting = [table for table in tables if used <= set(table)]
    if len(fitting) != 1:
        raise EegdlError(
            f"{origin}: it is unclear which of the classes {listed(classes)} the labels "
            f"{listed(sorted(used))} stand for. Store the names themselves in y."
        )
    return [fitting[0].get(label, "") for label in labels]


def _orient(
    trials: NDArray[Any], n_trials: int, n_channels: int, variables: Variables
) -> NDArray[Any]:
    """Return (trial, channel, time), telling the axes by the numbers of labels and channels."""
    origin = variables.origin
    if trials.ndim != 3 or trials.dtype.kind not in "fiu":
        raise EegdlError(
            f"{origin}: X must be numbers of shape (trial, channel, time), not {trials.dtype} of "
            f"shape {trials.shape}. Join the other axes into that of the trials."
        )
    orders = [(0, 1, 2), (0, 2, 1), (2, 0, 1), (2, 1, 0), (1, 0, 2), (1, 2, 0)]
    fitting = [order for order in orders if trials.shape[order[0]] == n_trials]
    if not fitting:
        raise EegdlError(
            f"{origin} has {n_trials} labels, but X has shape {trials.shape}. Give one per trial."
        )
    named = [order for order in fitting if trials.shape[order[1]] == n_channels]
    if not named and fitting[0] == orders[0] and trials.shape[1] <= _MOST_ELECTRODES:
        named = [orders[0]] if _runs_along_last(trials) else []
    fitting = named or [o for o in fitting if trials.shape[o[1]] <= trials.shape[o[2]]]
    if fitting[0] != orders[0] and not named:
        variables.notes.append(
            f"the trials of shape {trials.shape} are read as {trials.shape[fitting[0][1]]} "
            f"channels of {trials.shape[fitting[0][2]]} samples; data.channel_names overrules that"
        )
    if len(fitting) > 1 and fitting[0] != orders[0]:
        raise EegdlError(
            f"{origin}: the axes of X, shape {trials.shape}, cannot be told apart. "
            "Store it as (trial, channel, time)."
        )
    trials = trials.transpose(fitting[0])
    check_size(origin, trials.shape[1], trials.shape[0] * trials.shape[2])
    return trials


def _runs_along_last(trials: NDArray[Any]) -> bool:
    """Whether time is the last axis. A short one is, unless the other is clearly smoother."""
    if trials.shape[1] <= trials.shape[2]:
        return True
    some = np.nan_to_num(trials[:32].astype(float))
    across, along = (np.abs(np.diff(some, axis=axis)).mean() for axis in (1, 2))
    return bool(trials.shape[2] >= _FEWEST_SAMPLES and across > 0.8 * along)

"""One continuous signal among a file's arrays, with a trigger vector or a list of events."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegdl.data.readers.draft import Channel, ChannelKind, Draft, KindReason, Marker
from eegdl.data.readers.formats.arrays.variables import (
    FEWEST_SAMPLES,
    Variables,
    given_count,
    is_called,
    role_of,
    texts,
)
from eegdl.data.readers.formats.clock import Stamps, ask_about_restarts, note_early_start, set_rate
from eegdl.data.readers.kinds import kind_by_name
from eegdl.data.readers.limits import check_size
from eegdl.data.readers.looks import Look, changes_row_by_row, look_of, runs_along_rows
from eegdl.data.readers.options import NotARecordingError, ReadOptions
from eegdl.errors import EegdlError, listed
from eegdl.schema.base import canonical_id
from eegdl.schema.questions import Answer, Question, QuestionError
from eegdl.signal.channels import is_electrode

_POSITIONS = ("pos", "trial", "onset", "onsets", "latency", "latencies", "sample", "event_samples")
_CODES = ("y", "labels", "label", "value", "type", "typ", "code", "codes")
_FEWEST_UNDESCRIBED = 64  # samples: a quarter of a second at a common rate
_LEAST_REACH = 16  # The last event lies beyond this part of the signal.
_EVENT_LISTS = ("events", "event", "markers", "triggers")


def draft_of(stored: NDArray[Any] | None, variables: Variables, options: ReadOptions) -> Draft:
    """Read one continuous signal with its markers.

    Args:
        stored: A signal of two axes; None to take the vectors that each hold a channel.
        variables: The file's other arrays.
        options: The user's settings.
    """
    names = variables.names("channels")
    if stored is None:
        signal, own = _stack_vectors(variables, options)
        names = names or own
    else:
        signal = _orient(stored, len(names) or given_count(options))
    check_size(variables.origin, *signal.shape)
    if signal.shape[1] < _FEWEST_UNDESCRIBED and not variables.name_of("sfreq"):
        raise NotARecordingError(
            f"{variables.origin} holds no EEG: it states no rate, and its longest array has only "
            f"{signal.shape[1]} values per row. Leave it out."
        )
    draft = Draft(signal, variables.channels(names, len(signal)), 0.0, untyped=True)
    for role in ("subjects", "sessions", "runs"):
        if len(values := set(map(canonical_id, variables.names(role)))) > 1:
            raise EegdlError(
                f"{variables.origin} holds one signal of {len(values)} {role}. "
                "Save a file for each, or ready-cut trials of shape (trial, channel, time)."
            )
        if values:
            draft.identity[role.removesuffix("s")] = values.pop()
    clock = variables.name_of("times")
    clock = clock if clock in variables.vectors(signal.shape[1]) else None
    stamps = Stamps(clock, variables.take(clock).ravel().astype(float)) if clock else None
    stamps = None if options.ignores_times else stamps
    if stamps:
        ask_about_restarts(stamps, variables.origin, options)
    if not (names or options.channel_names or options.channel_types):
        _ask_if_rows_are_trials(signal, variables)
    _refuse_rows_of_features(variables, signal.shape[1])
    _add_vectors(draft, variables, options.markers_from)
    _add_trigger_rows(draft, variables, options.markers_from)
    set_rate(draft, variables.origin, stamps, variables.number("sfreq"), options)
    note_early_start(draft)
    _add_event_list(draft, variables, options.markers_from)
    if (labels := variables.name_of("y")) and variables.unused()[labels].size > 1:
        raise EegdlError(
            f"{variables.origin}: {labels} has no label for each sample of the signal, of shape "
            f"{signal.shape}. Ready-cut trials need the shape (trial, channel, time); if each row "
            "is a trial of one channel, give that one's name in data.channel_names."
        )
    if labels and not (draft.lines or draft.streams):  # One label for the whole signal.
        draft.classes = list(filter(None, variables.names("y")))
        draft.markers = [Marker(0, name, signal.shape[1]) for name in draft.classes]
    return draft


def _ask_if_rows_are_trials(signal: NDArray[Any], variables: Variables) -> None:
    """A matrix with a label per row may be trials of one channel, and then time runs across."""
    labels = variables.name_of("y")
    if labels in variables.vectors(signal.shape[1]) and runs_along_rows(signal.T):
        text = (
            f"{variables.origin} has a label in {labels} for each of {signal.shape[1]:,} rows of "
            f"{len(signal)} values, which vary as a signal does in time. What is a row?"
        )
        answers = [
            Answer("A trial of one channel", {"channel_names": ["ch1"]}),
            Answer(f"A sample of {len(signal)} channels", {"channel_types": {"ch1": "eeg"}}),
        ]
        raise QuestionError(Question("channel_names", text, answers))


def _refuse_rows_of_features(variables: Variables, n_times: int) -> None:
    """Labels that change from row to row belong to examples, not to the samples of a signal."""
    if (name := variables.name_of("y")) and name in variables.vectors(n_times):
        labels = variables.unused()[name].ravel()
        if changes_row_by_row(labels):
            raise NotARecordingError(
                f"{variables.origin} has a label in {name} for each row of a matrix, so it holds "
                "features and no signal. Ready-cut trials need the shape (trial, channel, time)."
            )


def _orient(stored: NDArray[Any], n_channels: int) -> NDArray[Any]:
    """Return (channel, time). Time is the longer axis, unless the names count that one."""
    signal = np.atleast_2d(stored)
    signal = signal.T if len(signal) > signal.shape[1] else signal
    return signal.T if len(signal) != n_channels == signal.shape[1] else signal


def _stack_vectors(variables: Variables, options: ReadOptions) -> tuple[NDArray[Any], list[str]]:
    long = {
        name: value.ravel()
        for name, value in variables.unused().items()
        if value is not None and value.dtype.kind in "fiu" and value.size >= FEWEST_SAMPLES
        if role_of(name) in ("X", None) and look_of(value.ravel()) is Look.SIGNAL
    }
    if not long:
        raise NotARecordingError(
            f"{variables.origin} holds no array of EEG, of shape (channel, time) or (trial, "
            f"channel, time); it has {listed(variables.unused()) or 'no arrays'}."
        )
    names = [name for name in variables.vectors(max(map(len, long.values()))) if name in long]
    signal = np.array([variables.take(name).ravel() for name in names])
    names = [name.rpartition(".")[2] for name in names]
    # A lone vector is named after its file or class as often as after its channel.
    asked = {*options.channels, *(options.channel_types or ()), *(options.channel_names or ())}
    is_channel = len(names) > 1 or is_electrode(names[0]) or names[0] in asked
    return signal, names if is_channel else []


def _add_vectors(draft: Draft, variables: Variables, wanted: str | None) -> None:
    """A vector as long as the signal holds markers if its name or its values say so."""
    for name in variables.vectors(draft.signal.shape[1]):
        values, short = variables.unused()[name].ravel(), name.rpartition(".")[2]
        kind, chosen = kind_by_name(short), wanted is not None and is_called(name, wanted)
        if values.dtype.kind not in "fiub":
            values = np.array(texts(values), dtype=object)
        elif not (chosen or kind == ChannelKind.MARKER):
            look = look_of(values)
            if kind or look in (Look.CODES, Look.PULSES):
                draft.signal = np.vstack([draft.signal, variables.take(name).ravel()])
                reason = KindReason.NAME_OF_OTHER_SENSOR if kind else KindReason.SAMPLES
                channel = Channel(short).as_kind(kind or ChannelKind.TRIGGER, reason, look.value)
                draft.channels.append(channel)
            continue
        variables.take(name)
        label = wanted if chosen and wanted else name if short in draft.lines else short
        draft.add_line(label, values.astype(float) if values.dtype.kind == "b" else values)


def _add_trigger_rows(draft: Draft, variables: Variables, wanted: str | None) -> None:
    """A matrix of triggers, with a line for each class, gives one line that counts them from 1."""
    for name, value in variables.unused().items():
        short = name.rpartition(".")[2]
        chosen = wanted is not None and is_called(name, wanted)
        if (
            value is None
            or value.ndim != 2
            or not (chosen or kind_by_name(short) == ChannelKind.MARKER)
        ):
            continue
        lines = _orient(value, 0)
        if lines.shape[1] == draft.signal.shape[1] and lines.dtype.kind in "fiub":
            active = lines != 0
            if np.isin(lines, (0, 1)).all() and active.sum(axis=0).max() == 1:
                variables.take(name)
                codes = np.arange(1, len(lines) + 1) @ active
                draft.add_line(wanted if chosen and wanted else short, codes)


def _add_event_list(draft: Draft, variables: Variables, wanted: str | None) -> None:
    """Read rows of onset and code, as MNE's events are, or a vector of each."""
    arrays = {n: v for n, v in variables.unused().items() if v is not None}
    chosen = [wanted] if wanted else []
    lists = [
        ([name], arrays[name][:, 0], arrays[name][:, -1])
        for name in _called(arrays, [*chosen, *_EVENT_LISTS])
        if arrays[name].ndim == 2 and arrays[name].shape[1] in (2, 3)
    ]
    for name in _called(arrays, list(_POSITIONS)):
        alike = {n: arrays[n] for n in variables.vectors(arrays[name].size) if n != name}
        for codes in _called(alike, [*chosen, *_CODES])[:1]:
            lists.append(([codes, name], arrays[name].ravel(), arrays[codes]))
    first = int(variables.origin.lower().partition(", struct ")[0].endswith(".mat"))
    for names, onsets, values in lists:
        if (samples := _as_samples(onsets, draft, first, names[-1])) is not None:
            for name in names:
                variables.take(name)
            source = wanted if wanted and is_called(names[0], wanted) else names[0]
            pairs = zip(samples, texts(values), strict=True)
            draft.streams[source] = [Marker(round(sample), code) for sample, code in pairs]
            return


def _called(arrays: dict[str, Any], spellings: list[str]) -> list[str]:
    return [name for spelling in spellings for name in arrays if is_called(name, spelling)]


def _as_samples(onsets: NDArray[Any], draft: Draft, first: int, name: str) -> Any:
    """Read rising numbers as samples or as seconds, whichever spreads them over the signal."""
    if onsets.dtype.kind not in "fiu" or not (np.diff(onsets.astype(float)) >= 0).all():
        return None
    for samples, unit in ((onsets - float(first), "samples"), (onsets * draft.sfreq, "seconds")):
        if draft.signal.shape[1] / _LEAST_REACH < samples[-1] <= draft.signal.shape[1]:
            draft.notes += [f"the onsets in {name} are read as seconds"] * (unit == "seconds")
            return samples
    return None

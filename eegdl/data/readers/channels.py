"""Which channels of a draft are inputs, eye channels or markers, and why the others are not."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegdl.data.readers import kinds
from eegdl.data.readers.draft import Channel, ChannelKind, Draft, KindReason
from eegdl.data.readers.looks import Look, is_railed, look_of, repeated_samples
from eegdl.data.readers.options import NotARecordingError, ReadOptions
from eegdl.data.readers.units import voltage_unit
from eegdl.errors import EegdlError, listed
from eegdl.signal.channels import channel_key, is_electrode
from eegdl.signal.pieces import Signal, pieces
from eegdl.text.tables import read_table

_REMEDY = "'data.channel_types={NAME: eeg}' brings in a channel that is EEG"
# A channel's look is judged on this many samples, which is some minutes at the usual rates.
_EXCERPT = 2**17
_ROWS_AT_ONCE = 16
_REPEATS_EXCERPT = 2**12
_MANY_REPEATS = 0.3  # Doubled rows give a half, and lost packets far less.


def settle_channels(draft: Draft, origin: str, options: ReadOptions) -> list[Channel]:
    """Give each channel its name and kind, from the user or its type, name, unit and samples.

    Args:
        draft: The file's content. It gets a note or an `ignored` entry for what is not used.
        origin: What messages call the file.
        options: The user's settings and the file's table of channels.

    Returns:
        One channel per row of `draft.signal`, each with a kind.
    """
    channels = draft.channels
    if options.channel_table:
        channels = _apply_channel_table(options.channel_table, channels)
    channels = _by_samples(draft, kinds.apply_channel_types(channels, options))
    channels = kinds.apply_channel_names(channels, options.channel_names, origin, draft.untyped)
    if options.channel_names:
        channels = _by_samples(draft, kinds.apply_channel_types(channels, options))
    known = {channel_key(channel.name) for channel in (*draft.channels, *channels)}
    if absent := [name for name in options.channel_types or () if channel_key(name) not in known]:
        draft.notes.append(f"it has no channel {listed(absent)} for data.channel_types")
    inputs, empty = input_rows(channels, options), []
    without_samples = _empty_rows(draft.signal)
    for index, channel in enumerate(channels):
        is_used = index in inputs or channel.kind == ChannelKind.EOG
        if is_used and index in without_samples:
            channels[index] = channel.as_kind(ChannelKind.OTHER, KindReason.EMPTY)
            empty.append(channel.name)
    if empty:
        draft.notes.append(f"left out {listed(empty)}: {KindReason.EMPTY.value}")
    inputs = input_rows(channels, options)
    if not inputs:
        raise (NotARecordingError if draft.untyped else EegdlError)(
            f"{origin} has no EEG channel with samples among {listed(c.name for c in channels)}; "
            f"{_REMEDY}."
        )
    _report_unused(draft, channels, inputs)
    _report_repeats(draft, inputs)
    return channels


def input_rows(channels: list[Channel], options: ReadOptions) -> list[int]:
    """Return the positions of the EEG, and of the other channels that the user asked for."""
    wanted = set(map(channel_key, options.channels))
    wanted -= {channel_key(c.name) for c in channels if c.kind == ChannelKind.EEG}
    return [
        index
        for index, c in enumerate(channels)
        if c.kind == ChannelKind.EEG
        or (channel_key(c.name) in wanted and c.reason is not KindReason.EMPTY)
    ]


def _apply_channel_table(path: Path, channels: list[Channel]) -> list[Channel]:
    """Add the types, units and status of a `channels.tsv`; a unit in the header ranks higher."""
    table = read_table(path, ["name"])
    columns = [table.text(table.find(name)) for name in ("name", "type", "units", "status")]
    rows = {channel_key(name): rest for name, *rest in zip(*columns, strict=True)}
    described = []
    for channel in channels:
        declared, unit, status = rows.get(channel_key(channel.name), ("", "", ""))
        if kind := kinds.kind_by_type(declared):
            channel = channel.as_declared(kind, declared)
        unit = channel.unit if voltage_unit(channel.unit) else unit or channel.unit
        described.append(channel._replace(unit=unit, bad=channel.bad or status.lower() == "bad"))
    return described


def _empty_rows(signal: Signal) -> set[int]:
    """Return the rows in which every sample is missing."""
    empty = np.ones(len(signal), bool)
    for _, piece in pieces(signal):
        empty &= ~np.isfinite(piece).any(axis=1)
        if not empty.any():
            break
    return set(np.flatnonzero(empty).tolist())


def _middle(signal: Signal, length: int) -> slice:
    start = max((signal.shape[1] - length) // 2, 0)
    return slice(start, start + length)


def _by_samples(draft: Draft, channels: list[Channel]) -> list[Channel]:
    """Rule out what looks like no signal.

    A channel stays if its name, the device or the user says that it is EEG: it may only have come
    loose.
    """
    stated = list(map(kinds.with_stated_kind, channels))
    may_be_eeg = [i for i, channel in enumerate(stated) if channel.kind in kinds.MAY_BE_EEG]
    in_doubt = [
        i
        for i in may_be_eeg
        if not (channels[i].given or is_electrode(channels[i].name))
        and channels[i].reason is not KindReason.DEVICE_EEG
    ]
    odd = _odd_looks(draft.signal, in_doubt, may_be_eeg) if in_doubt else {}
    judged = list(channels)
    for index, look in odd.items():
        kind = ChannelKind.TRIGGER if look in (Look.CODES, Look.PULSES) else ChannelKind.OTHER
        judged[index] = channels[index].as_kind(kind, KindReason.SAMPLES, look.value)
    return judged


def _odd_looks(signal: Signal, rows: list[int], may_be_eeg: list[int]) -> dict[int, Look]:
    """Return the look of those `rows` that are neither a signal, nor flat, nor railed."""
    middle = _middle(signal, _EXCERPT)
    peers = signal[may_be_eeg[:_ROWS_AT_ONCE], middle]
    is_new = ~repeated_samples(peers)
    is_new |= np.mean(~is_new) < _MANY_REPEATS
    excerpts: dict[int, NDArray[Any]] = {}
    odd: dict[int, Look] = {}
    n_live = len(may_be_eeg)
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        batch = rows[first : first + _ROWS_AT_ONCE]
        for row, values in zip(batch, signal[batch, middle], strict=True):
            look = look_of(values[is_new])
            if look is Look.FLAT and signal.shape[1] > _EXCERPT:  # Markers may lie elsewhere.
                look = _first_look(signal, row)
            n_live -= look is Look.FLAT
            if look not in (Look.SIGNAL, Look.FLAT):
                odd[row], excerpts[row] = look, values
    # Pulses in most live channels are a trait of the amplifier, such as its dropouts.
    if list(odd.values()).count(Look.PULSES) > max(n_live / 2, 1):
        odd = {row: look for row, look in odd.items() if look is not Look.PULSES}
    signals = peers[[row not in odd for row in may_be_eeg[:_ROWS_AT_ONCE]]]
    if not (odd and len(signals)):
        return odd
    # A railed electrode drops to zero with all others where the recording was paused.
    is_live = (signals != 0).any(axis=0)
    largest = float(np.abs(np.nan_to_num(signals, posinf=0, neginf=0)).max())
    return {row: odd[row] for row in odd if not is_railed(excerpts[row][is_live], largest)}


def _first_look(signal: Signal, row: int) -> Look:
    """Return the look of the first piece of a row that is not flat."""
    looks = (look_of(piece[0]) for _, piece in pieces(signal, [row]))
    return next((look for look in looks if look is not Look.FLAT), Look.FLAT)


def _report_repeats(draft: Draft, inputs: list[int]) -> None:
    excerpt = draft.signal[inputs[:_ROWS_AT_ONCE], _middle(draft.signal, _REPEATS_EXCERPT)]
    share = repeated_samples(excerpt).mean()
    if share >= _MANY_REPEATS:
        draft.notes.append(
            f"its rows are doubled: about {10 * round(10 * share)} % of the samples repeat the one "
            "before in every channel, so the amplifier sent fewer than the rate says; all are kept"
        )


def _report_unused(draft: Draft, channels: list[Channel], inputs: list[int]) -> None:
    """List the channels that play no part, and note those that the user may see otherwise."""
    unused = [c for i, c in enumerate(channels) if i not in inputs and c.kind == ChannelKind.OTHER]
    for channel in unused:
        if channel.reason not in (KindReason.GIVES_TIME, KindReason.STATED_ROLE):
            draft.ignore(f"channel {channel.name}", channel.explanation or "it is not EEG")
    if unlike := [c.name for c in unused if c.reason is KindReason.NAME_UNLIKE_ELECTRODES]:
        draft.notes.append(f"left out {listed(unlike)}, not named like the electrodes; {_REMEDY}")
    if extra := [channels[i].name for i in inputs if channels[i].kind != ChannelKind.EEG]:
        draft.notes.append(f"the inputs include {listed(extra)}, as asked, though that is not EEG")
    if marked := [c.name for c in channels if c.bad and c.kind == ChannelKind.EEG]:
        draft.notes.append(
            f"channel(s) {listed(marked)} are marked bad but kept; data.channels can leave them out"
        )

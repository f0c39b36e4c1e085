"""Which channels of a draft are inputs, eye channels or markers, and why the others are not."""

from pathlib import Path

import numpy as np

from eegdl.data.readers import kinds
from eegdl.data.readers.draft import Channel, ChannelKind, Draft, KindReason
from eegdl.data.readers.looks import Look, is_railed, look_of
from eegdl.data.readers.options import NotARecordingError, ReadOptions
from eegdl.data.readers.units import voltage_unit
from eegdl.errors import EegdlError, listed
from eegdl.signal.channels import channel_key, is_electrode
from eegdl.text.tables import read_table

_REMEDY = "'data.channel_types={NAME: eeg}' brings in a channel that is EEG"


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
    for index, channel in enumerate(channels):
        is_used = index in inputs or channel.kind == ChannelKind.EOG
        if is_used and not np.isfinite(draft.signal[index]).any():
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


def _by_samples(draft: Draft, channels: list[Channel]) -> list[Channel]:
    """Rule out what looks like no signal. An electrode stays: it may only have come loose."""
    open_rows = [
        i for i, c in enumerate(channels) if kinds.with_stated_kind(c).kind in kinds.MAY_BE_EEG
    ]
    looks = {
        i: look_of(draft.signal[i])
        for i in open_rows
        if not (channels[i].given or is_electrode(channels[i].name))
    }
    odd = {i: look for i, look in looks.items() if look not in (Look.SIGNAL, Look.FLAT)}
    if odd and (signals := [i for i in open_rows if i not in odd][:8]):
        # A railed electrode drops to zero with all others where the recording was paused.
        live = np.any([draft.signal[i] != 0 for i in signals], axis=0)
        odd = {i: look for i, look in odd.items() if not is_railed(draft.signal[i, live])}
    # What most channels share is a trait of the amplifier, such as dropouts or repeated samples.
    for look in (Look.PULSES, Look.HELD):
        if list(odd.values()).count(look) > len(open_rows) / 2:
            odd = {i: own for i, own in odd.items() if own is not look}
    judged = list(channels)
    for index, look in odd.items():
        kind = ChannelKind.TRIGGER if look in (Look.CODES, Look.PULSES) else ChannelKind.OTHER
        judged[index] = channels[index].as_kind(kind, KindReason.SAMPLES, look.value)
    return judged


def _report_unused(draft: Draft, channels: list[Channel], inputs: list[int]) -> None:
    """List the channels that play no part, and note those that the user may see otherwise."""
    unused = [c for i, c in enumerate(channels) if i not in inputs and c.kind == ChannelKind.OTHER]
    for channel in unused:
        if channel.reason is not KindReason.GIVES_TIME:
            draft.ignore(f"channel {channel.name}", channel.explanation or "it is not EEG")
    if unlike := [c.name for c in unused if c.reason is KindReason.NAME_UNLIKE_ELECTRODES]:
        draft.notes.append(f"left out {listed(unlike)}, not named like the electrodes; {_REMEDY}")
    if extra := [channels[i].name for i in inputs if channels[i].kind != ChannelKind.EEG]:
        draft.notes.append(f"the inputs include {listed(extra)}, as asked, though that is not EEG")
    if marked := [c.name for c in channels if c.bad and c.kind == ChannelKind.EEG]:
        draft.notes.append(
            f"channel(s) {listed(marked)} are marked bad but kept; data.channels can leave them out"
        )

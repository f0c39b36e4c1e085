"""What the text files of OpenBCI, BrainFlow, OpenViBE, Muse and Emotiv say about their columns."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.data.readers.draft import Channel, ChannelKind, Draft, KindReason, marker_name
from eegdl.data.readers.formats.clock import is_unix_time
from eegdl.data.readers.timing import samples_at, timed_marker
from eegdl.data.readers.units import voltage_unit
from eegdl.signal.channels import is_standard

_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|\bsampling|\bs?freq|\bsrate|\bfs)"
    r" ?(?:[(\[]Hz[)\]])?\"?[ \t]*[:=,;\t][ \t\"]*(?:eeg_)?(\d+(?:\.\d+|,\d+(?= ?Hz))?)",
    re.IGNORECASE,
)
_RATE_IN_HEADER = re.compile(r"Time:(\d+)Hz")
_WITH_UNIT = re.compile(r"(.+?) *(?:[(\[] *([^()\[\]]+?) *[)\]]|[_ ]([µμumn]V))")
_OPENBCI_COUNT = re.compile(r"Number of channels *= *(\d+)", re.IGNORECASE)
_OPENBCI_CHANNEL = re.compile(r"EXG Channel (\d+)", re.IGNORECASE)
_BRAINFLOW_EEG = {13: 4, 22: 8, 30: 16}  # by the clock's column: Ganglion, Cyton, Cyton with Daisy
_OPENVIBE = ("Event Id", "Event Date", "Event Duration")
_EMOTIV_LABELS = re.compile(r"labels:([^,;]+)")


def stated_rate(preamble: str, header: list[str]) -> float | None:
    """Return the sampling rate that the lines above the samples give, if any."""
    found = _RATE.search(preamble) or _RATE_IN_HEADER.fullmatch(header[0])
    return float(found[1].replace(",", ".")) if found else None


def describe_columns(header: list[str], preamble: str) -> list[Channel]:
    """Name each column. One without a name is `ch1`, `ch2`.. by its position."""
    if not any(header):
        if "OpenBCI" in preamble:
            return _early_openbci(len(header), preamble)
        labels = _EMOTIV_LABELS.search(preamble)
        if labels and len(labels[1].split()) == len(header):
            header = labels[1].split()
    return [describe_column(name or f"ch{index + 1}") for index, name in enumerate(header)]


def fold_event_rows(frame: pd.DataFrame, channels: list[Channel]) -> pd.DataFrame:
    """Mind Monitor gives an event a row of its own; move it to the next sample."""
    names = [channel.name for channel in channels]
    electrodes = [index for index, name in enumerate(names) if is_standard(name)]
    if "Elements" not in names or not electrodes:
        return frame
    column = names.index("Elements")
    alone = frame[column].notna() & frame[electrodes].isna().all(axis=1)
    events = frame[column].where(~frame[column].str.startswith("/muse/", na=False))
    folded = frame.copy()
    folded[column] = events.groupby((~alone).shift(fill_value=True).cumsum()).transform("first")
    return folded[~alone]


def describe_brainflow(signal: NDArray[np.float64], channels: list[Channel]) -> list[Channel]:
    """BrainFlow writes no header: a counter, the EEG, other sensors, the time and the marker."""
    clock = next((i for i in _BRAINFLOW_EEG if len(channels) - i in (1, 2)), None)
    if clock is None or not is_unix_time(signal[clock, 0]) or (signal[0] % 1).any():
        return channels
    described = [_other_sensor(channel.name, "BrainFlow") for channel in channels]
    for index in range(1, _BRAINFLOW_EEG[clock] + 1):
        described[index] = _device_eeg(channels[index].name)
    described[clock:] = [
        Channel("Timestamp"),
        *(c._replace(kind=ChannelKind.MARKER) for c in channels[clock + 1 :]),
    ]
    return described


def openvibe_columns(header: list[str]) -> list[int]:
    """Return the columns of OpenViBE's event codes, dates and durations, if there are such."""
    return [header.index(name) for name in _OPENVIBE] if set(_OPENVIBE) <= set(header) else []


def add_openvibe_events(draft: Draft, frame: pd.DataFrame, columns: list[int]) -> None:
    """Add OpenViBE's events. It joins a row's with colons, each with its own date and duration.

    Args:
        draft: The recording, with its clock.
        frame: The table's cells.
        columns: What `openvibe_columns` gave.
    """
    markers = []
    for row in np.flatnonzero(frame[columns[0]].notna()):
        codes, dates, lengths = (str(frame[i].iloc[row]).split(":") for i in columns)
        whole = len(codes) == len(dates) == len(lengths) and "nan" not in (*dates, *lengths)
        samples = np.full(len(codes), row)
        onsets = seconds = np.zeros(len(codes))
        if whole and draft.times is not None:
            moments, seconds = (
                np.char.replace(t, ",", ".").astype(float) for t in (dates, lengths)
            )
            samples = samples_at(moments, draft.times, draft.sfreq)
            onsets = moments - draft.times[0]
        markers += [
            timed_marker(draft, int(sample), marker_name(code), onset, length)
            for sample, code, onset, length in zip(samples, codes, onsets, seconds, strict=True)
        ]
    draft.streams[_OPENVIBE[0]] = markers
    for index in columns:
        draft.columns.pop(draft.channels[index].name, None)
        draft.channels[index] = draft.channels[index].as_kind(
            ChannelKind.OTHER, KindReason.GIVES_TIME
        )


def _device_eeg(name: str) -> Channel:
    return Channel(name, unit="uV").as_kind(ChannelKind.EEG, KindReason.DEVICE_EEG)


def _other_sensor(name: str, device: str) -> Channel:
    return Channel(name).as_kind(ChannelKind.OTHER, KindReason.DEVICE_LAYOUT, device)


def describe_column(name: str) -> Channel:
    """Take a channel's name and unit from a header such as `C3 (uV)` or `EXG Channel 0`."""
    if found := _OPENBCI_CHANNEL.fullmatch(name):
        return _device_eeg(f"ch{int(found[1]) + 1}")
    found = _WITH_UNIT.fullmatch(name)
    if found and (unit := voltage_unit(found[2] or found[3])):
        return describe_column(found[1])._replace(unit=unit)
    bare = re.sub(r"^RAW_", "", name, flags=re.IGNORECASE)
    return Channel(bare if is_standard(bare) else name)


def _early_openbci(width: int, preamble: str) -> list[Channel]:
    """A counter, the EEG, three accelerometer axes, and last a timestamp."""
    stated = _OPENBCI_COUNT.search(preamble)
    count = int(stated[1]) if stated else max(n for n in (0, 4, 8, 16) if n < width)
    channels = [_other_sensor(f"column {index + 1}", "OpenBCI") for index in range(width)]
    for index in range(1, min(count + 1, width)):
        channels[index] = _device_eeg(f"ch{index}")
    if "Last Column = Timestamp" in preamble and width > count + 1:
        channels[-1] = Channel("Timestamp", ChannelKind.OTHER)
    return channels

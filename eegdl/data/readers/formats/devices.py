"""What the text files of OpenBCI, Muse and Emotiv programs say about their columns."""

import re

import pandas as pd

from eegdl.data.readers.draft import Channel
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
    return [_column(name or f"ch{index + 1}") for index, name in enumerate(header)]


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


def _column(name: str) -> Channel:
    if found := _OPENBCI_CHANNEL.fullmatch(name):
        return Channel(f"ch{int(found[1]) + 1}", "eeg", "uV")
    found = _WITH_UNIT.fullmatch(name)
    if found and (unit := voltage_unit(found[2] or found[3])):
        return _column(found[1])._replace(unit=unit)
    bare = re.sub(r"^RAW_", "", name, flags=re.IGNORECASE)
    return Channel(bare if is_standard(bare) else name)


def _early_openbci(width: int, preamble: str) -> list[Channel]:
    """A counter, the EEG, three accelerometer axes, and last a timestamp."""
    stated = _OPENBCI_COUNT.search(preamble)
    count = int(stated[1]) if stated else max(n for n in (0, 4, 8, 16) if n < width)
    channels = [Channel(f"column {index + 1}", "other") for index in range(width)]
    for index in range(1, min(count + 1, width)):
        channels[index] = Channel(f"ch{index}", "eeg", "uV")
    if "Last Column = Timestamp" in preamble and width > count + 1:
        channels[-1] = Channel("Timestamp", "other")
    return channels

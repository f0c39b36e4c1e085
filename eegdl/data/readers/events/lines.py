"""Markers from stimulus channels and marker columns, and what special markers mean."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegdl.data.readers.draft import Marker, marker_name
from eegdl.text.tables import column_key

_BAD = re.compile(r"(Comment/)?(BAD|(?i:bad[_ /-]))")
_BOUNDARY = re.compile(r"(Comment/)?((BAD |EDGE )?boundary$|New Segment/)")
_LABEL_COLUMN = re.compile(r"(labels?|class(es)?|condition|target|y|.*state)(_.*)?")
_COMBINED = ("STI101", "STI 014")
_MOST_ANALOG_LEVELS = 256


def is_bad(marker: Marker) -> bool:
    """Whether a marker rules out a stretch. A point named `bad` may well be a class."""
    return bool(_BAD.match(marker.name)) or (marker.name.lower() == "bad" and marker.length > 0)


def is_boundary(marker: Marker) -> bool:
    """Whether a marker says that the signal was cut or joined here."""
    return bool(_BOUNDARY.match(marker.name))


def from_columns(
    columns: Mapping[str, NDArray[Any]], restarts: list[int], notes: list[str]
) -> list[Marker]:
    """Read marker columns (time,). Where several are in use, names become `column/value`."""
    combined = [name for name in _COMBINED if name in columns][:1]
    found = {
        name: _from_column(name, columns[name], restarts, notes) for name in combined or columns
    }
    found = {name: markers for name, markers in found.items() if markers}
    return [
        marker._replace(name=f"{name}/{marker.name}") if len(found) > 1 else marker
        for name, markers in found.items()
        for marker in markers
    ]


def _from_column(
    name: str, values: NDArray[Any], restarts: list[int], notes: list[str]
) -> list[Marker]:
    """Give a marker wherever the value changes to something other than empty or zero.

    In a column of labels that are held from sample to sample, zero is a label too, and
    each of `restarts` begins a new trial even if the label stays the same.
    """
    if values.dtype.kind == "f":
        values = _as_codes(values)
        if (
            len(np.unique(values)) > _MOST_ANALOG_LEVELS
            and np.mean(values[1:] != values[:-1]) > 0.5
        ):
            notes.append(f"the channel {name} changes all the time, so it is not read as markers")
            return []
    labels = bool(_LABEL_COLUMN.fullmatch(column_key(name)))
    changes = np.flatnonzero(values[1:] != values[:-1]) + 1
    starts = np.unique([0, *changes, *(restarts if labels else [])]).astype(int)
    lengths = np.diff(starts, append=len(values))
    markers = [
        Marker(int(start), text, int(length) if length > 1 else 0)
        for start, length in zip(starts, lengths, strict=True)
        if (text := marker_name(values[start])) not in ("", "inf")
    ]
    coded = [marker for marker in markers if marker.name != "0"]
    return markers if labels and all(marker.length for marker in coded) else coded


def _as_codes(values: NDArray[Any]) -> NDArray[np.float64]:
    """Round away the error of a scaled integer; infinity stands for an empty cell."""
    values = np.where(np.isfinite(values), values, np.nan).astype(np.float64)
    whole = np.round(values)
    near = np.nan_to_num(abs(values - whole)).max() < 0.1
    return np.where(np.isnan(values), np.inf, whole if near else np.round(values, 6)) + 0.0

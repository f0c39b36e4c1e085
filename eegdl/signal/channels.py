"""Standard 10-05 channel names, groups of them, and their mirror images."""

import re
from collections.abc import Sequence

from eegdl.errors import EegdlError, listed

_ROWS = (
    "N NFp Fp AFp AF AFF F FFC FFT FC FT FCC FTT C T CCP TTP CP TP CPP TPP P PPO PO POO O OI I A M"
)
_SPELLING = {row.upper(): row for row in _ROWS.split()}
_STANDARD = re.compile(rf"({'|'.join(_SPELLING)})(Z|(?:10|[1-9])H?)")
_PARTS = re.compile(r"([A-Za-z]+?)(z|\d+)(h?)")
_PREFIX = re.compile(r"^EEG[\s.:_-]+", re.IGNORECASE)
_SUFFIX = re.compile(r"[\s:_-]+(REF|LE|AR|AVG)$", re.IGNORECASE)
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}

GROUPS = {
    "frontal": ("N", "NFp", "Fp", "AFp", "AF", "AFF", "F", "FFC"),
    "sensorimotor": ("FC", "FCC", "C", "CCP", "CP"),
    "temporal": ("FFT", "FT", "FTT", "T", "TTP", "TP", "TPP"),
    "parietal": ("CPP", "P", "PPO"),
    "occipital": ("PO", "POO", "O", "OI", "I"),
}
"""The electrode rows of each group."""


def normalize_name(name: str) -> str:
    """Return the 10-05 spelling of a name (``EEG fc5.-REF`` is ``FC5``), or the name trimmed."""
    trimmed = name.strip()
    core = _SUFFIX.sub("", _PREFIX.sub("", trimmed)).strip(". ").upper()
    found = _STANDARD.fullmatch(_OLD_NAMES.get(core, core))
    return _SPELLING[found[1]] + found[2].lower() if found else trimmed


def is_standard(name: str) -> bool:
    """Say whether a name is a 10-05 electrode, in any spelling."""
    return _STANDARD.fullmatch(normalize_name(name).upper()) is not None


def name_parts(name: str) -> tuple[str, ...] | None:
    """Split an electrode into row, column and half step (FCC, 3, h), if it is a 10-05 one."""
    found = _PARTS.fullmatch(normalize_name(name)) if is_standard(name) else None
    return found.groups() if found else None


def group_of(name: str) -> str | None:
    """Return the group that an electrode is in, or None if its place is unknown."""
    parts = name_parts(name)
    return next((group for group, rows in GROUPS.items() if parts and parts[0] in rows), None)


def mirror_name(name: str) -> str | None:
    """Return the electrode opposite: itself on the midline, None if its place is unknown."""
    parts = name_parts(name)
    if parts is None:
        return None
    row, column, half = parts
    if column == "z":
        return row + column
    number = int(column)
    return f"{row}{number + 1 if number % 2 else number - 1}{half}"


def expand_groups(wanted: Sequence[str], available: Sequence[str], origin: object) -> list[str]:
    """Return normalised names, with each group replaced by its members in ``available``."""
    names: list[str] = []
    for item in wanted:
        if item.lower() not in GROUPS:
            names.append(normalize_name(item))
            continue
        members = [name for name in available if group_of(name) == item.lower()]
        if not members:
            raise EegdlError(
                f"{origin} has no {item} channel; it has {listed(available, 70)}. "
                "Name channels in data.channels, or set it to null for all."
            )
        names += members
    return list(dict.fromkeys(names))


def match_channels(
    wanted: Sequence[str],
    available: Sequence[str],
    origin: object,
    remedy: str = "Use a recording that has them.",
) -> list[int]:
    """Return the position of each wanted channel among the available ones, by name."""
    keys = [normalize_name(name).casefold() for name in available]
    sought = {name: normalize_name(name).casefold() for name in wanted}
    missing = [name for name, key in sought.items() if key not in keys]
    if missing:
        raise EegdlError(
            f"{origin} is missing channel {listed(missing)}; it has {listed(available, 70)}. "
            + remedy
        )
    doubled = [name for name, key in sought.items() if keys.count(key) > 1]
    if doubled:
        raise EegdlError(
            f"{origin} has more than one channel named {listed(doubled)}. "
            "Give each channel its own name, with data.channel_names for own files."
        )
    return [keys.index(sought[name]) for name in wanted]

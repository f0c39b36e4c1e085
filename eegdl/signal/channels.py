"""Standard 10-05 channel names, groups of them, and their mirror images."""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache

from eegdl.errors import EegdlError, listed

_ROWS = (
    "N NFp Fp AFp AF AFF F FFC FFT FC FT FCC FTT C T CCP TTP CP TP CPP TPP P PPO PO POO O OI I A M"
)
_SPELLING = {row.upper(): row for row in _ROWS.split()}
_STANDARD = re.compile(rf"({'|'.join(_SPELLING)})(Z|(?:10|[1-9])H?)")
_PARTS = re.compile(r"([A-Za-z]+?)(z|\d+)(h?)")
_PREFIX = re.compile(r"^EEG[\s.:_-]+", re.IGNORECASE)
_SUFFIX = re.compile(r"[\s:_-]+(REF|LE|AR|AVG)$", re.IGNORECASE)
_DECORATIONS = re.compile(
    r"(.+?) ?(?:\[\d+\]|\(\d+\))"  # Fp1[1]
    r"|(?:(?:ch|chan|channel|eeg)?[ _]?\d*) ?[\[('\"](.+)[\])'\"]",  # Ch1 (Fp1), [Fp1], 'Fp1'
    re.IGNORECASE,
)
_DERIVATION = re.compile(r"([A-Z]+?(?:Z|\d+)H?)\.* ?[-:_/]? ?([A-Z]+?(?:Z|\d+)H?)\.*")
_OTHER_REFERENCE = re.compile(r"-\w+\.*$")
_NUMBERED = re.compile(r"[A-H]\d+")
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}

GROUPS = {
    "frontal": ("N", "NFp", "Fp", "AFp", "AF", "AFF", "F", "FFC"),
    "sensorimotor": ("FC", "FCC", "C", "CCP", "CP"),
    "temporal": ("FFT", "FT", "FTT", "T", "TTP", "TP", "TPP"),
    "parietal": ("CPP", "P", "PPO"),
    "occipital": ("PO", "POO", "O", "OI", "I"),
}
"""The electrode rows of each group."""


@lru_cache(maxsize=4096)
def normalize_name(name: str) -> str:
    """Return the 10-05 spelling of a name (``EEG fc5.-REF`` is ``FC5``), or the name trimmed."""
    trimmed = name.strip()
    decorated = _DECORATIONS.fullmatch(trimmed)
    bare = decorated[1] or decorated[2] if decorated else trimmed
    core = _SUFFIX.sub("", _PREFIX.sub("", bare)).strip(". ").upper()
    found = _STANDARD.fullmatch(_OLD_NAMES.get(core, core))
    return _SPELLING[found[1]] + found[2].lower() if found else trimmed


def is_standard(name: str) -> bool:
    """Say whether a name is a 10-05 electrode, in any spelling."""
    return _STANDARD.fullmatch(normalize_name(name).upper()) is not None


def derivation(name: str) -> tuple[str, str] | None:
    """Return the two electrodes of a name such as ``C3-M2`` or ``EEG Fpz-Cz``."""
    found = _DERIVATION.fullmatch(_PREFIX.sub("", name.strip()).upper())
    if found and is_standard(found[1]) and is_standard(found[2]):
        return normalize_name(found[1]), normalize_name(found[2])
    return None


def is_electrode(name: str) -> bool:
    """Say whether a name is a 10-05 electrode, alone or against any reference."""
    return (
        is_standard(_OTHER_REFERENCE.sub("", name)) or is_standard(name) or bool(derivation(name))
    )


@lru_cache(maxsize=4096)
def channel_key(name: str) -> str:
    """Return what all spellings of one channel's name have in common."""
    return "-".join(derivation(name) or [normalize_name(name)]).casefold()


def is_numbered_cap(names: Sequence[str]) -> bool:
    """Say whether electrodes are numbered by bundle, as A1 to D32, and not named by place."""
    numbered = [name for name in names if _NUMBERED.fullmatch(name)]
    return len(numbered) > len(names) / 2 and not all(map(is_standard, numbered))


def lookalikes(names: Sequence[str]) -> list[str]:
    """Return the names of a numbered cap that only resemble 10-05 ones, such as its C3."""
    found = [name for name in names if _NUMBERED.fullmatch(name) and is_standard(name)]
    return found if is_numbered_cap(names) else []


def site_names(
    channels: Sequence[str], resembling: Collection[str] | None = None
) -> tuple[str, ...]:
    """Return the names by which to look up the channels' places, sides and groups.

    A numbered cap's C3 becomes ``bundle C3``, which has none. ``resembling`` are the ``lookalikes``
    of the whole cap. Without them the names decide, and a few picked from a cap may not show it.
    """
    resembling = lookalikes(channels) if resembling is None else resembling
    return tuple(f"bundle {name}" if name in resembling else name for name in channels)


def refuse_lookalikes(wanted: Sequence[str], resembling: Collection[str], origin: object) -> None:
    """Refuse to give a model of 10-05 sites the channels of a numbered cap.

    Args:
        wanted: The model's channels.
        resembling: The ``lookalikes`` of the recording's cap.
        origin: What messages call the recording.
    """
    mistaken = [name for name in wanted if name in resembling]
    if mistaken and not is_numbered_cap(wanted):
        raise EegdlError(
            f"{origin} has a cap that is numbered by bundle (A1, A2 .. B1 ..), so its "
            f"{listed(mistaken)} are not the 10-05 sites that the model needs. Say which electrode "
            f"lies at each site: 'data.channel_names={{NUMBERED: {mistaken[0]}, ...}}'."
        )


def name_parts(name: str) -> tuple[str, ...] | None:
    """Split an electrode into row, column and half step (FCC, 3, h), if it is a 10-05 one."""
    found = _PARTS.fullmatch(normalize_name(name)) if is_standard(name) else None
    return found.groups() if found else None


def group_of(name: str) -> str | None:
    """Return the group that an electrode is in, or None if its place is unknown."""
    if pair := derivation(name):
        first, second = map(group_of, pair)
        return first if second in (first, None) else None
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
    """Return normalised names, with each group replaced by its members.

    Args:
        wanted: Channel names and the names of `GROUPS`.
        available: The recording's channels, which supply the members.
        origin: What messages call the recording.
    """
    names: list[str] = []
    for item in wanted:
        if item.lower() not in GROUPS:
            names.append(normalize_name(item))
            continue
        placed = [] if is_numbered_cap(available) else available
        members = [name for name in placed if group_of(name) == item.lower()]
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
    """Return the position of each wanted channel among the available ones.

    Args:
        wanted: Channel names in any spelling.
        available: The recording's channels.
        origin: What messages call the recording.
        remedy: The sentence that ends the error about a missing channel.
    """
    keys = [channel_key(name) for name in available]
    sought = {name: channel_key(name) for name in wanted}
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

"""File-name patterns such as `S{subject}/run{run}.edf`."""

import re
import unicodedata
from enum import StrEnum

from eegdl.errors import EegdlError, suggest

MAX_WILDCARDS = 12

_SPECIAL = re.compile(r"(\{[^{}]*\}|\*\*/|\*+|\?+)")
_FIELD = re.compile(r"\{(\w*)(?::0?([1-9])d?|:([dl]))?\}")
_KINDS = {None: "[^/]+?", "d": "[0-9]++", "l": r"[^\W\d_]++"}


class Field(StrEnum):
    """What a place in a file's path can stand for."""

    SUBJECT = "subject"
    SESSION = "session"
    RUN = "run"
    LABEL = "label"
    GROUP = "group"
    """The kind of people within which a subject's name counts, such as patients."""
    CHANNEL = "channel"
    """Files that differ only here are the channels of one recording."""


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """Translate a pattern, which may leave out the suffix.

    It matches at any depth, unless it begins with a slash.
    """
    text = unicodedata.normalize("NFC", pattern).replace("\\", "/")
    pieces = _SPECIAL.split(text.removeprefix("./").removeprefix("/"))
    if len(pieces) // 2 > MAX_WILDCARDS:
        raise EegdlError(f"data.pattern has more than {MAX_WILDCARDS} fields and wildcards.")
    seen: set[str] = set()
    regex = "" if text.startswith("/") else "(?:.*/)?"
    for index, piece in enumerate(pieces):
        if index % 2 == 0:
            regex += re.escape(piece)
        elif piece.startswith("{"):
            regex += _field(piece, pattern, seen)
        elif piece.startswith("?"):
            regex += "[^/]" * len(piece)
        else:
            regex += "(?:[^/]+/)*" if piece == "**/" else "[^/]*?"
    return re.compile(rf"{regex}(?:\.fif\.gz|\.\w+)?", re.IGNORECASE)


def match_pattern(pattern: re.Pattern[str], relative: str) -> dict[str, str] | None:
    """Return the fields in a path, or None if it does not fit."""
    found = pattern.fullmatch(unicodedata.normalize("NFC", relative))
    return found.groupdict() if found else None


def without_channel(pattern: re.Pattern[str], relative: str) -> str:
    """Return what the paths of one recording's channels have in common."""
    name = unicodedata.normalize("NFC", relative)
    found = pattern.fullmatch(name)
    assert found is not None
    start, stop = found.span(Field.CHANNEL)
    return name[:start] + name[stop:].replace(found[Field.CHANNEL], "", _repeats(pattern))


def _repeats(pattern: re.Pattern[str]) -> int:
    return pattern.pattern.count(f"(?P={Field.CHANNEL})")


def _field(piece: str, pattern: str, seen: set[str]) -> str:
    found = _FIELD.fullmatch(piece)
    name = found[1].lower() if found else piece.strip("{}")
    if not found or name not in list(Field):
        raise EegdlError(
            f"data.pattern={pattern} has an unknown field {piece}. {suggest(name, list(Field))}"
        )
    if name in seen:
        return f"(?P={name})"
    seen.add(name)
    return f"(?P<{name}>[^/]{{{found[2]}}})" if found[2] else f"(?P<{name}>{_KINDS[found[3]]})"

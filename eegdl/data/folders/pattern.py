"""File-name patterns such as `S{subject}/run{run}.edf`, and guessing one from names."""

import re
import unicodedata
from collections.abc import Sequence

from eegdl.errors import EegdlError, suggest

FIELDS = ("subject", "session", "run", "label")
MAX_WILDCARDS = 12

_SPECIAL = re.compile(r"(\{[^{}]*\}|\*\*/|\*+|\?)")
_FIELD = re.compile(r"\{(\w*)(?::0?([1-9])d?)?\}")
_WILDCARDS = {"**/": "(?:[^/]+/)*", "?": "[^/]"}
_TOKENS = (
    re.compile(r"[0-9]+|[^\W\d_]+|.", re.DOTALL),
    re.compile(r"[0-9]+|[^\W\d_]+(?:[-_ ][^\W\d_]+)*|.", re.DOTALL),  # `both_feet` as one word
)
_HINTS = {
    "subject": re.compile(r"(sub|subj|subject|participant|patient|user|pp|id|s|p)[-_ ]?"),
    "session": re.compile(r"(ses|sess|session|day|visit)[-_ ]?"),
    "run": re.compile(r"(run|block|rec|r)[-_ ]?"),
}


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """Translate a pattern, which may match at any depth and may leave out the suffix."""
    pieces = _SPECIAL.split(unicodedata.normalize("NFC", pattern).replace("\\", "/"))
    if len(pieces) // 2 > MAX_WILDCARDS:
        raise EegdlError(f"data.pattern has more than {MAX_WILDCARDS} fields and wildcards.")
    seen: set[str] = set()
    regex = ""
    for index, piece in enumerate(pieces):
        if index % 2 == 0:
            regex += re.escape(piece.removeprefix("./") if index == 0 else piece)
        elif piece.startswith("{"):
            regex += _field(piece, pattern, seen)
        else:
            regex += _WILDCARDS.get(piece, "[^/]*?")
    return re.compile(rf"(?:.*/)?{regex}(?:\.fif\.gz|\.\w+)?", re.IGNORECASE)


def match_pattern(pattern: re.Pattern[str], relative: str) -> dict[str, str] | None:
    """Return the fields in a path, or None if it does not fit."""
    found = pattern.fullmatch(unicodedata.normalize("NFC", relative))
    return found.groupdict() if found else None


def guess_pattern(names: Sequence[str], labelled: bool) -> str | None:
    """Propose a pattern that fits all `names`; `labelled` asks for a `{label}` in it."""
    stems, suffixes = zip(*(name.rpartition(".")[::2] for name in names), strict=True)
    columns = _columns(stems)
    if columns is None:
        return None
    varying = [i for i, column in enumerate(columns) if len(set(column)) > 1]
    fields = _hinted(columns)
    spare = [field for field in ("subject", "run") if field not in fields.values()]
    known = {columns[i] for i in fields}
    unknown = [i for i in varying if columns[i] not in known and columns.index(columns[i]) == i]
    if labelled and unknown and (len(unknown) > 1 or "subject" not in spare):
        words = [i for i in unknown if not columns[i][0].isdigit()]
        fields[(words or unknown)[-1]] = "label"
    fields |= zip([i for i in unknown if i not in fields], spare, strict=False)
    repeats = {columns[i]: field for i, field in fields.items()}
    pieces = [column[0] for column in columns]
    for index in {*varying, *fields}:
        field = fields.get(index) or repeats.get(columns[index])
        pieces[index] = f"{{{field}}}" if field else "*"
    return f"{''.join(pieces)}.{suffixes[0] if len(set(suffixes)) == 1 else '*'}"


def _columns(stems: Sequence[str]) -> list[tuple[str, ...]] | None:
    """Cut names into the same number of words, numbers and separators, if that can be done."""
    if any(re.search(r"[{}*?]", stem) for stem in stems):
        return None
    for token in _TOKENS:
        rows = [token.findall(stem) for stem in stems]
        if len({len(row) for row in rows}) == 1:
            columns = list(zip(*rows, strict=True))
            if all(len(set(c)) == 1 or all(t[0].isalnum() for t in c) for c in columns):
                return columns
    return None


def _field(piece: str, pattern: str, seen: set[str]) -> str:
    found = _FIELD.fullmatch(piece)
    name = found[1].lower() if found else piece.strip("{}")
    if not found or name not in FIELDS:
        raise EegdlError(
            f"data.pattern={pattern} has an unknown field {piece}. {suggest(name, FIELDS)}"
        )
    if name in seen:
        return f"(?P={name})"
    seen.add(name)
    return f"(?P<{name}>[^/]{{{found[2]}}})" if found[2] else f"(?P<{name}>[^/]+?)"


def _hint(columns: list[tuple[str, ...]], index: int) -> str | None:
    """Return the field that the constant word before a number announces."""
    before = columns[max(index - 2, 0) : index]
    if before and before[-1][0].isalpha():
        before = before[-1:]
    if not columns[index][0].isdigit() or any(len(set(column)) > 1 for column in before):
        return None
    word = "".join(column[0] for column in before).lower()
    return next((field for field, hint in _HINTS.items() if hint.fullmatch(word)), None)


def _hinted(columns: list[tuple[str, ...]]) -> dict[int, str]:
    """Give each field the first column that is announced as it, varying columns first."""
    fields: dict[int, str] = {}
    for index in sorted(range(len(columns)), key=lambda i: len(set(columns[i])) == 1):
        field = _hint(columns, index)
        if field and field not in fields.values():
            fields[index] = field
    return fields

"""Cutting the names of many files into the same words, numbers, dates and separators."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Literal, NamedTuple

from eegdl.data.folders.guessing.words import announced_by, are_groups, are_states
from eegdl.data.folders.listing import folded

Kind = Literal["stamp", "number", "word", "name", "mark", "rest"]

_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", r"(?:0[1-9]|1[0-2])", r"(?:[0-2]\d|3[01])"
_MONTH_NAME = (
    "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:uary|ruary|ch|il|e|y|ust|t?e?mber|ober)?"
)
_DATE = (
    rf"{_YEAR}{_MONTH}{_DAY}|{_DAY}{_DAY}{_YEAR}|{_YEAR}[-_. ]\d\d?[-_. ]\d\d?"
    rf"|\d\d?[-_. ]\d\d?[-_. ]{_YEAR}|(?:{_YEAR}|\d\d?)[-_ ]?{_MONTH_NAME}[-_ ]?\d\d?(?:\d\d)?"
    rf"|(?<![a-z]){_MONTH_NAME}[-_ ]?\d\d?[-_, ]+{_YEAR}"
)
_TIME = r"(?:[01]\d|2[0-3])[-_.:h]?[0-5]\d(?:[-_.:m]?[0-5]\ds?(?:\.\d+)?)?(?:[ _]?[ap]m|z)?"
_STAMP = (
    rf"(?<!\d)(?:(?:{_DATE})(?:[-_T. ]{{0,3}}{_TIME})?|\d\d?[.:h]\d\d[.:m]\d\d|\d\d?[:h]\d\d"
    r"|1\d{9}(?:\d{3})?)(?!\d)"
)
# Six digits may be a short date, a time, or three counters; only all names together can tell.
_SIX = r"(?<![0-9a-z])\d\d(?:\d{4}|-\d\d-\d\d|_\d\d_\d\d)(?!\d)"
_OTHERS = (
    r"(?P<name>(?<=sub-)[0-9]*[a-z][0-9a-z]*)|(?P<number>[0-9]+)|(?P<word>[^\W\d_]+)|(?P<mark>.)"
)
_MOST_SESSIONS = 9
_MOST_IN_ONE_DIGIT = 3


class _Token(NamedTuple):
    kind: Kind
    text: str

    @property
    def shape(self) -> str:
        return self.text if self.kind == "mark" else self.kind


@dataclass(frozen=True)
class Part:
    """The same place in every name. A `name` is any text, and a `rest` may be empty."""

    kind: Kind
    values: tuple[str, ...]
    level: int = 0
    """How many folders lie above it."""
    hint: str | None = None
    """The field that the word before it announces."""
    width: int | None = None
    """Set where a long number was cut in pieces."""

    @property
    def keys(self) -> list[str]:
        """The values, spelled as subjects are compared."""
        return [folded(value) for value in self.values]

    @property
    def count(self) -> int:
        """The number of different values."""
        return len(set(self.keys))

    def determines(self, other: "Part") -> bool:
        """Whether each of its values goes with one value of `other` only."""
        return len(set(zip(self.keys, other.keys, strict=True))) == self.count


def shape_of(name: str) -> tuple[str, ...]:
    """Return the kinds of a name's pieces, which names of one scheme share."""
    return tuple(token.shape for token in _tokens([name])[0])


def parts_of(texts: Sequence[str], level: int) -> list[Part]:
    """Cut the names of one level of folders, or the files' stems, into parts."""
    rows = _tokens(texts)
    layouts = (_aligned(rows, from_start) for from_start in (True, False))
    parts = _with_hints(_phrases(max(layouts, key=lambda own: sum(p.count == 1 for p in own))))
    return [replace(piece, level=level) for part in parts for piece in _fixed_widths(part)]


def _tokens(texts: Sequence[str]) -> list[list[_Token]]:
    stamp = f"{_STAMP}|{_SIX}" if _have_short_stamps(texts) else _STAMP
    regex = re.compile(f"(?P<stamp>{stamp})|{_OTHERS}", re.IGNORECASE | re.DOTALL)
    kinds: tuple[Kind, ...] = ("stamp", "name", "number", "word", "mark")
    return [
        [_Token(next(k for k in kinds if found[k]), found[0]) for found in regex.finditer(text)]
        for text in texts
    ]


def _have_short_stamps(texts: Sequence[str]) -> bool:
    triples = []
    for text in texts:
        if not (found := re.search(_SIX, re.sub(_STAMP, "", text), re.IGNORECASE)):
            return False
        word = re.search(r"([^\W\d_]+).\Z", found.string[: found.start()])
        if word and announced_by(word[1]) == "subject":
            return False
        triples.append([int(pair) for pair in re.findall(r"\d\d", found[0])])
    valid = all(
        (a < 24 and b < 60 and c < 60)
        or (0 < b <= 12 and 0 < min(a, c) <= 31)
        or (0 < a <= 12 and 0 < b <= 31)
        for a, b, c in triples
    )
    return valid and not all(map(_counts_up, zip(*triples, strict=True)))


def _counts_up(numbers: Iterable[int]) -> bool:
    """Whether numbers start near one and have few gaps, as those of sessions do."""
    values = set(numbers)
    return max(values) <= 2 * len(values) + 1


def _shared(rows: Sequence[Sequence[_Token]]) -> int:
    """Count the leading tokens that are of one shape in all rows."""
    columns = zip(*rows, strict=False)
    return len(list(takewhile(lambda column: len({t.shape for t in column}) == 1, columns)))


def _aligned(rows: list[list[_Token]], from_start: bool) -> list[Part]:
    """Match tokens from both ends, one end first. What differs in between is one part."""
    if from_start:
        head = _shared(rows)
        tail = _shared([row[head:][::-1] for row in rows])
    else:
        tail = _shared([row[::-1] for row in rows])
        head = _shared([row[: len(row) - tail] for row in rows])
    first = [Part(rows[0][i].kind, tuple(row[i].text for row in rows)) for i in range(head)]
    last = [Part(rows[0][i].kind, tuple(row[i].text for row in rows)) for i in range(-tail, 0)]
    middle = tuple("".join(t.text for t in row[head : len(row) - tail]) for row in rows)
    if not any(middle):
        return first + last
    if all(middle):
        return [*first, Part("name", middle), *last]
    between = Part("rest", middle)
    if first and _continues(first[-1], middle):
        between = _joined(first.pop(), between)
    elif not first and last and _continues(last[0], middle):
        between = _joined(between, last.pop(0))
    return [*first, between, *last]


def _continues(word: Part, more: tuple[str, ...]) -> bool:
    """Whether `more` makes longer names such as `both_feet`, unlike `anna_2` or `anna_again`."""
    alone = {key for key, text in zip(word.keys, more, strict=True) if not text}
    extended = {key for key, text in zip(word.keys, more, strict=True) if text}
    return word.kind == "word" and not alone & extended and not re.search(r"\d", "".join(more))


def _joined(first: Part, second: Part) -> Part:
    return Part("name", tuple(map("".join, zip(first.values, second.values, strict=True))))


def _phrases(parts: list[Part]) -> list[Part]:
    """Join two words that name one thing, as `left_hand` or `Anna Meyer` do."""
    joined: list[Part] = []
    for part in parts:
        if (
            len(joined) > 1
            and joined[-1].kind == "mark"
            and _is_phrase(joined[-2], joined[-1], part)
        ):
            mark = joined.pop()
            part = _joined(_joined(joined.pop(), mark), part)
        joined.append(part)
    return joined


def _is_phrase(first: Part, mark: Part, second: Part) -> bool:
    pair = (first, second)
    if any(p.kind not in ("word", "name") or p.count == 1 or are_groups(p.values) for p in pair):
        return False
    states = [are_states(part.values) for part in pair]
    return all(states) or (not any(states) and mark.values[0] == " " and second.determines(first))


def _with_hints(parts: list[Part]) -> list[Part]:
    hinted: list[Part] = []
    for part in parts:
        gap = len(hinted) > 1 and hinted[-1].kind == "mark"
        word = hinted[-2] if gap else hinted[-1] if hinted else None
        hint = None
        if word and word.kind == "word" and part.kind in ("number", "word", "name"):
            usual, count = Counter(word.keys).most_common(1)[0]
            hint = announced_by(usual)
            rare = set(word.keys) - {usual}
            if rare and hint in ("subject", "p", "s") and not gap and _are_few(rare, count, word):
                part = _joined(hinted.pop(), part)  # pilot1 among s1, s2 and s3
            elif rare:
                hint = None
            elif part.kind != "number" and usual not in ("sub", "ses"):
                hint = hint if part.count > 1 and hint in ("subject", "session", "label") else None
        if hint == "p" and part.count == 1 and part.values[0] in ("3", "100", "200", "300", "600"):
            hint = None  # The name of an evoked response.
        if not hint and part.kind == "number" and all(1990 <= int(v) <= 2040 for v in part.values):
            part = replace(part, kind="stamp") if min(map(int, part.values)) > 2005 else part
        hinted.append(replace(part, hint=hint))
    return hinted


def _are_few(rare: set[str], usual: int, word: Part) -> bool:
    return usual >= 0.6 * len(word.values) and min(map(len, rare)) > 3


def _fixed_widths(part: Part) -> list[Part]:
    """Cut `0102` into subject 01 and session 02, where the last digits count within the first."""
    widths = {len(value) for value in part.values}
    if part.kind != "number" or part.hint not in (None, "p", "s") or widths - {3, 4, 5, 6}:
        return [part]
    if len(widths) > 1:
        return [part]
    width = widths.pop()
    for size in (4, 2, 1) if width == 6 else (2, 1):
        first = replace(part, values=tuple(v[:-size] for v in part.values), width=width - size)
        second = Part("number", tuple(v[-size:] for v in part.values), hint="session", width=size)
        pairs = [{int(v[i : i + 2]) for v in second.values} for i in range(0, size, 2)]
        most = _MOST_SESSIONS if size > 1 else _MOST_IN_ONE_DIGIT
        counts = all(min(own) <= 1 and max(own) <= most for own in pairs)
        padded = size > 1 and first.values[0].startswith("0") and int(first.values[0]) > 0
        if counts and second.count > 1 and (padded or not second.determines(first)):
            return [first, second]
    return [part]

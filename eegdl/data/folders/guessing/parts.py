"""The conventions of naming, and cutting the names of many files into the same parts."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Literal

from eegdl.data.folders.listing import folded
from eegdl.data.folders.pattern import Field

_ANNOUNCERS = {
    Field.SUBJECT: "sub|subj|sbj|subject|participant|patient|person|user|volunteer|child|vp|pp|id",
    Field.SESSION: "ses|sess|session|day|visit|night|week",
    Field.RUN: "run|block|r|trial|rep",
    Field.LABEL: "label|class|cond|condition|task|game|level|stim|freq|g",
    Field.CHANNEL: "ch|chan|channel|electrode",
}
INITIALS = ("p", "s")
"""Letters before a person's number. They may as well stand for a phase, session or sample."""

_DIAGNOSES = re.compile(
    r"patients?|cases?|healthy|hc|h|adhd|mdd|depress\w*|schizo\w*|scz?|sz|asd|autis\w*|ad|mci|ftd"
    r"|alzheimers?|dementia|pd|parkinsons?|epilep\w*|stroke|alcoholics?|dyslexi\w*|disease\w*"
    r"|(fe)?males?|(wo)?men|young\w*|older|elderly|child\w*|adults?"
)
_CONTROLS = re.compile(r"controls?|ctrl?|ctl|cn|nc|td|norm(al)?s?|old")
_STATES = re.compile(
    r"eyes?(open|closed?)?|open|closed?|eo|ec|rest(ing)?|task|baseline|idle|relax\w*|focus\w*|calm"
    r"|sad|happy|neutral|afraid|fear|angry|stress\w*|positive|negative|left|right|feet|foot|hands?"
    r"|tongue|(a?wake|a?sleep)|drowsy|alert|meditat\w*|math\w*|arithmetic|concentrat\w*"
    r"|easy|hard|low|high"
)
_STAGES = re.compile(
    r"imagery|execution|pre|post|before|after|train(ing)?|test(ing)?|eval(uation)?|calibration"
    r"|online|offline|morning|evening|placebo|sham|on|off"
)


def announced_by(word: str) -> Field | None:
    """Return the field whose value follows a word, as the run follows ``block``."""
    word = word.casefold()
    return next((field for field, words in _ANNOUNCERS.items() if word in words.split("|")), None)


def are_groups(names: Iterable[str]) -> bool:
    """Say whether names are those of kinds of people, so that nobody belongs to two."""
    worded = [_words(name) - {"group", "subjects"} for name in set(names)]
    known = (_DIAGNOSES.fullmatch(w) or _CONTROLS.fullmatch(w) for own in worded for w in own)
    return _name_a_diagnosis(worded) and all(worded) and all(known)


def are_states(names: Iterable[str]) -> bool:
    """Say whether most names are those of mental states or tasks, which are labels as a rule."""
    return _mostly_match(_STATES, names)


def are_stages(names: Iterable[str]) -> bool:
    """Say whether most names are those of one person's visits, such as ``pre`` and ``post``."""
    return _mostly_match(_STAGES, names)


def _mostly_match(vocabulary: re.Pattern[str], names: Iterable[str]) -> bool:
    worded = [_words(name) for name in set(names)]
    matches = sum(any(map(vocabulary.fullmatch, own)) for own in worded)
    return 2 * matches > len(worded) and not _name_a_diagnosis(worded)


def _name_a_diagnosis(worded: list[set[str]]) -> bool:
    return any(_DIAGNOSES.fullmatch(word) for own in worded for word in own)


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", name.casefold()))


Kind = Literal["stamp", "number", "word", "text", "separator"]

_DATE = r"(?:19|20)\d\d[-_. ]?[01]\d[-_. ]?[0-3]\d|\d\d?[-_. ]\d\d?[-_. ](?:19|20)\d\d"
_TIME = r"[0-2]\d[-_.:h]?[0-5]\d(?:[-_.:m]?[0-5]\d)?"
_UNIX_TIME = r"1\d{9}(?:\d{3})?"
_TOKEN = re.compile(
    rf"(?P<stamp>(?<!\d)(?:(?:{_DATE})(?:[-_T. ]{{0,3}}{_TIME})?|{_UNIX_TIME})(?!\d))"
    r"|(?P<text>(?<=sub-|ses-)[0-9]*[a-z][0-9a-z]*)"
    r"|(?P<number>[0-9]+)|(?P<word>[^\W\d_]+)|(?P<separator>.)",
    re.IGNORECASE | re.DOTALL,
)
_KINDS: tuple[Kind, ...] = ("stamp", "text", "number", "word", "separator")
_LETTERED_SUBJECT = re.compile("(subject|participant)[a-z]", re.IGNORECASE)
_MOST_SESSIONS = {2: 9, 1: 3}
"""By their count, how high the last digits of a number may go if they number sessions."""


@dataclass(frozen=True)
class Part:
    """The same piece of every name. A ``text`` is anything, and is empty in some names at times."""

    kind: Kind
    values: tuple[str, ...]
    """One per file."""
    level: int = 0
    """How many folders lie above it."""
    announced: Field | None = None
    """The field that the word before it announces."""
    initial: str = ""
    """The single letter before it that may mean a person."""
    is_cut: bool = False
    """It is a piece of a longer number."""

    @property
    def varies(self) -> bool:
        """Whether it tells any files apart."""
        return len(set(map(folded, self.values))) > 1


def shape_of(name: str) -> tuple[str, ...]:
    """Return the kinds of a name's pieces, which the names of one scheme share."""
    return tuple(map(_shape, _TOKEN.finditer(name)))


def parts_of(texts: Sequence[str], level: int) -> list[Part]:
    """Cut the names of one level of folders, or the files' stems, into parts."""
    rows = [list(_TOKEN.finditer(text)) for text in texts]
    layouts = (_aligned(rows, from_start) for from_start in (True, False))
    # The right alignment describes the names with the fewest different values.
    best = min(layouts, key=lambda own: sum(len(set(part.values)) - 1 for part in own))
    parts = _with_announcers(best)
    return [replace(piece, level=level) for part in parts for piece in _cut_number(part)]


def _shape(token: re.Match[str]) -> str:
    return token[0] if token["separator"] else str(token.lastgroup)


def _count_shared(rows: Sequence[Sequence[re.Match[str]]]) -> int:
    """Count the leading tokens that are of one shape in all rows."""
    columns = zip(*rows, strict=False)
    return len(list(takewhile(lambda column: len(set(map(_shape, column))) == 1, columns)))


def _aligned(rows: list[list[re.Match[str]]], from_start: bool) -> list[Part]:
    """Match tokens from both ends, one end first. What differs in between is one part."""
    if from_start:
        head = _count_shared(rows)
        tail = _count_shared([row[head:][::-1] for row in rows])
    else:
        tail = _count_shared([row[::-1] for row in rows])
        head = _count_shared([row[: len(row) - tail] for row in rows])

    def column(index: int) -> Part:
        kind = next(kind for kind in _KINDS if rows[0][index][kind])
        return Part(kind, tuple(row[index][0] for row in rows))

    middle = tuple("".join(token[0] for token in row[head : len(row) - tail]) for row in rows)
    before = [*map(column, range(head))]
    if head and any(middle) and _continues(before[-1], middle):
        middle = tuple(map("".join, zip(before.pop().values, middle, strict=True)))
    return [*before, *[Part("text", middle)] * any(middle), *map(column, range(-tail, 0))]


def _continues(word: Part, more: tuple[str, ...]) -> bool:
    """Say whether ``more`` makes longer names such as ``both_feet``, unlike ``anna_again``."""
    alone = {folded(value) for value, text in zip(word.values, more, strict=True) if not text}
    longer = {folded(value) for value, text in zip(word.values, more, strict=True) if text}
    has_digits = re.search(r"\d", "".join(more))
    return word.kind == "word" and bool(alone) and not alone & longer and not has_digits


def _with_announcers(parts: list[Part]) -> list[Part]:
    """Give each part what the word before it says, where that is the same in all names."""
    result = []
    for index, part in enumerate(parts):
        is_apart = index > 1 and parts[index - 1].kind == "separator"
        word = parts[index - 1 - is_apart]
        if index and word.kind == "word" and not word.varies and all(part.values):
            text = word.values[0].casefold()
            if part.kind == "number":
                part = replace(
                    part, announced=announced_by(text), initial=text * (text in INITIALS)
                )
            elif part.kind in ("word", "text") and (part.varies or text in ("sub", "ses")):
                part = replace(part, announced=announced_by(text) if len(text) > 1 else None)
        if part.varies and all(map(_LETTERED_SUBJECT.fullmatch, part.values)):
            part = replace(part, announced=Field.SUBJECT)
        result.append(part)
    return result


def _cut_number(part: Part) -> list[Part]:
    """Cut ``0102`` into ``01`` and ``02`` where the last digits count within the first."""
    if part.kind != "number" or part.announced or len(set(map(len, part.values))) > 1:
        return [part]
    for digits, most in _MOST_SESSIONS.items() if len(part.values[0]) > 2 else ():
        firsts = tuple(value[:-digits] for value in part.values)
        lasts = tuple(value[-digits:] for value in part.values)
        counts = set(map(int, lasts))
        if min(counts) <= 1 < len(counts) < len(set(part.values)) and max(counts) <= most:
            first = replace(part, values=firsts, is_cut=True)
            return [first, Part("number", lasts, announced=Field.SESSION, is_cut=True)]
    return [part]

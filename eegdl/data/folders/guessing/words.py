"""The conventions of naming: words that announce a number, and words that are labels."""

import re
from collections.abc import Iterable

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

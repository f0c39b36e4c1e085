"""What the words in the names of files and folders usually stand for."""

import re
from collections.abc import Iterable

_ANNOUNCERS = {
    "subject": "sub|subj|sbj|subject|participant|patient|person|user|volunteer|child|vp|pp|id",
    "p": "p",
    "s": "s",
    "session": "ses|sess|session|day|visit|night|week",
    "run": "run|block|rec|recording|r|trial|take|rep|part|seg|segment",
    "label": "label|class|cond|condition|task|group|game|level|stim|freq|g|c",
}
_DIAGNOSES = re.compile(
    r"patients?|cases?|healthy|hc|h|adhd|mdd|depress\w*|schizo\w*|scz?|sz|asd|autis\w*|ad|mci|ftd"
    r"|alzheimers?|dementia|pd|parkinsons?|epilep\w*|stroke|alcoholics?|dyslexi\w*|disease\w*"
    r"|(fe)?males?|(wo)?men|young\w*|older|elderly|child\w*|adults?"
)
_CONTROLS = re.compile(r"controls?|ctrl?|ctl|cn|nc|td|norm(al)?s?|old")
_STATES = re.compile(
    r"eyes?(open|closed?)?|open|closed?|eo|ec|rest(ing)?|task|baseline|idle|relax\w*|focus\w*|calm"
    r"|sad|happy|neutral|afraid|fear|angry|stress\w*|positive|negative|left|right|feet|foot|hands?"
    r"|tongue|(a?wake|a?sleep)|drowsy|alert|meditat\w*|math\w*|arithmetic|concentrat\w*|imagery"
    r"|execution|pre|post|before|after|train(ing)?|test(ing)?|eval(uation)?|calibration"
    r"|online|offline|morning|evening|easy|hard|low|high|placebo|sham|on|off"
)


def announced_by(word: str) -> str | None:
    """Return the field whose number follows a word. `p` and `s` may stand for several."""
    word = word.casefold()
    return next((field for field, words in _ANNOUNCERS.items() if word in words.split("|")), None)


def are_groups(names: Iterable[str]) -> bool:
    """Whether names are those of kinds of people, so that nobody belongs to two."""
    worded = [_words(name) - {"group", "subjects"} for name in set(names)]
    known = (_DIAGNOSES.fullmatch(w) or _CONTROLS.fullmatch(w) for own in worded for w in own)
    diagnosed = any(_DIAGNOSES.fullmatch(word) for own in worded for word in own)
    return diagnosed and all(worded) and all(known)


def are_states(names: Iterable[str]) -> bool:
    """Whether names are mostly those of states or stages that one person goes through."""
    worded = [_words(name) for name in set(names)]
    if any(_DIAGNOSES.fullmatch(word) for own in worded for word in own):
        return False
    return 2 * sum(any(map(_STATES.fullmatch, own)) for own in worded) > len(worded)


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", name.casefold()))

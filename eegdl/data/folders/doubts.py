"""Labels that can be used as they stand, but were probably meant otherwise."""

from eegdl.data.folders.guessing.words import are_groups
from eegdl.data.folders.listing import Found, Layout, folded
from eegdl.errors import listed
from eegdl.schema.base import is_plain_number

_NUMBERS_FOR_EACH_WORD = 3


def label_doubts(found: Found) -> list[str]:
    """Return a sentence on each doubt, with its remedy."""
    return [*_subjects_in_two_groups(found), *_words_among_numbers(found)]


def _subjects_in_two_groups(found: Found) -> list[str]:
    """Point out subjects who are labelled both as patients and as controls, or the like."""
    labels: dict[str, set[str]] = {}
    for item in found.items:
        if item.subject and item.label:
            labels.setdefault(folded(item.subject), set()).add(item.label)
    if not (both := [name for name, own in labels.items() if len(own) > 1 and are_groups(own)]):
        return []
    remedy = (
        "write {group} for {label} in data.pattern, and set data.target=group"
        if found.layout is Layout.PATTERN
        else "give them different names"
    )
    return [
        f"Subject {listed(both, 3)} has the labels {listed(sorted(labels[both[0]]))} and counts as "
        f"one person. If these are different people, {remedy}."
    ]


def _words_among_numbers(found: Found) -> list[str]:
    """Point out a cell such as `89+`, which turns a column of ages into as many classes."""
    labels = {item.label: item for item in found.items if item.label}
    words = {label: item for label, item in labels.items() if not is_plain_number(label)}
    if not words or len(labels) - len(words) < _NUMBERS_FOR_EACH_WORD * len(words):
        return []
    named = listed((f"'{label}' ({found.name_of(item.path)})" for label, item in words.items()), 3)
    return [
        f"The labels are numbers except for {named}, so each value is a class. To predict the "
        "number, correct or empty those cells."
    ]

"""What a place in the names means by convention, so that nobody needs to be asked."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from eegdl.data.folders.guessing.parts import are_groups, are_stages, are_states, parts_of
from eegdl.data.folders.guessing.scheme import Place, Scheme
from eegdl.data.folders.listing import folded
from eegdl.data.folders.pattern import Field
from eegdl.signal.channels import is_electrode

COUNTERS = (Field.SESSION, Field.RUN)


@dataclass(frozen=True)
class Clues:
    """What the contents of a folder add to its names."""

    needs_label: bool = False
    """Neither markers nor a table label the recordings."""
    have_one_channel: bool = False
    are_single_trials: bool = False
    """The files last only seconds, so ``s1`` is as likely a sample as a subject."""
    listed_people: Collection[str] = ()
    """The names in a table of participants, as ``folded`` spells them."""
    folder: str = ""
    """The name of the folder that the paths count from."""


def conventional_people(scheme: Scheme, unexplained: list[Place], clues: Clues) -> list[Place]:
    """Return the places that a convention or a table says are the people. Several contradict.

    Args:
        scheme: The names.
        unexplained: The places that vary and have no other meaning.
        clues: What is known of the files' contents.
    """
    if announced := [own for own in scheme.singles if own.announced == Field.SUBJECT]:
        return [own for own in announced if own.count > 1] or announced[:1]
    if listed := [own for own in unexplained if _is_listed(own, clues.listed_people)]:
        return listed
    if clues.are_single_trials or any(own.parts[0].is_cut for own in scheme.singles):
        return []
    others = [own for own in unexplained if not own.is_time]
    initials = [own for own in scheme.singles if own.initial and (own.count > 1 or not others)]
    if initials := [own for own in initials if own.count > 1] or initials:
        return initials[:1] if initials[0].initial == "p" else initials  # As in P01_S2.
    # A folder per diagnosis, in which nothing varies but a name that no other file has.
    has_groups = any(are_groups(place.values) for place in scheme.places)
    alone = [own for own in others if len(own.parts) == 1]
    return alone if has_groups and [own.count for own in alone] == [len(scheme.names)] else []


def is_one_person(scheme: Scheme, unexplained: list[Place], clues: Clues) -> bool:
    """Say whether the folder is named after one subject, or only counts sessions and runs.

    Args:
        scheme: The names, in which nothing points to a person.
        unexplained: The places that vary and have no other meaning.
        clues: What is known of the files' contents.
    """
    if any(are_groups(place.values) for place in scheme.places):
        return False
    has_counter = any(place.announced in COUNTERS for place in scheme.places)
    is_named = any(part.announced == Field.SUBJECT for part in parts_of([clues.folder], 0)[:3])
    return is_named or (has_counter and all(place.is_time for place in unexplained))


def is_channel(place: Place) -> bool:
    """Say whether a place names electrodes. P1, P2 and C1 may as well be people or conditions."""
    names = set(place.values)
    are_counted = all(re.fullmatch("[cfpt][0-9]+", name, re.IGNORECASE) for name in names)
    are_counted = are_counted and any(name[1:] == "1" for name in names)
    return place.announced == Field.CHANNEL or (all(map(is_electrode, names)) and not are_counted)


def is_label(place: Place) -> bool:
    """Say whether a place holds known labels, and nothing else that varies."""
    columns = [part.values for part in place.varying_parts]
    are_known = all(map(are_states, columns)) or all(map(are_groups, columns))
    return are_known or place.announced == Field.LABEL


def is_explained(place: Place) -> bool:
    """Say whether a convention gives a place another meaning than that of a person."""
    is_counter = place.announced in COUNTERS and not any(part.is_cut for part in place.parts)
    is_stage = len(place.varying_parts) == 1 and are_stages(place.values)
    return is_counter or is_stage or is_label(place)


def _is_listed(place: Place, people: Collection[str]) -> bool:
    """Say whether a table lists a place's values. A few numbers would be among any table's."""
    values = set(map(folded, place.values))
    return values == set(people) or (values <= set(people) and not any(map(str.isdigit, values)))

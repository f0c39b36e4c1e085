"""The ways to read people and labels from the names in a folder, as answers to choose from."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from eegdl.data.folders.guessing.conventions import (
    COUNTERS,
    Clues,
    conventional_people,
    is_channel,
    is_explained,
    is_label,
    is_one_person,
)
from eegdl.data.folders.guessing.parts import are_groups, are_states, shape_of
from eegdl.data.folders.guessing.scheme import Place, Roles, Scheme, grouping
from eegdl.data.folders.pattern import Field, compile_pattern, match_pattern
from eegdl.schema.questions import Answer, Question

NOBODY_KNOWS = "Nobody knows which files are of one person"

_USUAL_SHARE = 0.6
"""Where this share of the names follows one scheme, the others may be strays."""
_MOST_READINGS = 6
_MOST_LABELS = 64
_MOST_VERSIONS = 3
_OTHER_PEOPLE = (
    "If none fits, write data.pattern, or fill in the table that `eegdl inspect PATH --manifest "
    "FILE.csv` writes and inspect that."
)


class People(NamedTuple):
    """The question of whose the recordings are, and whether its first answer is beyond doubt."""

    question: Question
    is_settled: bool


class Labelling(NamedTuple):
    """One way to label the recordings."""

    answer: Answer
    is_conventional: bool
    labels: dict[str, str]
    """By file name; empty where the labels are markers inside the files."""


def read_people(names: Sequence[str], clues: Clues) -> People:
    """Find the ways in which paths, counted from their folder, may say whose each file is.

    A label that is named by convention goes into every answer, and so does a channel.
    """
    scheme = _usual_scheme(names)
    channels = [own for own in scheme.places if clues.have_one_channel and is_channel(own)][:1]
    free = _apart_from(channels, scheme.places)
    label_groupings = {place.grouping for place in free if is_label(place)}
    # A name such as s1 is no label, even where it sorts the files as the labels do.
    people = [own for own in scheme.singles if own.initial or own.announced == Field.SUBJECT]
    possible = _apart_from((own for own in people if not is_label(own)), free)
    labels = _distinct(place for place in possible if place.grouping in label_groupings)
    label = labels[0] if clues.needs_label and len(labels) == 1 else None
    unexplained = _distinct(_apart_from([*filter(is_explained, free)], free))
    unexplained = [own for own in unexplained if not (label and label.determines(own))]
    unexplained = [own for own in unexplained if own.announced not in COUNTERS]
    sure = _apart_from(channels, _distinct(conventional_people(scheme, unexplained, clues)))

    def answers(meaning: str, roles: Roles, **settings: str) -> list[Answer]:
        roles = {**roles, Field.CHANNEL: channels[0]} if channels else {**roles}
        if label and Field.GROUP in roles and label.grouping == roles[Field.GROUP].grouping:
            settings["target"] = "group"
        elif label and _apart_from(roles.values(), [label]):
            roles[Field.LABEL] = label
        if Field.LABEL in roles or "target" in settings:
            meaning += f"; the labels are {label}"
        pattern = scheme.pattern(roles, with_counters="people" not in settings)
        pattern = pattern or (None if roles else "*")
        return [Answer(meaning, {"pattern": pattern, **settings})] if pattern else []

    hinted = (own for own in scheme.singles if own.initial or own.parts[0].is_cut)
    varying = {own.grouping for own in unexplained}
    likely = [*sure, *(own for own in hinted if own.grouping in varying and not own.announced)]
    readings: dict[tuple[int, ...], list[Answer]] = {}
    for place in (*likely, *unexplained):
        for meaning, roles in _identities(place, free):
            readings[_people(roles)] = readings.get(_people(roles)) or answers(meaning, roles)
    named = [answer for own in readings.values() for answer in own][:_MOST_READINGS]
    unknown = answers(NOBODY_KNOWS, {}, people="unknown") or [
        Answer(NOBODY_KNOWS, {"pattern": "*", "people": "unknown"})
    ]
    one = answers("All files are of one person", {})
    if one and not likely and is_one_person(scheme, unexplained, clues):
        offered, is_settled = [*one, *unknown, *named], True
    else:
        offered = [*named, *unknown, *one] if likely else [*unknown, *named, *one]
        identities = [identity for place in sure for identity in _identities(place, free)]
        is_settled = len(identities) == 1 and bool(answers(*identities[0]))
    offered += _one_version(names) if likely and not is_settled else []
    text = f"Whose are these {len(names)} files? No person may be on both sides of a split."
    examples = list(dict.fromkeys([*names[:2], names[len(names) // 2], names[-1]]))
    return People(Question("pattern", text, offered, examples, _OTHER_PEOPLE), is_settled)


def labellings_in(names: Sequence[str], pattern: str | None) -> Iterator[Labelling]:
    """Yield the ways to add a label to the ``pattern`` that reads these names, if there is one."""
    scheme = Scheme(names, is_anchored=(pattern or "").startswith("/"))
    if pattern:
        compiled = compile_pattern(pattern)
        matches = [match_pattern(compiled, name) or {} for name in names]
        by_values = {place.values: place for place in (*scheme.places, *scheme.singles)}
        fields = [Field(name) for name in matches[0] if name not in COUNTERS]
        kept = {f: by_values.get(tuple(own.get(f, "") for own in matches)) for f in fields}
    else:
        subject = next((own for own in scheme.singles if own.announced == Field.SUBJECT), None)
        kept = {Field.SUBJECT: subject} if subject else {}
    roles = {field: place for field, place in kept.items() if place}
    if len(roles) < len(kept):
        return
    free = _apart_from(roles.values(), scheme.places)
    taken = [place.grouping for place in roles.values()]
    for place in _distinct(sorted(free, key=lambda p: (not is_label(p), p.announced in COUNTERS))):
        kinds = [part.kind for part in place.varying_parts]
        is_one_thing = kinds == ["number"] or not {"number", "stamp"} & set(kinds)
        counts_in_bids = place.announced in COUNTERS and kinds == ["number"] and "sub-" in names[0]
        if (
            counts_in_bids
            or not is_one_thing
            or place.count > _MOST_LABELS
            or place.grouping in taken
        ):
            continue
        with_counters = bool(roles) or any(f"{{{field}" in (pattern or "") for field in COUNTERS)
        if written := scheme.pattern({**roles, Field.LABEL: place}, with_counters):
            answer = Answer(f"{place}, in the names", {"pattern": written})
            yield Labelling(answer, is_label(place), dict(zip(names, place.values, strict=True)))


def _one_version(names: Sequence[str]) -> list[Answer]:
    """Offer each folder alone where a few hold the same names, as ``raw`` and ``filtered`` do."""
    folders: dict[str, set[str]] = {}
    for name in names:
        folder, _, rest = name.partition("/")
        folders.setdefault(folder, set()).add(rest.rpartition(".")[0])
    contents = [*folders.values()]
    if are_groups(folders) or are_states(folders):
        return []
    if not 1 < len(folders) <= _MOST_VERSIONS or any(own != contents[0] for own in contents):
        return []
    return [
        Answer(
            f"The folders hold versions of the same recordings; use only {folder}",
            {"exclude": [other for other in folders if other != folder]},
        )
        for folder in folders
        if "" not in contents[0]
    ]


def _usual_scheme(names: Sequence[str]) -> Scheme:
    """Line up all names, or most of them if only those announce a subject."""
    shapes = [shape_of(name.rpartition(".")[0]) for name in names]
    usual, count = Counter(shapes).most_common(1)[0]
    schemes = [Scheme(names)]
    if max(_USUAL_SHARE * len(names), 2) <= count < len(names):
        most = [name for name, shape in zip(names, shapes, strict=True) if shape == usual]
        schemes.append(Scheme(most, len({name.count("/") for name in names}) > 1))
    announcing = (
        scheme
        for scheme in schemes
        if any(own.announced == Field.SUBJECT or own.initial for own in scheme.singles)
    )
    return next(announcing, schemes[0])


def _identities(subject: Place, places: list[Place]) -> Iterator[tuple[str, Roles]]:
    """Yield what a place can mean: a name that recurs in two folders is one person, or two."""
    others = [own for own in _apart_from([subject], places) if not subject.determines(own)]
    groups = [own for own in others if _holds_groups(own)]
    above = [
        own
        for own in others
        if own.positions[-1] < subject.positions[0] and not (is_explained(own) or own.is_time)
    ]
    if not groups:
        same = f", the same under {above[0]}" if above else ""
        yield _described({Field.SUBJECT: subject}, same)
    for place in (groups or above)[:1]:
        roles = {Field.GROUP: place, Field.SUBJECT: subject}
        yield _described(roles, f", different ones under {place}")


def _described(roles: Roles, remark: str) -> tuple[str, Roles]:
    people = _people(roles)
    count = max(people) + 1
    if count == len(people):
        return f"Each file is another person ({count} people)", roles
    return f"The people are {roles[Field.SUBJECT]}{remark} ({count} in all)", roles


def _people(roles: Roles) -> tuple[int, ...]:
    return grouping(zip(*(place.grouping for place in roles.values()), strict=True))


def _holds_groups(place: Place) -> bool:
    return len(place.varying_parts) == 1 and are_groups(place.values)


def _apart_from(taken: Iterable[Place], places: Iterable[Place]) -> list[Place]:
    positions = {position for place in taken for position in place.positions}
    return [place for place in places if positions.isdisjoint(place.positions)]


def _distinct(places: Iterable[Place]) -> list[Place]:
    """Keep the first of the places that sort the files alike."""
    first: dict[tuple[int, ...], Place] = {}
    for place in places:
        first.setdefault(place.grouping, place)
    return list(first.values())

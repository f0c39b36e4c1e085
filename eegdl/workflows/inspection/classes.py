"""Which markers may be the classes, and how sure that is."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

from eegdl.paradigms import named_frequencies, sleep_stages
from eegdl.schema.base import natural_key
from eegdl.workflows.inspection.outline import Outline, marker_counts

LONG_SECONDS = 5.0
"""An event that lasts this long is a block of time rather than a cue."""
FEW_TRIALS = 5
MOST_CLASSES = 64

_CUE = re.compile(
    r"(^|[\W_])(left|right|feet|foot|tongue|hands?|grasp|(non)?target|standard|rest|idle|relax"
    r"|769|77[0-2])($|[\W_])|^T[12]$",
    re.IGNORECASE,
)
_REST = re.compile(r"(^|[\W_])(rest|idle|relax|none|no.?stim\w*)($|[\W_])", re.IGNORECASE)
_HOUSEKEEPING = re.compile(
    r"start|stop|(^|[\W_])(end|begin|keys?|rt)($|[\W_])|beep|cross|fixation|feedback|sync|baseline"
    r"|blink|correct|respons|button|(?<![a-z])press|keyboard|keypress|^(768|1023|32766)$",
    re.IGNORECASE,
)
_LONGEST_NAME = 40
"""A longer marker is taken for a record with several fields."""
_RARE_SHARE = 0.05
"""A marker that is this much rarer than the commonest is no class."""
_SELDOM = 0.5
"""One marker seldom follows another if it does so under this share of what chance would give."""


class Evidence(Enum):
    """What speaks for some markers as the classes."""

    NAMED = auto()
    """They are stated to be labels, or are named as cues, flickers or sleep stages are."""
    SOLE = auto()
    """They recur, and no other markers could be the classes."""
    AMBIGUOUS = auto()
    """They recur, but so do others."""
    WEAK = auto()
    """There are none, or only such as open and close a file."""


class Cues(NamedTuple):
    """The sets of markers that could be the classes, the likeliest first."""

    choices: list[list[str]]
    evidence: Evidence


def as_events(names: Iterable[str]) -> dict[str, str | list[str]]:
    """Return the ``data.events`` that makes each marker or label a class."""
    markers = list(names)
    short = [re.sub(r'[_"]?\*[_"]?', " ", name).strip() for name in markers]
    classes = short if len(set(short) - {""}) == len(markers) else markers
    return {c: [name] if "," in name else name for c, name in zip(classes, markers, strict=True)}


def without_counters(outlines: Sequence[Outline]) -> list[Outline]:
    """Put ``*`` for the counter in markers such as ``trial_12_left``, which never recur.

    Nothing is returned where the markers recur as they are.
    """
    if 2 * sum(len(o.markers) for o in outlines) <= sum(o.markers.total() for o in outlines):
        return []
    names = list(marker_counts(outlines))
    are_records = any(len(name) > _LONGEST_NAME for name in names)
    patterns = _by_telling_word(names) if are_records else _with_counters_masked(names)
    renamed = []
    for outline in outlines if len(set(patterns.values())) < len(names) else ():
        events = tuple(replace(e, name=patterns[e.name]) for e in outline.recording.events)
        renamed.append(replace(outline, recording=replace(outline.recording, events=events)))
    return renamed


def _with_counters_masked(names: list[str]) -> dict[str, str]:
    alike: dict[str, list[list[str]]] = {}
    for name in names:
        pieces = re.split(r"([0-9]+)", name)
        alike.setdefault("0".join(pieces[::2]), []).append(pieces)
    patterns = {}
    for rows in alike.values():
        counts = [len(set(column)) for column in zip(*rows, strict=True)]
        counters = [count >= max(FEW_TRIALS, max(counts) / 2) for count in counts]
        for row in rows:
            masked = ("*" if counts_up else p for p, counts_up in zip(row, counters, strict=True))
            patterns["".join(row)] = "".join(masked)
    return patterns


def _by_telling_word(names: list[str]) -> dict[str, str]:
    """Reduce records, such as JSON, to their first word that not all of them hold."""
    words = {name: re.findall(r'"?\b[^\W\d]\w*"?', name) for name in names}
    everywhere = set.intersection(*map(set, words.values()))
    telling = {
        name: [word for word in own if word not in everywhere] for name, own in words.items()
    }
    return {name: f"*{own[0]}*" if own else name for name, own in telling.items()}


def read_cues(outlines: Sequence[Outline]) -> Cues:
    """Find the markers that may be the classes, from their names and their order."""
    total = marker_counts(outlines)
    stated = {name for o in outlines for name in o.recording.details["classes"]} & total.keys()
    if stated or any(outline.span for outline in outlines):
        return _cues([stated or total], Evidence.NAMED)
    events = [event for outline in outlines for event in outline.recording.events]
    blocks = {event.name for event in events if event.duration >= LONG_SECONDS}
    if sum(total[name] > 1 for name in blocks) > 1:  # A lone block cannot be learnt and tested.
        blocks = {name for name in blocks if total[name] > 1}
    repeated = [name for name, count in total.most_common() if count > 1 or name in blocks]
    if stages := sleep_stages(repeated):
        return _cues([stages], Evidence.NAMED)
    plain = [name for name in repeated if not _HOUSEKEEPING.search(name)]
    if len(flickers := named_frequencies(plain)) > 1:
        return _cues([{*flickers, *filter(_REST.search, plain)}], Evidence.NAMED)
    named = _frequent([name for name in plain if _CUE.search(name)], total, blocks)
    recurring = blocks | {name for o in outlines for name, count in o.markers.items() if count > 1}
    if len(recurring & set(plain)) > 1:  # The others only open or close a file.
        plain = [name for name in plain if name in recurring]
    frequent = _frequent(plain, total, blocks)
    steps = _steps_of_a_trial(outlines, frequent)
    if len(named) > 1:
        peers = {name for step in steps or [frequent] if set(named) & set(step) for name in step}
        if peers <= set(named) or min(total[name] for name in peers) < FEW_TRIALS:
            return _cues([named], Evidence.NAMED)
        return _cues([peers | set(named), named], Evidence.AMBIGUOUS)  # As left, right, up, down.
    if not recurring & set(frequent):
        return _cues([frequent, _frequent(repeated, total, blocks)], Evidence.WEAK)
    lines: dict[str, list[str]] = {}
    for name in frequent:  # Markers are named `line/value` where a file has several lines.
        lines.setdefault(name.rpartition("/")[0], []).append(name)
    if len(lines) > 1 and any(len(own) > 1 for own in lines.values()):
        return _cues([*lines.values(), frequent], Evidence.AMBIGUOUS)
    # Two codes that take turns may be the start and the end of a trial, unless they last.
    do_last = all(event.duration >= 1 for event in events if event.name in frequent)
    if not steps or (len(frequent) == 2 and do_last) or set(frequent) <= blocks:
        is_few = len(frequent) < MOST_CLASSES
        return _cues([frequent], Evidence.SOLE if is_few else Evidence.AMBIGUOUS)
    varying = [step for step in steps if len(step) > 1]
    if len(varying) == 1 and sum(total[name] for name in varying[0]) >= 2 * FEW_TRIALS:
        return _cues(varying, Evidence.SOLE)
    return _cues([*varying, frequent], Evidence.AMBIGUOUS)


def _cues(choices: Iterable[Iterable[str]], evidence: Evidence) -> Cues:
    distinct = dict.fromkeys(tuple(sorted(names, key=natural_key)) for names in choices)
    usable = [list(names) for names in distinct if len(names) > 1]
    return Cues(usable, evidence if usable else Evidence.WEAK)


def _frequent(names: list[str], total: Counter[str], blocks: set[str]) -> list[str]:
    """Drop the markers that are too rare to be classes. ``names`` come commonest first."""
    frequent = [name for name in names if total[name] >= _RARE_SHARE * total[names[0]]]
    enough = [name for name in frequent if total[name] >= FEW_TRIALS or name in blocks]
    return (enough if len(enough) > 1 else frequent)[:MOST_CLASSES]


def _steps_of_a_trial(outlines: Sequence[Outline], names: list[str]) -> list[list[str]]:
    """Sort markers into the steps of a trial, such as cue and response, in their order.

    The markers of one step are alternatives: they come before or after the same others, and
    seldom after each other. Nothing is returned if the markers do not take turns in this way.
    """
    orders = [
        [e.name for e in sorted(o.recording.events, key=lambda e: e.onset) if e.name in names]
        for o in outlines
    ]
    counts = Counter(name for order in orders for name in order)
    follows = Counter(pair for order in orders for pair in pairwise(order))

    def is_usual(first: Iterable[str], second: Iterable[str]) -> bool:
        pairs = [(a, b) for a in first for b in second]
        by_chance = sum(counts[a] * counts[b] for a, b in pairs) / counts.total()
        return sum(follows[pair] for pair in pairs) >= _SELDOM * by_chance

    steps = [[name] for name in counts]
    for name in counts:
        successors = {other for other in counts if is_usual([name], [other])}
        predecessors = {other for other in counts if is_usual([other], [name])}
        for peers in (successors, predecessors):
            if joined := [step for step in steps if peers & set(step)]:
                steps = [step for step in steps if step not in joined[1:]]
                joined[0] += [member for step in joined[1:] for member in step]
    return [] if any(is_usual(step, step) for step in steps) else steps

"""Markers and labels that differ only in how they were typed."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from fnmatch import fnmatchcase

from eegdl.data.recording import Recording
from eegdl.errors import EegdlError, shortened
from eegdl.schema.base import canonical_id


def respelled(recording: Recording, wanted: Collection[str]) -> Recording:
    """Return the recording with its markers spelled as the `wanted` ones are."""
    spelling = spellings({event.name for event in recording.events}, wanted)
    events = tuple(replace(e, name=spelling.get(e.name, e.name)) for e in recording.events)
    return replace(recording, events=events)


def spellings(found: Collection[str], wanted: Collection[str]) -> dict[str, str]:
    """Match markers that differ from the user's in case, spaces or leading zeros.

    ``S 1`` also finds BrainVision's ``Stimulus/S  1``, if nothing else ends that way. A ``*``
    stands for any text, such as a counter, unless a marker has that very name.
    """
    others = [name for name in found if name not in wanted]
    if not others:
        return {}
    alike, ending = _by(others, loose), _by(others, lambda name: loose(name.rpartition("/")[2]))
    spelling: dict[str, str] = {}
    for key, (marker, *rivals) in _by(wanted, loose).items():
        same = alike.get(key, [])
        if not same and marker not in found and len(ending.get(key, ())) == 1:
            same = ending[key]
        spelling |= {} if rivals else dict.fromkeys(same, marker)
    return _by_wildcards(others, [name for name in wanted if name not in found]) | spelling


def _by_wildcards(found: Collection[str], wanted: Collection[str]) -> dict[str, str]:
    spelling: dict[str, str] = {}
    for marker in (name for name in wanted if "*" in name and re.search(r"\w", name)):
        pattern = re.sub(r"[\[?]", r"[\g<0>]", marker)
        for name in (name for name in found if fnmatchcase(name, pattern)):
            if spelling.setdefault(name, marker) != marker:
                raise EegdlError(
                    f"The marker {shortened(name)} fits both {spelling[name]} and {marker}. "
                    "Make them tell it apart in data.events."
                )
    return spelling


def loose(name: str) -> str:
    """Return what all spellings of a name share."""
    return canonical_id(re.sub(r"\s+", "", name)).casefold()


def _by(names: Collection[str], key: Callable[[str], str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(key(name), []).append(name)
    return groups

"""What a marker is: an event, a stretch of bad signal, or a cut."""

import re
from collections.abc import Collection
from typing import NamedTuple

from eegdl.data.readers.draft import Draft, Marker
from eegdl.data.recording import Event, Span
from eegdl.errors import listed
from eegdl.text.wording import counted

_BAD = re.compile(r"(?:Comment/)?(bad)(?![a-z])[_ /-]?(.*)", re.IGNORECASE)
_GOOD = re.compile(r"(?:Comment/)?good(?![a-z])[_ /-]?(.*)", re.IGNORECASE)
_ARTEFACT = re.compile(
    r"blink|eye|e[ocm]g|muscle|mov|art[ei]fact|nois|flat|peak|seg|interval", re.I
)
_BOUNDARY = re.compile(r"(Comment/)?((BAD |EDGE )?boundary$|New Segment/)")


class SortedMarkers(NamedTuple):
    """A recording's markers by meaning. `breaks` are samples."""

    events: tuple[Event, ...]
    bad: list[Span]
    breaks: tuple[int, ...]


def special_names(markers: list[Marker], asked: Collection[str]) -> set[str]:
    """Return the names that mark a cut or bad signal.

    A name that begins with `bad` is a class if the user asked for it or it has a `good` twin.
    In lower case it is one too if it marks mere moments and names no artefact.
    """
    names = {marker.name for marker in markers}
    lasting = {marker.name for marker in markers if marker.length > 1}
    twins = {found[1].casefold() for found in map(_GOOD.fullmatch, names) if found}
    classes = {name.rpartition("/")[2].casefold() for name in asked}
    special = set(filter(_BOUNDARY.match, names))
    for name in names:
        found = _BAD.fullmatch(name)
        if (
            not found
            or found[2].casefold() in twins
            or name.rpartition("/")[2].casefold() in classes
        ):
            continue
        if found[1] == "BAD" or name in lasting or _ARTEFACT.search(found[2]):
            special.add(name)
    return special


def sort_markers(draft: Draft, found: list[Marker], asked: Collection[str]) -> SortedMarkers:
    """Split markers into events, bad stretches and breaks. One that is stored twice counts once.

    Args:
        draft: The file's content, which gets the notes.
        found: Its markers from all the sources that are used.
        asked: The markers that the user named, which are events whatever they are called.
    """
    sfreq, n_times = draft.sfreq, draft.signal.shape[1]
    named = sorted((m for m in found if m.name), key=lambda m: (m.sample, m.length))
    longest = list({(m.sample, m.name, m.clipped): m for m in named}.values())
    special = special_names(longest, asked) - {m.name for m in longest if draft.span}
    cuts = {m.sample for m in longest if _BOUNDARY.match(m.name) and 0 < m.sample < n_times}
    bad = [m for m in longest if m.name in special and not _BOUNDARY.match(m.name)]
    others = [m for m in longest if m.name not in special]
    inside = [m for m in others if draft.span or (0 <= m.sample <= n_times and not m.clipped)]
    for count, reason in (
        (len(found) - len(named), "no name"),
        (len(named) - len(longest), "stored twice"),
        (len(others) - len(inside), "outside the signal, or in a gap"),
    ):
        if count:
            draft.ignore(counted(count, "event"), reason)
    if cuts:
        draft.notes.append(
            f"the signal is cut or joined at {len(cuts)} place(s); no trial spans one"
        )
    if bad:
        names = listed(dict.fromkeys(marker.name for marker in bad), 4)
        draft.notes.append(
            f"{len(bad)} BAD annotation(s) ({names}); trials that touch one are dropped"
        )
    if outside := len(others) - len(inside):
        draft.notes.append(f"{outside} event(s) lie outside the signal or in a gap and are ignored")
    return SortedMarkers(
        tuple(Event(m.sample / sfreq, m.name, m.length / sfreq) for m in inside),
        [Span(m.sample / sfreq, (m.sample + m.length) / sfreq, "BAD annotation") for m in bad],
        tuple(sorted({b for b in (*draft.breaks, *cuts) if 0 < b < n_times})),
    )

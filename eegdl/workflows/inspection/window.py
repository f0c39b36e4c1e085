"""The starter's window, from the paradigm and the timing of the events."""

import math
from collections.abc import Collection, Sequence
from itertools import pairwise
from statistics import median

from eegdl.paradigms import PARADIGMS, sleep_stages
from eegdl.workflows.inspection.classes import LONG_SECONDS
from eegdl.workflows.inspection.outline import Outline, are_labelled

Window = list[float]
"""Start and end in seconds from the cue."""

_TILE_SECONDS = (8.0, 4.0, 2.0)
_FEWEST_TILES = 7
SCORING_SECONDS = (30.0, 20.0)
_SHORTEST_FOR_RHYTHMS = 1.0
LONGEST_TRIAL = 4.0
"""Seconds. A file that is no longer than this is taken to hold a single trial."""
_NEARLY_ALL = 0.9


def _durations(outlines: Sequence[Outline], markers: Collection[str]) -> list[float]:
    """Return how long each label holds in seconds: for a recording, or for an event."""
    if are_labelled(outlines):
        return [outline.seconds for outline in outlines]
    return [e.duration for o in outlines for e in o.recording.events if e.name in markers] or [0]


def are_blocks(outlines: Sequence[Outline], markers: Collection[str]) -> bool:
    """Say whether the events last so long that windows should fill them."""
    if are_labelled(outlines):
        return False
    durations = _durations(outlines, markers)
    # A label that is held from one change to the next is a state, however soon it changes.
    is_held = sum(durations) >= _NEARLY_ALL * sum(outline.seconds for outline in outlines)
    shortest = 2 * _SHORTEST_FOR_RHYTHMS if is_held and not common_span(outlines) else LONG_SECONDS
    return median(durations) >= shortest


def common_span(outlines: Sequence[Outline]) -> Window | None:
    """Return the seconds that all ready-cut trials cover; None for continuous recordings."""
    spans = [outline.span for outline in outlines if outline.span]
    if len(spans) < len(outlines):
        return None
    return [max(round(span[0], 6) for span in spans), min(round(span[1], 6) for span in spans)]


def room_after_cue(outlines: Sequence[Outline], markers: Collection[str]) -> float:
    """Return the seconds that pass before the next cue, as a rule."""
    room = median(outline.seconds for outline in outlines)
    cues = ([e.onset for e in o.recording.events if e.name in markers] for o in outlines)
    gaps = sorted(later - earlier for own in cues for earlier, later in pairwise(own))
    usual = gaps[len(gaps) // 4] if gaps else room
    # A few very short gaps should not shorten every window; the loader points them out.
    least = min(usual, max(usual / 2, _SHORTEST_FOR_RHYTHMS))
    return _rounded_down(min([room, *(gap for gap in gaps if gap >= least)]))


def cued_window(room: float, paradigm: str | None) -> Window:
    """Return the paradigm's window, within ``room`` seconds.

    Where the paradigm is open, it holds both an early wave and a later change of rhythm.
    """
    response = _usual("evoked")[1]
    start, stop = _usual(paradigm) if paradigm else (0.0, _usual("motor")[1])
    return [start, stop] if stop <= room else [0.0, max(min(room, stop - start), response)]


def tiled_window(outlines: Sequence[Outline], names: Collection[str], flickers: bool) -> Window:
    """Return a hypnogram's scoring epoch, or else the longest window that most blocks hold often.

    Long windows estimate slow rhythms better, and fewer of them are quicker to fit. A file
    of a few seconds is one window.

    Args:
        outlines: The recordings to train on.
        names: The markers or labels that are in a class.
        flickers: Whether the study is one of SSVEP.
    """
    durations = sorted(_durations(outlines, names))
    short = durations[len(durations) // 4]
    if are_labelled(outlines) and median(durations) <= LONGEST_TRIAL:
        return [0.0, math.floor(durations[len(durations) // 10] * 1000 + 1e-6) / 1000]
    if flickers and short >= _usual("ssvep")[1]:
        return _usual("ssvep")
    for seconds in SCORING_SECONDS if sleep_stages(names) else ():
        if median(abs(math.remainder(own, seconds)) for own in durations) < 0.01 < short:
            return [0.0, seconds]
    fitting = [seconds for seconds in _TILE_SECONDS if _FEWEST_TILES * seconds <= short]
    is_brief = median(durations) < 2 * _TILE_SECONDS[-1]
    return [0.0, max(fitting, default=_SHORTEST_FOR_RHYTHMS if is_brief else _TILE_SECONDS[-1])]


def _usual(paradigm: str) -> Window:
    return list(PARADIGMS[paradigm].defaults["data.window"])


def _rounded_down(seconds: float) -> float:
    return math.floor(seconds * 10 + 1e-6) / 10

"""The starter's window, band and model, from the timing of the cues."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import Any

from eegdl.workflows.inspection.classes import LONG_SECONDS
from eegdl.workflows.inspection.outline import Outline

# A quick model, with the edges of its band in Hz.
_FOR_STATES = ("bandpower_lr", 1, 45)
_FOR_EVOKED = ("evoked_lda", 1, 20)
_FOR_RHYTHMS = ("tangent_lr", 8, 30)

_WINDOW_SECONDS = 2.0
_REACTION_SECONDS = 0.5
_EVOKED_SECONDS = 0.8
_SHORTEST_FOR_RHYTHMS = 1.0


@dataclass(frozen=True)
class Recipe:
    """How to cut, filter and decode."""

    window: list[float]
    """Seconds from the cue."""
    tile: bool
    band: list[float]
    """Hz."""
    model: str


def choose_recipe(
    outlines: Sequence[Outline], markers: Collection[str], given: dict[str, Any]
) -> Recipe:
    """Choose for these `markers`, or for labelled recordings; `given` are the user's data keys."""
    labelled = all(outline.label for outline in outlines)
    durations = [e.duration for o in outlines for e in o.recording.events if e.name in markers]
    tile = given.get("tile") or (not labelled and median(durations or [0]) >= LONG_SECONDS)
    window = given.get("window") or _window(outlines, markers, labelled or tile)
    if labelled or tile:
        model, low, high = _FOR_STATES
    elif window[1] - window[0] < _SHORTEST_FOR_RHYTHMS:
        model, low, high = _FOR_EVOKED
    else:
        model, low, high = _FOR_RHYTHMS
    high = min(high, math.floor(0.45 * min(outline.recording.sfreq for outline in outlines)))
    return Recipe(window, tile, [low if high >= 2 * low else 0, high], model)


def _window(outlines: Sequence[Outline], markers: Collection[str], tiled: bool) -> list[float]:
    """Return the ready-cut trials' span, or a window that ends before the next cue as a rule."""
    spans: list[Any] = [outline.recording.details["span"] for outline in outlines]
    if all(spans):
        return [max(round(span[0], 6) for span in spans), min(round(span[1], 6) for span in spans)]
    room = median(outline.seconds for outline in outlines)
    if not tiled:
        cues = ([e.onset for e in o.recording.events if e.name in markers] for o in outlines)
        gaps = sorted(later - earlier for own in cues for earlier, later in pairwise(own))
        usual = gaps[len(gaps) // 4] if gaps else room
        # A few very short gaps should not shorten every window; the loader points them out.
        least = min(usual, max(usual / 2, _SHORTEST_FOR_RHYTHMS))
        room = min([room, *(gap for gap in gaps if gap >= least)])
        if room >= _WINDOW_SECONDS + _REACTION_SECONDS:
            return [_REACTION_SECONDS, _REACTION_SECONDS + _WINDOW_SECONDS]
    fitting = min(math.floor(room * 10) / 10, _WINDOW_SECONDS)
    return [0.0, fitting if tiled else max(fitting, _EVOKED_SECONDS)]

"""``data.background``: trials of an idle class, from the signal that lies outside all events."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eegdl.data.recording import Event, Recording
from eegdl.data.sources.base import Catalog
from eegdl.data.trials import Frame
from eegdl.data.trials.cutting import Tile, Uncued, block_ends, place
from eegdl.errors import EegdlError, listed
from eegdl.schema import DataConfig
from eegdl.signal.pieces import merge_spans

_CLEARANCE = 0.5  # Seconds from an event. People prepare before one, and recover after it.
_MOST_PER_EVENT_TRIAL = 2  # More idle trials would teach a model little but to say "idle".
_FEWEST = 5  # What a recording may give even if it has no event.


def with_background(catalog: Catalog, data: DataConfig) -> Catalog:
    """Return a catalog with the idle class of ``data.background``, if that is set."""
    if not data.background:
        return catalog
    classes = tuple(dict.fromkeys([*catalog.classes, data.background]))
    return replace(catalog, classes=classes, background_window=data.window)


def no_background(name: str, markers: set[str]) -> EegdlError:
    """Return the error for a study that has no idle window, given all of its markers."""
    return EegdlError(
        f"data.background={name} finds no window that keeps {_CLEARANCE:g} s clear of all events "
        f"(markers: {listed(sorted(markers), 30) or 'none'}). It needs continuous recordings with "
        f"pauses between their events. Shorten data.window; or, if a marker means rest, make it "
        f"the class {name} in data.events or data.classes."
    )


def event_spans(
    recording: Recording, events: Sequence[Event], frame: Frame, tile: bool
) -> np.ndarray:
    """Return ``(event, 2)``: each event's onset and end in seconds.

    An event lasts for its duration, and at least until the window of its trial ends.

    Args:
        recording: Whose events they are.
        events: In the order of time.
        frame: Where a window lies relative to its cue.
        tile: Whether windows fill each event. One without a duration then lasts until the next
            marker.
    """
    onsets = np.array([event.onset for event in events])
    ends = onsets + [event.duration for event in events]
    if tile and len(events):
        ends = block_ends(recording, list(events)) / recording.sfreq
    window_end = onsets + (frame.start + frame.length) / recording.sfreq
    return np.column_stack([onsets, np.maximum(ends, np.maximum(window_end, onsets))])


def background_cues(
    recording: Recording, cues: Sequence[Event], frame: Frame, name: str, tile: bool
) -> list[Event]:
    """Return cues for idle windows, evenly spread over the signal that no event is near.

    Markers of no class count as events too, since nothing says that the person was idle there.

    Args:
        recording: Ready-cut trials give none.
        cues: The cues of its other trials. The largest class among them limits the count.
        frame: Where a window lies relative to its cue.
        name: The idle class.
        tile: Whether windows fill each event. The idle windows between two events then form a
            block, as those of an event do.
    """
    if recording.details.get("span"):
        return []
    sfreq = recording.sfreq
    firsts = np.array([cue.onset for cue in cues]) + frame.start / sfreq
    trials = np.column_stack([firsts, firsts + frame.length / sfreq])
    events = event_spans(recording, recording.events, frame, tile=False)
    busy = np.vstack([events, trials]) + np.array([-_CLEARANCE, _CLEARANCE])
    edges = np.round(merge_spans(busy) * sfreq).astype(np.int64).ravel()
    free = np.concatenate([[0], edges, [recording.signal.shape[1]]]).reshape(-1, 2).tolist()
    candidates: list[Event] = []
    for block, (start, stop) in enumerate(free, len(recording.events)):
        # What the windows leave over is shared between both ends of the stretch.
        start += (stop - start) % frame.length // 2
        for first in range(start, stop - frame.length + 1, frame.length):
            onset = (first - frame.start) / sfreq
            candidates.append(Tile(onset, name, block=block) if tile else Uncued(onset, name))
    usable = place(recording, candidates, frame).kept
    counts = Counter(cue.name for cue in cues)
    already = counts.pop(name, 0)
    wanted = max(_MOST_PER_EVENT_TRIAL * max(counts.values(), default=0), _FEWEST) - already
    count = min(wanted, len(usable))
    return [usable[(2 * number + 1) * len(usable) // (2 * count)] for number in range(count)]

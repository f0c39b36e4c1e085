"""Online alignment along one recording: the same for training and for prediction.

The running state takes in *tiles*: windows of the model's length that lie end to end from the
start of each unbroken stretch. They follow no cue, so the state at a moment is the same whichever
windows were decided before. A decision is aligned by the tiles that start before its own window,
and by that window. Ready-cut trials have no signal between them, and are their own tiles.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from eegdl.data.recording import Event, Recording
from eegdl.data.trials import Frame
from eegdl.data.trials.cutting import Cut, cut_in_blocks, unlabelled_cues
from eegdl.signal.alignment import empty_state, online_whiteners

Advance = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From raw ``(window, channel, time)`` and ``(window, state)`` to the states that include them."""


class RunningState:
    """What online alignment knows of the tiles so far."""

    def __init__(self, advance: Advance, n_channels: int) -> None:
        self._advance = advance
        self.value = empty_state(n_channels)

    def take_in(self, tile: np.ndarray) -> None:
        """Add a raw ``(channel, time)`` window. One that overflows must not spoil the state."""
        value = self._advance(tile[None], self.value[None])[0]
        if np.isfinite(value).all():
            self.value = value


class Past:
    """Walks through a recording's tiles, never further than the window that is asked about.

    Args:
        recording: With the model's channels and rate.
        frame: Where a window lies relative to its cue.
        advance: Takes a raw window into a state.
    """

    def __init__(self, recording: Recording, frame: Frame, advance: Advance) -> None:
        self._sfreq = recording.sfreq
        self._state = RunningState(advance, len(recording.channels))
        self._tiles = _tiles(recording, frame)
        self._next = next(self._tiles, None)

    def states_before(self, cues: Sequence[Event]) -> np.ndarray:
        """Return ``(cue, state)``. Cues come in the order of time, also from call to call."""
        states = np.empty((len(cues), len(self._state.value)))
        for state, cue in zip(states, cues, strict=True):
            while self._next and self._next[0] < round(cue.onset * self._sfreq):
                self._state.take_in(self._next[1])
                self._next = next(self._tiles, None)
            state[:] = self._state.value
        return states


def online_matrices(
    recording: Recording, frame: Frame, blocks: Iterable[Cut], advance: Advance
) -> np.ndarray:
    """Return ``(trial, channel, channel)``, which align the trials cut from a recording.

    Args:
        recording: With the model's channels and rate.
        frame: Where a window lies relative to its cue.
        blocks: The trials, in the order of time.
        advance: Takes a raw window into a state.
    """
    past, size = Past(recording, frame, advance), len(recording.channels)
    matrices = [
        online_whiteners(advance(trial[None], past.states_before([cue])))
        for block in blocks
        for cue, trial in zip(block.kept, block.signal, strict=True)
    ]
    return np.array(matrices, dtype=np.float32).reshape(-1, size, size)


def consecutive_states(raw: np.ndarray, advance: Advance) -> np.ndarray:
    """Return ``(trial, state)`` before each of ``(trial, channel, time)``, taken as the tiles."""
    running = RunningState(advance, raw.shape[1])
    states = np.empty((len(raw), len(running.value)))
    for state, trial in zip(states, raw, strict=True):
        state[:] = running.value
        running.take_in(trial)
    return states


def _tiles(recording: Recording, frame: Frame) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each tile that touches no bad span, after the sample of the cue it would follow."""
    for block in cut_in_blocks(recording, unlabelled_cues(recording, frame), frame):
        samples = (round(tile.onset * recording.sfreq) for tile in block.kept)
        yield from zip(samples, block.signal, strict=True)

"""From chunks of signal to smoothed, thresholded decisions, and from those to single commands."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from numbers import Integral

import numpy as np

from eegdl.data.recording import Span
from eegdl.data.trials.online import RunningState
from eegdl.deploy.card import Card
from eegdl.deploy.inputs.recordings import DEFAULT_STRIDE, check_stride
from eegdl.deploy.live.health import Monitor
from eegdl.deploy.live.windows import Chunk, Window, Windows
from eegdl.deploy.opening import Model
from eegdl.deploy.results import Row, Status
from eegdl.deploy.scoring import as_row
from eegdl.errors import EegdlError
from eegdl.notices import notice

_BATCH = 32  # Windows that are scored together, where one chunk completes that many.
_ROUNDING = 1e-5  # Seconds. Onsets are rounded to microseconds.


@dataclass(frozen=True)
class Rules:
    """How windows become decisions. ``eegdl.stream`` explains each option."""

    stride: float = DEFAULT_STRIDE
    smooth: int = 1
    threshold: float = 0.0
    dwell: float | None = None
    refractory: float | None = None
    check_signal: bool = True

    @property
    def gives_commands(self) -> bool:
        """Whether single commands take the place of a decision per window."""
        return self.dwell is not None or self.refractory is not None

    def check(self, card: Card) -> None:
        """Refuse options that are impossible, or mean nothing for this model."""
        check_stride(self.stride)
        if not (isinstance(self.smooth, Integral) and self.smooth > 0):
            raise EegdlError(
                f"--smooth {self.smooth} is not possible. Give a whole number more than 0."
            )
        if not 0 <= self.threshold <= 1:
            raise EegdlError(f"--threshold {self.threshold:g} is not a probability. Give 0 to 1.")
        for name, seconds in (("dwell", self.dwell), ("refractory", self.refractory)):
            if seconds is not None and not 0 <= seconds < math.inf:
                raise EegdlError(f"--{name} {seconds:g} is not possible. Give 0 or more seconds.")
        if card.is_regression and (self.threshold or self.gives_commands):
            option = "--threshold applies" if self.threshold else "--dwell and --refractory apply"
            raise EegdlError(
                f"{option} to classes, and the model predicts a number ({card.classes[0]}). "
                "Leave that out."
            )


class Trigger:
    """Picks the decisions that are commands.

    A class must be predicted without interruption for ``dwell`` seconds, and ``refractory``
    seconds must have passed since the last command. However long it then holds, it is one command.
    The background class is never one.
    """

    def __init__(self, rules: Rules, card: Card) -> None:
        self._dwell, self._refractory = rules.dwell or 0.0, rules.refractory or 0.0
        self._longest_step = 1.5 * max(rules.stride, 1 / card.sfreq) + _ROUNDING
        self._background = card.data.background
        self._held: str | None = None
        self._held_since = self._previous = self._last_command = -math.inf

    def fires(self, onset: float, predicted: str | None) -> bool:
        """Take the next decision, at ``onset`` seconds, and say whether it is a command."""
        if predicted != self._held or onset - self._previous > self._longest_step:
            self._held, self._held_since = predicted, onset
        self._previous = onset
        if (
            predicted in (None, self._background)
            or self._last_command >= self._held_since
            or onset - self._held_since < self._dwell - _ROUNDING
            or onset - self._last_command < self._refractory - _ROUNDING
        ):
            return False
        self._last_command = onset
        return True


class Decider:
    """Decodes one stream: checks and scores each window, and applies the rules.

    Args:
        model: The model.
        rules: The stride, smoothing, threshold and so on.
        bad: Stretches of the stream that no window may touch.
        tell: Gets the notices about the signal.
    """

    def __init__(
        self,
        model: Model,
        rules: Rules,
        bad: Sequence[Span] = (),
        tell: Callable[[str], None] = notice,
    ) -> None:
        card = model.card
        self._model, self._threshold, self._bad = model, rules.threshold, bad
        self._signature = card.signature
        self._windows = Windows(self._signature, rules.stride, tiles=card.is_online)
        self._state = RunningState(model.advance, len(card.channels)) if card.is_online else None
        self._monitor = Monitor(card, rules.stride, rules.check_signal, tell)
        self._trigger = Trigger(rules, card) if rules.gives_commands else None
        self._recent: deque[np.ndarray] = deque(maxlen=int(rules.smooth))
        self._stretch = 0
        self._latest: Row | None = None
        self._withheld: str | None = None
        self.decided = self.undecided = self.commands = 0
        self.skipped: Counter[str] = Counter()

    @property
    def gaps(self) -> int:
        """How often the signal has broken off and resumed."""
        return max(self._windows.stretches - 1, 0)

    @property
    def status(self) -> Status:
        """The state of the electrodes, and what became of the last window."""
        faults = self._monitor.faults
        return {
            "electrodes": {name: faults.get(name) for name in self._signature.channels},
            "decision": self._latest,
            "withheld": self._withheld,
        }

    def push(self, chunk: Chunk) -> Iterator[Row]:
        """Yield the decisions that a chunk completes; with a trigger, only the commands."""
        judged, had_window = self._judged(chunk), False
        while batch := list(islice(judged, _BATCH)):
            had_window, scored = True, iter(self._scores(batch))
            for window, reason, _ in batch:
                scores = None if reason else next(scored)
                if scores is None or not np.isfinite(scores).all():
                    self._latest, self._withheld = None, reason or "the model gave NaN"
                    self.skipped[self._withheld] += 1
                    self._recent.clear()
                    continue
                row = self._decide(window, scores, chunk)
                self._latest, self._withheld = row, None
                if self._trigger is None:
                    yield row
                elif self._trigger.fires(row["onset"], row["predicted"]):
                    self.commands += 1
                    yield row
        self._monitor.follow(chunk, had_window)

    def _judged(self, chunk: Chunk) -> Iterator[tuple[Window, str | None, np.ndarray | None]]:
        """Yield each window with the reason to withhold it, and online alignment's state."""
        for window in self._windows.push(chunk):
            start, stop = self._seconds(window)
            reason = next((span.reason for span in self._bad if span.touches(start, stop)), None)
            reason = reason or self._monitor.reason_to_withhold(window, chunk)
            if not window.is_tile:
                yield window, reason, self._state.value if self._state else None
            elif self._state and reason is None:
                self._state.take_in(window.signal)

    def _scores(self, batch: list[tuple[Window, str | None, np.ndarray | None]]) -> np.ndarray:
        """Return ``(window, class)`` for the windows that are not withheld."""
        kept = [(window.signal, state) for window, reason, state in batch if reason is None]
        if not kept:
            return np.empty(0)
        signals, states = zip(*kept, strict=True)
        return self._model.probabilities(
            np.stack(signals), np.stack(states) if self._state else None
        )

    def _seconds(self, window: Window) -> tuple[float, float]:
        """Return where a window starts and ends in the stream, without its margins."""
        frame, sfreq = self._signature.frame, self._signature.sfreq
        return (window.cue + frame.start) / sfreq, (window.cue + frame.start + frame.length) / sfreq

    def _decide(self, window: Window, scores: np.ndarray, chunk: Chunk) -> Row:
        if window.stretch != self._stretch:
            self._recent.clear()
            self._stretch = window.stretch
        self._recent.append(scores)
        scores = np.mean(self._recent, axis=0)
        row = as_row(window.cue / self._signature.sfreq, scores, self._model.card)
        if not self._signature.is_regression:
            row["confidence"] = float(scores.max())
        if row.get("confidence", 1.0) < self._threshold:
            row["predicted"] = None
            self.undecided += 1
        else:
            self.decided += 1
        if chunk.timestamp is not None:
            row["timestamp"] = (
                chunk.timestamp + self._seconds(window)[1] - chunk.start / chunk.sfreq
            )
        return row

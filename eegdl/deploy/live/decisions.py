"""From chunks of signal to smoothed, thresholded decisions."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from eegdl.data.recording import Span
from eegdl.data.trials.online import RunningState
from eegdl.deploy.card import Card
from eegdl.deploy.inputs.recordings import check_stride
from eegdl.deploy.live.windows import Chunk, Window, Windows
from eegdl.deploy.opening import Model
from eegdl.deploy.scoring import as_row
from eegdl.errors import EegdlError


def check_deciding(card: Card, stride: float, smooth: int, threshold: float) -> None:
    """Refuse options of a ``Decider`` that are impossible, or mean nothing for this model."""
    check_stride(stride)
    if not (isinstance(smooth, Integral) and smooth > 0):
        raise EegdlError(f"--smooth {smooth} is not possible. Give a whole number more than 0.")
    if not 0 <= threshold <= 1:
        raise EegdlError(f"--threshold {threshold:g} is not a probability. Give 0 to 1.")
    if threshold and card.is_regression:
        raise EegdlError(
            f"--threshold applies to probabilities, and the model predicts a number "
            f"({card.classes[0]}). Leave it out."
        )


class Decider:
    """Scores each window, and averages the last ``smooth`` that no gap divides.

    A decision whose largest probability is below ``threshold`` predicts None.
    """

    def __init__(
        self, model: Model, stride: float, smooth: int, threshold: float, bad: Sequence[Span] = ()
    ) -> None:
        self._model, self._threshold, self._bad = model, threshold, bad
        self._signature = model.card.signature
        self._windows = Windows(self._signature, stride, tiles=model.card.is_online)
        self._state = None
        if model.card.is_online:
            self._state = RunningState(model.advance, len(model.card.channels))
        self._recent: deque[np.ndarray] = deque(maxlen=int(smooth))
        self._stretch = 0
        self.decided = self.undecided = 0
        self.skipped: Counter[str] = Counter()

    @property
    def gaps(self) -> int:
        """How often the signal has broken off and resumed."""
        return max(self._windows.stretches - 1, 0)

    def push(self, chunk: Chunk) -> Iterator[dict[str, Any]]:
        """Yield the decisions that a chunk completes."""
        for window in self._windows.push(chunk):
            if self._state and window.is_tile:
                if self._ruled_out(window) is None:
                    self._state.take_in(window.signal)
                continue
            scores = self._score(window)
            if scores is None or window.stretch != self._stretch:
                self._recent.clear()
                self._stretch = window.stretch
            if scores is not None:
                self._recent.append(scores)
                yield self._decide(window, chunk)

    def _seconds(self, window: Window) -> tuple[float, float]:
        """Return where a window starts and ends in the stream, without its margins."""
        frame, sfreq = self._signature.frame, self._signature.sfreq
        return (window.cue + frame.start) / sfreq, (window.cue + frame.start + frame.length) / sfreq

    def _ruled_out(self, window: Window) -> str | None:
        start, stop = self._seconds(window)
        return next((span.reason for span in self._bad if span.touches(start, stop)), None)

    def _score(self, window: Window) -> np.ndarray | None:
        reason = self._ruled_out(window)
        if reason is None and (window.signal == window.signal[:, :1]).all():
            reason = "all channels are flat"
        if reason is None:
            states = self._state.value[None] if self._state else None
            scores = self._model.probabilities(window.signal[None], states)[0]
            if np.isfinite(scores).all():
                return scores
        self.skipped[reason or "the model gave NaN"] += 1
        return None

    def _decide(self, window: Window, chunk: Chunk) -> dict[str, Any]:
        scores = np.mean(self._recent, axis=0)
        row = as_row(window.cue / self._signature.sfreq, scores, self._signature.classes)
        if len(scores) > 1:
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

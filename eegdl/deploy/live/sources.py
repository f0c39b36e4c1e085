"""Streams that need no amplifier: a recording that is played, and arrays that a caller pushes."""

import time
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from eegdl.data.recording import Recording
from eegdl.deploy.inputs.arrays import Tell, as_numbers, check_sfreq, find_channels, unit_scale
from eegdl.deploy.live.windows import Chunk
from eegdl.errors import EegdlError
from eegdl.models.signature import Signature
from eegdl.signal.pieces import PIECE_VALUES


def replay_chunks(recording: Recording, size: int, realtime: bool) -> Iterator[Chunk]:
    """Yield a recording as the chunks of a stream.

    Args:
        recording: With the model's channels. A long one is read as it is played.
        size: Samples per chunk.
        realtime: Yield each chunk no sooner than it was recorded.
    """
    length, began = recording.signal.shape[1], time.monotonic()
    piece_size = size * max(PIECE_VALUES // (size * len(recording.channels)), 1)
    for first, stop in pairwise(sorted({0, *recording.breaks, length})):
        for start in range(first, stop, size):
            end = min(start + size, stop)
            if not (start - first) % piece_size:  # Reading a file for each chunk would be slow.
                origin, piece = start, recording.signal[:, start : min(start + piece_size, stop)]
            if realtime:
                time.sleep(max(began + end / recording.sfreq - time.monotonic(), 0))
            yield Chunk(
                piece[:, start - origin : end - origin], recording.sfreq, start, closes=end == stop
            )


class PushedSource:
    """Numbers the samples of one stream, and gives the model's channels in microvolts."""

    def __init__(self, signature: Signature, interpolate: bool, tell: Tell) -> None:
        self._signature, self._interpolate, self._tell = signature, interpolate, tell
        self._sfreq: float | None = None
        self._scale: float | None = None
        self._position = 0
        self._held = np.empty((len(signature.channels), 0))

    def chunk(
        self,
        values: Any,
        sfreq: float,
        channels: Sequence[str] | None,
        unit: str | float | None,
        last: bool,
    ) -> Chunk:
        """Return pushed samples as a chunk. The first ones wait until they can show their unit.

        Args:
            values: ``(channel, time)``.
            sfreq: Their rate in Hz.
            channels: Their names, if they are not the model's in order.
            unit: Their unit, if the caller states it.
            last: The stream ends with them.
        """
        signal = as_numbers(values, "chunk", ("channel", "time"))
        plan = find_channels(channels, signal.shape, self._signature.channels, self._interpolate)
        if plan.filled:
            self._tell(plan.note)
        if self._sfreq not in (None, check_sfreq(sfreq)):
            raise EegdlError(
                f"The stream began at {self._sfreq:g} Hz, and this chunk is at {sfreq:g} Hz. Give "
                "each chunk the same sfreq=, or call reset() to begin another stream."
            )
        self._sfreq = sfreq
        signal = np.concatenate([self._held, plan.apply(signal[plan.rows])], axis=1)
        # No decision is due before a window's length of signal, so the wait delays none.
        enough = int(min(self._signature.frame.length / self._signature.sfreq, 1.0) * sfreq)
        waits = self._scale is None and unit is None and signal.shape[1] < enough and not last
        self._held, signal = (signal, signal[:, :0]) if waits else (signal[:, :0], signal)
        if self._scale is None or unit is not None:
            self._scale = unit_scale(signal[None], sfreq, unit, self._tell)
        start, self._position = self._position, self._position + signal.shape[1]
        return Chunk((signal * (self._scale or 1.0)).astype(np.float32), sfreq, start, closes=last)

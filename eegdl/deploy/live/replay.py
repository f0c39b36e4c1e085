"""A recording played as a stream."""

import time
from collections.abc import Iterator
from itertools import pairwise

from eegdl.data.recording import Recording
from eegdl.deploy.live.chunks import Chunk


def replay_chunks(recording: Recording, size: int, realtime: bool) -> Iterator[Chunk]:
    """Yield ``size`` samples at a time; with ``realtime``, no sooner than they were recorded."""
    length, began = recording.signal.shape[1], time.monotonic()
    for first, stop in pairwise(sorted({0, *recording.breaks, length})):
        for start in range(first, stop, size):
            end = min(start + size, stop)
            if realtime:
                time.sleep(max(began + end / recording.sfreq - time.monotonic(), 0))
            yield Chunk(recording.signal[:, start:end], recording.sfreq, start, closes=end == stop)

"""Where sliding windows lie: the same places for ``predict`` and ``stream``."""

import math
from collections.abc import Iterator

from eegdl.errors import EegdlError

DEFAULT_STRIDE = 0.25


def check_stride(stride: float) -> None:
    """Refuse a stride that is not a positive number of seconds."""
    if not 0 < stride < math.inf:
        raise EegdlError(f"--stride {stride:g} is not possible. Give seconds above zero.")


def cue_samples(stride: float, sfreq: float, first: int = 0) -> Iterator[int]:
    """Yield the samples nearest to 0, ``stride``, ``2 * stride`` ... seconds, from ``first`` on.

    A sliding window is scored as the trial that a cue at such a sample would start.
    """
    step = max(stride * sfreq, 1.0)
    count = max(math.floor(first / step), 0)
    while True:
        if (sample := round(count * step)) >= first:
            yield sample
        count += 1

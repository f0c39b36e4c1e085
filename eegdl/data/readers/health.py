"""Missing, flat and saturated signal."""

import numpy as np
from numpy.typing import NDArray

from eegdl.data.recording import Span
from eegdl.errors import listed

FLAT = "flat signal in the window"
_FLAT_SECONDS = 0.25
_FLAT_SAMPLES = 16


def check_signal(
    signal: NDArray[np.float32], names: tuple[str, ...], sfreq: float, notes: list[str]
) -> list[Span]:
    """Note what is wrong with `signal` (channel, time); return the stretches of no signal."""
    missing = np.asarray(np.isnan(signal).any(axis=0))
    if missing.any():
        notes.append(
            f"{missing.sum() / sfreq:.2f} s of samples are missing (NaN) in "
            f"{len(_stretches(missing))} stretch(es); trials that touch one are dropped"
        )
    still = signal[:, 1:] == signal[:, :-1]
    compared = max(int((~missing[1:] & ~missing[:-1]).sum()), 1)
    flat = [name for name, row in zip(names, still, strict=True) if row.sum() > 0.9 * compared]
    if flat:
        notes.append(f"flat channel(s) {listed(flat)}; data.channels can leave them out")
    shortest = max(_FLAT_SECONDS * sfreq, _FLAT_SAMPLES)
    spans = [
        Span((start + 1) / sfreq, (stop + 1) / sfreq, FLAT)
        for start, stop in _stretches(still.all(axis=0))
        if stop - start >= shortest
    ]
    # Writers pad the last record with a constant, which is not worth a note.
    inside = [s for s in spans if s.stop < signal.shape[1] / sfreq or s.stop - s.start > 2]
    if inside:
        seconds = sum(span.stop - span.start for span in inside)
        notes.append(
            f"all channels are flat for {seconds:.2f} s in {len(inside)} stretch(es); "
            "trials that touch one are dropped"
        )
    return spans


def _stretches(mask: NDArray[np.bool_]) -> list[list[int]]:
    """Return the start and stop of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()

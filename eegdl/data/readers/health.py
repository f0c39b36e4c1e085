"""Missing, flat and railed signal, found in one pass over a recording's pieces."""

from dataclasses import dataclass

import numpy as np

from eegdl.data.recording import Span
from eegdl.errors import listed
from eegdl.signal.blocks import side_by_side
from eegdl.signal.pieces import (
    NO_GAPS,
    Signal,
    gaps_in_piece,
    is_known_whole,
    merge_spans,
    piece_bounds,
    select_rows,
    true_spans,
)
from eegdl.signal.quality import dead_channels

FLAT = "flat signal in the window"

# All channels may agree with their last sample by chance, but not for this long.
_FLAT_SECONDS, _FLAT_SAMPLES = 0.25, 16
_PADDING_SECONDS = 2.0
"""Writers fill the last record of a file with a constant, for at most about this long."""


@dataclass(frozen=True)
class Health:
    """What is wrong with a signal."""

    gaps: np.ndarray
    """``(gap, 3)``: the row, start and stop of missing samples, as ``find_gaps`` gives them."""
    dead_rows: list[int]
    """The channels that are flat or railed for most of the time."""
    flat_spans: list[Span]
    """The stretches in which no channel changes."""


def examine(signal: Signal, sfreq: float) -> Health:
    """Look through a signal ``(channel, time)`` for missing samples and for flat signal."""
    shortest = max(_FLAT_SECONDS * sfreq, _FLAT_SAMPLES)
    suspects = [[0, signal.shape[1]]]
    if is_known_whole(signal):  # Then the other channels are only read where the first is flat.
        suspects = _scan(select_rows(signal, [0]), suspects, shortest)[1]
    gaps, flat = _scan(signal, suspects, shortest)
    dead = np.flatnonzero(dead_channels(signal, sfreq)).tolist()
    return Health(gaps, dead, [Span(start / sfreq, stop / sfreq, FLAT) for start, stop in flat])


def _scan(
    signal: Signal, spans: list[list[int]], shortest: float
) -> tuple[np.ndarray, list[list[int]]]:
    """Return the gaps in some spans, and where all channels are flat for ``shortest`` samples."""
    bounds = [bound for span in spans for bound in piece_bounds(len(signal), *span)]
    if not bounds:
        return NO_GAPS, []
    gaps, still = zip(*side_by_side(lambda bound: _faults(signal, *bound), bounds), strict=True)
    flat = merge_spans(np.concatenate(still))
    return np.concatenate(gaps), flat[flat[:, 1] - flat[:, 0] >= shortest].tolist()


def _faults(signal: Signal, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a piece's gaps, and the spans in which all channels repeat their last sample."""
    first = max(start - 1, 0)
    piece = signal[:, first:stop]
    still = (piece[:, 1:] == piece[:, :-1]).all(axis=0)
    return gaps_in_piece(piece, first), true_spans(still) + first + 1


def health_notes(health: Health, names: tuple[str, ...], sfreq: float, n_times: int) -> list[str]:
    """Tell the user what is wrong with a signal.

    Args:
        health: What ``examine`` found.
        names: The signal's channels.
        sfreq: Its rate in Hz.
        n_times: Its length in samples.
    """
    notes = []
    if len(missing := merge_spans(health.gaps[:, 1:])):
        notes.append(
            f"{np.diff(missing).sum() / sfreq:.2f} s of samples are missing (NaN) in "
            f"{len(missing)} stretch(es); trials that touch one are dropped"
        )
    if dead := [names[row] for row in health.dead_rows]:
        notes.append(f"flat or railed channel(s) {listed(dead)}; data.channels can leave them out")
    lengths = [
        span.stop - span.start
        for span in health.flat_spans
        if span.stop < n_times / sfreq or span.stop - span.start > _PADDING_SECONDS
    ]
    if lengths:
        notes.append(
            f"all channels are flat for {sum(lengths):.2f} s in {len(lengths)} stretch(es); "
            "trials that touch one are dropped"
        )
    return notes

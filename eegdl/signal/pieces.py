"""Signals that are read a piece at a time, so that memory does not grow with a recording.

A ``Signal`` is ``(channel, time)``: a NumPy array if it is short, and a ``LazySignal`` if it is
long. Code that keeps to ``.shape``, ``signal[rows, start:stop]`` and the functions of this module
works on both, and gives the same numbers.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

PIECE_VALUES = 1 << 19
"""The values in a piece: few enough to stay in a processor's cache."""
SHORT_VALUES = 1 << 23
"""A signal of up to this many values is short, and is read whole."""

NO_GAPS = np.empty((0, 3), np.int64)

Read = Callable[[np.ndarray, int, int], np.ndarray]
"""From row numbers, a first sample and an end to those values, as ``(row, time)``."""


class LazySignal:
    """A ``(channel, time)`` signal whose samples are read or computed when they are asked for.

    Args:
        shape: The number of channels and of samples.
        read: Gives a stretch of some rows. It is never asked for more than a piece, or for
            nothing, and several threads may call it at once.
        dtype: The type of the values.
        gaps: What ``find_gaps`` would return, if that is known without reading.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        read: Read,
        dtype: DTypeLike = np.float32,
        gaps: np.ndarray | None = None,
    ) -> None:
        self.shape, self.dtype, self.gaps = shape, np.dtype(dtype), gaps
        self._read = read

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        chosen, times = key if isinstance(key, tuple) else (key, slice(None))
        if not isinstance(times, slice) or times.step not in (None, 1):
            raise TypeError("A long signal is read by stretches: signal[rows, start:stop].")
        rows = np.arange(len(self))[chosen]
        start, stop, _ = times.indices(self.shape[1])
        values = self._stretch(rows.reshape(-1), start, max(start, stop))
        return values.reshape(*rows.shape, values.shape[1])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def _stretch(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        # Files interleave their channels, so a few rows cost as much memory as all of them.
        parts = piece_bounds(len(self), start, stop) if len(rows) else []
        if len(parts) == 1:
            return np.asarray(self._read(rows, start, stop), self.dtype)
        values = np.empty((len(rows), stop - start), self.dtype)
        for first, last in parts:
            values[:, first - start : last - start] = self._read(rows, first, last)
        return values


Signal = np.ndarray | LazySignal


def piece_bounds(n_rows: int, start: int, stop: int) -> list[tuple[int, int]]:
    """Divide a stretch of signal into pieces, and return the start and stop of each.

    Args:
        n_rows: How many channels are read at once.
        start: The stretch's first sample.
        stop: The sample after its last.
    """
    length = max(PIECE_VALUES // max(n_rows, 1), 1)
    return [(first, min(first + length, stop)) for first in range(start, stop, length)]


def pieces(signal: Signal, rows: Sequence[int] | None = None) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each piece's first sample and its ``(row, time)`` values, which must not be changed."""
    chosen = slice(None) if rows is None else list(rows)
    for start, stop in piece_bounds(len(signal if rows is None else rows), 0, signal.shape[1]):
        yield start, signal[chosen, start:stop]


def is_short(signal: Signal) -> bool:
    """Say whether a signal is small enough to be read whole."""
    return len(signal) * signal.shape[1] <= SHORT_VALUES


def whole_if_short(signal: LazySignal) -> Signal:
    """Read a short signal into memory, and leave a long one as it is."""
    return signal[:] if is_short(signal) else signal


def lazy_like(source: Signal, result: LazySignal) -> Signal:
    """Return a signal that is computed from ``source``: at once, if that is in memory."""
    return result if isinstance(source, LazySignal) else result[:]


def select_rows(signal: Signal, rows: Sequence[int]) -> Signal:
    """Return these rows of a signal, in this order, without reading a long one."""
    chosen = np.array(rows, dtype=np.int64)
    if not isinstance(signal, LazySignal):
        return signal[chosen]
    gaps = signal.gaps
    if gaps is not None:
        gap, row = np.nonzero(gaps[:, :1] == chosen)
        gaps = np.column_stack([row, gaps[gap, 1:]])
    shape = len(chosen), signal.shape[1]
    return LazySignal(shape, lambda own, a, b: signal[chosen[own], a:b], signal.dtype, gaps)


def stack_rows(parts: Sequence[Signal]) -> Signal:
    """Put signals of one length below each other, without reading a long one."""
    if not any(isinstance(part, LazySignal) for part in parts):
        return np.vstack(parts)
    offsets = np.cumsum([0, *map(len, parts)])
    dtype = np.result_type(*(part.dtype for part in parts))

    def read(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        values = np.empty((len(rows), stop - start), dtype)
        for part, offset in zip(parts, offsets, strict=False):
            own = (offset <= rows) & (rows < offset + len(part))
            values[own] = part[rows[own] - offset, start:stop]
        return values

    gaps = NO_GAPS if all(map(is_known_whole, parts)) else None
    return LazySignal((int(offsets[-1]), parts[0].shape[1]), read, dtype, gaps)


def silent(n_times: int, segments: np.ndarray) -> LazySignal:
    """Return one channel of zeros that is missing outside ``segments`` (segment, 2)."""
    edges = np.concatenate([[0], np.ravel(segments), [n_times]]).astype(np.int64)

    def read(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        is_inside = np.searchsorted(edges, np.arange(start, stop), "right") % 2 == 0
        return np.tile(np.where(is_inside, 0, np.nan), (len(rows), 1))

    return LazySignal((1, n_times), read, gaps=gaps_in_all_rows(1, edges.reshape(-1, 2)))


def find_gaps(signal: Signal) -> np.ndarray:
    """Return ``(gap, 3)``: the row, start and stop of stretches that have no finite value.

    Gaps may adjoin or overlap. A long signal is read for this once at most.
    """
    if isinstance(signal, LazySignal) and signal.gaps is not None:
        return signal.gaps
    found = [gaps_in_piece(piece, start) for start, piece in pieces(signal)]
    gaps = np.concatenate([NO_GAPS, *found])
    if isinstance(signal, LazySignal):
        signal.gaps = gaps
    return gaps


def is_known_whole(signal: Signal) -> bool:
    """Say whether a signal is known, without reading it, to lack no sample."""
    return isinstance(signal, LazySignal) and signal.gaps is not None and not len(signal.gaps)


def gaps_in_piece(piece: np.ndarray, start: int) -> np.ndarray:
    """Return the gaps, as ``find_gaps`` does, of values that begin at the sample ``start``."""
    finite = np.isfinite(piece)
    if finite.all():
        return NO_GAPS
    rows, edges = np.nonzero(np.diff(finite, prepend=True, append=True))
    return np.column_stack([rows[::2], edges.reshape(-1, 2) + start])


def gaps_in_all_rows(n_rows: int, spans: np.ndarray) -> np.ndarray:
    """Return the gaps of a signal that lacks the same ``spans`` (span, 2) in every row."""
    spans = spans[spans[:, 0] < spans[:, 1]]
    return np.column_stack([np.arange(n_rows).repeat(len(spans)), np.tile(spans, (n_rows, 1))])


def true_spans(mask: np.ndarray) -> np.ndarray:
    """Return ``(span, 2)``: the start and stop of each run of True in ``mask`` (time,)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def merge_spans(spans: np.ndarray) -> np.ndarray:
    """Sort ``(span, 2)`` starts and stops, and join the spans that overlap or adjoin."""
    if not len(spans):
        return spans
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    reached = np.maximum.accumulate(spans[:, 1])
    is_first = np.append(True, spans[1:, 0] > reached[:-1])
    return np.column_stack([spans[is_first, 0], reached[np.roll(is_first, -1)]])


def take_windows(signal: Signal, places: np.ndarray, length: int) -> np.ndarray:
    """Cut windows out of a signal. Those that lie close together are read in one go.

    Args:
        signal: ``(channel, time)``.
        places: ``(window, 3)``: each window's first sample, and the start and stop of the stretch
            that it may read. Beyond that stretch, it repeats the sample at its edge.
        length: The samples in a window.

    Returns:
        ``(window, channel, time)`` in float32.
    """
    windows = np.empty((len(places), len(signal), length), np.float32)
    firsts = places[:, 0]
    starts, stops = np.maximum(firsts, places[:, 1]), np.minimum(firsts + length, places[:, 2])
    for group in _neighbours(starts, length, len(signal)):
        offset = starts[group[0]]
        stretch = signal[:, offset : stops[group].max()]
        for number in group:
            first, start, stop = firsts[number], starts[number], stops[number]
            inside, window = stretch[:, start - offset : stop - offset], windows[number]
            window[:, start - first : stop - first] = inside
            if stop - start < length:
                window[:, : start - first] = inside[:, :1]
                window[:, stop - first :] = inside[:, -1:]
    return windows


def _neighbours(starts: np.ndarray, length: int, n_rows: int) -> Iterator[list[int]]:
    """Group windows that lie within a piece, and leave little unused signal between them."""
    group: list[int] = []
    for number in np.argsort(starts, kind="stable").tolist():
        if group and (
            starts[number] - starts[group[-1]] > 3 * length
            or (starts[number] + length - starts[group[0]]) * n_rows > PIECE_VALUES
        ):
            yield group
            group = []
        group.append(number)
    if group:
        yield group

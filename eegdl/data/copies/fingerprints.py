"""Fingerprints: a few bits by which a moment of signal is found again, in whatever file.

A fingerprint holds the signs of up to 128 Fourier coefficients of a short span of raw signal. It
is taken at a peak, which every window that covers the place finds again. Signs ignore gain, offset
and zero-phase filters, and count all frequencies alike, so mains hum cannot make two spans agree.

Stored models hold fingerprints, so the way in which they are taken must not change.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import TypedDict, TypeVar

import numpy as np
from scipy import ndimage

from eegdl.data.trials import Trials
from eegdl.signal.blocks import LazyTrials, block_slices, side_by_side

SPAN_SECONDS = 0.5
SHORTEST_SPAN = 8
"""Samples. Fewer give too few bits to tell anything apart."""
MOST_BITS = 256

_MOST_CHANNELS = 8
_CENTRE_HZ = 18.0
"""The frequencies nearest to this are used, as most filters keep them."""

Result = TypeVar("Result")

_MOST_STORED = 4096
_PLACES_AT_ONCE = 1024
# A fingerprint is of use if so many bits set it apart from all others of its model, and this share
# of what is usual among them. That of a mere slope or step is much like others.
_DISTINCT, _DISTINCT_SHARE = 8, 0.75
# None is taken to stand further apart than this share of them do: it may, by luck.
_CLOSEST = 0.02
# A copy is this much nearer to a fingerprint than the nearest other is; an altered copy, this much.
_COPY, _ALTERED = 1 / 8, 1 / 2
# One trial may look like an altered copy by luck, but not so many and such a share of a subject's.
_FEWEST_ALTERED, _ALTERED_SHARE = 4, 0.05


def probed_channels(n_channels: int) -> np.ndarray:
    """Return the positions of the few, evenly spread channels that fingerprints are taken from."""
    return np.unique(np.linspace(0, n_channels - 1, _MOST_CHANNELS).round().astype(int))


def map_windows(
    function: Callable[[np.ndarray, np.ndarray], Result], raw: Trials, rows: np.ndarray
) -> Iterator[Result]:
    """Apply a function to some trials, a block at a time.

    Args:
        function: Takes a block's positions, and its windows as ``(trial, probed channel, time)``.
        raw: Unfiltered trials.
        rows: The positions of the trials to read.
    """
    channels = probed_channels(len(raw.channels))
    blocks = [rows[block] for block in block_slices((len(rows), *raw.signal.shape[1:]))]
    return side_by_side(
        lambda block: function(block, raw.signal[block][:, channels, raw.frame.window]), blocks
    )


def find_peaks(windows: np.ndarray, sfreq: float, span: int, reach: int = 0) -> np.ndarray:
    """Find the peaks of the first channel's beta activity that a whole span surrounds.

    Args:
        windows: ``(trial, probed channel, time)``.
        sfreq: The sampling rate in Hz.
        span: The samples behind a fingerprint.
        reach: A peak is the highest within so many samples each way, and a quarter span at least.

    Returns:
        ``(trial, time)``, true at the peaks.
    """
    time = np.arange(-(span // 4), span // 4 + 1)
    wavelet = np.hanning(len(time)) * np.cos(2 * np.pi * min(_CENTRE_HZ / sfreq, 0.25) * time)
    swing = ndimage.convolve1d(windows[:, 0] - _reference(windows), wavelet - wavelet.mean())
    highest = ndimage.maximum_filter1d(swing, 2 * max(reach, span // 4) + 1)
    is_peak = (swing == highest) & (swing > np.roll(swing, 1, axis=1))
    is_peak[:, : span // 2] = is_peak[:, windows.shape[-1] - (span - 1) // 2 :] = False
    return is_peak


def signs_at(windows: np.ndarray, places: np.ndarray, sfreq: float, span: int) -> np.ndarray:
    """Take a fingerprint around each place.

    Args:
        windows: ``(trial, probed channel, time)``.
        places: ``(trial, time)``, true where a fingerprint is wanted. A span must fit around it.
        sfreq: The sampling rate in Hz.
        span: The samples behind a fingerprint.

    Returns:
        Booleans ``(place, real or imaginary, channel, frequency)``, in the order of
        ``np.nonzero(places)``. The frequency nearest to the centre comes first.
    """
    trials, samples = np.nonzero(places)
    spans = np.lib.stride_tricks.sliding_window_view(windows, span, axis=-1)
    pieces = spans[trials, :, samples - span // 2]
    pieces = pieces - _reference(pieces)[:, None]
    # Only a few coefficients are needed, and the usual span less one is slow for an FFT.
    distance = np.abs(np.fft.rfftfreq(span - 1, 1 / sfreq)[2:] - _CENTRE_HZ)
    cycles = 2 + np.argsort(distance, kind="stable")[: MOST_BITS // 2 // windows.shape[1]]
    angles = 2 * np.pi * np.outer(np.arange(span - 1), cycles) / (span - 1)
    # At half the sampling rate there is no imaginary part, and rounding must not give it a sign.
    waves = np.hstack([np.cos(angles), -np.sin(angles) * (2 * cycles < span - 1)])
    values = np.diff(pieces).reshape(-1, span - 1) @ (np.hanning(span - 1)[:, None] * waves)
    return values.reshape(*pieces.shape[:2], 2, len(cycles)).swapaxes(1, 2) > 0


def _reference(signal: np.ndarray) -> np.ndarray:
    """Return ``(trial, time)``: the mean of three or more channels, which undoes any reference."""
    if signal.shape[1] > 2:
        return signal.mean(axis=1, dtype=float)
    return np.zeros((len(signal), signal.shape[2]))


class Fingerprints(TypedDict):
    """The fingerprints of one fit's trials, as ``model.pt`` stores them under ``marks``."""

    span: int
    """The samples behind a fingerprint."""
    bits: bytes
    """32 bytes per fingerprint."""


def take_fingerprints(raw: Trials, index: np.ndarray) -> Fingerprints | None:
    """Fingerprint two places in each of the trials ``index``, or one in a sample of very many.

    Return None if the trials are too short.
    """
    span = min(round(SPAN_SECONDS * raw.sfreq), raw.frame.length // 2)
    if span < SHORTEST_SPAN:
        return None
    count = min(len(index), _MOST_STORED)
    sample = index[np.arange(count) * len(index) // count]
    shares = (1 / 3, 2 / 3) if 2 * count <= _MOST_STORED else (1 / 2,)
    recordings = raw.table["recording"].to_numpy()
    starts = np.round(raw.table["onset"].to_numpy() * raw.sfreq).astype(np.int64)

    def of_block(rows: np.ndarray, windows: np.ndarray) -> dict[int, dict[int, bytes]]:
        peaks = find_peaks(windows, raw.sfreq, span)
        chosen = np.zeros_like(peaks)
        for share in shares:
            distance = np.abs(np.arange(raw.frame.length) - share * raw.frame.length)
            chosen[np.arange(len(rows)), np.where(peaks, distance, np.inf).argmin(axis=1)] = True
        chosen &= peaks
        bits = np.packbits(_stored_form(signs_at(windows, chosen, raw.sfreq, span)), axis=1)
        found: dict[int, dict[int, bytes]] = {row: {} for row in rows}
        for trial, place, own in zip(*np.nonzero(chosen), bits, strict=True):
            found[rows[trial]][place] = bytes(own)
        return found

    known = _taken(raw.key, shares) if raw.key and isinstance(raw.signal, LazyTrials) else {}
    for block in map_windows(of_block, raw, sample[[row not in known for row in sample]]):
        known |= block
    by_place = {  # Trials that overlap may choose the same place.
        (recordings[row], starts[row] + place): bits
        for row in sample
        for place, bits in known[row].items()
    }
    return {"span": span, "bits": b"".join(by_place.values())}


@lru_cache(maxsize=1)
def _taken(key: str, shares: tuple[float, ...]) -> dict[int, dict[int, bytes]]:
    """Return where cached trials' fingerprints are kept, by row and sample, for the next folds."""
    return {}


def recognise(stored: Fingerprints | None, raw: Trials, index: np.ndarray) -> np.ndarray | None:
    """Find the trials that hold signal which a model has learnt from.

    Args:
        stored: The fingerprints of one stage of its training.
        raw: Unfiltered trials, with the channels and rate of those that it learnt from.
        index: The positions of the trials to look at.

    Returns:
        Those of ``index`` that bear one of the fingerprints; None if that cannot be told.
    """
    if not stored or not stored["bits"] or raw.frame.length < stored["span"] + 2:
        return None
    span = stored["span"]
    known = np.unpackbits(np.frombuffer(stored["bits"], np.uint8)).reshape(-1, MOST_BITS)
    known = _plus_or_minus(known)
    between = _distances(known, known)
    np.fill_diagonal(between, MOST_BITS / 2)
    apart = between.min(axis=1)
    distinct = apart >= max(_DISTINCT, _DISTINCT_SHARE * np.median(apart))
    if not distinct.any():
        return None
    known, nearness = known[distinct], np.ones(len(raw))
    apart = np.minimum(apart[distinct], np.quantile(apart[distinct], _CLOSEST))

    def at_every_peak(rows: np.ndarray, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        peaks = find_peaks(windows, raw.sfreq, span)
        bits = _stored_form(signs_at(windows, peaks, raw.sfreq, span))
        return rows[np.nonzero(peaks)[0]], _plus_or_minus(bits)

    for owners, own in map_windows(at_every_peak, raw, index):
        for start in range(0, len(own), _PLACES_AT_ONCE):
            part = slice(start, start + _PLACES_AT_ONCE)
            nearest = (_distances(own[part], known) / apart).min(axis=1)
            np.minimum.at(nearness, owners[part], nearest)
    similar = raw.table.iloc[index].assign(similar=nearness[index] <= _ALTERED)
    of_subject = similar.groupby("subject")["similar"].transform
    many = (of_subject("sum") >= _FEWEST_ALTERED) & (of_subject("mean") >= _ALTERED_SHARE)
    return index[(nearness[index] <= _COPY) | (similar["similar"] & many).to_numpy()]


def _stored_form(signs: np.ndarray) -> np.ndarray:
    """Return ``(place, 256)`` bits of what ``signs_at`` gives; those left over are 0."""
    bits = signs.reshape(len(signs), np.prod(signs.shape[1:]))
    return np.pad(bits, ((0, 0), (0, MOST_BITS - bits.shape[1])))


def _plus_or_minus(bits: np.ndarray) -> np.ndarray:
    return bits.astype(np.float32) * 2 - 1


def _distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Count the bits, given as 1 and -1, in which each row differs from each of ``second``."""
    return (first.shape[1] - first @ second.T) / 2

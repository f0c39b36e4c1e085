"""Fingerprints by which a model recognises the trials that it learnt from.

A mark holds the signs of up to 128 Fourier coefficients of half a second of raw signal. It is
taken at a peak, which every window that covers the place finds again. Signs ignore gain, offset
and zero-phase filters, and count all frequencies alike, so mains hum cannot make two trials agree.
"""

from collections.abc import Iterator
from typing import TypedDict

import numpy as np
from scipy import ndimage

from eegdl.data.trials import Trials

_SECONDS, _SHORTEST = 0.5, 8
_CHANNELS, _COEFFICIENTS = 8, 128
_CENTRE_HZ = 18.0
_MOST_MARKS = 4096
_BLOCK = 64
# A mark is of use if so many bits set it apart from all others of its model, and this share of
# what is usual among them. That of a mere slope or step is much like others.
_DISTINCT, _DISTINCT_SHARE = 8, 0.75
# No mark is taken to stand further apart than this share of them do: it may, by luck.
_CLOSEST = 0.02
# A copy is this much nearer to a mark than the nearest other mark is; an altered copy, this much.
_COPY, _ALTERED = 1 / 8, 1 / 2
# One trial may look like an altered copy by luck, but not so many and such a share of a subject's.
_FEWEST_ALTERED, _ALTERED_SHARE = 4, 0.05


class Fingerprints(TypedDict):
    """The fingerprints of one fit's trials."""

    span: int
    """The samples behind a mark."""
    bits: bytes
    """32 bytes a mark."""


def take_fingerprints(raw: Trials, index: np.ndarray) -> Fingerprints | None:
    """Mark two places in each of these trials, or in an even sample of very many.

    Return None if the trials are too short.
    """
    span = min(round(_SECONDS * raw.sfreq), raw.frame.length // 2)
    if span < _SHORTEST:
        return None
    count = min(len(index), _MOST_MARKS)
    rows = index[np.arange(count) * len(index) // count]
    shares = (1 / 3, 2 / 3) if 2 * count <= _MOST_MARKS else (1 / 2,)
    recordings, onsets = raw.table["recording"].to_numpy(), raw.table["onset"].to_numpy()
    wanted = np.multiply(shares, raw.frame.length)[:, None]
    pieces = {}  # By place, as trials may overlap.
    for row, signal, peaks in _peaks(raw, rows, span):
        chosen = peaks[np.abs(peaks - wanted).argmin(axis=1)]
        for peak, piece in zip(chosen, _around(signal, chosen, span), strict=True):
            pieces[recordings[row], round(onsets[row] * raw.sfreq) + peak] = piece
    found = [*pieces.values()]
    blocks = (np.array(found[start : start + _BLOCK]) for start in range(0, len(found), _BLOCK))
    bits = b"".join(np.packbits(_signs(block, raw.sfreq)).tobytes() for block in blocks)
    return {"span": span, "bits": bits}


def recognise(
    fingerprints: Fingerprints | None, raw: Trials, index: np.ndarray
) -> np.ndarray | None:
    """Return the trials of ``index`` that bear a fingerprint; None if that cannot be told.

    The trials need the channels and rate of those that were marked.
    """
    if not fingerprints or not fingerprints["bits"] or raw.frame.length < fingerprints["span"] + 2:
        return None
    span = fingerprints["span"]
    stored = np.unpackbits(np.frombuffer(fingerprints["bits"], np.uint8)).reshape(
        -1, 2 * _COEFFICIENTS
    )
    known = stored.astype(np.float32) * 2 - 1
    between = _distances(known, known)
    np.fill_diagonal(between, _COEFFICIENTS)
    apart = between.min(axis=1)
    distinct = apart >= max(_DISTINCT, _DISTINCT_SHARE * np.median(apart))
    if not distinct.any():
        return None
    known, nearness = known[distinct], np.ones(len(raw))
    apart = np.minimum(apart[distinct], np.quantile(apart[distinct], _CLOSEST))
    for row, signal, peaks in _peaks(raw, index, span):
        own = _signs(_around(signal, peaks, span), raw.sfreq).astype(np.float32) * 2 - 1
        nearness[row] = (_distances(own, known) / apart).min()
    similar = raw.table.iloc[index].assign(similar=nearness[index] <= _ALTERED)
    of_subject = similar.groupby("subject")["similar"].transform
    many = (of_subject("sum") >= _FEWEST_ALTERED) & (of_subject("mean") >= _ALTERED_SHARE)
    return index[(nearness[index] <= _COPY) | (similar["similar"] & many).to_numpy()]


def _distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Count the bits, given as 1 and -1, in which each row differs from each of ``second``."""
    return (first.shape[1] - first @ second.T) / 2


def _peaks(
    raw: Trials, rows: np.ndarray, span: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield each trial's row, a few of its channels, and the peaks that a whole span surrounds."""
    count, frame = len(raw.channels), raw.frame
    channels = np.unique(np.linspace(0, count - 1, _CHANNELS).round().astype(int))
    time = np.arange(-(span // 4), span // 4 + 1)
    wavelet = np.hanning(len(time)) * np.cos(2 * np.pi * min(_CENTRE_HZ / raw.sfreq, 0.25) * time)
    for block in np.split(rows, range(_BLOCK, len(rows), _BLOCK)):
        signal = raw.signal[block[:, None], channels, frame.window].astype(float)
        if count > 2:  # Whatever the reference was.
            signal -= signal.mean(axis=1, keepdims=True)
        swing = ndimage.convolve1d(signal[:, 0], wavelet - wavelet.mean())
        highest = ndimage.maximum_filter1d(swing, len(time))
        is_peak = (swing == highest) & (swing > np.roll(swing, 1, axis=1))
        is_peak[:, : span // 2] = is_peak[:, frame.length - (span - 1) // 2 :] = False
        for row, own, peaks in zip(block, signal, is_peak, strict=True):
            if peaks.any():
                yield row, own, np.flatnonzero(peaks)


def _around(signal: np.ndarray, peaks: np.ndarray, span: int) -> np.ndarray:
    """Return ``(peak, channel, span)`` of ``signal`` (channel, time)."""
    return signal[:, peaks[:, None] - span // 2 + np.arange(span)].swapaxes(0, 1)


def _signs(pieces: np.ndarray, sfreq: float) -> np.ndarray:
    """Return ``(peak, 256)`` bits of ``pieces`` (peak, channel, span); those left over are 0."""
    count, channels, span = pieces.shape
    spectra = np.fft.rfft(np.diff(pieces) * np.hanning(span - 1))[..., 2:]
    distance = np.abs(np.fft.rfftfreq(span - 1, 1 / sfreq)[2:] - _CENTRE_HZ)
    nearest = np.argsort(distance, kind="stable")[: _COEFFICIENTS // channels]
    values = spectra[..., nearest].reshape(count, -1)
    signs = np.hstack([values.real > 0, values.imag > 0])
    return np.pad(signs, ((0, 0), (0, 2 * _COEFFICIENTS - signs.shape[1])))

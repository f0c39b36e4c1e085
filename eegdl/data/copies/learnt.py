"""The fingerprints that a model stores of its training trials, and recognising them later."""

from typing import TypedDict

import numpy as np

from eegdl.data.copies import fingerprints
from eegdl.data.copies.fingerprints import MOST_BITS, find_peaks, map_windows, signs_at
from eegdl.data.trials import Trials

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
    span = min(round(fingerprints.SPAN_SECONDS * raw.sfreq), raw.frame.length // 2)
    if span < fingerprints.SHORTEST_SPAN:
        return None
    count = min(len(index), _MOST_STORED)
    sample = index[np.arange(count) * len(index) // count]
    shares = (1 / 3, 2 / 3) if 2 * count <= _MOST_STORED else (1 / 2,)
    recordings = raw.table["recording"].to_numpy()
    starts = np.round(raw.table["onset"].to_numpy() * raw.sfreq).astype(np.int64)

    def by_place(rows: np.ndarray, windows: np.ndarray) -> dict[tuple[int, int], bytes]:
        peaks = find_peaks(windows, raw.sfreq, span)
        chosen = np.zeros_like(peaks)
        for share in shares:
            distance = np.abs(np.arange(raw.frame.length) - share * raw.frame.length)
            chosen[np.arange(len(rows)), np.where(peaks, distance, np.inf).argmin(axis=1)] = True
        chosen &= peaks
        trials, samples = np.nonzero(chosen)
        places = zip(recordings[rows[trials]], starts[rows[trials]] + samples, strict=True)
        bits = np.packbits(_stored_form(signs_at(windows, chosen, raw.sfreq, span)), axis=1)
        return dict(zip(places, map(bytes, bits), strict=True))

    taken: dict[tuple[int, int], bytes] = {}  # Trials that overlap may choose the same place.
    for block in map_windows(by_place, raw, sample):
        taken |= block
    return {"span": span, "bits": b"".join(taken.values())}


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

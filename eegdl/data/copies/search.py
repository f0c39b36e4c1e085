"""Finding the trials of a study that hold the same signal.

Sorted fingerprints propose pairs in about linear time. A pair is a copy only if the part of its
samples that cannot be predicted is the same, which rules out flat, railed and periodic signal.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.signal import correlate

from eegdl.data.copies import fingerprints
from eegdl.data.copies.fingerprints import find_peaks, map_windows, probed_channels, signs_at
from eegdl.data.trials import Trials
from eegdl.signal.pieces import Signal

_KEYS, _KEY_BITS = 4, 32
"""Fingerprints meet if one of their keys is equal, so rounding may change bits in the others."""
_DIFFERING_SHARE = 1 / 8
_LONGEST_REACH_SECONDS = 2.0
_MOST_COMPARED = 300
"""Pairs per question, the likest first. Only regular signal proposes many that are no copies."""

_EXCERPT_SECONDS = 1.0
_COMPARED_SECONDS = 4.0
"""To each side of the place where two fingerprints met."""
_PREDICTED_HZ, _ORDER = 64.0, 12
"""At this rate even filtered EEG is hard to predict, and this order predicts six sinusoids."""
# What is left after prediction is noise, not arithmetic, if its median size exceeds these shares
# of the samples' resolution, of its own root mean square, and of that of what was predicted.
_OF_RESOLUTION, _OF_ITSELF, _OF_SIGNAL = 0.5, 0.25, 1e-3
_SAME = 0.8
"""The correlation from which two remainders are one, or one repeats itself."""
_LUCK = 1e-18
"""A large study has about 1e14 pairs of places, none of which may agree by luck."""


class CopySearch:
    """The pairs of trials whose fingerprints meet, to be confirmed when a question needs it."""

    def __init__(self, raw: Trials) -> None:
        self._raw = raw

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """A row per pair: the trials ``first`` and ``second``, in the order of the table.

        The signal at the sample ``place`` of the first lies ``shift`` samples earlier in the
        second, where its fingerprint has so many ``differing`` bits. Windows that the table
        shows to overlap are not listed.
        """
        rows, places, keys = _fingerprint_all(self._raw)
        met = np.hstack([_neighbours(keys, number) for number in range(keys.shape[1])])
        one, other = np.sort(met[:2], axis=0)
        pairs = pd.DataFrame({"first": rows[one], "second": rows[other], "place": places[one]})
        pairs["shift"], pairs["differing"] = places[one] - places[other], met[2]
        recordings, onsets = (self._raw.table[name].to_numpy() for name in ("recording", "onset"))
        apart = np.abs(onsets[rows[one]] - onsets[rows[other]]) * self._raw.sfreq
        overlap = (recordings[rows[one]] == recordings[rows[other]]) & (
            apart.round() < self._raw.frame.length
        )
        return pairs[~overlap].drop_duplicates(["first", "second", "shift"], ignore_index=True)

    def confirmed(self, among: np.ndarray, most: int = 1) -> pd.DataFrame:
        """Return up to ``most`` of the ``pairs`` that the mask ``among`` selects and are copies."""
        chosen = np.random.default_rng(0).permutation(np.flatnonzero(among))
        chosen = chosen[self.pairs["differing"].to_numpy()[chosen].argsort(kind="stable")]
        found: list[int] = []
        for number in chosen[:_MOST_COMPARED]:
            first, second, place, shift, _ = self.pairs.iloc[number]
            if len(found) < most and self._is_copy(first, second, place, shift):
                found.append(number)
        return self.pairs.iloc[found]

    def _is_copy(self, first: int, second: int, place: int, shift: int) -> bool:
        raw, reach = self._raw, round(_COMPARED_SECONDS * self._raw.sfreq)
        both = raw.signal[np.array([first, second])]
        one, other = both[:, probed_channels(both.shape[1]), raw.frame.window]
        start, stop = max(place - reach, 0), min(place + reach, raw.frame.length)
        aligned = np.full_like(one, np.nan)
        low, high = max(shift, 0), raw.frame.length + min(shift, 0)
        aligned[:, low:high] = other[:, low - shift : high - shift]
        return is_same_signal(one[:, start:stop], aligned[:, start:stop], raw.sfreq)


@dataclass(frozen=True, eq=False)
class Excerpt:
    """A few seconds of a recording, by which a copy of the same length is known."""

    stretches: np.ndarray
    """``(stretch, probed channel, time)``. Missing samples are zero."""
    sfreq: float
    fingerprints: tuple[int, ...]
    """Of the middle of each stretch, if that is long enough."""

    @classmethod
    def of(cls, signal: Signal, sfreq: float) -> Self:
        """Take three stretches of ``signal`` (channel, time)."""
        length = min(max(round(_EXCERPT_SECONDS * sfreq), _KEYS * _KEY_BITS), signal.shape[1])
        starts = np.unique((signal.shape[1] - length) * np.arange(1, 4) // 4)
        rows = probed_channels(len(signal))
        stretches = np.stack([signal[rows, start : start + length] for start in starts])
        stretches = np.nan_to_num(stretches, posinf=0, neginf=0)
        if length // 2 < fingerprints.SHORTEST_SPAN:
            return cls(stretches, sfreq, ())
        middles = np.tile(np.arange(length) == length // 2, (len(starts), 1))
        signs = signs_at(stretches, middles, sfreq, length // 2)
        return cls(stretches, sfreq, tuple(int.from_bytes(np.packbits(own)) for own in signs))

    def is_copy_of(self, other: Self) -> bool:
        """Say whether two recordings of the same shape hold the same signal."""
        return self.stretches.shape == other.stretches.shape and any(
            (self.fingerprints[number] ^ theirs).bit_count()
            <= _DIFFERING_SHARE * 2 * theirs.bit_count()  # About half of the bits are set.
            and is_same_signal(self.stretches[number], other.stretches[number], self.sfreq)
            for number, theirs in enumerate(other.fingerprints)
        )


def _fingerprint_all(raw: Trials) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fingerprint about four peaks and the middle of each trial.

    Return each fingerprint's trial, its sample, and its bits as ``(key,)`` integers.
    """
    length, wanted_bits = raw.frame.length, _KEYS * _KEY_BITS
    # A short span fits into whatever two shifted windows share, but few channels need a long one.
    span = min(round(fingerprints.SPAN_SECONDS * raw.sfreq), length // 4)
    span = min(max(span, wanted_bits // len(probed_channels(len(raw.channels))) + 5), length // 2)
    if span < fingerprints.SHORTEST_SPAN:
        return np.empty(0, int), np.empty(0, int), np.empty((0, 1), np.uint32)
    reach = min(length // 8, round(_LONGEST_REACH_SECONDS * raw.sfreq))

    def of_block(rows: np.ndarray, windows: np.ndarray) -> tuple[np.ndarray, ...]:
        places = find_peaks(windows, raw.sfreq, span, reach)
        places[:, length // 2] = True
        signs = signs_at(windows, places, raw.sfreq, span)
        bits = signs.transpose(0, 3, 2, 1).reshape(len(signs), -1)[:, :wanted_bits]
        is_live = bits.any(axis=1)
        trials, samples = np.nonzero(places)
        return rows[trials[is_live]], samples[is_live], _keys(bits[is_live])

    blocks = map_windows(of_block, raw, np.arange(len(raw)))
    rows, samples, keys = map(np.concatenate, zip(*blocks, strict=True))
    return rows, samples, keys


def _keys(bits: np.ndarray) -> np.ndarray:
    """Pack ``(place, bit)`` into ``(place, key)``. A last key that is not full overlaps others."""
    width = min(bits.shape[1], _KEY_BITS)
    starts = np.minimum(np.arange(0, bits.shape[1], width), bits.shape[1] - width)
    values = np.uint32(1) << np.arange(width, dtype=np.uint32)
    return np.stack([bits[:, start : start + width] @ values for start in starts], axis=1)


def _neighbours(keys: np.ndarray, number: int) -> np.ndarray:
    """Find the like fingerprints that sorting by one key puts side by side.

    Return ``(3, pair)``: their positions, and the number of bits in which they differ.
    """
    order = np.lexsort(np.roll(keys, -number - 1, axis=1).T)
    equal = np.flatnonzero(np.diff(keys[order, number]) == 0)
    pairs = np.stack([order[equal], order[equal + 1]])
    differing = np.unpackbits((keys[pairs[0]] ^ keys[pairs[1]]).view(np.uint8), axis=1).sum(axis=1)
    return np.vstack([pairs, differing.astype(int)])[
        :, differing <= _DIFFERING_SHARE * _KEY_BITS * keys.shape[1]
    ]


def is_same_signal(first: np.ndarray, second: np.ndarray, sfreq: float) -> bool:
    """Say whether two stretches are one recorded signal, up to gain, offset and rounding.

    Args:
        first: ``(channel, time)``, with no missing sample.
        second: The same shape. It is NaN at an end where it is not known.
        sfreq: The sampling rate in Hz.
    """
    n_shared = int(np.isfinite(second[0]).sum())
    step = max(1, min(round(sfreq / _PREDICTED_HZ), n_shared // (2 * _ORDER)))
    order = min(_ORDER, first.shape[1] // step // 4, n_shared // step // 2)
    remainders = [
        pair for rows in zip(first, second, strict=True) if (pair := _noise(*rows, step, order))
    ]
    if not remainders:
        return False
    one, other = np.hstack(remainders)
    correlation = one @ other / np.sqrt((one @ one) * (other @ other))
    # Coarsely rounded samples may agree in full by luck, so none counts for more than two bits.
    luck = max(abs(1 - correlation**2) ** (len(one) / step / 2), 4.0 ** -len(one))
    return bool(correlation > _SAME and luck < _LUCK)


def _noise(first: np.ndarray, second: np.ndarray, step: int, order: int) -> list[np.ndarray]:
    """Return what the past does not predict in two versions of a channel, where both are known.

    Return nothing if either is regular: flat, a few steps or pulses, sinusoids, or periodic.
    """
    if order < 1:
        return []
    changes = np.stack([row[step:] - row[:-step] for row in (first, second)], dtype=float)
    lagged = np.lib.stride_tricks.sliding_window_view(changes, order * step + 1, -1)[..., ::step]
    weights = np.linalg.lstsq(lagged[0, :, :-1], lagged[0, :, -1], rcond=None)[0]
    remainders = lagged[..., -1] - lagged[..., :-1] @ weights
    is_shared, found = np.isfinite(remainders[1]), []
    for samples, change, remainder in zip((first, second), changes, remainders, strict=True):
        shared, levels = remainder[is_shared], np.unique(samples[np.isfinite(samples)])
        typical = np.median(np.abs(shared))
        floor = max(
            _OF_RESOLUTION * np.diff(levels).min(initial=np.inf),
            _OF_ITSELF * np.sqrt(np.nanmean(remainder**2)),
            _OF_SIGNAL * np.sqrt(np.nanmean(change**2)),
        )
        if typical <= floor:
            return []
        found.append(np.clip(shared / typical, -3, 3))  # A common spike must not outweigh the rest.
    return [] if _is_periodic(remainders[0]) else found


def _is_periodic(noise: np.ndarray) -> bool:
    """Say whether ``(time,)`` repeats itself, at a lag of an eighth to three quarters of it."""
    signs, count = np.sign(noise), len(noise)
    lags = np.arange(max(count // 8, 1), 3 * count // 4)
    agreement = correlate(signs, signs)[count - 1 + lags] / (count - lags)
    return bool(agreement.max(initial=0) > _SAME)

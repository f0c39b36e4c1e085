"""How alike two recordings are, in the way in which one person's recordings are alike.

A recording is described by the logarithms of its trace-normalised covariances in three bands.
They depend on the head and on how the cap sits, and little on the task.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eegdl.analysis.spectra import band_components
from eegdl.data.recording import Recording
from eegdl.signal.blocks import side_by_side
from eegdl.signal.pieces import select_rows, take_windows

BANDS = ((4.0, 8.0), (8.0, 13.0), (13.0, 30.0))
FEWEST_SECONDS = 30.0
"""A recording with less usable signal is left out."""

_MOST_SECONDS = 120.0
_PIECE_SECONDS, _SHORTEST_PIECE = 2.0, 0.5
_MOST_CHANNELS = 64
_RIDGE = 1e-4
"""Of the mean power. It lets a flat channel or a common average have a logarithm."""


class Likeness(NamedTuple):
    """Distances between recordings, as multiples of the median one between a recording's halves."""

    numbers: np.ndarray
    """``(recording,)``: the positions of those that are long enough."""
    ratios: np.ndarray
    """``(recording, recording)``."""
    lasting: np.ndarray
    """The same without the part that is sampling noise, which short recordings have more of."""
    coupling: float
    """The median distance from independent channels. Noise that no head gave has none."""
    seconds: float
    """The median length of signal that was used."""
    n_channels: int
    """The median number of channels that are not flat."""


class _Description(NamedTuple):
    logarithms: np.ndarray
    """``(feature,)``, scaled so that distances are those between the matrices."""
    between_halves: float
    coupling: float
    seconds: float
    n_channels: int


def likeness(recordings: Sequence[Recording]) -> Likeness | None:
    """Compare unfiltered recordings of the same channels; None if fewer than two are of use."""
    described = list(side_by_side(_describe, recordings))
    numbers = np.flatnonzero([item is not None for item in described])
    if len(numbers) < 2:
        return None
    logarithms, halves, coupling, seconds, n_channels = map(
        np.array, zip(*filter(None, described), strict=True)
    )
    unit = np.median(halves)
    if not unit:
        return None
    logarithms -= logarithms.mean(axis=0)
    products = logarithms @ logarithms.T
    squares = np.diag(products)[:, None] + np.diag(products) - 2 * products
    # A whole recording has a quarter of the noise that the difference of its halves has.
    noise = (halves[:, None] ** 2 + halves**2) / 4
    ratios, lasting = (np.sqrt(np.maximum(own, 0)) / unit for own in (squares, squares - noise))
    typical = np.median(coupling) / unit, np.median(seconds), int(np.median(n_channels))
    return Likeness(numbers, ratios, lasting, *typical)


def _describe(recording: Recording) -> _Description | None:
    pieces = _pieces(recording)
    seconds = len(pieces) * pieces.shape[-1] / recording.sfreq
    if seconds < FEWEST_SECONDS:
        return None
    halves = []
    for components in band_components(pieces, recording.sfreq, BANDS):
        # Every piece weighs the same, so that a burst of artefact does not describe a person.
        components /= np.linalg.norm(components, axis=(1, 2), keepdims=True) + 1e-20
        parts = (np.concatenate(half, axis=1) for half in np.array_split(components, 2))
        halves.append([part @ part.T for part in parts])
    first, second = np.array(halves).swapaxes(0, 1)
    one, other, whole = _logarithm(np.stack([first, second, first + second]))
    rows, columns = np.triu_indices(pieces.shape[1])
    features = whole[:, rows, columns] * np.where(rows == columns, 1, np.sqrt(2))
    return _Description(
        features.ravel().astype(np.float32),
        float(np.linalg.norm(one - other)),
        float(np.linalg.norm(features[:, rows != columns])),
        seconds,
        int(np.ptp(pieces, axis=-1).any(axis=0).sum()),
    )


def _pieces(recording: Recording) -> np.ndarray:
    """Return ``(piece, channel, time)``, evenly spread over a recording. None is flat or broken."""
    segments, sfreq, count = recording.segments(), recording.sfreq, len(recording.channels)
    length = min(round(_PIECE_SECONDS * sfreq), np.diff(segments).max(initial=0))
    if length < _SHORTEST_PIECE * sfreq:
        return np.empty((0, count, 0))
    starts = np.concatenate([np.arange(a, b - length + 1, length) for a, b in segments])
    starts = starts[_spread(len(starts), round(_MOST_SECONDS * sfreq / length))]
    signal = select_rows(recording.signal, _spread(count, _MOST_CHANNELS).tolist())
    pieces = take_windows(signal, np.column_stack([starts, starts, starts + length]), length)
    return pieces[(pieces[..., 1:] != pieces[..., :1]).any(axis=(1, 2))]


def _spread(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _logarithm(covariances: np.ndarray) -> np.ndarray:
    """Return the matrix logarithms of ``(..., channel, channel)``, scaled to a mean power of 1."""
    size = covariances.shape[-1]
    power = np.trace(covariances, axis1=-2, axis2=-1)[..., None, None] / size
    values, vectors = np.linalg.eigh(covariances / (power + 1e-20))
    return (vectors * np.log(np.maximum(values, 0) + _RIDGE)[..., None, :]) @ vectors.swapaxes(
        -1, -2
    )

"""Filling in missing and bad electrodes from the others, by MNE's spherical splines."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from eegdl.errors import EegdlError, listed
from eegdl.signal.channels import channel_key, match_channels, normalize_name, site_names
from eegdl.signal.positions import template

INTERPOLATED = "interpolated from"
"""The words by which a note on made-up channels is known."""

_LARGEST_SHARE = 1 / 3
"""Of the wanted channels. With more, a model would mostly see the splines' guess."""
_FEWEST_SOURCES = 4
"""Fewer electrodes lie in one plane, and say nothing of the scalp outside it."""
_FURTHEST_CM = 8.0
"""From the nearest good electrode. Neighbours in the 10-20 system are up to about 7.5 cm apart."""


@dataclass(frozen=True, eq=False)
class Filling:
    """How to get some wanted channels from a cap.

    Attributes:
        wanted: The channels that result.
        rows: The positions of the cap's channels that are read. Those that are wanted come first.
        filled: The positions among ``wanted`` of those that are made up.
        weights: ``(filled channel, row)``.
    """

    wanted: tuple[str, ...]
    rows: list[int]
    filled: list[int]
    weights: np.ndarray

    @property
    def matrix(self) -> np.ndarray:
        """``(wanted channel, row)``: the whole step as one matrix."""
        return self.apply(np.eye(len(self.rows)))

    @property
    def note(self) -> str:
        """A sentence on how much is made up."""
        names = [self.wanted[position] for position in self.filled]
        return (
            f"{len(names)} of {len(self.wanted)} channels ({listed(names, 8)}) are missing or bad, "
            f"and are {INTERPOLATED} {np.count_nonzero(self.weights.any(axis=0))} others."
        )

    def apply(self, signal: np.ndarray) -> np.ndarray:
        """Turn ``(..., row, time)`` into ``(..., wanted channel, time)``."""
        if not self.filled:
            return signal
        kept = np.delete(np.arange(len(self.wanted)), self.filled)
        shape = *signal.shape[:-2], len(self.wanted), signal.shape[-1]
        result = np.empty(shape, np.result_type(signal.dtype, np.float32))
        result[..., kept, :] = signal[..., : len(kept), :]
        sources = self.weights.any(axis=0)
        result[..., self.filled, :] = self.weights[:, sources] @ signal[..., sources, :]
        return result


def plan_filling(
    wanted: Sequence[str],
    available: Sequence[str],
    origin: object,
    remedy: str,
    *,
    interpolate: bool,
    bad: Collection[str] = (),
    resembling: Collection[str] | None = None,
) -> Filling:
    """Find the wanted channels on a cap, and work out those that it lacks, or refuse to.

    Args:
        wanted: Channel names in any spelling.
        available: The cap's channels.
        origin: What messages call the recording or stream.
        remedy: The sentence that ends the error about a missing channel.
        interpolate: Whether any channel may be made up.
        bad: Those of ``available`` that are to be replaced, and not to be read.
        resembling: The ``lookalikes`` of the cap, if they are known.
    """
    wanted = tuple(wanted)
    good = {channel_key(name) for name in available if name not in bad}
    filled = [i for i, name in enumerate(wanted) if channel_key(name) not in good]
    if not (interpolate and filled):
        if 0 < len(filled) <= _LARGEST_SHARE * len(wanted):
            remedy += " Or data.interpolate=true fills them in."
        return Filling(wanted, match_channels(wanted, available, origin, remedy), [], np.empty(0))
    kept = [name for position, name in enumerate(wanted) if position not in filled]
    rows = match_channels(kept, available, origin, remedy)
    sites = [normalize_name(name) for name in site_names(available, resembling)]
    sources = [
        row
        for row, site in enumerate(sites)
        if site in _places() and sites.count(site) == 1 and available[row] not in bad
    ]
    targets = tuple(normalize_name(site_names(wanted)[position]) for position in filled)
    from_sites = tuple(sites[row] for row in sources)
    if obstacle := _obstacle(targets, from_sites, len(wanted)):
        raise EegdlError(
            f"{origin} has no good channel {listed(wanted[i] for i in filled)}, and "
            f"data.interpolate cannot make that up: {obstacle}. {remedy}"
        )
    rows += [row for row in sources if row not in rows]
    weights = np.zeros((len(filled), len(rows)))
    weights[:, [rows.index(row) for row in sources]] = _splines(targets, from_sites)
    return Filling(wanted, rows, filled, weights)


def _obstacle(targets: Sequence[str], sources: Sequence[str], n_wanted: int) -> str | None:
    """Say why interpolating would make up too much, if it would."""
    if len(targets) > _LARGEST_SHARE * n_wanted:
        return f"it is {len(targets)} of {n_wanted} channels, which is over a third"
    if unknown := [name for name in targets if name not in _places()]:
        return f"{listed(unknown)} is no 10-05 site, so its place is unknown"
    if len(sources) < _FEWEST_SOURCES:
        return f"under {_FEWEST_SOURCES} good electrodes have a known place"
    places = np.array([_places()[name] for name in sources])
    for name in targets:
        distance = 100 * np.linalg.norm(places - _places()[name], axis=1).min()
        if distance > _FURTHEST_CM:
            return f"the nearest good electrode is {distance:.1f} cm from {name}"
    return None


@cache
def _places() -> dict[str, np.ndarray]:
    return dict(template().get_positions()["ch_pos"])


@cache
def head_centre() -> np.ndarray:
    """Return the centre of MNE's sphere through all 10-05 sites. A small cap would misplace it."""
    import mne  # Slow to import.

    info = mne.create_info(template().ch_names, 1.0, "eeg").set_montage(template())
    return np.asarray(mne.bem.fit_sphere_to_headshape(info, units="m", verbose="error")[1])


@lru_cache(maxsize=256)
def _splines(targets: tuple[str, ...], sources: tuple[str, ...]) -> np.ndarray:
    """Return ``(target, source)``, which is what MNE makes of a unit impulse at each source."""
    import mne

    info = mne.create_info([*sources, *targets], 1.0, "eeg").set_montage(template())
    info["bads"] = list(targets)
    impulses = mne.io.RawArray(np.eye(len(info.ch_names), len(sources)), info, verbose="error")
    impulses.interpolate_bads(origin=head_centre(), verbose="error")
    return np.asarray(impulses.get_data()[len(sources) :])

"""Fixed sites on the scalp, at which one set of weights meets the electrodes of any cap."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from eegdl.errors import EegdlError, listed
from eegdl.signal.channels import derivation, normalize_name
from eegdl.signal.positions import mesh_cells, template

SITES = tuple(name for name in mesh_cells("mesh10x11") if not name.startswith(("Fp", "AF")))
"""The 10-10 electrodes of a 64-channel cap, without the two rows above the eyes."""

_HAND_AREAS = ("C3", "C4")
# In centimetres. Neighbours of the 10-10 system lie about 3.5 apart.
_SITE_REACH = 3.0
_HAND_REACH = 4.5
_FEWEST_ELECTRODES = 2


@cache
def _places() -> dict[str, np.ndarray]:
    return {name: 100 * place for name, place in template().get_positions()["ch_pos"].items()}


def distances(channels: Sequence[str], sites: Sequence[str] = SITES) -> np.ndarray:
    """Return ``(channel, site)`` in centimetres; infinite for a channel of unknown place.

    A derivation such as ``C3-M2`` lies at its first electrode.
    """
    places, result = _places(), np.full((len(channels), len(sites)), np.inf)
    targets = np.array([places[site] for site in sites])
    for row, channel in zip(result, channels, strict=True):
        name = (derivation(channel) or [normalize_name(channel)])[0]
        if name in places:
            row[:] = np.linalg.norm(targets - places[name], axis=1)
    return result


def site_weights(channels: Sequence[str], width: float) -> np.ndarray:
    """Return ``(channel, site)``: a Gaussian of ``width`` centimetres around each electrode.

    Electrodes that overlap share their weight, so that a dense cap counts no more than a sparse
    one. An electrode that lies far from every site has none.
    """
    apart = distances(channels)
    weights = np.exp(-((apart / width) ** 2) / 2) * (apart.min(axis=1) <= _SITE_REACH)[:, None]
    weights /= np.maximum(np.linalg.norm(weights, axis=1, keepdims=True), 1e-12)
    return weights / np.sqrt(np.maximum((weights @ weights.T).sum(axis=1, keepdims=True), 1))


def electrodes_at_sites(channels: Sequence[str]) -> tuple[str, ...]:
    """Return the channels that are the nearest to some site, which thins out a dense cap."""
    apart = distances(channels)
    nearest = apart.argmin(axis=0)[apart.min(axis=0) <= _SITE_REACH] if channels else ()
    return tuple(channels[row] for row in sorted(set(nearest)))


def hand_areas_covered(channels: Sequence[str]) -> int:
    """Count the hemispheres over whose hand area a cap has an electrode."""
    return int((distances(channels, _HAND_AREAS) <= _HAND_REACH).any(axis=0).sum())


def require_motor_cap(channels: Sequence[str], origin: object) -> None:
    """Refuse a cap that cannot show the motor rhythms. ``origin`` is what the error calls it."""
    if not np.isfinite(distances(channels)).any():
        raise EegdlError(
            f"{origin} has no electrode with a 10-05 name ({listed(channels) or 'none'}), and the "
            "model takes electrodes by their position. Say where they lie, such as "
            "data.channel_names=C3,Cz,C4."
        )
    if not hand_areas_covered(channels) or len(electrodes_at_sites(channels)) < _FEWEST_ELECTRODES:
        raise EegdlError(
            f"{origin} has too little near the motor cortex: {listed(channels, 20)}. The model "
            "needs two electrodes or more, with one at or beside C3 or C4."
        )

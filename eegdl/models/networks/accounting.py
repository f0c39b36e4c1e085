"""Matching stored weights to a network, and saying what became of each."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, TypedDict

from torch import Tensor, nn

from eegdl.errors import EegdlError, listed
from eegdl.models.networks.outputs import layer_of
from eegdl.text.wording import counted

_NAMED_LAYERS = 6


class WeightAccount(TypedDict):
    """What became of the weights with which a network was to start."""

    loaded: list[str]
    """The network's weights that have their stored values."""
    fresh: list[str]
    """Its other weights, which start as in an untrained network."""
    unused: list[str]
    """The stored weights that the network did not take."""


@dataclass(frozen=True)
class Match:
    """Stored weights under a network's own names, and the account of them."""

    weights: dict[str, Any]
    """For ``load_state_dict(weights, strict=False)``."""
    account: WeightAccount


def match_weights(
    network: nn.Module,
    stored: Mapping[str, Any],
    origin: str,
    outputs: Collection[str] = (),
    withheld: Collection[str] = (),
) -> Match:
    """Pair stored weights with a network's by name, and refuse them if they are another's.

    The names may have a prefix on one side, such as ``module.`` or ``encoder.``. A layer with a
    weight of another shape starts afresh.

    Args:
        network: The network that is to take the weights. It is not changed.
        stored: A state dict.
        origin: The setting that names the weights, for messages.
        outputs: Output layers, which start afresh in any case.
        withheld: Further weights of the network that must not take their stored values.
    """
    own = network.state_dict()
    body = [key for key in own if layer_of(key) not in outputs]
    sources = _sources(body, stored, origin)
    misfits = [key for key, source in sources.items() if _shape(own[key]) != _shape(stored[source])]
    left_out = {*misfits, *withheld}
    layers = set(map(layer_of, left_out)) & _leaves(network)
    taken = {k: s for k, s in sources.items() if k not in left_out and layer_of(k) not in layers}
    used = set(taken.values())
    account: WeightAccount = {
        "loaded": list(taken),
        "fresh": [key for key in own if key not in taken],
        "unused": [key for key in stored if key not in used],
    }
    learnt = dict(network.named_parameters(remove_duplicate=False))
    loaded = sum(learnt[key].numel() for key in taken if key in learnt)
    fresh = sum(learnt[key].numel() for key in body if key in learnt and key not in taken)
    buffers = {source for key, source in sources.items() if key not in learnt}
    spare = [
        key for key in account["unused"] if key not in buffers and layer_of(key) not in outputs
    ]
    # An encoder may fill a small part of a network, and a network may take a small part of a file.
    if not loaded or loaded < min(fresh, sum(_size(stored[key]) for key in spare)):
        raise _refusal(origin, [key for key in sources if key in left_out], account)
    return Match({key: stored[source] for key, source in taken.items()}, account)


def _shape(value: Any) -> tuple[int, ...] | None:
    return tuple(value.shape) if isinstance(value, Tensor) else None


def _size(value: Any) -> int:
    return value.numel() if isinstance(value, Tensor) else 0


def _leaves(network: nn.Module) -> set[str]:
    """Name the layers that have no layers inside them."""
    return {
        name
        for name, layer in network.named_modules()
        if dict(layer.named_children()).keys() <= {"parametrizations"}
    }


def _sources(own: list[str], stored: Mapping[str, Any], origin: str) -> dict[str, str]:
    """Return the stored name of each weight that has one, under the prefix that pairs the most."""
    direct = {key: key for key in own if key in stored}
    options = {f"{p}*": {k: p + k for k in own if p + k in stored} for p in _prefixes(stored)}
    for prefix in _prefixes(own):
        rests = {key: key.removeprefix(prefix) for key in own if key.startswith(prefix)}
        options[f"the network's {prefix}*"] = {k: r for k, r in rests.items() if r in stored}
    most = max(map(len, options.values()), default=0)
    if most <= len(direct):
        return direct
    best = [name for name, pairs in options.items() if len(pairs) == most]
    if len(best) > 1:
        raise EegdlError(
            f"The weights of {origin} could be read in several ways: as {listed(best)}. "
            "Save those that you mean under the network's own names."
        )
    return options[best[0]]


def _prefixes(names: Collection[str]) -> list[str]:
    """Return the beginnings of names after which a layer's name is still left."""
    parts = (name.split(".") for name in names)
    return sorted({".".join(p[:end]) + "." for p in parts for end in range(1, len(p) - 1)})


def _refusal(origin: str, misfits: list[str], account: WeightAccount) -> EegdlError:
    if misfits:
        return EegdlError(
            f"The weights {listed(misfits, 4)} of {origin} do not fit this network, and too few "
            "are left. Give it the channels, window length and model.* options that it was "
            "trained with."
        )
    return EegdlError(
        f"Only {len(account['loaded'])} of the network's weights are in {origin}. It has "
        f"{listed(account['unused'], 4) or 'none'}, and the network needs "
        f"{listed(account['fresh'], 4)}. Name weights that were saved from this class."
    )


def describe_account(account: WeightAccount, origin: str) -> str:
    """Return a note that counts the loaded weights, and names the layers of the others."""
    total = len(account["loaded"]) + len(account["fresh"])
    return (
        f"{origin} gave {len(account['loaded'])} of the network's {counted(total, 'tensor')}. "
        f"Starting afresh: {_layers(account['fresh'])}. Unused: {_layers(account['unused'])}."
    )


def _layers(weights: list[str]) -> str:
    names = dict.fromkeys(layer_of(key) or key for key in weights)
    return listed(names, _NAMED_LAYERS) or "none"


def match_exactly(network: nn.Module, stored: Mapping[str, Any]) -> Match:
    """Pair the stored weights of the same model with a network's, where name and shape agree."""
    own = network.state_dict()
    loaded = {k: stored[k] for k in own if k in stored and _shape(stored[k]) == _shape(own[k])}
    fresh, unused = ([key for key in side if key not in loaded] for side in (own, stored))
    return Match(loaded, {"loaded": list(loaded), "fresh": fresh, "unused": unused})

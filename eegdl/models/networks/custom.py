"""Networks from outside eegdl: a user's own, or braindecode's."""

import copy
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from eegdl.errors import EegdlError
from eegdl.models.factories import construct
from eegdl.models.spec import Facts
from eegdl.own.names import described, parameters_of, run_as_own
from eegdl.schema.run import ESTIMATOR


def build_custom(
    name: str, facts: Facts, options: Mapping[str, Any], saved: Mapping[str, Any] | None = None
) -> nn.Module:
    """Construct the network ``name``, and check it on a batch of noise.

    The arguments are those of ``construct``. Weights that were there before are copied, so that
    no fold trains another's, nor the caller's.
    """
    with torch.random.fork_rng(devices=[]):
        other = _network(name, facts, options, saved)
    network = _network(name, facts, options, saved)
    if _state_addresses(network) & _state_addresses(other):
        network = _copied(name, network)
    with run_as_own(name):
        _check_output(name, network, facts)
    return network


def reuses_weights(
    name: str, facts: Facts, options: Mapping[str, Any], saved: Mapping[str, Any] | None = None
) -> bool:
    """Say whether two networks that ``name`` makes have anything trainable in common."""
    with torch.random.fork_rng(devices=[]):
        first, second = (_network(name, facts, options, saved) for _ in range(2))
    return bool(_state_addresses(first) & _state_addresses(second))


def _network(
    name: str, facts: Facts, options: Mapping[str, Any], saved: Mapping[str, Any] | None
) -> nn.Module:
    network = construct(name, facts, options, saved)
    if not isinstance(network, nn.Module):
        raise EegdlError(
            f"{name} gives a {type(network).__name__}. A model must give a torch.nn.Module, or a "
            f"scikit-learn estimator; of the latter, say so as model.name={ESTIMATOR}{name}."
        )
    return network


def _state_addresses(network: nn.Module) -> set[int]:
    """Return the addresses of what training changes: weights and running statistics."""
    norms = [layer for layer in network.modules() if getattr(layer, "track_running_stats", False)]
    return {id(layer) for layer in norms} | {
        id(weight) if nn.parameter.is_lazy(weight) else weight.data_ptr() or id(weight)
        for weight in network.parameters()
    }


def _copied(name: str, network: nn.Module) -> nn.Module:
    try:
        return copy.deepcopy(network)
    except Exception as error:
        raise EegdlError(
            f"{name} gives the same weights each time, and they cannot be copied for each fold "
            f"({described(error)}). Give the class, or a function that builds a new network."
        ) from error


def noise_batch(network: nn.Module, facts: Facts) -> Tensor:
    """Return seeded noise in the shape of the network's input."""
    batch = facts["n_classes"] + 1  # Unlike the class count, so that swapped axes show.
    mesh = facts["mesh"] if "mesh" in parameters_of(type(network)) else None
    shape = (batch, *(mesh or [facts["n_channels"]]), facts["n_times"])
    return torch.randn(shape, generator=torch.Generator().manual_seed(0))


def _check_output(name: str, network: nn.Module, facts: Facts) -> None:
    """Pass one batch through the network, which also gives lazy layers their sizes."""
    x = noise_batch(network, facts)
    shape, expected = tuple(x.shape), (len(x), facts["n_classes"])
    modes = {module: module.training for module in network.modules()}
    try:
        with torch.no_grad():
            output = network.eval()(x)
    except Exception as error:
        axes = "row, column" if x.ndim == 4 else "channel"
        raise EegdlError(
            f"{name} failed on an input of shape {shape}: {described(error)}. "
            f"Its forward method must take one tensor (batch, {axes}, time)."
        ) from error
    for module, training in modes.items():
        module.training = training
    found = tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__
    if found != expected and (found, facts["n_classes"]) != ((len(x),), 1):
        raise EegdlError(
            f"{name} returns {found} for an input of shape {shape}. "
            f"It must return logits of shape (batch, class), here {expected}."
        )

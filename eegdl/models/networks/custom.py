"""Networks from outside eegdl: a user's own, or braindecode's."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from eegdl.errors import EegdlError
from eegdl.models.factories import construct
from eegdl.models.networks.outputs import evaluating
from eegdl.models.spec import Facts
from eegdl.own.names import described, parameters_of, run_as_own
from eegdl.schema.base import is_regression
from eegdl.schema.run import ESTIMATOR

_FILLING = 0.1  # The standard deviation of a small layer's usual first weights.


def build_custom(
    name: str, facts: Facts, options: Mapping[str, Any], saved: Mapping[str, Any] | None = None
) -> nn.Module:
    """Construct the network ``name``, and run it on noise, which gives lazy layers their sizes.

    Weights that were there before are copied, so that no fold trains another's, nor the caller's.

    Args:
        name: The model's import path, or the name of an object.
        facts: The data that it is built for.
        options: The user's ``model.*`` keys.
        saved: The arguments that came with pretrained weights. The other two overrule them.
    """
    with torch.random.fork_rng(devices=[]):
        other = _network(name, facts, options, saved)
    network = _network(name, facts, options, saved)
    if _state_addresses(network) & _state_addresses(other):
        network = _copied(name, network)
    with run_as_own(name), torch.no_grad(), evaluating(network):
        checked_output(name, network, noise_batch(network, facts), facts)
    return network


def reuses_weights(
    name: str, facts: Facts, options: Mapping[str, Any], saved: Mapping[str, Any] | None = None
) -> bool:
    """Say whether two networks that ``name`` makes have anything trainable in common.

    Args:
        name: The model's import path, or the name of an object.
        facts: The data that it is built for.
        options: The user's ``model.*`` keys.
        saved: The arguments that came with pretrained weights. The other two overrule them.
    """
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


def noise_batch(network: nn.Module, facts: Facts, size: int | None = None) -> Tensor:
    """Return seeded noise in the shape of a network's input.

    Args:
        network: A network, which gets the electrodes as a mesh if its class asks for one.
        facts: The data that it was built for.
        size: The number of trials. By default it is not that of the classes, so that swapped axes
            show in the output.
    """
    mesh = facts["mesh"] if "mesh" in parameters_of(type(network)) else None
    shape = (size or facts["n_classes"] + 1, *(mesh or [facts["n_channels"]]), facts["n_times"])
    return torch.randn(shape, generator=torch.Generator().manual_seed(0))


@contextmanager
def with_zeros_filled(network: nn.Module) -> Iterator[None]:
    """Put noise into weights that start at zero meanwhile, as they hide the layers before them."""
    weights = (item for item in network.parameters() if not nn.parameter.is_lazy(item))
    zeros = [item for item in weights if item.is_floating_point() and not item.any()]
    generator = torch.Generator().manual_seed(0)
    for weight in zeros:
        weight.data.copy_(_FILLING * torch.randn(weight.shape, generator=generator))
    try:
        yield
    finally:
        for weight in zeros:
            weight.data.zero_()


def checked_output(name: str, network: nn.Module, x: Tensor, facts: Facts) -> Tensor:
    """Return a network's outputs ``(batch, class)``, or explain why it gives none.

    Args:
        name: The model's name, for messages.
        network: It runs in its present mode.
        x: A batch.
        facts: The data that the network was built for.
    """
    shape, expected = tuple(x.shape), (len(x), facts["n_classes"])
    mode = " in training" * network.training
    try:
        output = network(x.clone())
    except Exception as error:
        axes = "row, column" if x.ndim == 4 else "channel"
        raise EegdlError(
            f"{name} failed on an input of shape {shape}{mode}: {described(error)}. Its forward "
            f"method must take one tensor (batch, {axes}, time), with any batch size."
        ) from error
    found = tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__
    numbers = [(len(x),), ()] if len(x) == 1 else [(len(x),)]
    if found != expected and not (is_regression(facts["classes"]) and found in numbers):
        remedy = " If it calls squeeze(), name the axis, as in squeeze(-1)." * (len(x) == 1)
        raise EegdlError(
            f"{name} returns {found} for an input of shape {shape}{mode}. "
            f"It must return logits of shape (batch, class), here {expected}.{remedy}"
        )
    return output if found == expected else output.reshape(expected)

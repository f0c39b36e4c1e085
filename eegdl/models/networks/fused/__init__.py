"""Quicker CPU kernels for the built-in networks, and the one switch that turns them on."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from torch import Tensor, nn

from eegdl.models.networks.base import LayeredNetwork
from eegdl.models.networks.fused.forwards import FUSED_FORWARDS
from eegdl.models.networks.fused.operators import needs_standard_operators

_HOOKS = ("_forward_hooks", "_forward_pre_hooks", "_backward_hooks", "_backward_pre_hooks")


@contextmanager
def fused_kernels(network: nn.Module) -> Iterator[None]:
    """Let the built-in networks in ``network`` compute with the fused kernels meanwhile.

    Outputs, gradients and batch-norm statistics are those of the plain layers, and dropout draws
    other masks. The layers themselves are not called, so hooks that are added meanwhile do not
    fire, and double backward and ``torch.func`` fail. A network that already has hooks or a
    replaced layer stays plain, as does any input but float32 or float64 on the CPU.
    """
    chosen = [part for part in network.modules() if _can_be_fused(part)]
    for part in chosen:
        vars(part)["forward"] = _FusedForward(part)
    try:
        yield
    finally:
        for part in chosen:
            vars(part).pop("forward", None)


def _can_be_fused(network: nn.Module) -> bool:
    if type(network) not in FUSED_FORWARDS or not isinstance(network, LayeredNetwork):
        return False
    layers = list(network.modules())
    has_global_hooks = any(getattr(nn.modules.module, f"_global{kind}") for kind in _HOOKS)
    is_watched = has_global_hooks or any(map(_is_watched, layers))
    return not is_watched and layers[1:] == network.original_layers


def _is_watched(layer: nn.Module) -> bool:
    attributes = vars(layer)
    return "forward" in attributes or any(map(attributes.get, _HOOKS))


class _FusedForward:
    """Stands in for one network's ``forward``. A copy of the network gets the plain one."""

    def __init__(self, network: nn.Module) -> None:
        self._network = network

    def __call__(self, x: Tensor) -> Tensor:
        kind = type(self._network)
        forward = kind.forward if needs_standard_operators(x) else FUSED_FORWARDS[kind]
        return forward(self._network, x)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (type(self._network).forward, self._network)

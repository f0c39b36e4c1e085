"""Translating between the built-in networks' layers and the names of their weights in files.

``model.pt`` and ``checkpoint.pt`` keep the names, shapes and order of the first release.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from torch import Tensor, nn

OptimizerState = dict[int, dict[str, Any]]
"""An optimizer's state of each parameter, by its position among the trainable ones."""


class LayeredNetwork(nn.Module):
    """A network of named layers. ``load_state_dict`` also takes the names that files use.

    Attributes:
        original_layers: All layers as the constructor left them, by which a replaced one shows.
    """

    def _finish(self, stored: Mapping[str, str], axes: Mapping[str, int] | None = None) -> None:
        """End the constructor.

        Args:
            stored: For each weight or layer of a file, in the file's order, its name here. Those
                that come last and have the same name may be left out.
            axes: For a weight's name in a file, the axis of length one that it lacks there.
        """
        self._stored_names, self._added_axes = dict(stored), dict(axes or {})
        self.original_layers = list(self.modules())[1:]

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *rest: Any, **named: Any) -> None:
        self._rename_from_stored(state_dict, prefix)
        super()._load_from_state_dict(state_dict, prefix, *rest, **named)

    def _rename_from_stored(self, weights: dict[str, Tensor], prefix: str) -> None:
        for key in list(weights):
            value = weights.pop(key)
            for stored, present in self._stored_names.items():
                if _is_within(key, prefix + stored):
                    key = prefix + present + key.removeprefix(prefix + stored)
                    axis = self._added_axes.get(stored)
                    value = value if axis is None else value.unsqueeze(axis)
                    break
            weights[key] = value

    def _renamed_to_stored(self, weights: dict[str, Tensor], prefix: str) -> dict[str, Tensor]:
        waiting = {key: value for key, value in weights.items() if key.startswith(prefix)}
        own = {}
        for stored, present in self._stored_names.items():
            for key in [key for key in waiting if _is_within(key, prefix + present)]:
                value, axis = waiting.pop(key), self._added_axes.get(stored)
                name = prefix + stored + key.removeprefix(prefix + present)
                own[name] = value if axis is None else value.squeeze(axis)
        in_order = iter((own | waiting).items())
        return dict(
            next(in_order) if item[0].startswith(prefix) else item for item in weights.items()
        )


def _is_within(key: str, name: str) -> bool:
    return key == name or key.startswith(f"{name}.")


def _layered_parts(network: nn.Module) -> Iterator[tuple[LayeredNetwork, str]]:
    for name, part in network.named_modules():
        if isinstance(part, LayeredNetwork):
            yield part, f"{name}." if name else ""


def with_stored_names(network: nn.Module, weights: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Return a state dict of any network as a file holds it."""
    renamed = dict(weights)
    for part, prefix in _layered_parts(network):
        renamed = part._renamed_to_stored(renamed, prefix)
    return renamed


def with_present_names(network: nn.Module, weights: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Return a file's state dict, in its order, under the names that ``network`` uses.

    ``load_state_dict`` does this by itself. It is for code that compares keys beforehand.
    """
    renamed = dict(weights)
    for part, prefix in _layered_parts(network):
        part._rename_from_stored(renamed, prefix)
    return renamed


def translate_optimizer(network: nn.Module, state: OptimizerState, store: bool) -> OptimizerState:
    """Fit an optimizer's state to the order and shapes of a file, or of the network's parameters.

    Args:
        network: The network that the optimizer trains.
        state: The state in the other of the two forms.
        store: Translate for a file, and not from one.
    """
    trained = {name: item for name, item in network.named_parameters() if item.requires_grad}
    stored = with_stored_names(network, trained)
    in_file = dict(zip(with_present_names(network, stored), stored.values(), strict=True))
    source, target = (list(trained), in_file) if store else (list(in_file), trained)
    return {
        list(target).index(source[position]): {
            kind: value.reshape(target[source[position]].shape)
            if getattr(value, "ndim", 0)
            else value
            for kind, value in moments.items()
        }
        for position, moments in state.items()
    }

"""What the built-in networks share beyond ``nn.Module``: they load weights under former names."""

from collections.abc import Mapping
from typing import Any

from torch import Tensor, nn


class LayeredNetwork(nn.Module):
    """A network of named layers, which also loads the state dicts of weight format 1."""

    def _finish(self, former_names: Mapping[str, str]) -> None:
        """End the constructor, given the new name of each weight or layer of format 1."""
        self._former_names = dict(former_names)
        self._built_layers = list(self.modules())[1:]

    def has_original_layers(self) -> bool:
        """Say whether no layer was replaced, added or removed since the constructor ran."""
        return self._built_layers == list(self.modules())[1:]

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *rest: Any, **named: Any) -> None:
        self._rename(state_dict, prefix)
        super()._load_from_state_dict(state_dict, prefix, *rest, **named)

    def _rename(self, weights: dict[str, Tensor], prefix: str) -> None:
        """Give this network's entries their present names and shapes, in place and in order."""
        own, entries = self.state_dict(prefix=prefix), list(weights.items())
        weights.clear()
        for key, value in entries:
            for former, present in self._former_names.items():
                if f"{key}.".startswith(f"{prefix}{former}."):
                    key = prefix + present + key.removeprefix(prefix + former)
                    # Format 1 leaves out the axes of length one that a convolution's weight has.
                    fits = key in own and value.squeeze().shape == own[key].squeeze().shape
                    value = value.reshape(own[key].shape) if fits else value
                    break
            weights[key] = value


def with_present_names(network: nn.Module, weights: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Return a stored state dict, in its order, under the names that ``network`` uses.

    ``load_state_dict`` does this by itself. It is for code that compares keys beforehand.
    """
    renamed = dict(weights)
    for name, layer in network.named_modules():
        if isinstance(layer, LayeredNetwork):
            layer._rename(renamed, f"{name}." if name else "")
    return renamed


def reordered_optimizer_state(
    network: nn.Module, weights: Mapping[str, Tensor], state: Mapping[int, dict[str, Any]]
) -> dict[int, dict[str, Any]]:
    """Fit a checkpoint's optimizer state to the order and shapes of a network's parameters.

    Args:
        network: The network that goes on training.
        weights: Its state dict in that checkpoint, which tells the order at that time.
        state: The optimizer's state of each parameter, by position among the trainable ones.
    """
    trained = {name: item for name, item in network.named_parameters() if item.requires_grad}
    then = [name for name in with_present_names(network, weights) if name in trained]
    if then == list(trained):
        return dict(state)
    return {
        list(trained).index(then[position]): {
            key: value.reshape(trained[then[position]].shape) if value.ndim else value
            for key, value in moments.items()
        }
        for position, moments in state.items()
    }

"""A network's output end: what its values mean, which layers make them, and what those take in."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from eegdl.errors import EegdlError

_SUM_TOLERANCE = 1e-4
_HALF_PRECISION_TOLERANCE = 2e-2


def are_probabilities(outputs: Tensor) -> bool:
    """Say whether each row of ``(batch, class)`` is non-negative and sums to one."""
    if outputs.ndim != 2 or outputs.shape[1] < 2:
        return False
    tolerance = _SUM_TOLERANCE if outputs.element_size() >= 4 else _HALF_PRECISION_TOLERANCE
    values = outputs.detach().float()
    return bool((values >= 0).all() & ((values.sum(1) - 1).abs() < tolerance).all())


def as_scores(outputs: Tensor, target_scale: Tensor | None) -> Tensor:
    """Turn logits into probabilities, or standardised numbers into ``(batch, 1)`` in their unit.

    Log-probabilities are logits too.
    """
    if target_scale is None:
        return outputs.softmax(dim=1)
    return outputs.reshape(-1, 1) * target_scale[1] + target_scale[0]


class LossInput:
    """Turns a network's outputs ``(batch, class)`` into what a loss of classes takes.

    A loss that applies a softmax gets the logarithm of probabilities, and PyTorch's negative
    log-likelihood gets log-probabilities. Any other loss gets the outputs as they are.

    The first batch with a gradient and the first without one show what the outputs are: some
    networks apply their softmax in evaluation alone.

    Args:
        loss: The user's function of outputs and labels; None for the cross-entropy of logits.
    """

    def __init__(self, loss: Callable[[Tensor, Tensor], Tensor] | None) -> None:
        self._loss = loss
        self._takes_log_probabilities = isinstance(loss, nn.NLLLoss) or loss is F.nll_loss
        self._needs_logarithm: dict[bool, bool] = {}

    def __call__(self, outputs: Tensor, labels: Tensor) -> Tensor:
        mode = outputs.requires_grad
        if mode not in self._needs_logarithm:
            self._needs_logarithm[mode] = are_probabilities(outputs) and (
                self._takes_log_probabilities or self._applies_softmax(outputs, labels)
            )
        if self._needs_logarithm[mode]:
            return outputs.float().clamp_min(torch.finfo(torch.float32).tiny).log()
        return outputs.log_softmax(1) if self._takes_log_probabilities else outputs

    def _applies_softmax(self, probabilities: Tensor, labels: Tensor) -> bool:
        """Such a loss does not change when a constant is added to all outputs."""
        if self._loss is None:
            return True
        with suppress(RuntimeError, ValueError), torch.no_grad():  # It may refuse negative values.
            values = probabilities.float()
            loss, shifted = self._loss(values, labels), self._loss(values - 2, labels)
            return torch.allclose(loss, shifted, rtol=1e-3)
        return False


def layer_of(weight: str) -> str:
    """Return the name of the layer that holds a weight, which may be parametrised."""
    holder = f".{weight}".rpartition(".")[0]
    return holder.partition(".parametrizations.")[0].removeprefix(".")


def resized_weights(network: nn.Module, build_other: Callable[[], nn.Module]) -> list[str]:
    """Name the weights that have another shape in a second network; none if it cannot be built."""
    other: dict[str, Any] = {}
    with suppress(EegdlError), torch.random.fork_rng(devices=[]):
        other = build_other().state_dict()
    return [
        key
        for key, value in network.state_dict().items()
        if isinstance(value, Tensor) and key in other and value.shape != other[key].shape
    ]


@contextmanager
def evaluating(network: nn.Module) -> Iterator[nn.Module]:
    """Put a network in evaluation mode, and each layer back into its own mode afterwards."""
    modes = {layer: layer.training for layer in network.modules()}
    try:
        network.eval()
        yield network
    finally:
        for layer, training in modes.items():
            layer.training = training


def last_call(network: nn.Module, layers: Sequence[str], x: Tensor) -> tuple[str, Any] | None:
    """Run a network in evaluation mode, and return the last of some layers that it calls.

    Args:
        network: Any network.
        layers: The names of the layers to watch.
        x: A batch that the network takes.

    Returns:
        That layer's name and first argument; None if none of the layers is called.
    """
    calls: list[tuple[str, Any]] = []
    with ExitStack() as stack, torch.no_grad(), evaluating(network):
        for name in layers:

            def note(_: nn.Module, arguments: tuple[Any, ...], name: str = name) -> None:
                calls[:] = [(name, arguments[0])] if arguments else calls

            stack.enter_context(network.get_submodule(name).register_forward_pre_hook(note))
        network(x)
    return calls[0] if calls else None


def output_features(network: nn.Module, outputs: Sequence[str], x: Tensor) -> Tensor:
    """Return what reaches a network's output layer, as ``(batch, feature)``.

    Args:
        network: Any network.
        outputs: Its output layers, of which the one that is called last counts.
        x: A batch that the network takes.
    """
    _, found = last_call(network, [name for name in outputs if name], x) or ("", None)
    parts: Any = found if isinstance(found, list | tuple) else [found]
    if not all(isinstance(part, Tensor) for part in parts):
        raise EegdlError(
            f"{type(network).__name__} calls no output layer whose input could be read. Make its "
            "outputs with a layer of their own, such as an nn.Linear with one output per class."
        )
    if len(x) > 1 and any(len(part) != len(x) for part in parts):  # The batch is on another axis.
        return torch.cat([output_features(network, outputs, trial) for trial in x.split(1)])
    return torch.cat([part.reshape(len(x), -1) for part in parts], dim=1)

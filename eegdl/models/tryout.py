"""Trying a model before it is trained, for faults that would give a wrong score in silence.

A user's network is tried on noise, and as a copy that is thrown away, so that trying it neither
shows it held-out data nor changes the fit.
"""

import numpy as np
import torch
from torch import Tensor, nn

from eegdl.data.trials import Trials
from eegdl.errors import EegdlError, listed
from eegdl.models.decoder import Classifier
from eegdl.models.networks.classifier import NetworkClassifier
from eegdl.models.networks.custom import checked_output, noise_batch, with_zeros_filled
from eegdl.models.registry import is_custom
from eegdl.models.spec import Facts
from eegdl.own.names import run_as_own
from eegdl.schema import Config
from eegdl.schema.base import is_regression

_TRIALS = 4
_REPEATS = 3  # Slight dropout of a few units may draw the same mask twice.
# Shares of the largest output. Equal batch sizes round alike; other sizes take other kernels.
_SAME_KERNELS, _OTHER_KERNELS = 1e-5, 1e-3
_BOUNDED = ("Softmax", "LogSoftmax", "Sigmoid", "Tanh", "Relu", "Softplus")
_RESHAPING = ("View", "Reshape", "Squeeze", "Unsqueeze", "Clone", "Permute", "Transpose", "ToCopy")


def try_model(config: Config, classifier: Classifier, trials: Trials) -> None:
    """Refuse a model that would get no signal, or a network whose score would not hold in use.

    Args:
        config: The run's configuration.
        classifier: Its untrained network or pipeline, which is left as it is.
        trials: The preprocessed trials.
    """
    _refuse_zeros(config, trials)
    if isinstance(classifier, NetworkClassifier) and is_custom(name := config.model.name):
        facts = classifier.signature.facts(config, 0)
        with run_as_own(name), torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(0)
            network = classifier.build_network(facts)
            with with_zeros_filled(network):
                _try_evaluation(name, network.eval(), facts)
                _try_outputs(name, network, facts)


def _refuse_zeros(config: Config, trials: Trials) -> None:
    if any(np.any(trials.signal[index]) for index in range(len(trials))):
        return
    data = config.data
    alike = "there is only one channel" if len(trials.channels) == 1 else "all channels are alike"
    if data.reference == "average":
        cause = f"data.reference=average subtracts the mean over channels, and {alike}"
        remedy = "Set data.reference=none" + " data.normalize=trial" * (data.normalize == "sample")
    elif data.normalize == "sample":
        cause = f"data.normalize=sample subtracts the mean over channels, and {alike}"
        remedy = "Set data.normalize=trial"
    else:
        cause = "each trial is constant in time"
        remedy = "Check data.window, or set data.normalize=none data.band=null data.baseline=null"
    raise EegdlError(
        f"After preprocessing, {config.model.name} would get nothing but zeros: {cause}. {remedy}."
    )


@torch.no_grad()
def _try_evaluation(name: str, network: nn.Module, facts: Facts) -> None:
    """A trial's outputs must be the same each time, among any other trials, and alone."""
    x, others = noise_batch(network, facts, 2 * _TRIALS).chunk(2)
    first = checked_output(name, network, x, facts)
    for _ in range(_REPEATS):
        if _differ(checked_output(name, network, x, facts), first, _SAME_KERNELS):
            raise EegdlError(
                f"{name} gives other outputs each time for the same trials, even in evaluation "
                "mode, so its score and its decisions would be partly random. Pass "
                "training=self.training to F.dropout, draw other noise only if self.training, "
                "and keep no state from one call to the next."
            )
    others = 3 * others + 1
    others[1] = x[1]  # It has trials on both sides, for a layer that reads in one direction.
    among_others = checked_output(name, network, others, facts)
    alone = checked_output(name, network, x[-1:], facts)
    if _differ(among_others[1], first[1], _SAME_KERNELS, first) or _differ(
        alone[0], first[-1], _OTHER_KERNELS, first
    ):
        raise EegdlError(
            f"The outputs of {name} for a trial depend on the rest of its batch, so its score "
            f"would not hold in use, where trials come one at a time. {_mixing_remedy(network)}"
        )


def _differ(found: Tensor, expected: Tensor, share: float, scale: Tensor | None = None) -> bool:
    largest = (expected if scale is None else scale).nan_to_num(0, 0, 0).abs().max()
    return not torch.allclose(found, expected, 0, share * float(largest), equal_nan=True)


def _mixing_remedy(network: nn.Module) -> str:
    layers = dict(network.named_modules())
    norms = [
        name
        for name, layer in layers.items()
        if isinstance(layer, nn.modules.batchnorm._BatchNorm) and layer.running_mean is None
    ]
    if norms:
        return f"Give the batch norm {listed(norms, 4)} track_running_stats=True."
    if readers := [name for name in layers if getattr(layers[name], "batch_first", None) is False]:
        return f"If {listed(readers, 4)} gets the batch as its first axis, set batch_first=True."
    return "Look for a mean, softmax, reshape or position code that runs over the first axis."


@torch.enable_grad()
def _try_outputs(name: str, network: nn.Module, facts: Facts) -> None:
    """The outputs must suit the probabilities, and in training mode eegdl's loss too."""
    x = noise_batch(network, facts, _TRIALS)
    outputs = checked_output(name, network, x, facts)
    last = _last_operation(outputs)
    if is_regression(facts["classes"]):
        if last in _BOUNDED:
            raise EegdlError(
                f"{name} ends in {last}, which limits its output. The target is a number, which "
                "eegdl standardises, so return the last layer's value as it is."
            )
    elif last == "Sigmoid":
        raise EegdlError(
            f"{name} ends in a sigmoid, so its outputs are neither logits nor probabilities that "
            "sum to one. Remove the sigmoid; a loss of your own can apply it, as "
            "BCEWithLogitsLoss does."
        )
    if not hasattr(network, "training_step"):  # Such a module says itself what it trains on.
        checked_output(name, network.train(), x, facts)


def _last_operation(outputs: Tensor) -> str:
    """Name the operation that gave the outputs their values, as autograd recorded it."""
    node = outputs.grad_fn
    while node is not None and type(node).__name__.startswith(_RESHAPING):
        node = node.next_functions[0][0]
    return type(node).__name__.partition("Backward")[0] if node else ""

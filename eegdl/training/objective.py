"""The loss and the optimizer that the ``train`` settings name."""

import copy
import inspect
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from eegdl.data.trials import Trials
from eegdl.errors import EegdlError, suggest
from eegdl.models.networks.outputs import LossInput
from eegdl.own.names import (
    described,
    load,
    needs_arguments,
    parameters_of,
    takes_any_keyword,
    unbound,
)
from eegdl.schema import TrainConfig

Choice = str | Callable[..., Any]
"""A built-in name, ``some.module:Name``, or the class or function itself."""

_OF_NUMBERS: dict[str, Callable[..., Tensor]] = {
    "mse": F.mse_loss,
    "mae": F.l1_loss,
    "huber": F.huber_loss,
}
_OPTIMIZERS = {"adam": torch.optim.Adam, "adamw": torch.optim.AdamW, "sgd": torch.optim.SGD}


def holds_numbers(y: Tensor) -> bool:
    """Say whether a batch's targets are numbers to predict, and not labels or class shares."""
    return y.is_floating_point() and y.numel() == len(y)


def _check_task(train: TrainConfig, is_regression: bool) -> None:
    """Refuse the settings that need classes if the target is a number, and the reverse."""
    for key, off, job in (
        ("class_weights", "none", "weighs classes"),
        ("label_smoothing", 0, "spreads a label over the classes"),
    ):
        if is_regression and getattr(train, key) != off:
            raise EegdlError(
                f"train.{key} {job}, and the target is a number. Set train.{key}={off}."
            )
    if train.loss in (["cross_entropy"] if is_regression else _OF_NUMBERS):
        target = "a number" if is_regression else "classes"
        raise EegdlError(f"train.loss={train.loss} is no loss for {target}. Set train.loss=auto.")


def class_weights(train: TrainConfig, trials: Trials, index: np.ndarray) -> Tensor | None:
    """Return ``train.class_weights`` as ``(class,)``, or None if all classes weigh the same.

    Args:
        train: The settings. Those that do not suit the kind of target are refused.
        trials: All trials of the run.
        index: The positions of the training trials, whose counts ``balanced`` goes by.
    """
    _check_task(train, trials.is_regression)
    if train.class_weights == "none":
        return None
    if train.class_weights == "balanced":
        counts = np.bincount(trials.labels[index], minlength=len(trials.classes))
        return torch.tensor(counts.mean() / np.maximum(counts, 1), dtype=torch.float32)
    for name in train.class_weights.keys() - set(trials.classes):
        raise EegdlError(
            f"train.class_weights: '{name}' is no class. {suggest(name, trials.classes)}"
        )
    return torch.tensor([train.class_weights.get(name, 1.0) for name in trials.classes])


class Loss(nn.Module):
    """From logits ``(batch, class)`` and labels, or from numbers ``(batch,)``, to one value.

    Args:
        choice: A value of ``train.loss``, or the class, object or function itself.
        smoothing: The share of each label that is spread over all classes.
        weights: ``(class,)``: how much each class counts.
    """

    weights: Tensor | None

    def __init__(self, choice: Choice, smoothing: float = 0, weights: Tensor | None = None) -> None:
        super().__init__()
        self.register_buffer("weights", weights, persistent=False)
        self.smoothing = smoothing
        self.function: Callable[..., Tensor] | None = None
        if isinstance(choice, str) and ":" not in choice:
            if choice not in (known := ["auto", "cross_entropy", *_OF_NUMBERS]):
                raise EegdlError(f"'{choice}' is no loss. {suggest(choice, known)}")
            self.function = _OF_NUMBERS.get(choice)
        else:
            asked = {"weight": weights, "label_smoothing": smoothing or None}
            self.function = _own_loss(choice, {k: v for k, v in asked.items() if v is not None})
        self._as_input = LossInput(self.function)

    def forward(self, outputs: Tensor, y: Tensor) -> Tensor:
        if holds_numbers(y):
            return (self.function or F.mse_loss)(outputs.flatten().float(), y).mean()
        outputs = self._as_input(outputs, y)
        if self.function is not None:
            return self.function(outputs, y).mean()
        return F.cross_entropy(outputs, y, self.weights, label_smoothing=self.smoothing)


def _own_loss(choice: Choice, settings: dict[str, Any]) -> Callable[..., Tensor]:
    found = load(choice, "train.loss") if isinstance(choice, str) else choice
    is_made = not isinstance(found, nn.Module) and (
        inspect.isclass(unbound(found)) or not needs_arguments(found)
    )
    for key in settings.keys() - (parameters_of(found) if is_made else {}).keys():
        setting = "class_weights" if key == "weight" else key
        raise EegdlError(
            f"train.{setting} goes to a loss class that takes '{key}', and train.loss={choice} "
            "is none. Remove the key, and build what it does into the loss."
        )
    try:
        return found(**settings) if is_made else copy.deepcopy(found)
    except Exception as error:
        raise EegdlError(
            f"train.loss={choice} could not be built ({described(error)}). Name a function that "
            "returns the loss with its arguments filled in."
        ) from error


def new_optimizer(
    choice: Choice, parameters: Iterable[nn.Parameter], train: TrainConfig
) -> torch.optim.Optimizer:
    """Return the optimizer of the trainable parameters, with the settings that it takes.

    Args:
        choice: A value of ``train.optimizer``, or the class or function itself.
        parameters: The network's parameters. Frozen ones are left out.
        train: The settings, which give the rate, weight decay and momentum.
    """
    trained = [parameter for parameter in parameters if parameter.requires_grad]
    if not trained:
        raise EegdlError("The network has no trainable weights. Leave some with requires_grad.")
    settings: dict[str, Any] = {"lr": train.lr, "weight_decay": train.weight_decay}
    if not isinstance(choice, str) or ":" in choice:
        return _own_optimizer(choice, trained, settings | {"momentum": train.momentum})
    if choice not in _OPTIMIZERS:
        raise EegdlError(f"'{choice}' is no optimizer. {suggest(choice, _OPTIMIZERS)}")
    if choice == "sgd":
        return torch.optim.SGD(trained, momentum=train.momentum, **settings)
    kinds = {"cpu", "cuda", "mps"}
    if train.gradient_clip and str(train.precision).endswith("-mixed"):
        kinds = set()  # A fused step undoes the loss scaling itself, so Lightning will not clip.
    elif train.precision == "16-mixed":
        kinds.remove("mps")  # It is unsure whether the fused step undoes the scaling there.
    fused = all(weight.is_floating_point() and weight.device.type in kinds for weight in trained)
    return _OPTIMIZERS[choice](trained, fused=fused, **settings)


def _own_optimizer(
    choice: Choice, parameters: list[nn.Parameter], settings: dict[str, float]
) -> torch.optim.Optimizer:
    """Pass on the settings that the optimizer takes, unless a ``partial`` has fixed them."""
    make = load(choice, "train.optimizer") if isinstance(choice, str) else choice
    fixed = make.keywords if isinstance(make, partial) else {}
    given = {}
    for key, value in settings.items():
        is_taken = key in parameters_of(make) or (takes_any_keyword(make) and bool(value))
        if is_taken and key not in fixed:
            given[key] = value
        elif value and key != "lr":
            raise EegdlError(
                f"train.optimizer={choice} takes no {key}, or has its own. Remove train.{key}."
            )
    try:
        optimizer = make(parameters, **given)
    except Exception as error:
        raise EegdlError(
            f"train.optimizer={choice} could not be built ({described(error)}). It must take the "
            "network's parameters as its first argument."
        ) from error
    if not isinstance(optimizer, torch.optim.Optimizer):
        raise EegdlError(
            f"train.optimizer={choice} gives a {type(optimizer).__name__}. Name a subclass of "
            "torch.optim.Optimizer, or a function that returns one."
        )
    return optimizer

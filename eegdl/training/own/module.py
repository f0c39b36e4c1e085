"""Training a user's LightningModule as itself, with the methods and scores that it lacks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from types import SimpleNamespace
from typing import Any, cast

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from torch import Tensor, nn

from eegdl.data.datamodule import Batch, EEGDataModule
from eegdl.errors import EegdlError, listed
from eegdl.models.networks.classifier import without_mesh
from eegdl.models.networks.outputs import evaluating
from eegdl.own.lightning_copy import pytorch_lightning
from eegdl.schema import Config, TrainConfig
from eegdl.schema.keys import keys_of
from eegdl.training.module import EpochScores, with_penalty, with_schedule
from eegdl.training.objective import Loss, class_weights, new_optimizer
from eegdl.training.own.packages import is_shipped, own_attributes

_MODULES = (LightningModule, pytorch_lightning.LightningModule)
_REPLACED = {
    method: [
        name for name, key in keys_of(TrainConfig).items() if key.declared.replaced_by == method
    ]
    for method in ("training_step", "configure_optimizers")
}
"""The ``train`` keys that a module's own method takes the place of."""

_BATCH_HOOKS = ("on_before_batch_transfer", "on_after_batch_transfer")
_NEVER_CALLED = {
    "eegdl makes the batches from the data and split settings": (
        "train_dataloader",
        "val_dataloader",
        "test_dataloader",
        "predict_dataloader",
    ),
    "held-out trials are scored by forward alone": (
        "test_step",
        "predict_step",
        "on_test_",
        "on_predict_",
    ),
    "a fit has no sanity check": ("on_sanity_check_",),
    "a stored model holds the state_dict alone": ("on_load_checkpoint",),
}
"""Why eegdl never calls some of Lightning's hooks, with the beginnings of their names."""


def own_module(member: nn.Module) -> LightningModule | None:
    """Return the LightningModule that a member is, of either package, if it is one."""
    network = without_mesh(member)
    return cast(LightningModule, network) if isinstance(network, _MODULES) else None


def own_methods(member: nn.Module) -> list[str]:
    """Return which of ``training_step`` and ``configure_optimizers`` are the member's own."""
    module = own_module(member)
    return [] if module is None else [name for name in _REPLACED if name in own_attributes(module)]


def expects_cpu_batches(module: LightningModule) -> bool:
    """Say whether a module has hooks that expect its batches to come from the CPU."""
    return bool(own_attributes(module) & {"on_before_batch_transfer", "transfer_batch_to_device"})


def replaced_settings(member: nn.Module, train: TrainConfig, usual: TrainConfig) -> list[str]:
    """Return a note on each setting that a module's own method takes the place of.

    Args:
        member: One network of a classifier.
        train: The run's settings.
        usual: The settings that the model has by default, which get no note.
    """
    return [
        f"train.{key} has no effect here: the model has its own {method}."
        for method in own_methods(member)
        for key in _REPLACED[method]
        if getattr(train, key) != getattr(usual, key)
    ]


def uncalled_hooks(item: LightningModule | Callback, config: Config) -> list[str]:
    """Return a note on the hooks of a user's module or callback that this run will not call."""
    reasons: dict[str, tuple[str, ...]] = dict(_NEVER_CALLED)
    if not config.split.validation:
        reasons["split.validation is not set"] = ("validation_step", "on_validation_")
    own = sorted(name for name in own_attributes(item) if callable(getattr(item, name, None)))
    return [
        f"eegdl does not call {listed(hooks)} of {type(item).__name__}: {reason}."
        for reason, beginnings in reasons.items()
        if (hooks := [name for name in own if name.startswith(beginnings)])
    ]


def uncalled_steps(member: nn.Module) -> list[str]:
    """Return a note on each layer that has training methods, but is not the module that trains."""
    trained, notes = own_module(member), []
    for layer in member.modules():
        if layer is not trained and (methods := sorted(own_attributes(layer) & _REPLACED.keys())):
            notes.append(
                f"eegdl does not call {listed(methods)} of {type(layer).__name__}: only the "
                "outermost module trains itself, and only if it is a LightningModule."
            )
    return notes


def check_batch_hooks(module: LightningModule, batch: Batch) -> list[str]:
    """Refuse hooks that preprocess the signal, because scoring and export would go without them.

    A hook that changes training batches alone, or at random, augments. It gets a note.
    """
    hooks = [name for name in _BATCH_HOOKS if name in own_attributes(module)]
    if not hooks:
        return []

    def signal_after_hooks() -> Tensor:
        changed: Any = [batch[0].clone(), *batch[1:]]
        for name in hooks:
            changed = getattr(module, name)(changed, 0)
        return changed[0]

    preprocesses, names = False, f"{listed(hooks)} of {type(module).__name__}"
    stages = {"training": False, "validating": True, "testing": False, "predicting": False}
    module._trainer = cast(Any, SimpleNamespace(**stages))
    # A hook may fail, as it may need more of a Trainer than its stage.
    with suppress(Exception), evaluating(module):
        first, second = signal_after_hooks(), signal_after_hooks()
        preprocesses = torch.equal(first, second) and not torch.equal(first, batch[0])
    module._trainer = None
    if preprocesses:
        raise EegdlError(
            f"{names} changes the signal outside training too. Held-out trials are scored by "
            "forward alone, so they would go without that change. Move it into forward."
        )
    return [f"eegdl does not call {names} on held-out trials, which go straight to forward."]


@contextmanager
def with_lent_methods(
    member: nn.Module, data: EEGDataModule, adopt: Callable[[Callback], Callback]
) -> Iterator[UsualScores]:
    """Fit a user's LightningModule and the data to each other, for the length of one fit.

    Args:
        member: One network of a classifier, for which ``own_module`` finds a module.
        data: The fold's batches. They are flattened and standardised as the module expects.
        adopt: Prepares each callback that the module's ``configure_callbacks`` returns.

    Yields:
        The callback that measures the module.
    """
    module = cast(LightningModule, without_mesh(member))
    train, scale, own = data.config.train, data.target_scale, own_attributes(module)
    loss = Loss("auto")
    if "training_step" not in own:
        weights = class_weights(train, data.trials, data.fold.train)
        loss = Loss(train.loss, train.label_smoothing, weights)
    scores = UsualScores(loss, 1.0 if scale is None else float(scale[1]), "training_step" in own)

    def adapt(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        x = x if module is member else x.flatten(1, 2)
        return x, y if scale is None else (y - scale[0]) / scale[1]

    def training_step(batch: Batch, batch_idx: int) -> Tensor:
        return with_penalty(scores.step("train", module, batch), module)

    def configure_optimizers() -> Any:
        parameters = [*module.parameters(), *loss.parameters()]
        optimizer = new_optimizer(train.optimizer, parameters, train)
        return with_schedule(optimizer, train, module.trainer)

    def validation_step(batch: Batch, batch_idx: int) -> None:
        """Let Lightning run the validation loop, in which the callback measures."""

    def configure_callbacks(own: Callable[[], Any] = module.configure_callbacks) -> list[Callback]:
        made = own() or []
        return [adopt(item) for item in (made if isinstance(made, Sequence) else [made])]

    methods: list[Any] = [training_step, configure_optimizers, validation_step]
    lent = {method.__name__: method for method in methods if method.__name__ not in own}
    lent["configure_callbacks"] = configure_callbacks
    data.adapt = adapt
    vars(module).update(lent)
    try:
        yield scores
    finally:
        for name in lent:
            del vars(module)[name]
        module.trainer = None


VALIDATION_LOSSES = ("val_loss", "val/loss", "valid_loss", "validation/loss", "validation_loss")
"""The names under which a module may log its validation loss. The first that it logs counts."""


class UsualScores(Callback):
    """Supplies the scores that ``NetworkModule`` logs, where a user's module does not log them.

    They are put among the Trainer's metrics directly. Through ``log`` they would be averaged with
    a value that the module logs under the same name later in the same hook.

    Args:
        loss: The loss to measure with.
        target_sd: The standard deviation of a number to predict, in its unit.
        has_own_step: Whether the module's training step is its own, and so hides its outputs.
    """

    def __init__(self, loss: Loss, target_sd: float, has_own_step: bool) -> None:
        self._loss, self._target_sd, self._has_own_step = loss, target_sd, has_own_step
        self._sides: dict[str, EpochScores] = defaultdict(EpochScores)
        self._step_losses: list[float] = []
        self._supplied: dict[str, Tensor] = {}
        self._scores_training_again = False

    def step(self, side: str, module: LightningModule, batch: Batch) -> Tensor:
        """Return the module's loss on a batch, which counts towards the scores of ``side``.

        Args:
            side: ``train`` or ``validation``.
            module: The user's module, whose ``forward`` gives the outputs.
            batch: The signal and the targets, and perhaps more.
        """
        outputs = module(batch[0])
        loss = self._loss(outputs, batch[1])
        self._sides[side].add(loss, outputs, batch[1])
        return loss

    def is_logged(self, name: str, trainer: Trainer) -> bool:
        """Say whether the user's code has logged a score of this name."""
        metrics = trainer.callback_metrics
        return name in metrics and metrics[name] is not self._supplied.get(name)

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self._loss.to(module.device)
        self._sides.clear()  # A LearningRateFinder has taken steps by now.
        self._scores_training_again = self._has_own_step and _may_read_training_score(trainer)

    def on_train_batch_end(
        self, trainer: Trainer, module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        loss = outputs.get("loss") if isinstance(outputs, Mapping) else outputs
        if isinstance(loss, Tensor) and loss.numel() == 1:
            # Lightning has divided it by the batches that it accumulates.
            self._step_losses.append(loss.item() * trainer.accumulate_grad_batches)
        if self._scores_training_again:
            # A hook may have turned the batch into something else, such as two views. A callback
            # that needs the score then names it as missing.
            with suppress(Exception), torch.no_grad(), evaluating(module):
                self.step("train", module, batch)

    def on_validation_batch_end(self, trainer: Any, module: Any, outputs: Any, *rest: Any) -> None:
        self.step("validation", module, rest[0])

    def on_validation_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        scores = self._sides["validation"].pop("validation", self._target_sd, trainer)
        self._supply(trainer, {**scores, "val_loss": scores["validation_loss"]})

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        """Let both usual names stand for the module's own validation loss, if it has one."""
        if own := [name for name in VALIDATION_LOSSES if self.is_logged(name, trainer)]:
            loss = float(trainer.callback_metrics[own[0]])
            self._supply(trainer, {"val_loss": loss, "validation_loss": loss})

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        scores = self._sides["train"].pop("train", self._target_sd, trainer)
        if self._has_own_step:
            scores.pop("train_loss", None)
            if self._step_losses:
                mean = torch.tensor(np.mean(self._step_losses), dtype=torch.float32)
                scores["train_loss"] = float(trainer.strategy.reduce(mean.to(module.device)))
        self._step_losses = []
        self._supply(trainer, scores)
        row = {
            name: float(value)
            for name, value in self._supplied.items()
            if name != "val_loss" and not self.is_logged(name, trainer)
        }
        for logger in trainer.loggers:
            logger.log_metrics({**row, "epoch": trainer.current_epoch}, trainer.global_step - 1)

    def _supply(self, trainer: Trainer, scores: Mapping[str, float]) -> None:
        for name, value in scores.items():
            if not self.is_logged(name, trainer):
                trainer.callback_metrics[name] = self._supplied[name] = torch.tensor(value)


def _may_read_training_score(trainer: Trainer) -> bool:
    """Say whether anything may read the training accuracy or error, which costs a further pass."""
    watchers = [*trainer.callbacks, *trainer.lr_scheduler_configs]  # type: ignore[attr-defined]
    if any(getattr(item, "monitor", None) in ("train_accuracy", "train_mae") for item in watchers):
        return True
    kinds = [type(item) for item in watchers if isinstance(item, Callback)]
    return any(
        kind.__name__ == "LambdaCallback"
        or not (is_shipped(kind) or kind.__module__.startswith("eegdl."))
        for kind in kinds
    )


class StepMeans(Callback):
    """Averages what is logged in training steps alone, of which Lightning keeps the last value."""

    def __init__(self) -> None:
        self._last: dict[str, Tensor] = {}
        self._values: dict[str, list[Tensor]] = defaultdict(list)

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        self._last, self._values = dict(trainer.callback_metrics), defaultdict(list)

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        for name, value in trainer.callback_metrics.items():
            if value is not self._last.get(name):
                self._last[name] = value
                self._values[name].append(value)

    def means(self, metrics: Mapping[str, Tensor]) -> dict[str, float]:
        """Return the epoch's mean of those ``metrics`` that are still a step's value."""
        return {
            name: float(torch.stack(values).float().mean())
            for name, values in self._values.items()
            if f"{name}_epoch" not in metrics and torch.equal(metrics[name], values[-1])
        }

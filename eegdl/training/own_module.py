"""Training a user's LightningModule as itself. eegdl lends it only the methods that it lacks."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from eegdl.data.datamodule import Batch, EEGDataModule
from eegdl.models.networks.classifier import CellsAsChannels
from eegdl.schema import TrainConfig
from eegdl.schema.keys import keys_of
from eegdl.training.module import EpochScores, penalized, scheduled
from eegdl.training.objective import Loss, class_weights, new_optimizer

_REPLACED = {
    method: [
        name for name, key in keys_of(TrainConfig).items() if key.declared.replaced_by == method
    ]
    for method in ("training_step", "configure_optimizers")
}
"""The ``train`` keys that a module's own method takes the place of."""


def bare(member: nn.Module) -> nn.Module:
    """Return a member's network, without the layer that may flatten a mesh for it."""
    return member[1] if isinstance(member, CellsAsChannels) else member


def own_module(member: nn.Module) -> LightningModule | None:
    """Return the LightningModule that a member is, if it is one."""
    network = bare(member)
    return network if isinstance(network, LightningModule) else None


def _defines(module: LightningModule, method: str) -> bool:
    return getattr(type(module), method) is not getattr(LightningModule, method)


def moves_batches(module: LightningModule) -> bool:
    """Say whether a module has hooks that expect its batches to come from the CPU."""
    hooks = ("on_before_batch_transfer", "transfer_batch_to_device")
    return any(_defines(module, hook) for hook in hooks)


def own_methods(member: nn.Module) -> list[str]:
    """Return which of ``training_step`` and ``configure_optimizers`` are the member's own."""
    module = own_module(member)
    return [method for method in _REPLACED if module is not None and _defines(module, method)]


def replaced_settings(member: nn.Module, train: TrainConfig, usual: TrainConfig) -> list[str]:
    """Return a note on each setting that is not the ``usual`` one, and that the member ignores."""
    return [
        f"train.{key} has no effect here: the model has its own {method}."
        for method in own_methods(member)
        for key in _REPLACED[method]
        if getattr(train, key) != getattr(usual, key)
    ]


@contextmanager
def completed(
    module: LightningModule, data: EEGDataModule, flatten: bool
) -> Iterator[lightning.Callback]:
    """Fit the data and the module to each other, and give the callback that measures the module."""
    train, scale = data.config.train, data.target_scale
    loss = Loss("auto")
    if not _defines(module, "training_step"):
        weights = class_weights(train, data.trials, data.fold.train)
        loss = Loss(train.loss, train.label_smoothing, weights)
    measures = _Measures(loss, 1.0 if scale is None else float(scale[1]))

    def adapt(x: Tensor, y: Tensor) -> Batch:
        return x.flatten(1, 2) if flatten else x, y if scale is None else (y - scale[0]) / scale[1]

    def training_step(batch: Batch, batch_idx: int) -> Tensor:
        return penalized(measures.step("train", module, batch), module)

    def configure_optimizers() -> Any:
        optimizer = new_optimizer(
            train.optimizer, [*module.parameters(), *loss.parameters()], train
        )
        return scheduled(optimizer, train, module.trainer)

    def validation_step(batch: Batch, batch_idx: int) -> None:
        """Let Lightning run the validation loop, in which the callback measures."""

    methods: list[Any] = [training_step, configure_optimizers, validation_step]
    lent = {method.__name__: method for method in methods if not _defines(module, method.__name__)}
    data.adapt = adapt
    vars(module).update(lent)
    try:
        yield measures
    finally:
        for name in lent:
            del vars(module)[name]
        module.trainer = None


class _Measures(lightning.Callback):
    """Logs the usual curves of a module that does not log them itself."""

    def __init__(self, loss: Loss, spread: float) -> None:
        self.loss, self.spread = loss, spread
        self._sides: dict[str, EpochScores] = defaultdict(EpochScores)
        self._returned: list[float] = []
        self._logged: set[str] = set()

    def step(self, side: str, module: LightningModule, batch: Batch) -> Tensor:
        outputs = module(batch[0])
        loss = self.loss(outputs, batch[1])
        self._sides[side].add(loss, outputs, batch[1])
        return loss

    def on_fit_start(self, trainer: lightning.Trainer, module: LightningModule) -> None:
        self.loss.to(module.device)

    def on_train_batch_end(self, trainer: Any, module: Any, outputs: Any, *_: Any) -> None:
        loss = outputs.get("loss") if isinstance(outputs, Mapping) else outputs
        if isinstance(loss, Tensor) and loss.numel() == 1:
            self._returned.append(loss.item())

    def on_validation_batch_end(self, trainer: Any, module: Any, outputs: Any, *rest: Any) -> None:
        self.step("validation", module, rest[0])

    def on_validation_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        self._log(module, self._sides["validation"].pop("validation", self.spread, trainer))

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        returned = {"train_loss": float(np.mean(self._returned))} if self._returned else {}
        self._returned = []
        self._log(module, returned | self._sides["train"].pop("train", self.spread, trainer))

    def _log(self, module: LightningModule, scores: dict[str, float]) -> None:
        self._logged |= scores.keys() - module.trainer.callback_metrics.keys()
        for name in (name for name in scores if name in self._logged):
            module.log(name, scores[name], sync_dist=True)


class StepMeans(lightning.Callback):
    """Averages what is logged in training steps alone, of which Lightning keeps the last value."""

    def __init__(self) -> None:
        self._last: dict[str, Tensor] = {}
        self._values: dict[str, list[Tensor]] = defaultdict(list)

    def on_train_epoch_start(self, trainer: lightning.Trainer, module: Any) -> None:
        self._last, self._values = dict(trainer.callback_metrics), defaultdict(list)

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any) -> None:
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

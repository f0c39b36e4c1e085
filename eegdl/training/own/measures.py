"""Learning curves of code that eegdl did not write."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from torch import Tensor

from eegdl.data.datamodule import Batch
from eegdl.models.networks.outputs import evaluating
from eegdl.training.module import EpochScores
from eegdl.training.objective import Loss
from eegdl.training.own.packages import is_shipped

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

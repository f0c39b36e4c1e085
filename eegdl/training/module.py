"""The LightningModule that trains a network."""

import math
from typing import Any

import lightning
import torch
from torch import Tensor, nn

from eegdl.data.datamodule import Batch, EEGDataModule
from eegdl.models.networks.base import OptimizerState
from eegdl.models.networks.outputs import are_probabilities, as_scores
from eegdl.own.lightning_copy import pytorch_lightning
from eegdl.schema import TrainConfig
from eegdl.training.objective import Choice, Loss, class_weights, holds_numbers, new_optimizer


def rate_factor(train: TrainConfig, step: int, total: int) -> float:
    """Return the share of the peak learning rate that a step takes.

    Args:
        train: The settings, of which ``warmup`` and ``schedule`` count.
        step: The optimizer's step, from 0.
        total: The steps of the whole fit.
    """
    warmup = round(train.warmup * total)
    if step < warmup:
        return (step + 1) / warmup
    done = min((step - warmup) / max(total - warmup, 1), 1.0)
    return {"constant": 1.0, "linear": 1 - done, "cosine": (1 + math.cos(math.pi * done)) / 2}[
        train.schedule
    ]


def with_schedule(
    optimizer: torch.optim.Optimizer,
    train: TrainConfig,
    trainer: lightning.Trainer,
    first_epoch: int = 0,
    steps_per_call: int = 1,
) -> Any:
    """Return what ``configure_optimizers`` does: the optimizer, with its schedule if it has one.

    Args:
        optimizer: The optimizer, at the peak learning rate.
        train: The settings, of which ``warmup`` and ``schedule`` count.
        trainer: The Trainer, which knows how many steps are left.
        first_epoch: The epochs that are done, when a fit goes on from a checkpoint.
        steps_per_call: The optimizer's steps in each call of ``training_step``.
    """
    if train.schedule == "constant" and not train.warmup:
        return optimizer
    left = int(trainer.estimated_stepping_batches) * steps_per_call
    done = left // (trainer.max_epochs or 1) * first_epoch
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimizer, lambda step: rate_factor(train, done + step, done + left)
    )
    return [optimizer], [{"scheduler": schedule, "interval": "step"}]


def with_penalty(loss: Tensor, network: nn.Module) -> Tensor:
    """Add the value of the network's method ``penalty()``, if it has one."""
    penalty = getattr(network, "penalty", None)
    return loss + penalty() if callable(penalty) else loss


class EpochScores:
    """Gathers one side's steps, and scores them at the end of the epoch.

    Updating metrics in each step would cost as much as a small network's step.
    """

    def __init__(self) -> None:
        self.steps: list[tuple[Tensor, Tensor, Tensor]] = []

    def add(self, loss: Tensor, outputs: Tensor, y: Tensor) -> None:
        """Count one batch.

        Args:
            loss: Its mean loss.
            outputs: Logits ``(batch, class)``, or one standardised number per trial.
            y: Labels or standardised numbers ``(batch,)``, or class shares ``(batch, class)``.
        """
        y = y.argmax(dim=1) if y.ndim > 1 and not holds_numbers(y) else y
        self.steps.append((loss.detach() * len(y), outputs.detach(), y))

    def pop(self, side: str, target_sd: float, trainer: lightning.Trainer) -> dict[str, float]:
        """Return the mean loss, and the accuracy or absolute error, and start afresh.

        Args:
            side: What the scores' names begin with.
            target_sd: The standard deviation of a number to predict, in its unit.
            trainer: The Trainer, which averages over the processes of a shared fit.
        """
        if not self.steps:
            return {}
        losses, parts, labels = zip(*self.steps, strict=True)
        self.steps, outputs, y = [], torch.cat(parts).float(), torch.cat(labels)
        if y.is_floating_point():
            name, values = "mae", target_sd * (outputs.flatten() - y).abs()
        else:
            name, values = "accuracy", (outputs.argmax(dim=1) == y).float()
        sums = [torch.stack(losses).sum().float(), values.sum(), values.new_tensor(len(y))]
        loss, score, count = trainer.strategy.reduce(torch.stack(sums))
        return {f"{side}_loss": float(loss / count), f"{side}_{name}": float(score / count)}


class _DefaultHook:
    """A hook that is left as it is in the package of the Trainer that runs the module.

    A Trainer takes any other code for the user's own, even the other package's copy of it.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, module: object, owner: type) -> Any:
        is_copy = isinstance(getattr(module, "_trainer", None), pytorch_lightning.Trainer)
        package = pytorch_lightning if is_copy else lightning
        return getattr(package.LightningModule, self._name).__get__(module, owner)


class NetworkModule(lightning.LightningModule, pytorch_lightning.LightningModule):  # type: ignore[misc]
    """Trains, validates, tests and predicts with a network under any Lightning Trainer.

    Once per epoch it logs ``train_loss`` and ``train_accuracy``, or ``train_mae`` for a number, and
    the same for ``validation`` and ``test``. A number is standardised by the training side inside
    the module, so errors and predictions are in the target's unit.

    Args:
        network: Maps ``(batch, channel, time)`` to logits ``(batch, class)``, or to one output for
            a number. The value of its method ``penalty()``, if it has one, adds to the loss.
        data: What ``eegdl.datamodule`` returns. Its ``train`` settings then give the rate, loss,
            optimizer, schedule and class weights. Without it, Adam runs at a constant 0.001.
        lr: The learning rate, in place of that.
        loss: A value of ``train.loss``, or a class, object or function that takes the outputs
            and the targets ``(batch,)``.
        optimizer: A value of ``train.optimizer``, or a class or function that takes the parameters.
    """

    target_scale: Tensor
    configure_model = _DefaultHook()
    configure_sharded_model = _DefaultHook()
    lr_scheduler_step = _DefaultHook()
    optimizer_step = _DefaultHook()

    def __init__(
        self,
        network: nn.Module,
        data: EEGDataModule | None = None,
        *,
        lr: float | None = None,
        loss: Choice | None = None,
        optimizer: Choice | None = None,
    ) -> None:
        super().__init__()
        train = data.config.train if data else TrainConfig(lr=1e-3)
        self.network = network.train()
        self.settings = train if lr is None else train.model_copy(update={"lr": lr})
        weights = class_weights(train, data.trials, data.fold.train) if data else None
        self.loss = Loss(train.loss if loss is None else loss, train.label_smoothing, weights)
        self._optimizer = optimizer or train.optimizer
        self._sides = {side: EpochScores() for side in ("train", "validation", "test")}
        self.register_buffer("target_scale", torch.tensor([0.0, 1.0]))
        self._take_scale(data)

    def _take_scale(self, data: object) -> None:
        scale = getattr(data, "target_scale", None)
        if scale is not None and self.target_scale.tolist() == [0, 1]:
            self.target_scale.copy_(scale)

    def setup(self, stage: str) -> None:
        if stage == "fit":
            self._take_scale(getattr(self.trainer, "datamodule", None))

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(batch, channel, time)`` to logits ``(batch, class)``, or standardised numbers."""
        return self.network(x)

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        if device.type == "cpu":
            return batch
        return super().transfer_batch_to_device(batch, device, dataloader_idx)

    def _step(self, side: str, batch: Batch) -> Tensor:
        x, y = batch[0], batch[1]
        if holds_numbers(y):
            y = (y.flatten().float() - self.target_scale[0]) / self.target_scale[1]
        outputs = self.network(x)
        loss = self.loss(outputs, y)
        self._sides[side].add(loss, outputs, y)
        return loss

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor | None:
        return with_penalty(self._step("train", batch), self.network)

    def validation_step(self, batch: Batch, batch_idx: int = 0) -> None:
        self._step("validation", batch)

    def test_step(self, batch: Batch, batch_idx: int = 0) -> None:
        self._step("test", batch)

    def predict_step(self, batch: Tensor | Batch, batch_idx: int = 0) -> Tensor:
        """Return probabilities ``(batch, class)``, or numbers ``(batch, 1)`` in their unit."""
        outputs = self.network(batch if isinstance(batch, Tensor) else batch[0]).float()
        if are_probabilities(outputs):
            return outputs
        return as_scores(outputs, self.target_scale if outputs[0].numel() == 1 else None)

    def summarize(self, side: str) -> None:
        """Log the scores of one side's steps since the last call."""
        scores = self._sides[side].pop(side, float(self.target_scale[1]), self.trainer)
        self.log_dict(scores)
        if "validation_loss" in scores:  # The name that Lightning's users usually monitor.
            self.log("val_loss", scores["validation_loss"], logger=False)

    def on_train_epoch_end(self) -> None:
        self.summarize("train")

    def on_validation_epoch_end(self) -> None:
        self.summarize("validation")

    def on_test_epoch_end(self) -> None:
        self.summarize("test")

    def configure_optimizers(self) -> Any:
        # A Trainer of the user's own has its own precision and clipping.
        actual = {"precision": self.trainer.precision}
        actual["gradient_clip"] = self.trainer.gradient_clip_val  # type: ignore[assignment]
        settings = self.settings.model_copy(update=actual)
        optimizer = new_optimizer(self._optimizer, self.parameters(), settings)
        return with_schedule(optimizer, self.settings, self.trainer)


class FoldModule(NetworkModule):
    """The module of a run's own fits, which can go on from an epoch.

    Args:
        network: One member of a classifier.
        data: The fold's batches, with the settings and the epochs that are done.
        optimizer_state: That of a checkpoint, if the fit goes on from one.
    """

    def __init__(
        self, network: nn.Module, data: EEGDataModule, optimizer_state: OptimizerState | None
    ) -> None:
        super().__init__(network, data)
        self._first_epoch, self._optimizer_state = data.first_epoch, optimizer_state
        self._steps_per_call = 1

    def configure_optimizers(self) -> Any:
        optimizer = new_optimizer(self._optimizer, self.parameters(), self.settings)
        if self._optimizer_state:
            groups = optimizer.state_dict()["param_groups"]
            optimizer.load_state_dict({"state": self._optimizer_state, "param_groups": groups})
        return with_schedule(
            optimizer, self.settings, self.trainer, self._first_epoch, self._steps_per_call
        )

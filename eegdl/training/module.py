"""The LightningModule that trains a network."""

import math
from typing import Any

import lightning
import torch
from torch import Tensor, nn
from torchmetrics.classification import MulticlassAccuracy

from eegdl.errors import EegdlError
from eegdl.models.networks.classifier import as_scores
from eegdl.schema import TrainConfig


def rate_factor(train: TrainConfig, step: int, total: int) -> float:
    """Return the share of the peak learning rate that a step takes."""
    warmup = round(train.warmup * total)
    if step < warmup:
        return (step + 1) / warmup
    done = min((step - warmup) / max(total - warmup, 1), 1.0)
    return {"constant": 1.0, "linear": 1 - done, "cosine": (1 + math.cos(math.pi * done)) / 2}[
        train.schedule
    ]


def check_task(train: TrainConfig, n_classes: int) -> None:
    """Refuse the settings that need classes, if the target is a number."""
    for key, off, job in (
        ("class_weights", "none", "weighs classes"),
        ("label_smoothing", 0, "spreads a label over the classes"),
    ):
        if n_classes == 1 and getattr(train, key) != off:
            raise EegdlError(
                f"train.{key} {job}, and the target is a number. Set train.{key}={off}."
            )


class NetworkModule(lightning.LightningModule):
    """Cross-entropy training of a network that gives logits.

    If the network has a method ``penalty()``, its value is added to the training loss.

    It logs ``train_loss``, ``train_accuracy``, ``validation_loss`` and ``validation_accuracy``
    once an epoch, and keeps the latest values in ``scores``.
    """

    class_weights: Tensor | None
    target_scale: Tensor | None

    def __init__(
        self,
        network: nn.Module,
        n_classes: int,
        train: TrainConfig,
        class_weights: Tensor | None = None,
        first_epoch: int = 0,
        optimizer_state: dict[str, Any] | None = None,
        target_scale: Tensor | None = None,
    ) -> None:
        super().__init__()
        self.register_buffer("target_scale", target_scale)
        self.automatic_optimization = False  # Its hooks would add a twentieth to a small step.
        self.network, self.settings = network.train(), train
        self.first_epoch, self._optimizer_state = first_epoch, optimizer_state
        self.register_buffer("class_weights", class_weights, persistent=False)
        self.accuracy = MulticlassAccuracy(max(n_classes, 2), average="micro", validate_args=False)
        self.scores: dict[str, float] = {}
        self._steps: dict[str, list[tuple[Tensor, Tensor, Tensor]]] = {}

    def forward(self, x: Tensor) -> Tensor:
        return self.network(x)

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        if device.type == "cpu":
            return batch
        return super().transfer_batch_to_device(batch, device, dataloader_idx)

    def _step(self, side: str, batch: tuple[Tensor, Tensor]) -> Tensor:
        x, y = batch
        logits = self.network(x)
        if (scale := self.target_scale) is not None:
            loss = nn.functional.mse_loss(logits.flatten().float(), (y - scale[0]) / scale[1])
        else:
            loss = nn.functional.cross_entropy(
                logits, y, self.class_weights, label_smoothing=self.settings.label_smoothing
            )
        # Metrics wait for the epoch's end: updating them costs as much as a small network's step.
        self._steps.setdefault(side, []).append((loss.detach() * len(y), logits.detach(), y))
        return loss

    def training_step(self, batch: tuple[Tensor, Tensor]) -> None:
        # Only float16 needs Lightning's wrapper around the optimizer, for its loss scaling.
        optimizer: Any = self.optimizers(use_pl_optimizer=self.settings.precision == "16-mixed")
        optimizer.zero_grad()
        loss = self._step("train", batch)
        penalty = getattr(self.network, "penalty", None)
        loss = loss + penalty() if callable(penalty) else loss
        with torch.autocast(self.device.type, enabled=False):
            self.manual_backward(loss)
            optimizer.step()
        schedule: Any = self.lr_schedulers()
        if schedule is not None:
            schedule.step()

    def validation_step(self, batch: tuple[Tensor, Tensor]) -> None:
        self._step("validation", batch)

    def summarize(self, side: str) -> None:
        """Turn one side's steps since the last call into scores."""
        if side not in self._steps:
            return
        losses, logits, labels = zip(*self._steps.pop(side), strict=True)
        targets = torch.cat(labels)
        loss = self.trainer.strategy.reduce(torch.stack(losses).sum().float() / len(targets))
        scores = {f"{side}_loss": float(loss)}
        if self.target_scale is None:
            self.accuracy.update(torch.cat(logits).argmax(dim=1), targets)
            scores[f"{side}_accuracy"] = float(self.accuracy.compute())
            self.accuracy.reset()
        else:
            errors = as_scores(torch.cat(logits).float(), self.target_scale).flatten() - targets
            scores[f"{side}_mae"] = float(self.trainer.strategy.reduce(errors.abs().mean()))
        self.scores.update(scores)
        self.log_dict(scores, logger=self.logger is not None)

    def on_train_epoch_end(self) -> None:
        self.summarize("train")

    def on_validation_epoch_end(self) -> None:
        self.summarize("validation")

    def configure_optimizers(self) -> Any:
        train = self.settings
        parameters = [parameter for parameter in self.parameters() if parameter.requires_grad]
        fused = self.device.type in ("cpu", "cuda") and all(
            parameter.is_floating_point() for parameter in parameters
        )
        optimizer = (torch.optim.AdamW if train.optimizer == "adamw" else torch.optim.Adam)(
            parameters, train.lr, weight_decay=train.weight_decay, fused=fused
        )
        if self._optimizer_state:
            groups = optimizer.state_dict()["param_groups"]
            optimizer.load_state_dict({"state": self._optimizer_state, "param_groups": groups})
        if train.schedule == "constant" and not train.warmup:
            return optimizer
        left = int(self.trainer.estimated_stepping_batches)
        done = left // (self.trainer.max_epochs or 1) * self.first_epoch
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: rate_factor(train, done + step, done + left)
        )
        return [optimizer], [schedule]

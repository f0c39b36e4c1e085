"""Training a network, or an ensemble, with Lightning; resumable at every epoch."""

import copy
import math
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.plugins.environments import LightningEnvironment

from eegdl.data.datamodule import EEGDataModule
from eegdl.data.splits import Fold
from eegdl.data.trials import Trials
from eegdl.errors import EegdlError, suggest
from eegdl.models.networks.classifier import NetworkClassifier, derive_seed
from eegdl.models.weights import read_weights, write_weights
from eegdl.notices import quiet
from eegdl.schema import TrainConfig
from eegdl.training.module import NetworkModule, check_task
from eegdl.training.resources import accelerator

# Checkpoints are spaced so that writing them takes at most this share of the time.
_CHECKPOINT_SHARE = 0.01


@dataclass
class Progress:
    """How far a fit has come: with the weights, all that is needed to go on."""

    member: int = 0
    epoch: int = 0
    seconds: float = 0.0
    curves: list[dict[str, float]] = field(default_factory=list)
    optimizer: dict[str, Any] | None = None
    scaler: dict[str, Any] | None = None
    best: dict[str, Any] | None = None
    """The ``epoch``, ``loss`` and ``weights`` where validation loss was lowest."""


def train_network(
    classifier: NetworkClassifier,
    trials: Trials,
    fold: Fold,
    seed: int,
    checkpoint: Path | None = None,
    report: Callable[[float], None] | None = None,
    hardware: Callable[[], dict[str, Any]] | None = None,
) -> Progress:
    """Train each member in place, from its present weights or from ``checkpoint`` if that exists.

    Every epoch is seeded by itself, so a resumed fit equals an uninterrupted one. ``report`` gets
    the share that is done. ``hardware`` gives Trainer arguments that replace the single device.
    """
    train = classifier.config.train
    check_task(train, len(trials.classes))
    progress = Progress()
    if checkpoint and checkpoint.exists():
        stored = read_weights(checkpoint)
        classifier.restore(stored["state"], checkpoint)
        progress = Progress(**stored["progress"])
    recorder = _EpochRecorder(classifier, progress, seed, checkpoint, report)
    weights = _class_weights(train, trials, fold.train)
    while progress.member < len(classifier.members):
        network = classifier.members[progress.member]
        if not _is_over(progress, train):
            order = derive_seed(seed, progress.member)
            data = EEGDataModule(
                classifier.config, fold, trials, seed=order, first_epoch=progress.epoch
            )
            module = NetworkModule(
                network,
                len(trials.classes),
                train,
                weights,
                progress.epoch,
                progress.optimizer,
                classifier.target_scale,
            )
            _fit(module, data, recorder, hardware() if hardware else {})
        if progress.best and train.keep == "best":
            network.load_state_dict(progress.best["weights"])
        progress.member, progress.epoch = progress.member + 1, 0
        progress.optimizer = progress.scaler = progress.best = None
    classifier.cpu().eval()
    return progress


def _is_over(progress: Progress, train: TrainConfig) -> bool:
    waited = progress.epoch - progress.best["epoch"] if progress.best else 0
    return progress.epoch >= train.epochs or waited >= (train.patience or math.inf)


def _class_weights(train: TrainConfig, trials: Trials, index: np.ndarray) -> torch.Tensor | None:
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


def _fit(
    module: NetworkModule, data: EEGDataModule, recorder: "_EpochRecorder", hardware: dict[str, Any]
) -> None:
    train = module.settings
    # A plain environment keeps Lightning from taking a SLURM array job for one distributed fit.
    single: dict[str, Any] = {
        "accelerator": accelerator(train),
        "devices": 1,
        "plugins": [LightningEnvironment()],
    }
    on_interrupt = signal.getsignal(signal.SIGINT)
    with quiet():
        trainer = lightning.Trainer(
            max_epochs=train.epochs - module.first_epoch,
            precision=train.precision,
            callbacks=[recorder],
            limit_val_batches=None if len(data.fold.validation) else 0,
            num_sanity_val_steps=0,
            use_distributed_sampler=False,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            **(single | hardware),
        )
        try:
            trainer.fit(module, datamodule=data)
        except SystemExit:
            # Lightning answers Ctrl-C by ignoring further ones, and SIGTERM by exit code 0.
            if trainer.received_sigterm:
                raise SystemExit(128 + signal.SIGTERM) from None
            if threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGINT, on_interrupt)
            raise KeyboardInterrupt from None


class _EpochRecorder(lightning.Callback):
    """Seeds each epoch; after it, keeps the curves, the best weights and a checkpoint."""

    def __init__(
        self,
        classifier: NetworkClassifier,
        progress: Progress,
        seed: int,
        checkpoint: Path | None,
        report: Callable[[float], None] | None,
    ) -> None:
        self.classifier, self.progress, self.seed = classifier, progress, seed
        self.checkpoint, self.report = checkpoint, report
        self._began = self._next_save = 0.0

    def on_train_start(self, trainer: lightning.Trainer, module: Any) -> None:
        if self.progress.scaler:
            trainer.precision_plugin.load_state_dict(self.progress.scaler)

    def on_train_epoch_start(self, trainer: lightning.Trainer, module: Any) -> None:
        progress = self.progress
        torch.manual_seed(
            derive_seed(self.seed, progress.member, progress.epoch, trainer.global_rank)
        )
        self._began = time.perf_counter()

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        progress, train = self.progress, module.settings
        module.summarize("train")
        progress.epoch += 1
        if not all(map(math.isfinite, module.scores.values())):
            raise EegdlError(
                f"The loss became NaN or infinite in epoch {progress.epoch}: training diverged. "
                f"Lower train.lr (now {train.lr:g}), or scale the input with data.normalize."
            )
        progress.curves.append(
            {"member": progress.member, "epoch": progress.epoch, **module.scores}
        )
        loss = module.scores.get("validation_loss")
        if loss is not None and (progress.best is None or loss < progress.best["loss"]):
            weights = copy.deepcopy(dict(module.network.state_dict()))
            progress.best = {"epoch": progress.epoch, "loss": loss, "weights": weights}
        trainer.should_stop = _is_over(progress, train)
        progress.seconds += time.perf_counter() - self._began
        if trainer.is_global_zero:
            self._save(trainer)
            if self.report:
                self.report((progress.member + progress.epoch / train.epochs) / train.ensemble)

    def _save(self, trainer: lightning.Trainer) -> None:
        began = time.perf_counter()
        if self.checkpoint is None or began < self._next_save:
            return
        self.progress.optimizer = trainer.optimizers[0].state_dict()["state"]
        self.progress.scaler = trainer.precision_plugin.state_dict()
        state = self.classifier.store(self.checkpoint)
        write_weights(self.checkpoint, {"state": state, "progress": vars(self.progress)})
        self._next_save = began + (time.perf_counter() - began) / _CHECKPOINT_SHARE

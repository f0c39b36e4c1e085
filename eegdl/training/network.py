"""Training a network, or an ensemble, with Lightning; resumable at every epoch."""

import copy
import math
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypedDict

import lightning
import torch
from lightning.pytorch.callbacks import Checkpoint, ModelPruning, StochasticWeightAveraging
from torch import Tensor, nn

from eegdl.data.datamodule import EEGDataModule
from eegdl.data.splits import Fold
from eegdl.data.trials import Trials
from eegdl.errors import EegdlError, listed
from eegdl.models.networks.base import OptimizerState
from eegdl.models.networks.classifier import NetworkClassifier, derive_seed
from eegdl.models.weights import read_weights, write_weights
from eegdl.notices import notice
from eegdl.own.names import is_gone, run_as_own
from eegdl.schema import TrainConfig
from eegdl.training.callbacks import Original, adopted, for_one_fit
from eegdl.training.devices import Device, device_for, explain, move_to, repeatable, seed_generators
from eegdl.training.fast_path import module_for
from eegdl.training.objective import class_weights
from eegdl.training.own.module import (
    VALIDATION_LOSSES,
    StepMeans,
    UsualScores,
    expects_cpu_batches,
    own_methods,
    own_module,
    with_lent_methods,
)
from eegdl.training.own.packages import under_trainer
from eegdl.training.progress import CurveRow, Report, Stage
from eegdl.training.trainer import Hardware, WeighBatches, run_trainer

# Checkpoints are spaced so that writing them takes at most this share of the time.
_CHECKPOINT_SHARE = 0.01

Weights = dict[str, Tensor]


class BestEpoch(TypedDict):
    """The epoch with the lowest validation loss so far."""

    epoch: int
    loss: float
    weights: Weights
    """Those that were validated. Under weight averaging they are not those that go on training."""


@dataclass
class Progress:
    """How far a fit has come: with the weights, all that is needed to go on."""

    member: int = 0
    epoch: int = 0
    seconds: float = 0.0
    curves: list[CurveRow] = field(default_factory=list)
    optimizer: OptimizerState | None = None
    scaler: dict[str, Any] | None = None
    """The state of mixed precision's loss scaling, as PyTorch gives it."""
    best: BestEpoch | None = None


def is_resumable(classifier: NetworkClassifier) -> bool:
    """Say whether a checkpoint holds all of a fit's state. That of the user's code is unknown."""
    trains_with_own_code = set(classifier.config.own_training_code().values()) - {"model.name"}
    return not trains_with_own_code and own_module(classifier.members[0]) is None


def train_network(
    classifier: NetworkClassifier,
    trials: Trials,
    fold: Fold,
    seed: int,
    checkpoint: Path | None = None,
    report: Report | None = None,
    hardware: Callable[[], Hardware] | None = None,
    loggers: Sequence[Original] = (),
    device: Device | None = None,
) -> Progress:
    """Train each member in place, from its present weights or from ``checkpoint`` if that exists.

    Every epoch is seeded by itself, so a resumed fit equals an uninterrupted one.

    Args:
        classifier: The networks, with their configuration. They end on the CPU.
        trials: The preprocessed trials.
        fold: Which of them train and validate. The test side is not used.
        seed: Seeds the order of batches, dropout and augmentation.
        checkpoint: The file to save the state in. What callbacks write goes beside it.
        report: Is called after each epoch.
        hardware: Gives the Trainer's arguments for a fit that several processes share.
        loggers: The user's loggers, which are copied for each member.
        device: Where to train; by default, where ``train.accelerator`` says.

    Returns:
        The learning curves and the seconds that training took.
    """
    train, folder = classifier.config.train, checkpoint.parent if checkpoint else None
    progress, checkpoint = Progress(), checkpoint if is_resumable(classifier) else None
    if checkpoint and checkpoint.exists():
        stored = read_weights(checkpoint)
        classifier.restore(stored["state"], checkpoint)
        progress = Progress(**classifier.translate_progress(stored["progress"], store=False))
    if gone := list(filter(is_gone, train.callbacks)):
        notice(f"This fit runs without the callbacks {listed(gone)}, which were Python objects.")
    device = device or device_for(train, classifier)
    explain(device)
    recorder = _EpochRecorder(classifier, progress, seed, folder, checkpoint, report, device)
    sides = replace(fold, test=fold.test[:0])  # The user's code can reach the data module.
    while progress.member < len(classifier.members):
        network = classifier.members[progress.member]
        if not _is_over(progress, train):
            data = EEGDataModule(
                classifier.config,
                sides,
                trials,
                seed=derive_seed(seed, progress.member),
                first_epoch=progress.epoch,
            )
            data.target_scale = classifier.target_scale
            with run_as_own(*classifier.config.own_code()), repeatable(device):
                _fit(network, data, recorder, loggers, hardware() if hardware else {})
        if progress.best and train.keep == "best":
            network.load_state_dict(progress.best["weights"])
        progress.member, progress.epoch = progress.member + 1, 0
        progress.optimizer = progress.scaler = progress.best = None
    move_to(classifier, "cpu").eval()
    return progress


def _is_over(progress: Progress, train: TrainConfig) -> bool:
    return progress.epoch >= train.epochs or _is_out_of_patience(progress, train)


def _is_out_of_patience(progress: Progress, train: TrainConfig) -> bool:
    waited = progress.epoch - progress.best["epoch"] if progress.best else 0
    return waited >= (train.patience or math.inf)


def _fit(
    network: nn.Module,
    data: EEGDataModule,
    recorder: "_EpochRecorder",
    originals: Sequence[Original],
    hardware: Hardware,
) -> None:
    """Train one member, under the user's callbacks and loggers."""
    train, progress, folder = data.config.train, recorder.progress, recorder.folder
    label = f"fold-{folder.name}" if folder else "fit"
    label += f"-member-{progress.member}" if train.ensemble > 1 else ""
    # For the hooks that come before an epoch.
    seed_generators(derive_seed(recorder.seed, progress.member), recorder.device)
    with ExitStack() as stack:
        stack.enter_context(under_trainer(network))
        module, has_own_step = own_module(network), "training_step" in own_methods(network)
        adopt = partial(adopted, module=module, train=train, label=label)
        given, loggers = stack.enter_context(for_one_fit(train.callbacks, originals, label))
        callbacks = [adopt(callback) for callback in given]
        recorder.usual_scores, data.on_device = None, not train.augment.own
        if module is not None:
            data.on_device &= not expects_cpu_batches(module)
            recorder.usual_scores = stack.enter_context(with_lent_methods(network, data, adopt))
            callbacks.insert(0, recorder.usual_scores)
        else:
            module = stack.enter_context(module_for(network, data, progress.optimizer, loggers))
            callbacks[:0] = [_SummaryFirst()] if callbacks else []
        network.train()
        if train.probe:
            recorder.classifier.freeze_for_probe(network)
        recorder.step_means = StepMeans() if callbacks else None
        callbacks += [recorder.step_means, recorder] if recorder.step_means else [recorder]
        if train.accumulate > 1:
            weights = None if has_own_step else class_weights(train, data.trials, data.fold.train)
            callbacks.insert(0, WeighBatches(train.batch_size, weights))
        hardware = {"accelerator": recorder.device.kind, **hardware}
        run_trainer(module, data, callbacks, loggers, folder, hardware)
    if progress.best and train.keep == "best" and recorder.are_weights_made_at_end():
        progress.best = None
        notice(
            f"A callback or hook has made the final weights of {label}, so these are kept in place "
            "of the best epoch's. Set train.keep=last."
        )


class _SummaryFirst(lightning.Callback):
    """Logs the epoch's training scores before the user's callbacks look for them."""

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        module.summarize("train")


class _EpochRecorder(Checkpoint):
    """Seeds each epoch; after it, keeps the curves, the best weights and a checkpoint.

    Lightning calls a ``Checkpoint`` last, when the module and the other callbacks have logged.
    """

    def __init__(
        self,
        classifier: NetworkClassifier,
        progress: Progress,
        seed: int,
        folder: Path | None,
        checkpoint: Path | None,
        report: Report | None,
        device: Device,
    ) -> None:
        self.classifier, self.progress, self.seed = classifier, progress, seed
        self.folder, self.checkpoint, self.report, self.device = folder, checkpoint, report, device
        self.usual_scores: UsualScores | None = None
        """Is set if the network is a user's LightningModule."""
        self.step_means: StepMeans | None = None
        """Is set if a user's module or callback runs."""
        self._validated: Weights = {}
        self._after_epoch: Weights = {}
        self._is_averaged_or_pruned = False
        self._began = self._next_save = 0.0

    def setup(self, trainer: Any, module: Any, stage: str) -> None:
        """Stay behind the callbacks that a module's ``configure_callbacks`` has added."""
        trainer.callbacks = sorted(trainer.callbacks, key=lambda callback: callback is self)

    def on_train_start(self, trainer: lightning.Trainer, module: Any) -> None:
        self._validated, self._after_epoch = {}, {}
        if self.progress.scaler:
            trainer.precision_plugin.load_state_dict(self.progress.scaler)

    def on_train_epoch_start(self, trainer: lightning.Trainer, module: Any) -> None:
        progress = self.progress
        seed = derive_seed(self.seed, progress.member, progress.epoch, trainer.global_rank)
        seed_generators(seed, self.device)
        self._began = time.perf_counter()

    def on_validation_batch_end(self, trainer: Any, module: Any, outputs: Any, *rest: Any) -> None:
        if rest[1] == 0:  # The first batch. Once validation is over, a callback may swap weights.
            self._validated = self._weights()

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        progress, train = self.progress, self.classifier.config.train
        progress.epoch += 1
        scores = self._scores(trainer)
        if not all(
            math.isfinite(scores.get(f"{side}_loss", 0)) for side in ("train", "validation")
        ):
            raise EegdlError(
                f"The loss became NaN or infinite in epoch {progress.epoch}: training diverged. "
                f"Lower train.lr (now {train.lr:g}), or scale the input with data.normalize."
            )
        row = {"member": progress.member, "epoch": progress.epoch, **scores}
        progress.curves.append(row)
        loss = scores.get("validation_loss")
        if loss is not None and (progress.best is None or loss < progress.best["loss"]):
            weights = self._validated or self._weights()
            progress.best = {"epoch": progress.epoch, "loss": loss, "weights": weights}
        if progress.best and self.step_means:
            self._after_epoch = self._weights()
        trainer.should_stop = trainer.should_stop or _is_out_of_patience(progress, train)
        progress.seconds += time.perf_counter() - self._began
        if trainer.is_global_zero:
            self._save(trainer)
            if self.report:
                share = (progress.member + min(progress.epoch / train.epochs, 1)) / train.ensemble
                loss = scores.get("train_loss")
                self.report(Stage(share, progress.epoch, loss, row if self.folder else None))

    def on_train_end(self, trainer: Any, module: Any) -> None:
        for callback in trainer.callbacks:
            if isinstance(callback, ModelPruning):  # A stored model has no place for masks.
                callback.make_pruning_permanent(module)
            if isinstance(callback, ModelPruning | StochasticWeightAveraging):
                self._is_averaged_or_pruned = True

    def are_weights_made_at_end(self) -> bool:
        """Say whether the user's code has left weights that no epoch of training stands for."""
        if not self._after_epoch:
            return False
        final = self._weights()
        is_new = not any(_are_equal(final, other) for other in (self._after_epoch, self._validated))
        return is_new or self._is_averaged_or_pruned

    def _weights(self) -> Weights:
        return copy.deepcopy(dict(self.classifier.members[self.progress.member].state_dict()))

    def _scores(self, trainer: lightning.Trainer) -> dict[str, float]:
        """Return all that is logged, once each. A module's own validation loss comes first."""
        metrics = trainer.callback_metrics
        copies = {f"{name}_{kind}" for name in metrics for kind in ("step", "epoch")}
        scores = {name: float(value) for name, value in metrics.items()}
        scores |= self.step_means.means(metrics) if self.step_means else {}
        if losses := [scores[name] for name in VALIDATION_LOSSES if name in scores]:
            scores["validation_loss"] = float(trainer.strategy.broadcast(losses[0]))
        if not (self.usual_scores and self.usual_scores.is_logged("val_loss", trainer)):
            copies.add("val_loss")
        return {
            name: value
            for name, value in scores.items()
            if name not in (*copies, "member", "epoch", "fold", "step")
        }

    def _save(self, trainer: lightning.Trainer) -> None:
        began = time.perf_counter()
        if self.checkpoint is None or began < self._next_save:
            return
        self.progress.optimizer = trainer.optimizers[0].state_dict()["state"]
        self.progress.scaler = trainer.precision_plugin.state_dict()
        state = self.classifier.store(self.checkpoint)
        progress = self.classifier.translate_progress(vars(self.progress), store=True)
        write_weights(self.checkpoint, {"state": state, "progress": progress})
        self._next_save = began + (time.perf_counter() - began) / _CHECKPOINT_SHARE


def _are_equal(first: Weights, second: Weights) -> bool:
    return first.keys() == second.keys() and all(
        torch.equal(value.cpu(), second[name].cpu())
        for name, value in first.items()
        if isinstance(value, Tensor)
    )

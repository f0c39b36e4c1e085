"""Training a network, or an ensemble, with Lightning; resumable at every epoch."""

import copy
import math
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import lightning
from lightning.pytorch.callbacks import Checkpoint
from torch import nn

from eegdl.data.datamodule import EEGDataModule
from eegdl.data.splits import Fold
from eegdl.data.trials import Trials
from eegdl.errors import EegdlError, listed
from eegdl.models.networks.classifier import NetworkClassifier, derive_seed
from eegdl.models.networks.fused import fused_kernels
from eegdl.models.weights import read_weights, write_weights
from eegdl.notices import notice
from eegdl.own.names import is_gone, run_as_own
from eegdl.schema import TrainConfig
from eegdl.training.callbacks import Original, for_one_fit
from eegdl.training.devices import Device, device_for, explain, repeatable, seed_generators
from eegdl.training.module import DirectModule, FoldModule
from eegdl.training.own_module import StepMeans, completed, moves_batches, own_module
from eegdl.training.progress import Report, Stage
from eegdl.training.trainer import run_trainer

# Checkpoints are spaced so that writing them takes at most this share of the time.
_CHECKPOINT_SHARE = 0.01
_VALIDATION_LOSS = ("val_loss", "val/loss", "valid_loss", "validation/loss", "validation_loss")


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


def is_resumable(classifier: NetworkClassifier) -> bool:
    """Say whether a checkpoint holds all of a fit's state. That of the user's code is unknown."""
    train = classifier.config.train
    has_own = train.callbacks or ":" in train.loss or ":" in train.optimizer
    return not has_own and own_module(classifier.members[0]) is None


def train_network(
    classifier: NetworkClassifier,
    trials: Trials,
    fold: Fold,
    seed: int,
    checkpoint: Path | None = None,
    report: Report | None = None,
    hardware: Callable[[], dict[str, Any]] | None = None,
    loggers: Sequence[Original] = (),
    device: Device | None = None,
) -> Progress:
    """Train each member in place, from its present weights or from ``checkpoint`` if that exists.

    Every epoch is seeded by itself, so a resumed fit equals an uninterrupted one. ``report`` gets
    each epoch's stage. ``hardware`` gives Trainer arguments that replace the single device.
    What callbacks write goes beside ``checkpoint``. The classifier ends on the CPU.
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
    recorder = _EpochRecorder(classifier, progress, seed, checkpoint, report, device)
    sides = replace(fold, test=fold.test[:0])  # The user's code can reach the data module.
    while progress.member < len(classifier.members):
        network = classifier.members[progress.member]
        if not _is_over(progress, train):
            order = derive_seed(seed, progress.member)
            data = EEGDataModule(
                classifier.config, sides, trials, seed=order, first_epoch=progress.epoch
            )
            data.target_scale = classifier.target_scale
            with run_as_own(*classifier.config.own_code()), repeatable(device):
                _fit(network, data, recorder, folder, loggers, hardware() if hardware else {})
        if progress.best and train.keep == "best":
            network.load_state_dict(progress.best["weights"])
        progress.member, progress.epoch = progress.member + 1, 0
        progress.optimizer = progress.scaler = progress.best = None
    classifier.cpu().eval()
    return progress


def _is_over(progress: Progress, train: TrainConfig) -> bool:
    waited = progress.epoch - progress.best["epoch"] if progress.best else 0
    return progress.epoch >= train.epochs or waited >= (train.patience or math.inf)


def _fit(
    network: nn.Module,
    data: EEGDataModule,
    recorder: "_EpochRecorder",
    folder: Path | None,
    originals: Sequence[Original],
    hardware: dict[str, Any],
) -> None:
    train, progress = data.config.train, recorder.progress
    label = f"fold-{folder.name}" if folder else "fit"
    label += f"-member-{progress.member}" if train.ensemble > 1 else ""
    # For the hooks that come before an epoch.
    seed_generators(derive_seed(recorder.seed, progress.member), recorder.device)
    with ExitStack() as stack:
        callbacks, loggers = stack.enter_context(for_one_fit(train.callbacks, originals, label))
        module = own_module(network)
        if module is not None:
            measures = stack.enter_context(completed(module, data, module is not network))
            callbacks.insert(0, measures)
        else:
            has_hooks = callbacks or loggers or train.gradient_clip or ":" in train.optimizer
            is_plain = not (has_hooks or hardware) and train.precision == "32-true"
            module = (DirectModule if is_plain else FoldModule)(network, data, progress.optimizer)
            callbacks[:0] = [_SummaryFirst()] if callbacks else []
        network.train()
        if train.probe:
            recorder.classifier.freeze_for_probe(network)
        recorder.steps = StepMeans() if callbacks else None
        callbacks += [recorder.steps, recorder] if recorder.steps else [recorder]
        data.on_device = isinstance(module, FoldModule) or not moves_batches(module)
        hardware = {"accelerator": recorder.device.kind, **hardware}
        if isinstance(module, DirectModule) and not data.config.own_code():
            stack.enter_context(fused_kernels(network))
        run_trainer(module, data, callbacks, loggers, folder, hardware)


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
        checkpoint: Path | None,
        report: Report | None,
        device: Device,
    ) -> None:
        self.classifier, self.progress, self.seed = classifier, progress, seed
        self.checkpoint, self.report, self.device = checkpoint, report, device
        self.steps: StepMeans | None = None
        self._began = self._next_save = 0.0

    def on_train_start(self, trainer: lightning.Trainer, module: Any) -> None:
        if self.progress.scaler:
            trainer.precision_plugin.load_state_dict(self.progress.scaler)

    def on_train_epoch_start(self, trainer: lightning.Trainer, module: Any) -> None:
        progress = self.progress
        seed = derive_seed(self.seed, progress.member, progress.epoch, trainer.global_rank)
        seed_generators(seed, self.device)
        self._began = time.perf_counter()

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
        progress.curves.append({"member": progress.member, "epoch": progress.epoch, **scores})
        loss = scores.get("validation_loss")
        if loss is not None and (progress.best is None or loss < progress.best["loss"]):
            weights = copy.deepcopy(dict(self.classifier.members[progress.member].state_dict()))
            progress.best = {"epoch": progress.epoch, "loss": loss, "weights": weights}
        trainer.should_stop = trainer.should_stop or _is_over(progress, train)
        progress.seconds += time.perf_counter() - self._began
        if trainer.is_global_zero:
            self._save(trainer)
            if self.report:
                share = (progress.member + progress.epoch / train.epochs) / train.ensemble
                self.report(Stage(share, progress.epoch, scores.get("train_loss")))

    def _scores(self, trainer: lightning.Trainer) -> dict[str, float]:
        """Return all that is logged, once each. A module's own validation loss comes first."""
        metrics = trainer.callback_metrics
        copies = {f"{name}_{kind}" for name in metrics for kind in ("step", "epoch")}
        scores = {name: float(value) for name, value in metrics.items()}
        scores |= self.steps.means(metrics) if self.steps else {}
        if losses := [scores[name] for name in _VALIDATION_LOSS if name in scores]:
            scores["validation_loss"] = float(trainer.strategy.broadcast(losses[0]))
        copies |= {"val_loss"} if isinstance(trainer.lightning_module, FoldModule) else set()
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

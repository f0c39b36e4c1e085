"""Running Lightning's Trainer for one fit: quietly, and with its failures in eegdl's terms."""

import logging
import signal
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, TypedDict

import lightning
import torch
from lightning.fabric.utilities.spike import TrainingSpikeException
from lightning.pytorch import callbacks as shipped
from lightning.pytorch.loggers import CSVLogger, Logger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import Strategy
from lightning.pytorch.utilities.data import extract_batch_size
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from torch import Tensor

from eegdl.data.datamodule import EEGDataModule
from eegdl.errors import EegdlError
from eegdl.notices import quiet

_BROADCAST = "Using a target size"
_MISTAKES = ("Early stopping", "has been removed in v2", "Automatic gradient accumulation")
_LONGEST_UNLOGGED = 50
"""Steps. This is Lightning's default; a shorter epoch is logged once."""
_NEED_A_LOGGER = (
    shipped.DeviceStatsMonitor,
    shipped.LearningRateMonitor,
    shipped.ThroughputMonitor,
)


class Hardware(TypedDict, total=False):
    """The Trainer's arguments that say where a fit runs."""

    accelerator: str
    devices: int
    strategy: Strategy


def run_trainer(
    module: lightning.LightningModule,
    data: EEGDataModule,
    callbacks: list[lightning.Callback],
    loggers: list[Logger],
    folder: Path | None,
    hardware: Hardware,
) -> None:
    """Fit for the epochs that are left.

    Args:
        module: What Lightning trains.
        data: The fold's batches, with the settings and the epochs that are done.
        callbacks: eegdl's callbacks and the user's, in order.
        loggers: The user's loggers.
        folder: Where callbacks write by default. Without one, their files are not kept.
        hardware: Where the fit runs; by default in one process.
    """
    train = data.config.train
    # A plain environment keeps Lightning from taking a SLURM array job for one distributed fit.
    where: dict[str, Any] = {"devices": 1, "plugins": [LightningEnvironment()], **hardware}
    if data.config.split.validation and not len(data.fold.validation):
        callbacks = [_WithoutValidation(), *callbacks]
    on_interrupt = signal.getsignal(signal.SIGINT)
    place = nullcontext(folder) if folder else tempfile.TemporaryDirectory()
    with quiet(), _callbacks_heard(), _explained(data), place as root:
        if not loggers and any(isinstance(item, _NEED_A_LOGGER) for item in callbacks):
            loggers = [CSVLogger(root)]  # As in a plain Trainer.
        trainer = lightning.Trainer(
            max_epochs=train.epochs - data.first_epoch,
            precision=train.precision,
            gradient_clip_val=None if data.whole_epochs else train.gradient_clip,
            accumulate_grad_batches=train.accumulate,
            callbacks=callbacks,
            limit_val_batches=None if len(data.fold.validation) else 0,
            num_sanity_val_steps=0,
            use_distributed_sampler=False,
            logger=loggers or False,
            log_every_n_steps=min(_LONGEST_UNLOGGED, len(data.train_dataloader())),
            default_root_dir=root,
            enable_progress_bar=any(isinstance(item, shipped.ProgressBar) for item in callbacks),
            enable_model_summary=False,
            **where,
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


class WeighBatches(lightning.Callback):
    """Makes the accumulated gradient that of one large batch.

    Lightning gives each batch the same weight, 1 / ``train.accumulate``. That is too much for a
    short batch, and too little for an epoch's last step if it has fewer batches than the others.

    Args:
        batch_size: The usual size of a batch, which keeps the factors near 1.
        class_weights: ``(class,)``, if the loss is a mean that weighs each trial by its class.
    """

    def __init__(self, batch_size: int, class_weights: Tensor | None) -> None:
        self._batch_size, self._class_weights = batch_size, class_weights
        self._weight = self._total = 0.0

    def on_train_batch_start(self, trainer: Any, module: Any, batch: Any, batch_idx: int) -> None:
        size: float = extract_batch_size(batch)
        if self._class_weights is not None and batch[1].ndim == 1:
            size = float(self._class_weights[batch[1].cpu()].sum())
        self._weight = size / self._batch_size

    def on_before_backward(self, trainer: Any, module: Any, loss: Tensor) -> None:
        self._total += self._weight
        loss.register_hook(lambda gradient: gradient * self._weight)

    def on_before_optimizer_step(self, trainer: Any, module: Any, optimizer: Any) -> None:
        total = float(trainer.strategy.reduce(torch.tensor(self._total, device=module.device)))
        self._total = 0.0
        for group in optimizer.param_groups:
            for parameter in group["params"]:
                if total and parameter.grad is not None:
                    parameter.grad *= trainer.accumulate_grad_batches / total


class _WithoutValidation(lightning.Callback):
    """Lets what monitors a validation score rest, where a run's model trains without any.

    That is so in fine-tuning, and for one person's model of a run that validates on subjects.
    """

    def on_train_start(self, trainer: lightning.Trainer, module: Any) -> None:
        for stopping in trainer.early_stopping_callbacks:
            stopping.strict = False
        for schedule in trainer.lr_scheduler_configs:
            schedule.strict = False


@contextmanager
def _callbacks_heard() -> Iterator[None]:
    """Let through what Lightning's callbacks print, such as a model summary."""
    logger = logging.getLogger(shipped.__name__)
    level = logger.level
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def _explained(data: EEGDataModule) -> Iterator[None]:
    """Word the usual mistakes of a user's module or callback. Other errors keep their traceback."""
    model = data.config.model_title
    # A loss between (batch, 1) and (batch,) compares all pairs, and the network learns the mean.
    warnings.filterwarnings("error", _BROADCAST)
    warnings.filterwarnings("ignore", "(Early stopping|ReduceLROnPlateau) conditioned on metric")
    try:
        yield
    except TrainingSpikeException as error:
        raise EegdlError(
            f"The callback SpikeDetection has stopped the training of {model}: {error}. Lower "
            "train.lr, or raise the callback's tolerance."
        ) from error
    except (MisconfigurationException, RuntimeError, UserWarning) as error:
        # Lightning and PyTorch give these mistakes no exception class of their own.
        if str(error).startswith(_BROADCAST):
            raise EegdlError(
                f"The loss of {model} compares outputs and targets of different shapes. Targets "
                "are (batch,), so flatten the outputs."
            ) from error
        is_known = any(words in str(error) for words in _MISTAKES)
        if not (isinstance(error, MisconfigurationException) or is_known):
            raise
        remedy = "Change the callback or the module."
        if "accumulate_grad_batches" in str(error):
            remedy = "Here that is train.accumulate."
        if "val" in str(error) and not len(data.fold.validation):
            remedy = "Validation scores need validation data: set split.validation."
        cause = str(error).strip().rstrip(".")
        raise EegdlError(
            f"Lightning cannot train {model} with these settings: {cause}. {remedy}"
        ) from error

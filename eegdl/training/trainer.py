"""Running Lightning's Trainer for one fit: quietly, and with its failures in eegdl's terms."""

import signal
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import lightning
from lightning.pytorch.callbacks import ProgressBar
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from eegdl.data.datamodule import EEGDataModule
from eegdl.errors import EegdlError
from eegdl.notices import quiet

_BROADCAST = "Using a target size"
_LONGEST_UNLOGGED = 50


def run_trainer(
    module: lightning.LightningModule,
    data: EEGDataModule,
    callbacks: list[lightning.Callback],
    loggers: list[Logger],
    folder: Path | None,
    hardware: dict[str, Any],
) -> None:
    """Fit for the epochs that are left. Without a ``folder``, callbacks' files are not kept."""
    train = data.config.train
    # A plain environment keeps Lightning from taking a SLURM array job for one distributed fit.
    single: dict[str, Any] = {"devices": 1, "plugins": [LightningEnvironment()]}
    if len(callbacks) > 1 and data.config.split.validation and not len(data.fold.validation):
        callbacks = [_WithoutValidation(), *callbacks]
    on_interrupt = signal.getsignal(signal.SIGINT)
    place = nullcontext(folder) if folder else tempfile.TemporaryDirectory()
    with quiet(), _explained(data), place as root:
        trainer = lightning.Trainer(
            max_epochs=train.epochs - data.first_epoch,
            precision=train.precision,
            gradient_clip_val=train.gradient_clip,
            callbacks=callbacks,
            limit_val_batches=None if len(data.fold.validation) else 0,
            num_sanity_val_steps=0,
            use_distributed_sampler=False,
            logger=loggers or False,
            log_every_n_steps=min(_LONGEST_UNLOGGED, len(data.train_dataloader())),
            default_root_dir=root,
            enable_progress_bar=any(isinstance(item, ProgressBar) for item in callbacks),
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
def _explained(data: EEGDataModule) -> Iterator[None]:
    """Word the usual mistakes of a user's module or callback. Other errors keep their traceback."""
    model = data.config.model_title
    # A loss between (batch, 1) and (batch,) compares all pairs, and the network learns the mean.
    warnings.filterwarnings("error", _BROADCAST)
    warnings.filterwarnings("ignore", "(Early stopping|ReduceLROnPlateau) conditioned on metric")
    try:
        yield
    except (MisconfigurationException, RuntimeError, UserWarning) as error:
        if str(error).startswith(_BROADCAST):
            raise EegdlError(
                f"The loss of {model} compares outputs and targets of different shapes. Targets "
                "are (batch,), so flatten the outputs."
            ) from error
        if not (isinstance(error, MisconfigurationException) or "Early stopping" in str(error)):
            raise
        remedy = "Change the callback or the module."
        if "val" in str(error) and not len(data.fold.validation):
            remedy = "Validation scores need validation data: set split.validation."
        cause = str(error).strip().rstrip(".")
        raise EegdlError(f"Lightning cannot train {model} so: {cause}. {remedy}") from error

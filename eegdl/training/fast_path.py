"""The shortcuts that eegdl's own fit takes where no user code could notice.

There are two: the built-in networks' fused kernels, and an epoch's steps in one call from
Lightning. This is the only place that turns them on. Every other fit is plain Lightning.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from pydantic import BaseModel
from torch import nn
from torch.nn.modules import module as torch_modules
from torch.optim import optimizer as torch_optimizers

from eegdl.data.datamodule import EEGDataModule
from eegdl.models.networks.base import OptimizerState
from eegdl.models.networks.fused import fused_kernels
from eegdl.schema import Config
from eegdl.training.module import FoldModule

KNOWN_KEYS = frozenset(
    {
        # `DirectModule` heeds these itself, or through what it inherits.
        *("lr", "loss", "optimizer", "momentum", "weight_decay", "gradient_clip"),
        *("schedule", "warmup", "class_weights", "label_smoothing"),
        # These act on the batches.
        *("batch_size", "augment.noise", "augment.shift", "augment.channel_dropout"),
        *("augment.recombine", "augment.mirror", "augment.time_mask", "augment.frequency_mask"),
        # These act before a fit or between its epochs.
        *("epochs", "ensemble", "init", "probe", "patience", "keep", "accelerator", "threads"),
    }
)
"""The ``train`` keys that the fast path is tested with. Any other must have its default."""

STEPWISE_KEYS = frozenset({"accumulate", "devices"})
"""Further tested keys, whose logic lies in Lightning's steps. They keep the fused kernels."""

_HOOKS = ("forward_hooks", "forward_pre_hooks", "backward_hooks", "backward_pre_hooks")


def changed_keys(section: BaseModel, prefix: str = "") -> Iterator[str]:
    """Yield the dotted name of each key in a section that does not have its default."""
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if isinstance(value, BaseModel) and isinstance(field.default, BaseModel):
            yield from changed_keys(value, f"{prefix}{name}.")
        elif value != field.get_default(call_default_factory=True):
            yield prefix + name


def allows_fast_path(config: Config, network: nn.Module) -> bool:
    """Say whether a fit runs eegdl's code alone, with settings that the fast path knows."""
    is_known = (KNOWN_KEYS | STEPWISE_KEYS).issuperset(changed_keys(config.train))
    return is_known and not config.own_training_code() and not _has_hooks(network)


def _has_hooks(network: nn.Module) -> bool:
    """Say whether anything has hooked into the layers or optimizers. PyTorch has no public way."""
    hooks = [getattr(layer, f"_{name}") for layer in network.modules() for name in _HOOKS]
    hooks += [getattr(torch_modules, f"_global_{name}") for name in _HOOKS]
    hooks += [getattr(torch_optimizers, f"_global_optimizer_{at}_hooks") for at in ("pre", "post")]
    return any(hooks)


@contextmanager
def module_for(
    network: nn.Module,
    data: EEGDataModule,
    optimizer_state: OptimizerState | None,
    loggers: Sequence[object],
) -> Iterator[FoldModule]:
    """Give the LightningModule that fits a network, on the fast path if that is allowed.

    Args:
        network: One member of a classifier. It is no LightningModule itself.
        data: The fold's batches, with the configuration.
        optimizer_state: That of a checkpoint, if the fit goes on from one.
        loggers: The user's loggers. They count Lightning's steps, so they get them one by one. The
            kernels stay fused, because a logger must not change a result's last digits.
    """
    if not allows_fast_path(data.config, network):
        yield FoldModule(network, data, optimizer_state)
        return
    is_direct = not loggers and KNOWN_KEYS.issuperset(changed_keys(data.config.train))
    with fused_kernels(network):
        yield (DirectModule if is_direct else FoldModule)(network, data, optimizer_state)


class DirectModule(FoldModule):
    """Takes a whole epoch's steps in one call. Lightning's hooks add a tenth to a small step."""

    def __init__(
        self, network: nn.Module, data: EEGDataModule, optimizer_state: OptimizerState | None
    ) -> None:
        super().__init__(network, data, optimizer_state)
        self.automatic_optimization, self._steps_per_call = False, len(data.train_dataloader())
        data.whole_epochs = True

    def training_step(self, batch: Any, batch_idx: int = 0) -> None:
        optimizer: Any = self.optimizers(use_pl_optimizer=False)
        schedule: Any = self.lr_schedulers()
        for each in batch:
            optimizer.zero_grad()
            loss: Any = super().training_step(each)
            loss.backward()
            del each, loss  # The next batch then takes their memory, which is still in the cache.
            if self.settings.gradient_clip:
                nn.utils.clip_grad_norm_(self.parameters(), self.settings.gradient_clip)
            optimizer.step()
            if schedule is not None:
                schedule.step()
            if self.trainer.received_sigterm:
                return

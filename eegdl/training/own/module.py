"""Training a user's LightningModule as itself. eegdl lends it only the methods that it lacks."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from types import SimpleNamespace
from typing import Any, cast

import torch
from lightning.pytorch import Callback, LightningModule
from torch import Tensor, nn

from eegdl.data.datamodule import Batch, EEGDataModule
from eegdl.errors import EegdlError, listed
from eegdl.models.networks.classifier import without_mesh
from eegdl.models.networks.outputs import evaluating
from eegdl.own.lightning_copy import pytorch_lightning
from eegdl.schema import Config, TrainConfig
from eegdl.schema.keys import keys_of
from eegdl.training.module import with_penalty, with_schedule
from eegdl.training.objective import Loss, class_weights, new_optimizer
from eegdl.training.own.measures import UsualScores
from eegdl.training.own.packages import own_attributes

_MODULES = (LightningModule, pytorch_lightning.LightningModule)
_REPLACED = {
    method: [
        name for name, key in keys_of(TrainConfig).items() if key.declared.replaced_by == method
    ]
    for method in ("training_step", "configure_optimizers")
}
"""The ``train`` keys that a module's own method takes the place of."""

_BATCH_HOOKS = ("on_before_batch_transfer", "on_after_batch_transfer")
_NEVER_CALLED = {
    "eegdl makes the batches from the data and split settings": (
        "train_dataloader",
        "val_dataloader",
        "test_dataloader",
        "predict_dataloader",
    ),
    "held-out trials are scored by forward alone": (
        "test_step",
        "predict_step",
        "on_test_",
        "on_predict_",
    ),
    "a fit has no sanity check": ("on_sanity_check_",),
    "a stored model holds the state_dict alone": ("on_load_checkpoint",),
}
"""Why eegdl never calls some of Lightning's hooks, with the beginnings of their names."""


def own_module(member: nn.Module) -> LightningModule | None:
    """Return the LightningModule that a member is, of either package, if it is one."""
    network = without_mesh(member)
    return cast(LightningModule, network) if isinstance(network, _MODULES) else None


def own_methods(member: nn.Module) -> list[str]:
    """Return which of ``training_step`` and ``configure_optimizers`` are the member's own."""
    module = own_module(member)
    return [] if module is None else [name for name in _REPLACED if name in own_attributes(module)]


def expects_cpu_batches(module: LightningModule) -> bool:
    """Say whether a module has hooks that expect its batches to come from the CPU."""
    return bool(own_attributes(module) & {"on_before_batch_transfer", "transfer_batch_to_device"})


def replaced_settings(member: nn.Module, train: TrainConfig, usual: TrainConfig) -> list[str]:
    """Return a note on each setting that a module's own method takes the place of.

    Args:
        member: One network of a classifier.
        train: The run's settings.
        usual: The settings that the model has by default, which get no note.
    """
    return [
        f"train.{key} has no effect here: the model has its own {method}."
        for method in own_methods(member)
        for key in _REPLACED[method]
        if getattr(train, key) != getattr(usual, key)
    ]


def uncalled_hooks(item: LightningModule | Callback, config: Config) -> list[str]:
    """Return a note on the hooks of a user's module or callback that this run will not call."""
    reasons: dict[str, tuple[str, ...]] = dict(_NEVER_CALLED)
    if not config.split.validation:
        reasons["split.validation is not set"] = ("validation_step", "on_validation_")
    own = sorted(name for name in own_attributes(item) if callable(getattr(item, name, None)))
    return [
        f"eegdl does not call {listed(hooks)} of {type(item).__name__}: {reason}."
        for reason, beginnings in reasons.items()
        if (hooks := [name for name in own if name.startswith(beginnings)])
    ]


def uncalled_steps(member: nn.Module) -> list[str]:
    """Return a note on each layer that has training methods, but is not the module that trains."""
    trained, notes = own_module(member), []
    for layer in member.modules():
        if layer is not trained and (methods := sorted(own_attributes(layer) & _REPLACED.keys())):
            notes.append(
                f"eegdl does not call {listed(methods)} of {type(layer).__name__}: only the "
                "outermost module trains itself, and only if it is a LightningModule."
            )
    return notes


def check_batch_hooks(module: LightningModule, batch: Batch) -> list[str]:
    """Refuse hooks that preprocess the signal, because scoring and export would go without them.

    A hook that changes training batches alone, or at random, augments. It gets a note.
    """
    hooks = [name for name in _BATCH_HOOKS if name in own_attributes(module)]
    if not hooks:
        return []

    def signal_after_hooks() -> Tensor:
        changed: Any = [batch[0].clone(), *batch[1:]]
        for name in hooks:
            changed = getattr(module, name)(changed, 0)
        return changed[0]

    preprocesses, names = False, f"{listed(hooks)} of {type(module).__name__}"
    stages = {"training": False, "validating": True, "testing": False, "predicting": False}
    module._trainer = cast(Any, SimpleNamespace(**stages))
    # A hook may fail, as it may need more of a Trainer than its stage.
    with suppress(Exception), evaluating(module):
        first, second = signal_after_hooks(), signal_after_hooks()
        preprocesses = torch.equal(first, second) and not torch.equal(first, batch[0])
    module._trainer = None
    if preprocesses:
        raise EegdlError(
            f"{names} changes the signal outside training too. Held-out trials are scored by "
            "forward alone, so they would go without that change. Move it into forward."
        )
    return [f"eegdl does not call {names} on held-out trials, which go straight to forward."]


@contextmanager
def with_lent_methods(
    member: nn.Module, data: EEGDataModule, adopt: Callable[[Callback], Callback]
) -> Iterator[UsualScores]:
    """Fit a user's LightningModule and the data to each other, for the length of one fit.

    Args:
        member: One network of a classifier, for which ``own_module`` finds a module.
        data: The fold's batches. They are flattened and standardised as the module expects.
        adopt: Prepares each callback that the module's ``configure_callbacks`` returns.

    Yields:
        The callback that measures the module.
    """
    module = cast(LightningModule, without_mesh(member))
    train, scale, own = data.config.train, data.target_scale, own_attributes(module)
    loss = Loss("auto")
    if "training_step" not in own:
        weights = class_weights(train, data.trials, data.fold.train)
        loss = Loss(train.loss, train.label_smoothing, weights)
    scores = UsualScores(loss, 1.0 if scale is None else float(scale[1]), "training_step" in own)

    def adapt(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        x = x if module is member else x.flatten(1, 2)
        return x, y if scale is None else (y - scale[0]) / scale[1]

    def training_step(batch: Batch, batch_idx: int) -> Tensor:
        return with_penalty(scores.step("train", module, batch), module)

    def configure_optimizers() -> Any:
        parameters = [*module.parameters(), *loss.parameters()]
        optimizer = new_optimizer(train.optimizer, parameters, train)
        return with_schedule(optimizer, train, module.trainer)

    def validation_step(batch: Batch, batch_idx: int) -> None:
        """Let Lightning run the validation loop, in which the callback measures."""

    def configure_callbacks(own: Callable[[], Any] = module.configure_callbacks) -> list[Callback]:
        made = own() or []
        return [adopt(item) for item in (made if isinstance(made, Sequence) else [made])]

    methods: list[Any] = [training_step, configure_optimizers, validation_step]
    lent = {method.__name__: method for method in methods if method.__name__ not in own}
    lent["configure_callbacks"] = configure_callbacks
    data.adapt = adapt
    vars(module).update(lent)
    try:
        yield scores
    finally:
        for name in lent:
            del vars(module)[name]
        module.trainer = None

"""A user's callbacks and loggers: each fit gets copies that are as they were handed over."""

import copy
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, cast

from lightning.pytorch import LightningModule
from lightning.pytorch import callbacks as shipped
from lightning.pytorch.callbacks import Callback
from lightning.pytorch.loggers import CSVLogger, Logger, TensorBoardLogger
from torch import nn

from eegdl.errors import EegdlError
from eegdl.own.lightning_copy import pytorch_lightning
from eegdl.own.names import described, is_gone, load, name_of
from eegdl.schema import TrainConfig
from eegdl.training.own.packages import for_trainer, own_attributes

_CALLBACKS = (Callback, pytorch_lightning.Callback)
_LOGGERS = (Logger, pytorch_lightning.loggers.Logger)

_earlier: dict[int, dict[str, tuple[Any, Any]]] = {}
"""By object and attribute: what the fits left in it, and what it was before the first."""


class Original:
    """An object that is copied for each fit, and told afterwards what became of the copy.

    Its lists, sets and dicts gather the entries of all fits; any other attribute has the last
    fit's value. Attributes that cannot be copied, such as an open file, are shared.

    The name and attributes of this class are part of the digest by which a stored run names a
    callback object, so such a run would not resume if they changed.
    """

    __slots__ = ("__dict__", "_target")  # The target changes, so it is kept out of the digest.

    def __init__(self, target: Any, position: int = 0) -> None:
        self._target, self.kind, self.position = target, type(target), position
        if id(target) not in _earlier:
            _earlier[id(target)] = {}
            weakref.finalize(target, _earlier.pop, id(target), None)
        state = dict(vars(target))
        for name, (left, before) in _earlier[id(target)].items():
            if name in state and state[name] is left:
                del state[name]
                state.update(before)
        self.state = _copied(dict(sorted(state.items())), target, target)

    def fresh(self) -> Any:
        """Return a copy in the first state."""
        new = object.__new__(for_trainer(self.kind))
        vars(new).update(_copied(self.state, self._target, new))
        return new

    def take(self, used: Any) -> None:
        """Show in the user's object what a fit did to its copy."""
        own = vars(self._target)
        for name, value in vars(used).items():
            own[name] = _merged(own.get(name), self.state.get(name), value)
            before = {name: self.state[name]} if name in self.state else {}
            _earlier[id(self._target)][name] = own[name], before


def _copied(state: dict[str, Any], owner: object, new_owner: object) -> dict[str, Any]:
    copied, memo = dict(state), {id(owner): new_owner}
    for name, value in state.items():
        with suppress(Exception):
            copied[name] = copy.deepcopy(value, attempt := dict(memo))
            memo = attempt
    return copied


def _merged(own: Any, first: Any, last: Any) -> Any:
    """Add to ``own`` what a fit added to ``first``, in place, so that a caller's list sees it."""
    if own is last or type(own) is not type(last) or type(first) is not type(last):
        return last
    if isinstance(own, list):
        own.extend(last[len(first) :])
    elif isinstance(own, set):
        own.update(last)
    elif isinstance(own, dict):
        for key, value in last.items():
            own[key] = _merged(own.get(key), first.get(key, _emptied(value)), value)
    else:
        return last
    return own


def _emptied(value: Any) -> Any:
    return type(value)() if type(value) in (list, set, dict) else None


def callback_names(callbacks: Any) -> list[str]:
    """Return the value of ``train.callbacks`` for callbacks, their classes or their factories."""
    names = []
    for position, item in enumerate(_as_list(callbacks)):
        if isinstance(item, _CALLBACKS):
            names.append(name_of(Original(item, position), type(item).__name__))
        elif isinstance(item, str) or callable(item):
            names.append(item if isinstance(item, str) else name_of(item))
        else:
            raise EegdlError(_no_callback(item))
    return names


def originals_of(logger: Any) -> list[Original]:
    """Return one logger, or several, ready to be copied for each fit."""
    loggers = [] if logger is None or logger is False else _as_list(logger)
    for item in loggers:
        if not isinstance(item, _LOGGERS):
            raise EegdlError(
                f"logger={item!r} is no logger of Lightning's. Give one such as "
                "lightning.pytorch.loggers.CSVLogger('logs')."
            )
    return [Original(item) for item in loggers]


def _as_list(items: Any) -> list[Any]:
    return list(items) if isinstance(items, list | tuple) else [items]


def _no_callback(item: object) -> str:
    return (
        f"A {type(item).__module__}.{type(item).__name__} is no callback. Give objects of a "
        "subclass of lightning.Callback."
    )


def new_callback(name: str) -> tuple[Callback, Original | None]:
    """Return a callback of its own for one fit, and the user's object that it is a copy of."""
    found = load(name, "train.callbacks")
    if isinstance(found, Original):
        return found.fresh(), found
    try:
        callback = found()
    except TypeError as error:
        raise EegdlError(
            f"train.callbacks: {name} could not be built ({described(error)}). Name a function "
            "that returns the callback with its arguments filled in."
        ) from error
    return _for_trainer(callback), None


def _for_trainer(callback: Any) -> Callback:
    if not isinstance(callback, _CALLBACKS):
        raise EegdlError(_no_callback(callback))
    callback.__class__ = for_trainer(type(callback))
    return cast(Callback, callback)


def check_callback(callback: Callback, module: LightningModule | None, train: TrainConfig) -> None:
    """Refuse one of Lightning's callbacks where it could not do what it does in a plain Trainer.

    Args:
        callback: The callback, as ``new_callback`` gives it.
        module: The user's LightningModule; None for a plain network.
        train: The run's settings.
    """
    has_optimizer = module is not None and "configure_optimizers" in own_attributes(module)
    has_backbone = isinstance(getattr(module, "backbone", None), nn.Module)
    obstacles = {
        shipped.BasePredictionWriter: (
            "eegdl scores held-out trials itself, without Trainer.predict. Their predictions are "
            "in eegdl.read_run(run).predictions."
        ),
        shipped.BatchSizeFinder: (
            "the batch size changes the result, so it must not follow the machine's memory. Set "
            "train.batch_size, and train.accumulate if a batch does not fit."
        ),
        shipped.LearningRateFinder: not has_optimizer
        and (
            "it needs a LightningModule with its own configure_optimizers and an attribute lr. "
            "Give such a module, or search over train.lr."
        ),
        shipped.BackboneFinetuning: not has_backbone
        and "it needs a LightningModule with a layer named backbone. Give such a module.",
        shipped.GradientAccumulationScheduler: train.accumulate > 1
        and "train.accumulate sets the same thing. Remove one of them.",
        shipped.StochasticWeightAveraging: train.patience
        and "it averages the last epochs, which train.patience cuts off. Remove one of them.",
    }
    for kind, obstacle in obstacles.items():
        if obstacle and isinstance(callback, kind):
            raise EegdlError(f"The callback {type(callback).__name__} cannot run here: {obstacle}")


def adopted(
    callback: Any, module: LightningModule | None, train: TrainConfig, label: str
) -> Callback:
    """Return a callback that is checked, and whose files carry the name of its fit.

    Args:
        callback: A callback of either Lightning package that serves this fit alone.
        module: The user's LightningModule; None for a plain network.
        train: The run's settings.
        label: The fit's name, such as ``fold-0``.
    """
    callback = _for_trainer(callback)
    check_callback(callback, module, train)
    if isinstance(callback, shipped.ModelCheckpoint):
        name = Path(callback.filename or "{epoch}-{step}")
        callback.filename = str(name.with_name(f"{label}-{name.name}"))
        callback.CHECKPOINT_NAME_LAST = f"{label}-{callback.CHECKPOINT_NAME_LAST}"
    elif isinstance(callback, shipped.OnExceptionCheckpoint):
        callback.filename = f"{label}-{callback.filename}"
    return callback


@contextmanager
def for_one_fit(
    names: Sequence[str], loggers: Sequence[Original], label: str
) -> Iterator[tuple[list[Callback], list[Logger]]]:
    """Give fresh callbacks and loggers, and afterwards show in the user's objects what they saw.

    Args:
        names: The value of ``train.callbacks``.
        loggers: The user's loggers.
        label: The fit's name, such as ``fold-0``. A logger's version ends in it.
    """
    made = [new_callback(name) for name in names if not is_gone(name)]
    copies = [logger.fresh() for logger in loggers]
    for logger in copies:
        if isinstance(logger, CSVLogger | TensorBoardLogger):
            # Lightning has no public way to give a logger another version.
            logger._experiment = None
            if logger._version is not None:
                logger._version = f"{Path(logger.log_dir).name}/{label}"
    try:
        yield [callback for callback, _ in made], copies
    finally:
        for used, original in (*made, *zip(copies, loggers, strict=True)):
            if original:
                original.take(used)

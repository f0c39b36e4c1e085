"""Lightning's two package names.

``pytorch_lightning`` is a copy of ``lightning.pytorch`` with classes of its own, and a Trainer
recognises only those of its own package. eegdl's Trainer is always that of ``lightning.pytorch``.
For the length of a fit, an object of the other package gets a class that belongs to both.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

import lightning
from torch import nn

from eegdl.errors import EegdlError
from eegdl.own.lightning_copy import pytorch_lightning

_COPIES = {"pytorch_lightning": "lightning.pytorch", "lightning_fabric": "lightning.fabric"}


def _package_of(kind: type) -> str:
    return kind.__module__.partition(".")[0]


def is_shipped(kind: type) -> bool:
    """Say whether Lightning itself defines a class, under either of its names."""
    return _package_of(kind) in ("lightning", *_COPIES)


def own_attributes(item: object) -> set[str]:
    """Return the names that an object has from anywhere but Lightning's own classes."""
    names = set(vars(item))
    inherited: set[str] = set()
    for kind in type(item).__mro__:
        if is_shipped(kind):
            inherited |= vars(kind).keys()
        else:
            names |= vars(kind).keys() - inherited
    return names


def for_trainer(kind: type) -> Any:
    """Return the class that an object of ``kind`` needs under eegdl's Trainer.

    That is ``kind`` itself, unless it derives from ``pytorch_lightning``. Then it is a subclass
    which finds the user's methods first, and those of ``lightning.pytorch`` next.
    """
    copies = [parent for parent in kind.__mro__ if _package_of(parent) in _COPIES]
    if not copies or any(_package_of(parent) == "lightning" for parent in kind.__mro__):
        return kind
    return _in_both_packages(kind, tuple(copies))


@cache
def _in_both_packages(kind: type, copies: tuple[type, ...]) -> type:
    remedy = f"Derive {kind.__name__} from lightning.pytorch in place of pytorch_lightning"
    versions = lightning.__version__, pytorch_lightning.__version__
    if len({tuple(version.split(".")[:2]) for version in versions}) > 1:
        raise EegdlError(
            f"eegdl trains with lightning {versions[0]}, and pytorch_lightning is {versions[1]}. "
            f"{remedy}, or install the same version of both."
        )
    namespace = {
        "__module__": kind.__module__,
        "__qualname__": kind.__qualname__,
        # A copy or a pickle is of the user's class, which can be imported.
        "__reduce_ex__": lambda self, _: (object.__new__, (kind,), self.__getstate__()),
    }
    try:
        derived = [parent for parent in kind.__mro__ if issubclass(parent, copies)]
        parents = [_original_of(parent) if parent in copies else parent for parent in derived]
        return type(kind.__name__, (*parents, *copies), namespace)
    except (AttributeError, ImportError, TypeError) as error:
        raise EegdlError(f"eegdl cannot run {kind.__name__} ({error}). {remedy}.") from error


def _original_of(copy: type) -> Any:
    package, _, module = copy.__module__.partition(".")
    return getattr(import_module(f"{_COPIES[package]}.{module}"), copy.__name__)


@contextmanager
def under_trainer(network: nn.Module) -> Iterator[None]:
    """Give a network and its layers the classes of ``for_trainer``, and then their own again."""
    changed = {
        layer: type(layer)
        for layer in network.modules()
        if isinstance(layer, pytorch_lightning.LightningModule)
    }
    try:
        for layer, kind in changed.items():
            layer.__class__ = for_trainer(kind)
        yield
    finally:
        for layer, kind in changed.items():
            layer.__class__ = kind

"""Names for classes, functions and objects, which is how a configuration holds them.

``some.module:Class`` is imported. ``memory:Class-digest`` stands for an object that was handed to
this process and has no such address. ``sklearn:`` in front of either marks an estimator, so that
a stored run tells what kind of model it has without anything being imported.
"""

import importlib
import inspect
import re
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

from eegdl.errors import EegdlError, suggest
from eegdl.own.source import code_digests, file_of, is_importable, memory_digests, running
from eegdl.schema import Config
from eegdl.schema.run import without_estimator_prefix
from eegdl.storage import digest

_objects: dict[str, object] = {}


def name_of(value: object, label: str | None = None) -> str:
    """Return the name under which ``load`` gives this class, function or object back."""
    module, attribute = getattr(value, "__module__", ""), getattr(value, "__qualname__", "")
    if attribute and getattr(sys.modules.get(module), attribute, None) is value:
        return f"{module}:{attribute}"
    label = re.sub(r"\W", "", label or _label(value))
    name = f"memory:{label}-{digest(list(memory_digests(label, value).values()))[:8]}"
    _objects[name] = value
    return name


def _label(value: object) -> str:
    inner = unbound(value)
    return getattr(inner, "__name__", type(inner).__name__)


def unbound(value: Any) -> Any:
    """Return the class or function inside a ``functools.partial``; anything else as it is."""
    return unbound(value.func) if isinstance(value, partial) else value


def is_object(name: str) -> bool:
    """Say whether a name stands for an object that was given from Python."""
    return bool(re.fullmatch(r"memory:\w*-[0-9a-f]{8}", without_estimator_prefix(name)))


def is_gone(name: str) -> bool:
    """Say whether a name stands for an object of another process."""
    return is_object(name) and without_estimator_prefix(name) not in _objects


def load(name: str, key: str = "model.name") -> Any:
    """Return what ``name``, the value of ``key``, refers to. This runs code from outside eegdl."""
    name = without_estimator_prefix(name)
    if is_gone(name):
        raise EegdlError(
            f"{key}={name} was an object in the Python process that trained this run. Repeat that "
            "eegdl.train call here, which trains nothing twice; or define the object in a file, "
            "and train with it as some.module:Name."
        )
    if is_object(name):
        return _objects[name]
    module_name, _, attribute = name.partition(":")
    parts = [*module_name.split("."), attribute]
    if module_name.endswith(".py") or not all(part.isidentifier() for part in parts):
        raise EegdlError(
            f"{key}={name} is not of the form some.module:Class. For the class Net in "
            "nets/mine.py under the current folder, write nets.mine:Net."
        )
    module = _import(module_name, f"{key}={name}")
    found = getattr(module, attribute, None)
    if callable(found) or hasattr(found, "fit"):
        return found
    if module_name == "__main__":
        raise EegdlError(
            f"{key}={name} names {attribute} of a script or notebook, and this process has none. "
            "Run the code that defines it first; or move it to a file, and train with it there."
        )
    classes = [other for other, value in vars(module).items() if inspect.isclass(value)]
    raise EegdlError(
        f"{key}={name}: {getattr(module, '__file__', None) or module_name} has no class "
        f"{attribute}. {suggest(attribute, classes) if classes else 'Define it there.'}"
    )


def _import(module_name: str, setting: str) -> Any:
    """Import from the installed packages or, failing that, from the current folder."""
    # Last on the path, so that a stray file cannot stand in for an installed library.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    importlib.invalidate_caches()
    try:
        return importlib.import_module(module_name)
    except Exception as error:
        missing = error.name if isinstance(error, ModuleNotFoundError) else None
        if missing and f"{module_name}.".startswith(f"{missing}."):
            raise EegdlError(
                f"{setting}: there is no module {missing}, installed or in {Path.cwd()}. "
                "Install it, or run eegdl from the folder that holds it."
            ) from error
        raise EegdlError(
            f"{setting}: importing {module_name} failed with {described(error)}. "
            f'`python -c "import {module_name}"` shows where.'
        ) from error


def described(error: BaseException) -> str:
    """Return an error of the user's code as part of a sentence."""
    return f"{type(error).__name__}: {str(error).strip().rstrip('.')}"


def parameters_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Return the parameters that can be given by name."""
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    parameters = inspect.signature(function).parameters
    return {key: parameter for key, parameter in parameters.items() if parameter.kind in named}


def takes_any_keyword(function: Callable[..., Any]) -> bool:
    """Say whether a function has ``**keywords``."""
    kinds = [parameter.kind for parameter in inspect.signature(function).parameters.values()]
    return inspect.Parameter.VAR_KEYWORD in kinds


def needs_arguments(function: Callable[..., Any]) -> bool:
    """Say whether a call without arguments would fail. Of compiled functions it is assumed."""
    try:
        inspect.signature(function).bind()
    except (TypeError, ValueError):
        return True
    return False


def code_of(name: str, key: str = "model.name") -> dict[str, str]:
    """Return digests of the code behind a name, by module."""
    digests = memory_digests if is_object(name) else code_digests
    return digests(without_estimator_prefix(name), load(name, key))


def local_names(config: Config) -> list[str]:
    """Return the names in a configuration that no other process can load."""
    names = config.own_code()
    for name, key in names.items():
        load(name, key)
    return [name for name in names if is_object(name) or not is_importable(_module(name))]


def _module(name: str) -> str:
    return without_estimator_prefix(name).partition(":")[0]


def run_as_own(*names: str) -> AbstractContextManager[None]:
    """Return the context in which to run the code of these names: see ``source.running``."""
    held = [name for name in names if is_object(name) or not file_of(_module(name))]
    return running(load(name) for name in held if not is_gone(name))

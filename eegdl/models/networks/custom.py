"""Networks named ``some.module:Class``: a user's own, or braindecode's."""

import importlib
import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from torch import nn

from eegdl.errors import EegdlError, suggest
from eegdl.models.networks.source import code_digests
from eegdl.models.registry import FACTS

Facts = Mapping[str, Any]

_BRAINDECODE: dict[str, Callable[[Facts], Any]] = {
    "n_chans": lambda facts: facts["n_channels"],
    "n_outputs": lambda facts: facts["n_classes"],
    "input_window_seconds": lambda facts: facts["n_times"] / facts["sfreq"],
    "chs_info": lambda facts: _channel_info(facts["channels"], facts["sfreq"]),
}
_FILLED = (*FACTS, *_BRAINDECODE)
_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


def build_custom(name: str, facts: Facts, options: Mapping[str, Any]) -> nn.Module:
    """Import and construct the network ``name``, and check it on a trial batch.

    The constructor gets those ``facts`` about the data that it names, in eegdl's vocabulary or
    in braindecode's, and the user's ``options``.
    """
    factory = _load(name)
    _check_options(name, options)
    arguments = {
        key: _BRAINDECODE[key](facts) if key in _BRAINDECODE else facts.get(key)
        for key in _parameters(factory)
        if key in _FILLED
    }
    try:
        network = factory(**arguments, **options)
    except Exception as error:
        raise EegdlError(
            f"{name} could not be built: {_describe(error)}. Check its model.* options, and "
            f"that it suits trials of {facts['n_channels']} channels x {facts['n_times']} samples."
        ) from error
    if not isinstance(network, nn.Module):
        raise EegdlError(
            f"{name} gives a {type(network).__name__}. model.name must name a torch.nn.Module "
            "class, or a function that returns such a module."
        )
    _check_output(name, network, facts)
    return network


def custom_options(name: str) -> dict[str, Any] | None:
    """The options of ``name`` and their defaults, or None if it takes any keyword.

    An option without a default maps to None. Defaults may be any Python object.
    """
    factory = _load(name)
    kinds = [parameter.kind for parameter in inspect.signature(factory).parameters.values()]
    if inspect.Parameter.VAR_KEYWORD in kinds:
        return None
    return {
        key: None if parameter.default is parameter.empty else parameter.default
        for key, parameter in _parameters(factory).items()
        if key not in _FILLED
    }


def custom_code(name: str) -> dict[str, str]:
    """Return digests of the code that defines ``name``, by module."""
    return code_digests(name, _load(name))


def _load(name: str) -> Callable[..., Any]:
    """The class or function that ``name`` refers to."""
    module_name, _, attribute = name.partition(":")
    parts = [*module_name.split("."), attribute]
    if module_name.endswith(".py") or not all(part.isidentifier() for part in parts):
        raise EegdlError(
            f"model.name={name} is not of the form some.module:Class. For the class Net in "
            "nets/mine.py under the current folder, write nets.mine:Net."
        )
    module = _import(module_name, name)
    factory = getattr(module, attribute, None)
    if not callable(factory):
        networks = [
            key
            for key, value in vars(module).items()
            if isinstance(value, type) and issubclass(value, nn.Module)
        ]
        remedy = suggest(attribute, networks) if networks else "Define it there."
        raise EegdlError(
            f"model.name={name}: {getattr(module, '__file__', None) or module_name} has no class "
            f"{attribute}. {remedy}"
        )
    return factory


def _import(module_name: str, name: str) -> Any:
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
                f"model.name={name}: there is no module {missing}, installed or in {Path.cwd()}. "
                "Install it, or run eegdl from the folder that holds it."
            ) from error
        raise EegdlError(
            f"model.name={name}: importing {module_name} failed with {_describe(error)}. "
            f'`python -c "import {module_name}"` shows where.'
        ) from error


def _parameters(factory: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The parameters that can be given by name."""
    parameters = inspect.signature(factory).parameters
    return {key: parameter for key, parameter in parameters.items() if parameter.kind in _NAMED}


def _check_options(name: str, options: Mapping[str, Any]) -> None:
    """Refuse options that are filled in from the data, unknown, or required and absent."""
    accepted, parameters = custom_options(name), _parameters(_load(name))
    for key in options:
        if key in _FILLED and key in parameters:
            raise EegdlError(f"model.{key} of {name} is taken from the data. Remove the key.")
        if accepted is not None and key not in accepted:
            remedy = suggest(key, list(accepted)) if accepted else "It has none: remove the key."
            raise EegdlError(f"{name} has no option model.{key}. {remedy}")
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in (*_FILLED, *options):
            raise EegdlError(
                f"{name} needs a value for {key}. Set model.{key}=VALUE, or give the parameter "
                f"one of the names that eegdl fills in: {', '.join(FACTS)}."
            )


def _check_output(name: str, network: nn.Module, facts: Facts) -> None:
    """Pass one batch through the network, which also gives lazy layers their sizes."""
    batch = facts["n_classes"] + 1  # Unlike the class count, so that swapped axes show.
    mesh = facts["mesh"] if "mesh" in _parameters(type(network)) else None
    shape = (batch, *(mesh or [facts["n_channels"]]), facts["n_times"])
    expected = (batch, facts["n_classes"])
    modes = {module: module.training for module in network.modules()}
    try:
        with torch.no_grad():
            output = network.eval()(torch.randn(shape, generator=torch.Generator().manual_seed(0)))
    except Exception as error:
        axes = "row, column" if mesh else "channel"
        raise EegdlError(
            f"{name} failed on an input of shape {shape}: {_describe(error)}. "
            f"Its forward method must take one tensor (batch, {axes}, time)."
        ) from error
    for module, training in modes.items():
        module.training = training
    found = tuple(output.shape) if isinstance(output, torch.Tensor) else type(output).__name__
    if found != expected and (found, facts["n_classes"]) != ((batch,), 1):
        raise EegdlError(
            f"{name} returns {found} for an input of shape {shape}. "
            f"It must return logits of shape (batch, class), here {expected}."
        )


def _channel_info(channels: Sequence[str], sfreq: float) -> list[dict[str, Any]]:
    """MNE's channel records, with template positions where the names are standard."""
    import mne

    from eegdl.signal.positions import template

    info = mne.create_info(list(channels), sfreq, "eeg")
    info.set_montage(template(), on_missing="ignore", verbose="error")
    return list(info["chs"])


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).rstrip('.')}"

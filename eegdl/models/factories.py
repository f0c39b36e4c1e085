"""A user's model as something to call: what it is called with, and what kind it gives."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from eegdl.errors import EegdlError, suggest
from eegdl.models.catalog import MODELS
from eegdl.models.registry import is_custom
from eegdl.models.spec import FACTS, Facts
from eegdl.own.names import (
    described,
    load,
    name_of,
    needs_arguments,
    parameters_of,
    run_as_own,
    takes_any_keyword,
    unbound,
)
from eegdl.schema.run import ESTIMATOR, without_estimator_prefix
from eegdl.storage import plain

_BRAINDECODE: dict[str, Callable[[Facts], Any]] = {
    "n_chans": lambda facts: facts["n_channels"],
    "n_outputs": lambda facts: facts["n_classes"],
    "input_window_seconds": lambda facts: facts["n_times"] / facts["sfreq"],
    "chs_info": lambda facts: _channel_info(facts["channels"], facts["sfreq"]),
}
FILLED = (*FACTS, *_BRAINDECODE)
"""The parameters that eegdl fills in, in its own vocabulary and in braindecode's."""

_gives_estimator: dict[Callable[..., Any], bool] = {}
"""What each function that has been called gave."""


def model_name(model: object) -> str:
    """Return the ``model.name`` of a name, a class, a function, a network or an estimator."""
    if isinstance(model, str):
        name = model
    elif _is_estimator(model):
        from sklearn.base import clone

        name = name_of(clone(model))
    elif callable(model):
        name = name_of(model)
    else:
        raise EegdlError(
            f"A {type(model).__name__} is no model. Give a name, a torch.nn.Module class, a "
            "scikit-learn estimator, or a function that returns one of them."
        )
    for registered, spec in MODELS.items():
        if name == f"eegdl.models.networks.{spec.target}":
            return registered
    is_new = is_custom(name) and name == without_estimator_prefix(name)
    return ESTIMATOR + name if is_new and _is_known_estimator(name) else name


def model_settings(model: object) -> dict[str, Any]:
    """Return the ``model.*`` keys of what ``model_name`` takes, or of a list of such.

    The plain keywords of a ``functools.partial`` become options, so that a run records them and
    other processes can build the model too.
    """
    if isinstance(model, list | tuple):
        return {"model.name": list(map(model_name, model))}
    if isinstance(model, partial) and not model.args and inspect.isclass(model.func):
        options = model.keywords
        if all(map(_is_plain, options.values())) and not options.keys() & {
            *FILLED,
            "name",
            "search",
        }:
            return {f"model.{key}": options[key] for key in options} | model_settings(model.func)
    return {"model.name": model_name(model)}


def _is_plain(value: object) -> bool:
    return type(value) in (bool, int, float, str, type(None)) and plain(value) == value


def _is_estimator(value: object) -> bool:
    return not inspect.isclass(value) and hasattr(value, "get_params") and hasattr(value, "fit")


def _is_known_estimator(name: str) -> bool:
    found = load(name)
    if not inspect.isroutine(unbound(found)):
        return hasattr(unbound(found), "get_params")
    if found not in _gives_estimator and not needs_arguments(found):
        with suppress(Exception), run_as_own(name):  # Building it for the data will tell why.
            _gives_estimator[found] = _is_estimator(found())
    return _gives_estimator.get(found, False)


def is_undecided(name: str) -> bool:
    """Say whether ``name`` is a function that needs facts about the data to show what it gives."""
    if not is_custom(name) or name != without_estimator_prefix(name):
        return False
    return inspect.isroutine(unbound(found := load(name))) and found not in _gives_estimator


def decide_kind(name: str, facts: Facts, options: Mapping[str, Any]) -> bool:
    """Call the function ``name``, and say and remember whether it gives an estimator.

    Args:
        name: The model's import path, or the name of an object.
        facts: The data that it is built for.
        options: The user's ``model.*`` keys.
    """
    _gives_estimator[load(name)] = _is_estimator(construct(name, facts, options))
    return _gives_estimator[load(name)]


def factory_of(name: str) -> Callable[..., Any]:
    """Return what makes the model. An estimator is cloned, with its options as parameters."""
    from sklearn.base import clone
    from torch import nn

    found = load(name)
    if isinstance(found, nn.Module):
        return lambda: found
    if _is_estimator(found):
        return lambda **options: clone(found).set_params(**options)
    return found


def custom_options(name: str) -> dict[str, Any] | None:
    """Return the options of ``name`` and their defaults, or None if it takes any keyword.

    An option without a default maps to None. Defaults may be any Python object.
    """
    if takes_any_keyword(factory := factory_of(name)):
        return None
    return {
        key: None if parameter.default is parameter.empty else parameter.default
        for key, parameter in parameters_of(factory).items()
        if key not in FILLED
    }


def filled_in(function: Callable[..., Any], facts: Facts) -> dict[str, Any]:
    """Return those ``facts`` about the data that a function names."""
    return {
        key: _BRAINDECODE[key](facts) if key in _BRAINDECODE else facts.get(key)
        for key in parameters_of(function)
        if key in FILLED
    }


def construct(
    name: str, facts: Facts, options: Mapping[str, Any], saved: Mapping[str, Any] | None = None
) -> Any:
    """Make the model ``name`` from the ``facts`` that it names and the user's ``options``.

    Args:
        name: The model's import path, or the name of an object.
        facts: The data that it is built for.
        options: The user's ``model.*`` keys.
        saved: The arguments that came with pretrained weights. The other two overrule them.
    """
    factory, options = factory_of(name), copy.deepcopy({**(saved or {}), **options})
    _check_options(name, options)
    arguments = {**filled_in(factory, facts), **options}
    try:
        with run_as_own(name):
            if saved and hasattr(factory, "from_config"):
                return factory.from_config(arguments)
            return factory(**arguments)
    except Exception as error:
        raise EegdlError(
            f"{name} could not be built: {described(error)}. Check its model.* options, and "
            f"that it suits trials of {facts['n_channels']} channels x {facts['n_times']} samples."
        ) from error


def _check_options(name: str, options: Mapping[str, Any]) -> None:
    """Refuse options that are filled in from the data, unknown, or required and absent."""
    accepted, parameters = custom_options(name), parameters_of(factory_of(name))
    for key in options:
        if key in FILLED and key in parameters:
            raise EegdlError(f"model.{key} of {name} is taken from the data. Remove the key.")
        if accepted is not None and key not in accepted:
            remedy = suggest(key, list(accepted)) if accepted else "It has none: remove the key."
            raise EegdlError(f"{name} has no option model.{key}. {remedy}")
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in (*FILLED, *options):
            raise EegdlError(
                f"{name} needs a value for {key}. Set model.{key}=VALUE, or give the parameter "
                f"one of the names that eegdl fills in: {', '.join(FACTS)}."
            )


def _channel_info(channels: Sequence[str], sfreq: float) -> list[dict[str, Any]]:
    """Return MNE's channel records, with template positions where the names are standard."""
    import mne

    from eegdl.signal.positions import template

    info = mne.create_info(list(channels), sfreq, "eeg")
    info.set_montage(template(), on_missing="ignore", verbose="error")
    return list(info["chs"])

"""Which keys a source and a model add to the schema's, and where each key has no effect.

Nothing here names a particular key: it all follows from the declarations in ``eegdl.schema`` and
``eegdl.models.catalog``.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from eegdl.data.sources.registry import get_source
from eegdl.models.factories import custom_options
from eegdl.models.registry import get_model, is_custom, is_network
from eegdl.schema import Config
from eegdl.schema.keys import Condition, Key, Setup, keys_of
from eegdl.schema.run import AUTO, NETWORK, SCHEMA_KEYS
from eegdl.storage import plain

ANY_OPTION = "model.*"
"""Stands among the keys of a user's class that takes any keyword."""


def source_keys(source: str) -> dict[str, Key]:
    """Return the ``data`` keys that only this source has."""
    return keys_of(get_source(source).Options, "data.")


def model_keys(model: str) -> dict[str, Key]:
    """Return a model's options as keys. For a user's model, this imports their code."""
    if not is_custom(model):
        return built_in_keys(model)
    options = custom_options(model)
    names = [ANY_OPTION] if options is None else [f"model.{name}" for name in options]
    return dict.fromkeys(names, Key(Any))


def built_in_keys(model: str) -> dict[str, Key]:
    """Return the options of one of eegdl's models; none for a user's, whose code is left alone."""
    if model == AUTO or is_custom(model):
        return {}
    return {f"model.{name}": key for name, key in get_model(model).option_keys().items()}


def base_key(key: str) -> str:
    """Return the key of which ``key`` sets one entry, as ``data.events.left`` does; else itself."""
    parts = key.split(".")
    name = ".".join(parts[:2])
    if len(parts) < 3:
        return key
    holder = SCHEMA_KEYS.get(name) or source_keys("files").get(name)
    return name if holder and holder.is_mapping and not holder.is_section else key


def unused_keys(config: Config) -> dict[str, str]:
    """Return the keys that do not apply to a configuration, each with the key that decides so.

    Setting one of them is a mistake, and they are not stored with the run.
    """
    setup, unused = _setup(config, knows_randomness=False), {}
    for name, key in SCHEMA_KEYS.items():
        conditions = [NETWORK] if key.declared.networks_only and "." in name else []
        if failed := _first_failed([*conditions, *key.declared.requires], setup):
            unused[name] = failed.decider
    return unused


def keys_without_effect(config: Config) -> dict[str, str]:
    """Return the keys that apply but change nothing beside the others, each with the reason.

    The configuration is that of one model, with no search.
    """
    setup, reasons = _setup(config, knows_randomness=True), {}
    keys: Mapping[str, Key] = SCHEMA_KEYS | built_in_keys(config.model.name)
    for name, key in keys.items():
        if failed := _first_failed(key.declared.matters_if, setup):
            reasons[name] = failed.reason or f"it is not used with {shown(config, failed.decider)}"
    return reasons


def shown(config: Config, key: str) -> str:
    """Write a key with its value in this configuration, as the command line would have it."""
    section, _, name = key.rpartition(".")
    value = plain(getattr(getattr(config, section) if section else config, name, None))
    return f"{key}={'null' if value is None else value}"


def _setup(config: Config, knows_randomness: bool) -> Setup:
    """Describe the model to conditions. Finding out whether it is random imports its module."""
    name = config.model.name
    is_pipeline = not (name == AUTO or is_custom(name) or is_network(name))
    is_fixed = knows_randomness and is_pipeline and not get_model(name).asks_for("seed")
    return Setup(config, is_network(name), model_is_random=not is_fixed)


def _first_failed(conditions: Iterable[Condition], setup: Setup) -> Condition | None:
    return next((condition for condition in conditions if not condition.holds(setup)), None)

"""The ``search`` key: what may be searched, and the candidates that it stands for."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from eegdl.configuration.keys import ANY_OPTION, base_key, built_in_keys, model_keys, unused_keys
from eegdl.configuration.settings import (
    Setting,
    canonical_value,
    flatten,
    known_spelling,
    last_value,
)
from eegdl.configuration.validation import as_plain, validate
from eegdl.errors import EegdlError, listed, suggest
from eegdl.models.ready import is_ready
from eegdl.notices import notice
from eegdl.schema import Config
from eegdl.schema.run import SCHEMA_KEYS
from eegdl.storage import plain

_MOST_CANDIDATES = 1000


class Candidate(NamedTuple):
    """One combination of settings that a fold may choose."""

    options: dict[str, Any]
    """By dotted key, what sets it apart: ``candidate`` makes ``config`` of them."""
    config: Config


def candidates(config: Config) -> list[Candidate]:
    """Return each combination of the searched values once, without the keys it does not use."""
    if isinstance(config.search, list):
        return [Candidate(options, candidate(config, options)) for options in config.search]
    searched, unique = config.searched, dict[str, Candidate]()
    for values in itertools.product(*searched.values()):
        point = dict(zip(searched, values, strict=True))
        name = point.get("model.name", config.model.name)
        options = {key: value for key, value in point.items() if _applies(key, name)}
        own = candidate(config, options)
        unused = unused_keys(own)
        options = {key: value for key, value in options.items() if base_key(key) not in unused}
        unique.setdefault(own.model_dump_json(), Candidate(options, own))
    return list(unique.values())


def candidate(config: Config, options: Mapping[str, Any]) -> Config:
    """Return the configuration with these ``options`` and no search. It imports no user's code."""
    name = options.get("model.name", config.model.name)
    pairs = [
        (key, value)
        for key, value in flatten(config.model_dump(mode="json", exclude={"search", "per_model"}))
        if key != "model.search" and (name == config.model.name or not key.startswith("model."))
    ]
    pairs += [*(config.per_model or {}).get(name, {}).items(), *options.items()]
    settings = [Setting(key, value, "search", 0) for key, value in pairs]
    own = validate(settings, built_in_keys(name))
    return Config.model_validate(as_plain(own))


def searched_values(given: list[Setting]) -> dict[str, Setting]:
    """Return each searched key with the list of its values, from however ``search`` was written.

    A key that is given one value in a later file or override leaves the search.
    """
    searched: dict[str, Setting] = {}
    for setting in given:
        section, _, key = setting.key.partition(".")
        if section.lower() == "search":
            searched = searched if key else {}
            for name, values in _leaves(key, plain(setting.value)):
                searched[name] = replace(setting, key=name, value=values)
        elif setting.key in searched and setting.rank > searched[setting.key].rank:
            notice(f"{setting.key} is not searched: {setting.origin} gives it a value.")
            del searched[setting.key]
    lists = [_checked(setting) for setting in searched.values() if setting.value is not None]
    if (size := math.prod(len(setting.value) for setting in lists)) > _MOST_CANDIDATES:
        raise EegdlError(
            f"search has {size:,} candidates; the limit is {_MOST_CANDIDATES:,}. Try fewer values."
        )
    return {setting.key: setting for setting in lists}


def first_candidate_settings(
    given: list[Setting], searched: Mapping[str, Setting], model: str | None
) -> list[Setting]:
    """Return a model's settings with each searched key at its first value.

    Args:
        given: All settings of the user and of the presets.
        searched: Each searched key with the list of its values.
        model: One of the models that the search names, or None for the one that ``given`` names.
    """
    named = last_value(given, "model.name")
    name, settings = model or named, list[Setting]()
    tables = [setting for setting in given if setting.key == "per_model" and setting.value]
    for setting in given:
        of_another = name != named and any(setting.rank == table.rank for table in tables)
        is_option = setting.key.startswith("model.") and setting.key != "model.name"
        if setting.key.partition(".")[0].lower() == "search" or (is_option and of_another):
            continue
        if setting.key != "per_model":
            settings.append(setting)
    for table in tables:
        settings += [replace(table, key=key, value=value) for key, value in _entry(table, name)]
    settings.sort(key=lambda setting: setting.rank)
    if not searched:
        return settings
    known = {**SCHEMA_KEYS, **model_keys(name)}
    values = {key: canonical_value(key, item.value, known) for key, item in searched.items()}
    first = [
        replace(item, value=name if key == "model.name" else values[key][0])
        for key, item in searched.items()
        if _applies(key, name)
    ]
    return [*settings, *first, Setting("search", values, "search", 0)]


def check_search(config: Config) -> None:
    """Refuse a value that its key cannot take, and a key that no candidate has a use for."""
    names = config.values_of("model.name")
    if config.model.search and len(names) > 1:
        raise EegdlError(
            "model.search belongs to one model, and search names several. Move its options to "
            "search, as model.OPTION."
        )
    used = {key for item in candidates(config) for key in item.options}
    for key in config.searched.keys() - used:
        if decider := unused_keys(config).get(base_key(key)):
            raise EegdlError(f"search.{key} is unused with this {decider}. Remove or change one.")
        known = [*SCHEMA_KEYS, *(option for name in names for option in model_keys(name))]
        raise EegdlError(f"search names {key}, no key of {listed(names)}. {suggest(key, known)}")


def _entry(table: Setting, name: str) -> Iterator[tuple[str, Any]]:
    entry = table.value.get(name, {}) if isinstance(table.value, Mapping) else None
    if not isinstance(entry, Mapping):
        raise EegdlError(f"per_model (from {table.origin}) must be {{model: {{key: value}}}}.")
    return flatten(entry)


def _applies(key: str, model: str) -> bool:
    if not key.startswith("model.") or key == "model.name":
        return base_key(key) in SCHEMA_KEYS
    own = model_keys(model)
    return key in own or ANY_OPTION in own


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _leaves(f"{key}.{name}" if key else name, item)
    else:
        yield known_spelling(key, SCHEMA_KEYS), value


def checked_candidate(options: Mapping[str, Any], setting: Setting) -> dict[str, Any]:
    """Return one listed candidate by dotted key, and refuse a key that cannot be searched."""
    lists = (replace(setting, key=key, value=[value]) for key, value in flatten(options))
    return {item.key: item.value[0] for item in map(_checked, lists)}


def _checked(setting: Setting) -> Setting:
    """Refuse a key that cannot be searched, and values that are not a list."""
    key, values = setting.key, canonical_value(setting.key, setting.value, SCHEMA_KEYS)
    if not (key and isinstance(values, list) and values):
        raise EegdlError(
            f"{f'search.{key}'.strip('.')}={values} (from {setting.origin}) lists no values of a "
            "key. Write, for example, 'search={train.lr: [1e-3, 1e-2]}'."
        )
    known = SCHEMA_KEYS.get(base_key(key))
    if known and known.search_objection and not (known.is_section and "." not in key):
        raise EegdlError(
            f"{key} cannot be searched: {known.search_objection}. To compare its values, run a "
            f"grid: {key}=A,B."
        )
    if "." not in key or not (known or key.startswith(("model.", "train."))):
        open_keys = [n for n, item in SCHEMA_KEYS.items() if "." in n and not item.search_objection]
        raise EegdlError(
            f"search names {key}, which is no key of the model, training or preprocessing. "
            + suggest(key, open_keys)
        )
    if known and known.declared.path == "always":
        values = [
            value if not value or is_ready(value) else str(Path(str(value)).expanduser().resolve())
            for value in values
        ]
    if key == "model.name":
        values = list(dict.fromkeys(map(str, values)))
    return replace(setting, value=values, origin=f"search in {setting.origin}")

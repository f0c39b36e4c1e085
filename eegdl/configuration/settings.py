"""Presets, files and overrides as one flat list of settings, and the grid that they span."""

import itertools
import math
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from eegdl.configuration.keys import model_keys, source_keys
from eegdl.configuration.presets import read_layers
from eegdl.data.sources.registry import SOURCES
from eegdl.errors import EegdlError
from eegdl.models.catalog import MODELS
from eegdl.models.factories import model_name
from eegdl.models.ready import NETWORK, is_ready, ready_file
from eegdl.own.names import name_of
from eegdl.schema.keys import Key, choices
from eegdl.schema.run import AUTO, SCHEMA_KEYS
from eegdl.storage import plain
from eegdl.text.yaml import load_yaml

ConfigLike = str | Path | Mapping[str, Any]
Override = str | Mapping[str, Any] | Iterable[str]

_LARGEST_GRID = 1000
_REGISTRIES: dict[str, Container[str]] = {"data.source": SOURCES, "model.name": {*MODELS, AUTO}}


@dataclass(frozen=True)
class Setting:
    """One key's value, and where it was set."""

    key: str
    value: Any
    origin: str
    rank: int
    """Of two settings, the one of higher rank was made later. Overrides share the highest."""
    built_in: bool = False
    """It comes from a preset or from defaults, not from the user."""
    unparsed: bool = False
    """The value is still the text after ``=``."""


def default_settings(pairs: Iterable[tuple[str, Any]]) -> list[Setting]:
    """Return keys and values as settings that rank below all others."""
    return [Setting(key, value, "the defaults", -1, built_in=True) for key, value in pairs]


def known_spelling(word: Any, names: Container[str]) -> Any:
    """Return a key or keyword in lower case if it is known only so, and otherwise as it is."""
    is_other_case = isinstance(word, str) and word not in names and word.lower() in names
    return word.lower() if is_other_case else word


def flatten(content: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield dotted keys with their values, going down through sections only."""
    for name, value in content.items():
        key = known_spelling(f"{prefix}{name}", SCHEMA_KEYS)
        is_section = key in SCHEMA_KEYS and SCHEMA_KEYS[key].is_section
        if is_section and isinstance(value, Mapping) and value:
            yield from flatten(value, f"{key}.")
        elif not (is_section and "." not in key and value in (None, {})):
            yield key, value


def gather(config: ConfigLike, overrides: Iterable[Override]) -> list[Setting]:
    """Return all settings, from the most basic preset to the last override."""
    layers = read_layers(config)
    settings = [
        Setting(key, value, origin, rank, is_preset)
        for rank, (content, origin, is_preset) in enumerate(layers)
        for key, value in flatten(content)
    ]
    for override in overrides:
        if isinstance(override, Mapping):
            pairs = flatten(plain(override))
            settings += [Setting(key, value, "the overrides", len(layers)) for key, value in pairs]
            continue
        for text in [override] if isinstance(override, str) else override:
            key, equals, value = text.partition("=")
            if not equals or not key.strip():
                raise EegdlError(
                    f"'{text}' is not a setting. Write KEY=VALUE, such as train.epochs=10, and put "
                    "quotes around one that holds spaces."
                )
            key = known_spelling(key.strip(), SCHEMA_KEYS)
            settings.append(Setting(key, value, "the command line", len(layers), unparsed=True))
    settings = [*_implied_source(settings), *_with_ready_network(settings)]
    known = _known_keys(settings)
    return [parsed for setting in settings for parsed in _parse(setting, known)]


def _implied_source(settings: list[Setting]) -> list[Setting]:
    """Take own files for the source, if none is named and a key that only they have is set."""
    sections = [item for s in settings if s.key == "data" for item in _parse(s, SCHEMA_KEYS)]
    keys = {
        ".".join(setting.key.lower().split(".")[:2])
        for setting in (*settings, *sections)
        if setting.value not in (None, "null", "None", "")
    }
    usual = source_keys(SCHEMA_KEYS["data.source"].default)
    if "data.source" in keys or not keys & {"data.events", *source_keys("files")} - usual.keys():
        return []
    return default_settings([("data.source", "files")])


def _with_ready_network(settings: list[Setting]) -> list[Setting]:
    """Spell a ready model, named as the model or as ``train.init``, as both of those keys."""
    result: list[Setting] = []
    for setting in settings:
        is_named = setting.key in ("model", "model.name", "train.init") and is_ready(setting.value)
        if not is_named or "," in setting.value:
            result.append(setting)
            continue
        ready_file(setting.value)
        is_own = any(s.key in ("model", "model.name") and s.rank == setting.rank for s in settings)
        if setting.key != "train.init" or not is_own:
            result.append(replace(setting, key="model.name", value=NETWORK))
        result.append(replace(setting, key="train.init"))
    return result


def last_value(settings: Iterable[Setting], key: str) -> Any:
    """Return the value that a key ends up with."""
    values = [setting.value for setting in settings if setting.key == key]
    return values[-1] if values else SCHEMA_KEYS[key].default


def _known_keys(settings: list[Setting]) -> dict[str, Key]:
    """Return the keys of the schema, of the source, and of every model that the settings name."""
    deciding = [s for s in settings if s.key in ("data", "data.source", "model", "model.name")]
    parsed = [item for setting in deciding for item in _parse(setting, SCHEMA_KEYS)]
    models = last_value(parsed, "model.name")
    known = {**SCHEMA_KEYS, **source_keys(str(last_value(parsed, "data.source")))}
    for model in models if isinstance(models, list) else [models]:
        known |= model_keys(str(model))
    return known


def _parse(setting: Setting, known: Mapping[str, Key]) -> list[Setting]:
    """Read a command-line value as YAML, and take a section apart into its keys."""
    setting = replace(setting, key=known_spelling(setting.key, known))
    value, key = setting.value, known.get(setting.key)
    is_text = key and key.annotation in (str, str | None) and setting.key != "model.name"
    if setting.unparsed and is_text:
        value = None if value in ("", "null") else value  # Paths and patterns stay as typed.
    elif setting.unparsed and setting.key == "data.classes" and value[:1].isdigit():
        pass  # The key splits it at the commas, so that 7.50 stays 7.50.
    elif setting.unparsed:
        origin = f"'{setting.key}={value}'"
        items = load_yaml(f"[{value}]" if "," in value else value, origin)
        value = items[0] if "," in value and len(items) == 1 else items
    if setting.key == "model" and (isinstance(value, str | list) or _is_object(value)):
        value = {"name": value}
    pairs = [
        (name, canonical_value(name, item, known)) for name, item in flatten({setting.key: value})
    ]
    if setting.unparsed and "None" in setting.value:
        pairs = [(name, _none_as_null(item, known.get(name))) for name, item in pairs]
    return [replace(setting, key=name, value=item, unparsed=False) for name, item in pairs]


def _none_as_null(value: Any, key: Key | None) -> Any:
    """Read Python's ``None``, which is how a W&B agent writes null, wherever it can mean that."""
    if key is None or key.is_section or key.annotation is Any:
        return _nulled(value)
    if value == "None":
        return None if _fits(key, None) else value
    return value if _fits(key, value) else _nulled(value)


def _nulled(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _nulled(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_nulled(item) for item in value]
    return None if value == "None" else value


def canonical_value(name: str, value: Any, known: Mapping[str, Key]) -> Any:
    """Return a value in the form that is stored.

    A key's fixed choices may be typed in any letter case, while users' own names stay as they are.
    A model, loss or optimizer that is given as a Python object becomes its import path.

    Args:
        name: The dotted key.
        value: Its value, or a list of values for a grid or search.
        known: The keys that exist with this source and model.
    """
    if isinstance(value, list):
        return [canonical_value(name, item, known) for item in value]
    if name == "model.name" and is_ready(value):
        raise EegdlError(
            f"{value} cannot be one of several models. Give it a run of its own, or make it a "
            f"candidate of a search as {{model.name: {NETWORK}, train.init: {value}}}."
        )
    if name == "model.name" and (_is_object(value) or (isinstance(value, str) and ":" in value)):
        return model_name(value)
    if name in known and known[name].declared.names_code and callable(value):
        return name_of(value)
    own = choices(known[name].annotation) if name in known else ()
    return known_spelling(value, _REGISTRIES.get(name, own))


def _is_object(value: Any) -> bool:
    return callable(value) or hasattr(value, "fit")


def _fits(key: Key, value: Any) -> bool:
    try:
        TypeAdapter(key.annotation, config={"coerce_numbers_to_str": True}).validate_python(value)
    except ValidationError:
        return False
    return True


def grid_points(settings: list[Setting]) -> list[tuple[dict[str, Any], list[Setting]]]:
    """Return each combination of the keys that were given several values, with its settings.

    A key has several values where its value is a list that the key itself cannot hold.
    """
    known = _known_keys(settings)
    axes = {
        key: setting
        for key, setting in {setting.key: setting for setting in settings}.items()
        if key in known
        and isinstance(setting.value, list)
        and setting.value
        and not known[key].is_section
        and not _fits(known[key], setting.value)
        and all(_fits(known[key], item) for item in setting.value)
    }
    size = math.prod(len(setting.value) for setting in axes.values())
    if size > _LARGEST_GRID:
        raise EegdlError(f"This grid has {size} runs; the limit is {_LARGEST_GRID}. Divide it.")
    points = []
    for values in itertools.product(*(setting.value for setting in axes.values())):
        point = dict(zip(axes, values, strict=True))
        chosen = [replace(s, value=point[s.key]) if s is axes.get(s.key) else s for s in settings]
        points.append((point, chosen))
    return points

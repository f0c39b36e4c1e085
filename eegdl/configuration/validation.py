"""From flat settings to a checked configuration, and back to plain data."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from eegdl.configuration.keys import base_key, unused_keys
from eegdl.configuration.presets import PATH_KEYS
from eegdl.configuration.settings import Setting, flatten
from eegdl.data.sources.registry import get_source
from eegdl.errors import EegdlError
from eegdl.models.ready import is_ready
from eegdl.models.registry import is_custom
from eegdl.schema import Config
from eegdl.schema.keys import Key
from eegdl.schema.run import SCHEMA_KEYS
from eegdl.storage import plain


def as_plain(config: Config) -> dict[str, Any]:
    """Return a configuration as plain data by section, without the keys that do not apply."""
    unused = unused_keys(config)
    pairs = flatten(config.model_dump(mode="json"))
    return nest([(key, value) for key, value in pairs if key not in unused])


def nest(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Put dotted keys into sections. Of two values for one key, the later holds."""
    content: dict[str, Any] = {}
    for key, value in pairs:
        base = base_key(key)
        *parents, name = base.split(".") + ([key[len(base) + 1 :]] if base != key else [])
        section = content
        for parent in parents:
            if not isinstance(section.get(parent), dict):
                section[parent] = {}
            section = section[parent]
        section[name] = copy.deepcopy(value)
    return content


def validate(settings: list[Setting], own: Mapping[str, Key]) -> Config:
    """Make a configuration of settings, or raise an error that names the faulty one.

    Args:
        settings: In order of rank; of two for one key, the later holds.
        own: The keys of the source and of the model, which the schema does not know.
    """
    content = nest([(setting.key, setting.value) for setting in settings])
    for (section, name), when in PATH_KEYS.items():
        value = content[section].get(name) if isinstance(content.get(section), dict) else None
        if isinstance(value, str | Path) and not is_ready(value):
            path = Path(value).expanduser()
            is_hub_name = when == "if it exists" and not path.exists()
            content[section][name] = str(value if is_hub_name else path.resolve())
    prefix = ""
    try:
        config = Config.model_validate(content)
        prefix = "data."
        options = config.data.options(get_source(config.data.source).Options)
        content.setdefault("data", {}).update(options.model_dump(mode="json"))
        if not is_custom(config.model.name):
            for name, value in config.model.options.items():
                prefix = f"model.{name}."
                key = own[f"model.{name}"]
                content["model"][name] = plain(TypeAdapter(key.annotation).validate_python(value))
        return Config.model_validate(content)
    except ValidationError as error:
        raise EegdlError(_explain(error, prefix, settings)) from None


def _explain(error: ValidationError, prefix: str, settings: list[Setting]) -> str:
    problem = error.errors()[0]
    place = prefix + ".".join(map(str, problem["loc"]))
    cause = problem["msg"].removeprefix("Value error, ")
    for setting in reversed(settings):
        if f"{place}.".startswith(f"{setting.key}."):
            shown = str("null" if setting.value is None else setting.value)[:200]
            hint = SCHEMA_KEYS[setting.key].description if setting.key in SCHEMA_KEYS else ""
            where = f"{setting.key}={shown} (from {setting.origin})"
            return f"{where} is not valid: {cause}. {hint}".strip()
    return f"{place.strip('.')} is not valid: {cause}."

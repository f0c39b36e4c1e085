"""A command's arguments: the recordings, and the ``KEY=VALUE`` settings for reading them.

New data are read as the model's training data were, unless a setting says otherwise.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from eegdl.configuration.settings import flatten
from eegdl.data.readers.formats.arrays.variables import role_of
from eegdl.data.readers.options import ReadingKeys
from eegdl.data.sources import files
from eegdl.deploy.card import Card
from eegdl.errors import EegdlError, suggest
from eegdl.models.ready import is_ready
from eegdl.schema import DataConfig
from eegdl.schema.base import is_plain_number
from eegdl.text.yaml import load_yaml

READING_KEYS = tuple(f"data.{name}" for name in ("events", "reader", *ReadingKeys.model_fields))
"""The keys that say how to read a recording."""

_STUDY_KEYS = (
    "pattern",
    "task",
    "target",
    "people",
    "exclude",
    "subjects",
    "sessions",
    "runs",
    "tile",
    "crop",
)
DATA_KEYS = (*READING_KEYS, *(f"data.{name}" for name in _STUDY_KEYS))
"""Those, and the keys that choose, name and label recordings. All others are the model's own."""

TRIAL_KEYS = (*DATA_KEYS, "data.reject", "data.interpolate", "metric")
"""The keys of the commands that score labelled trials."""

CAP_KEYS = ("data.channels", "data.window")
"""The keys that only a ready model leaves to its user."""

_SETTING = re.compile(r"([a-z_]+(?:\.[^=/\\]+)*)=(.*)", re.DOTALL)


def keys_for(model: str | Path, keys: Collection[str]) -> tuple[str, ...]:
    """Return a command's keys, and those that its model adds."""
    return (*keys, *(CAP_KEYS if is_ready(model) else ()))


def sort_inputs(items: Iterable[Any], keys: Collection[str]) -> tuple[list[Any], dict[str, Any]]:
    """Return the recordings (paths or objects) and the settings, which must be among ``keys``."""
    recordings: list[Any] = []
    settings: dict[str, Any] = {}
    groups = (item if isinstance(item, list | tuple) else [item] for item in items)
    for item in chain.from_iterable(groups):
        typed = _SETTING.fullmatch(item) if isinstance(item, str) else None
        if typed and (typed[1] in keys or not Path(item).exists()):
            is_text = typed[1] == "data.pattern" and typed[2].startswith(("{", "*", "["))
            item = {typed[1]: typed[2] if is_text else load_yaml(typed[2], f"'{item}'")}
        if isinstance(item, Mapping) and not _holds_signal(item):
            settings.update(flatten(item))
        else:
            recordings.append(Path(item).expanduser() if isinstance(item, str | Path) else item)
    for key in settings:
        if key not in keys:
            raise EegdlError(f"{key} cannot be set here. {suggest(key, keys)}")
    return recordings, settings


def _holds_signal(content: Mapping[Any, Any]) -> bool:
    """Tell a dict of arrays or of MNE objects from one of settings."""
    return any(
        (
            "." not in str(key)
            and role_of(str(key)) == "X"
            and (hasattr(value, "shape") or isinstance(value, list))
        )
        or hasattr(value, "get_data")
        for key, value in content.items()
    )


Schema = TypeVar("Schema", bound=BaseModel)

FILE_FACTS = ("unit", "sfreq", "tmin", "markers_from", "stream")
"""Keys that describe the training files, and would misread an object that knows its own."""


def reading_settings(
    card: Card, settings: Mapping[str, Any], own: Collection[str] = ()
) -> DataConfig:
    """Return the data settings with which to read an input.

    Args:
        card: The model, which brings the settings that it was trained with.
        settings: The user's settings by dotted key. They rank above the model's.
        own: Keys, without ``data.``, that the input states itself. The model's are not applied.
    """
    given = {
        key.removeprefix("data."): value
        for key, value in settings.items()
        if key.startswith("data.")
    }
    stored = card.data.model_dump() if card.data.source == "files" else {}
    names = {key.removeprefix("data.") for key in READING_KEYS} - set(own)
    kept = {name: value for name, value in stored.items() if name in names and value is not None}
    if not card.is_trusted:  # A file must not make eegdl import the code that it names.
        kept.pop("reader", None)
    content = {
        "tile": card.data.tile,
        "crop": card.data.crop,
        "reject": card.data.reject,
        **kept,
        **given,
    }
    options = {key: value for key, value in content.items() if key in files.Options.model_fields}
    validated(files.Options, options, "data.")
    content |= {"source": "files", "channels": card.channels, "window": card.window}
    content["background"] = idle = card.data.background
    marked = [
        name for name in card.classes if name != idle or name in (content.get("events") or ())
    ]
    content["classes"] = None if given.get("events") or card.is_regression else marked
    data = validated(DataConfig, content, "data.")
    for name in data.events if given.get("events") and data.events else ():
        if card.is_regression and not is_plain_number(name):
            raise EegdlError(
                f"data.events: the model predicts a number, and '{name}' is none. Give each "
                "marker's number, as in 'data.events={10: T1, 20: T2}'."
            )
        if not card.is_label(name):
            raise EegdlError(
                f"data.events: the model has no class '{name}'. {suggest(name, card.classes)}"
            )
    return data


def interpolating(card: Card, settings: Mapping[str, Any]) -> Card:
    """Return the card with the user's ``data.interpolate``, if any, in place of training's."""
    if (given := settings.get("data.interpolate")) is None:
        return card
    allowed = validated(DataConfig, {"interpolate": given}, "data.").interpolate
    return card.model_copy(update={"data": card.data.replace(interpolate=allowed)})


def validated(schema: type[Schema], content: Mapping[str, Any], prefix: str = "") -> Schema:
    """Validate settings, and name the key at fault in the error.

    Args:
        schema: The pydantic model to fill.
        content: The settings.
        prefix: What the user writes in front of a key of ``content``, such as ``data.``.
    """
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        problem = error.errors()[0]
        key = prefix + ".".join(map(str, problem["loc"][: 1 if prefix else 2]))
        cause = problem["msg"].removeprefix("Value error, ").rstrip(".")
        raise EegdlError(f"{key} is not valid: {cause}.") from None

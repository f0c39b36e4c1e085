"""Sorting a command's arguments into recordings and ``KEY=VALUE`` settings."""

import re
from collections.abc import Collection, Iterable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from eegdl.configuration.settings import flatten
from eegdl.data.readers.formats.arrays.variables import role_of
from eegdl.data.readers.keys import ReadingKeys
from eegdl.errors import EegdlError, suggest
from eegdl.text.yaml import load_yaml

Schema = TypeVar("Schema", bound=BaseModel)

READING = tuple(f"data.{name}" for name in ("events", *ReadingKeys.model_fields))
"""The keys that say how to read a recording. All other data settings are the model's own."""

STUDY = tuple(
    f"data.{name}"
    for name in [
        "pattern",
        "task",
        "target",
        "exclude",
        "subjects",
        "sessions",
        "runs",
        "tile",
        "crop",
    ]
)
"""The keys that say which recordings and windows are used, whose they are and what labels them."""

_SETTING = re.compile(r"([a-z_]+(?:\.[^=/\\]+)*)=(.*)", re.DOTALL)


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


def checked(schema: type[Schema], content: Mapping[str, Any], prefix: str = "") -> Schema:
    """Validate settings, naming the key at fault."""
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        problem = error.errors()[0]
        key = prefix + ".".join(map(str, problem["loc"][: 1 if prefix else 2]))
        cause = problem["msg"].removeprefix("Value error, ").rstrip(".")
        raise EegdlError(f"{key} is not valid: {cause}.") from None


def refuse_overwrite(out: Path, inputs: Iterable[Any]) -> None:
    """Refuse to write over a file that the command reads."""
    for item in inputs:
        if isinstance(item, Path) and item.exists() and out.exists() and out.samefile(item):
            raise EegdlError(f"--out {out} is one of the command's inputs. Name another file.")

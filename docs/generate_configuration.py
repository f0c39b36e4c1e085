"""Write the reference part of configuration.md from the schema. Run it after changing a key."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from eegdl.configuration.keys import model_keys, source_keys
from eegdl.data.sources.registry import SOURCES
from eegdl.models.catalog import MODELS
from eegdl.models.registry import model_defaults
from eegdl.schema.keys import Key
from eegdl.schema.keys import choices as fixed_values
from eegdl.schema.run import SCHEMA_KEYS
from eegdl.storage import plain

PAGE = Path(__file__).with_name("configuration.md")
MARK = "<!-- Everything below is written by docs/generate_configuration.py. -->\n"


def _code(value: Any) -> str:
    return json.dumps(plain(value)).replace('"', "")


def _only_choices(annotation: Any) -> list[Any]:
    allowed = fixed_values(annotation)
    return allowed if len(allowed) > 1 else []


def _table(keys: Mapping[str, Key]) -> str:
    rows = ["| Key | Default | Meaning |", "|---|---|---|"]
    for name, key in keys.items():
        if key.is_section and key.default is not None:
            continue
        meaning = " ".join(key.description.replace("``", "`").replace("|", "\\|").split())
        if choices := _only_choices(key.annotation):
            meaning += f" Choices: {', '.join(f'`{choice}`' for choice in choices)}."
        default = "" if "Undefined" in repr(key.default) else f"`{_code(key.default)}`"
        rows.append(f"| `{name}` | {default} | {meaning} |")
    return "\n".join(rows)


def _models() -> str:
    rows = [
        "| Model | Options (`model.*`) with their defaults | Settings it brings |",
        "|---|---|---|",
    ]
    for model in MODELS:
        options = [
            f"`{name.removeprefix('model.')}={_code(key.default)}`"
            + (
                f" ({', '.join(map(str, choices))})"
                if (choices := _only_choices(key.annotation))
                else ""
            )
            for name, key in model_keys(model).items()
        ]
        brought = [
            f"`{name}={_code(value)}`" for name, value in sorted(model_defaults(model).items())
        ]
        rows.append(f"| `{model}` | {', '.join(options)} | {', '.join(brought)} |")
    return "\n".join(rows)


def page() -> str:
    """Return the page: its own introduction, then the generated reference."""
    parts = [PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK.strip()]
    parts += ["## Top level", _table({k: v for k, v in SCHEMA_KEYS.items() if "." not in k})]
    for section in ("data", "split", "train", "model"):
        keys = {k: v for k, v in SCHEMA_KEYS.items() if k.startswith(f"{section}.")}
        parts += [f"## `{section}`", _table(keys)]
        for source in SOURCES if section == "data" else ():
            if source_keys(source):
                parts += [f"### With `data.source={source}`", _table(source_keys(source))]
    return "\n\n".join([*parts, _models()]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

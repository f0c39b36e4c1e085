"""The presets that ship with eegdl, and users' configuration files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from eegdl.errors import EegdlError, suggest
from eegdl.schema.run import SCHEMA_KEYS
from eegdl.storage import check_version
from eegdl.text.yaml import read_yaml

CONFIG_VERSION = 1
PATH_KEYS = {
    tuple(name.split(".")): key.declared.path
    for name, key in SCHEMA_KEYS.items()
    if key.declared.path
}
"""The keys that may name a file or folder, as ``(section, name)``."""
_PACKAGE = Path(__file__).parent.parent
_LONGEST_CHAIN = 16


def presets() -> dict[str, Path]:
    """Return each preset's file. A wheel holds them in the package, a checkout beside it."""
    folder = (
        _PACKAGE / "presets" if (_PACKAGE / "presets").is_dir() else _PACKAGE.parent / "configs"
    )
    return {file.stem: file for file in sorted(folder.glob("*.yaml"))}


def summary(file: Path) -> str:
    """Return the comment on a preset's first line."""
    return file.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


class Layer(NamedTuple):
    """One preset, file or dict in a chain of configurations that extend each other."""

    content: dict[str, Any]
    origin: str
    """What messages call it."""
    is_preset: bool


def read_layers(config: str | Path | Mapping[str, Any]) -> list[Layer]:
    """Return a configuration and those that it extends, with the most basic one first."""
    layers: list[Layer] = []
    folder, following = Path(), config
    while following is not None:
        if len(layers) == _LONGEST_CHAIN:
            raise EegdlError(
                f"The `extends` keys from {config} on refer to each other in a circle. Remove one."
            )
        if isinstance(following, Mapping):
            content, origin, is_preset = dict(following), "the configuration", False
        else:
            is_preset = str(following) in presets()
            file = (
                presets()[str(following)]
                if is_preset
                else folder / Path(str(following)).expanduser()
            )
            origin = f"preset {following}" if is_preset else str(file)
            content, folder = _read(file), file.parent
        if "format_version" in content:
            check_version(content, CONFIG_VERSION, origin)
            del content["format_version"]
        following = content.pop("extends", None)
        layers.insert(0, Layer(content, origin, is_preset))
    return layers


def _read(file: Path) -> dict[str, Any]:
    if not file.is_file():
        raise EegdlError(
            f"'{file}' is neither a preset nor a YAML file. {suggest(file.name, presets())}"
        )
    content = read_yaml(file)
    if not isinstance(content, dict):
        raise EegdlError(
            f"{file} must hold sections such as `data:` and `model:`. "
            "`eegdl config demo` prints an example."
        )
    sections = {name.lower(): section for name, section in content.items()}
    if len(sections) < len(content):
        raise EegdlError(f"{file} has a section twice, in different letter case. Keep one.")
    for name, section in sections.items():
        for key, value in section.items() if isinstance(section, dict) else ():
            is_path = (name, key.lower()) in PATH_KEYS and isinstance(value, str)
            if is_path and (file.parent / value).exists():
                section[key] = str(file.parent / value)
    return sections

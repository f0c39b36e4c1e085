"""Spelling out the further studies of ``data.extra``, so that a run's configuration is complete."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegdl.configuration.settings import ConfigLike, Setting
from eegdl.errors import EegdlError, listed
from eegdl.notices import notice
from eegdl.schema import Config, DataConfig
from eegdl.schema.data import WEIGHT, as_studies, is_study_key


def with_studies_resolved(
    settings: list[Setting], resolve: Callable[[ConfigLike], Config]
) -> list[Setting]:
    """Replace each preset, file or dict in ``data.extra`` by the keys that select its trials."""
    given = [setting for setting in settings if setting.key == "data.extra"]
    if not given or not isinstance(items := as_studies(given[-1].value), list):
        return settings
    last, studies = given[-1], []
    folder = Path(last.origin).parent if Path(last.origin).is_file() else Path()
    for number, item in enumerate(items, 1):
        try:
            studies.append(_study(item, folder, resolve))
        except EegdlError as error:
            raise EegdlError(f"Study {number} of data.extra: {error}") from error
    return [*(item for item in settings if item not in given), replace(last, value=studies)]


def _study(item: object, folder: Path, resolve: Callable[[ConfigLike], Config]) -> dict[str, Any]:
    """Return one study's own keys. A relative path is first looked for in ``folder``."""
    if not isinstance(item, str | Path | Mapping):
        raise EegdlError(f"{item!r} is no preset, YAML file or dict of data keys.")
    keys: dict[str, Any] = dict(item) if isinstance(item, Mapping) else {"extends": str(item)}
    if isinstance(keys.get("data"), Mapping):  # As in a YAML file.
        keys |= keys.pop("data")
    for name in ("extends", "path"):
        if keys.get(name) and (folder / str(keys[name])).exists():
            keys[name] = str(folder / str(keys[name]))
    weight = {WEIGHT: keys.pop(WEIGHT)} if WEIGHT in keys else {}
    base = keys.pop("extends", None)
    if ignored := [name for name in keys if not is_study_key(name)]:
        notice(f"data.extra: a study's {listed(ignored)} is not used. The run's own value holds.")
    own = {name: value for name, value in keys.items() if name not in ignored}
    found = resolve({"extends": base, "data": own}).data.model_dump(mode="json")
    usual = DataConfig().model_dump(mode="json") | {"source": None}
    return {k: v for k, v in found.items() if is_study_key(k) and v != usual.get(k, ...)} | weight

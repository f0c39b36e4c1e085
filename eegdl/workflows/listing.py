"""``eegdl list`` and ``eegdl config``: what exists, and what a configuration comes to."""

from typing import Any

from eegdl.configuration import as_plain, resolve
from eegdl.configuration.presets import presets, summary
from eegdl.configuration.settings import ConfigLike, Override
from eegdl.data.sources.registry import SOURCES
from eegdl.errors import EegdlError, suggest
from eegdl.models.registry import MODELS
from eegdl.schema.run import AUTO

_AUTO_SUMMARY = "The best of the paradigm's quick models, chosen inside each fold"


def listing(kind: str | None = None) -> dict[str, dict[str, str]]:
    """Return the ``presets``, ``models`` and ``datasets``, each name with its summary.

    Args:
        kind: One of those three, for that list alone.
    """
    kinds = {
        "presets": {name: summary(file) for name, file in presets().items()},
        "models": {AUTO: _AUTO_SUMMARY} | {name: spec.summary for name, spec in MODELS.items()},
        "datasets": dict(SOURCES),
    }
    if kind is not None and kind not in kinds:
        raise EegdlError(f"There is no list of '{kind}'. {suggest(kind, kinds)}")
    return kinds if kind is None else {kind: kinds[kind]}


def resolved(config: ConfigLike, *overrides: Override) -> dict[str, Any]:
    """Return every setting that a preset, YAML file or dict comes to, by section.

    Args:
        config: A preset's name, a YAML file, or a dict of sections.
        overrides: ``"key=value"`` strings, or dicts.
    """
    return as_plain(resolve(config, *overrides))

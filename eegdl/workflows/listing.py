"""``eegdl list`` and ``eegdl config``: what exists, and what a configuration comes to."""

from collections.abc import Iterable
from typing import Any

from eegdl.configuration import as_plain, resolve
from eegdl.configuration.presets import presets, summary
from eegdl.configuration.settings import ConfigLike, Override
from eegdl.data.sources.registry import SOURCES
from eegdl.errors import EegdlError, suggest
from eegdl.models.catalog import MODELS
from eegdl.models.spec import Family
from eegdl.schema.run import AUTO

_AUTO_SUMMARY = "The best of the paradigm's quick models, chosen inside each fold"

FIRST = "Start here"
_OTHER = "Other"
_GROUPS = {
    # A preset by the first word of its name.
    "presets": {
        FIRST: "demo files",
        "PhysioNet": "physionet",
        "BCI IV 2a": "bciiv2a",
        "BCI IV 2b": "bciiv2b",
        "OpenBCI": "openbci",
        "MOABB": "moabb",
        "Emotion": "emotion",
    },
    "models": {FIRST: AUTO} | {family.value: family.name for family in Family},
    "datasets": {FIRST: "files simulated", "Public datasets": "physionet bciiv2a bciiv2b moabb"},
}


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


def grouped(kind: str, names: Iterable[str]) -> dict[str, list[str]]:
    """Sort the names of one kind under titles, beginning with what a newcomer needs."""
    titles = {key: title for title, keys in _GROUPS[kind].items() for key in keys.split()}
    groups: dict[str, list[str]] = {title: [] for title in (*_GROUPS[kind], _OTHER)}
    for name in names:
        key = name.partition("-")[0]
        if kind == "models" and (spec := MODELS.get(name)):
            key = spec.family.name
        groups[titles.get(key, _OTHER)].append(name)
    return {title: members for title, members in groups.items() if members}


def resolved(config: ConfigLike, *overrides: Override) -> dict[str, Any]:
    """Return every setting that a preset, YAML file or dict comes to, by section.

    Args:
        config: A preset's name, a YAML file, or a dict of sections.
        overrides: ``"key=value"`` strings, or dicts.
    """
    return as_plain(resolve(config, *overrides))

"""From settings to a checked, complete configuration."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from eegdl.configuration.auto import Complaint, Unused, resolve_auto, resolve_list
from eegdl.configuration.keys import (
    ANY_OPTION,
    base_key,
    built_in_keys,
    keys_without_effect,
    model_keys,
    shown,
    source_keys,
    unused_keys,
)
from eegdl.configuration.search import (
    candidates,
    check_search,
    first_candidate_settings,
    searched_values,
)
from eegdl.configuration.settings import (
    ConfigLike,
    Override,
    Setting,
    default_settings,
    flatten,
    gather,
    grid_points,
    last_value,
)
from eegdl.configuration.validation import as_plain, validate
from eegdl.data.sources.registry import get_source
from eegdl.errors import EegdlError, listed, suggest
from eegdl.models.registry import model_defaults
from eegdl.notices import notice
from eegdl.own.trust import permit_reader
from eegdl.paradigms import PARADIGMS
from eegdl.schema import Config, DataConfig
from eegdl.schema.data import WEIGHT, as_studies, is_study_key
from eegdl.schema.keys import Key
from eegdl.schema.run import AUTO, SCHEMA_KEYS
from eegdl.storage import plain

# When the user changes one of these keys, a preset's values of the keys that follow are dropped:
# they were chosen for the preset's own model or source.
_FOLLOWERS = {
    "model.name": ("model.", "train.", "data.normalize", "data.layout", "data.sliding"),
    "data.source": ("data.path", "data.subjects", "data.sessions", "data.runs", "data.classes"),
}


def resolve(config: ConfigLike, *overrides: Override) -> Config:
    """Return the configuration of a preset, YAML file or dict, with overrides applied."""
    points = resolve_grid(config, *overrides)
    if len(points) > 1:
        raise EegdlError(
            f"{listed(points[0][0])} has several values, which only `eegdl train` runs. Give one."
        )
    return points[0][1]


def resolve_grid(config: ConfigLike, *overrides: Override) -> list[tuple[dict[str, Any], Config]]:
    """Return each point of a grid with its configuration; one empty point if there is no grid."""
    given = gather(config, overrides)
    for setting in given:
        if setting.key == "data.reader":
            permit_reader(str(setting.value))
    outcomes = [
        (point, *_resolve_search(_with_studies_resolved(chosen)))
        for point, chosen in grid_points(given)
    ]
    for key, (complaint, is_mistake) in outcomes[0][2].items():
        if all(key in unused for _, _, unused in outcomes):
            if is_mistake:
                raise EegdlError(complaint)
            notice(f"{key} is left out: it does not apply with these overrides.")
    for key, reason in _changed_in_vain(given, [config for _, config, _ in outcomes]).items():
        notice(f"{key} has no effect here: {reason}.")
    # A key that only some of a grid's models use makes repeats of the others.
    unique: dict[str, tuple[dict[str, Any], Config]] = {}
    for point, resolved, unused in outcomes:
        used = {key: value for key, value in point.items() if key not in unused}
        unique.setdefault(resolved.model_dump_json(), (used, resolved))
    return _on_same_test_trials(list(unique.values()))


def _on_same_test_trials(
    points: list[tuple[dict[str, Any], Config]],
) -> list[tuple[dict[str, Any], Config]]:
    """Let every run of a grid score only the trials after its largest ``split.calibration``."""
    most = max(config.split.calibration for _, config in points)

    def paired(config: Config) -> Config:
        if not config.split.by_subject or config.split.n_unscored >= most:
            return config
        split = config.split.model_copy(update={"scored_after": most})
        return config.model_copy(update={"split": split})

    return [(point, paired(config)) for point, config in points]


def _changed_in_vain(settings: list[Setting], configs: Sequence[Config]) -> dict[str, str]:
    """Return the keys that the user changed and that affect no run or candidate, and why."""
    given = {setting.key: setting for setting in settings if not setting.built_in}
    searched = {key for config in configs for key in config.searched}
    reasons: dict[str, str] = {}
    effective: set[str] = set()
    for config in configs:
        for own in [item.config for item in candidates(config)] if config.searched else [config]:
            keys, idle = SCHEMA_KEYS | built_in_keys(own.model.name), keys_without_effect(own)
            effective |= {f"model.{option}" for option in own.model.options} - idle.keys()
            effective |= SCHEMA_KEYS.keys() - idle.keys() - unused_keys(own).keys()
            for key, reason in idle.items():
                is_changed = key in given and given[key].value != plain(keys[key].default)
                if is_changed or key in searched:
                    reasons.setdefault(key, reason)
    return {key: reason for key, reason in reasons.items() if key not in effective}


def _resolve_search(given: list[Setting]) -> tuple[Config, Unused]:
    """Resolve as the search's first candidate, and note where its other models differ."""
    written = [setting for setting in given if setting.key.partition(".")[0] == "search"]
    others = [setting for setting in given if setting not in written]
    if written and written[-1].key == "search" and isinstance(written[-1].value, list):
        return resolve_list(others, written[-1], _resolve)
    searched = searched_values(given)
    if last_value(given, "model.name") == AUTO and "model.name" not in searched:
        if searched:
            raise EegdlError(
                f"model.name=auto is a search of its own, so {listed(searched)} cannot be searched "
                "beside it. Name the models under search, as model.name."
            )
        return resolve_auto(others, _resolve)
    models = searched["model.name"].value if "model.name" in searched else [None]
    (config, unused), *further = (
        _resolve(first_candidate_settings(given, searched, name)) for name in models
    )
    first, per_model = dict(flatten(as_plain(config))), {}
    for other, its_unused in further:
        unused = {key: value for key, value in unused.items() if key in its_unused}
        per_model[other.model.name] = {
            key: value
            for key, value in flatten(as_plain(other))
            if key not in searched
            and key != "model.search"
            and (key.startswith("model.") or key not in first or first[key] != value)
        }
    config = config.model_copy(update={"per_model": per_model or None})
    if searched:
        check_search(config)
    return config, {key: value for key, value in unused.items() if key not in searched}


def _resolve(given: list[Setting]) -> tuple[Config, Unused]:
    """Return the configuration of one model, and the user's keys that it does not use."""
    source, model = (str(last_value(given, key)) for key in ("data.source", "model.name"))
    own = {**source_keys(source), **model_keys(model)}
    known = {**SCHEMA_KEYS, **own}
    changes = {key: _change_rank(given, key) for key in _FOLLOWERS}
    defaults = [
        (key, plain(item.default)) for key, item in own.items() if item.annotation is not Any
    ]
    defaults += [*flatten(get_source(source).DEFAULTS), *model_defaults(model).items()]
    settings = default_settings(defaults)
    unused: Unused = {}
    for setting in given:
        section = setting.key.partition(".")[0]
        outdated = setting.rank < changes.get(
            "model.name" if section == "model" else "data.source", -1
        )
        if _is_superseded(setting, changes):
            continue
        if _is_known(setting.key, known):
            settings.append(setting)
        elif not (setting.built_in and outdated):
            complaint = (
                f"{setting.key} (from {setting.origin}) is not a key with source {source} and "
                f"model {model}. {_nearest(setting.key, known)}"
            )
            is_leftover = outdated and section in ("model", "data")
            unused[setting.key] = Complaint(complaint, is_mistake=not is_leftover)
    if last_value(settings, "data.people") == "unknown" and not any(
        setting.key == "split.scheme" and not setting.built_in for setting in settings
    ):  # Each recording stands in for a subject, so this holds out recordings.
        settings += default_settings([("split.scheme", "subject_kfold")])
    config = validate(settings, own)
    idle = unused_keys(config)
    for setting in settings:
        name = base_key(setting.key)
        if name in idle and not setting.built_in and setting.value != SCHEMA_KEYS[name].default:
            decider = idle[name]
            later = any(other.key == decider and other.rank > setting.rank for other in settings)
            complaint = (
                f"{setting.key} (from {setting.origin}) is unused with "
                f"{shown(config, decider)}. Remove it, or change {decider}."
            )
            unused[setting.key] = Complaint(complaint, is_mistake=not later)
    settings = [setting for setting in settings if base_key(setting.key) not in idle]
    if hasattr(get_source(source), "defaults") and all(s.key != "data.window" for s in settings):
        settings[:0] = default_settings(flatten(get_source(source).defaults(config.data)))
    settings[:0] = _paradigm_settings(validate(settings, own))
    config = validate(settings, own)
    _check_model_search(config, own)
    return config, unused


def _paradigm_settings(config: Config) -> list[Setting]:
    """Return what the source knows of the experiment, and the defaults of a named paradigm."""
    source = get_source(config.data.source)
    known = source.experiment(config.data) if hasattr(source, "experiment") else {}
    named = PARADIGMS[config.data.paradigm].defaults if config.data.paradigm != "auto" else {}
    return default_settings({**named, **known}.items())


def _change_rank(settings: list[Setting], key: str) -> int:
    """Return the rank at which a key last changed from an earlier value, or -1."""
    values = [setting for setting in settings if setting.key == key]
    return max((new.rank for old, new in pairwise(values) if old.value != new.value), default=-1)


def _is_superseded(setting: Setting, changes: Mapping[str, int]) -> bool:
    """Say whether a setting was made for a model or source that has since been replaced."""
    if setting.key == "data.band" and setting.value is None:
        return setting.rank < changes["model.name"]  # No band was set, so the new model's holds.
    return setting.built_in and any(
        setting.rank < changes[key] and setting.key.startswith(followers)
        for key, followers in _FOLLOWERS.items()
    )


def _is_known(key: str, known: Mapping[str, Key]) -> bool:
    return base_key(key) in known or (ANY_OPTION in known and key.startswith("model."))


def _nearest(key: str, known: Mapping[str, Key]) -> str:
    """Return a sentence that suggests the known key that was probably meant."""
    names = [name for name, item in known.items() if "." in name or not item.is_section]
    same_end = [name for name in names if name.rpartition(".")[2] == key.rpartition(".")[2]]
    if same_end:
        return f"Did you mean '{same_end[0]}'?"
    return suggest(key, names if "." in key else known)


def _check_model_search(config: Config, own: Mapping[str, Key]) -> None:
    """Refuse a ``model.search`` that names no option, or values that the option cannot take."""
    options = {
        key.removeprefix("model."): item for key, item in own.items() if key.startswith("model.")
    }
    for name, values in (config.model.search or {}).items():
        if name not in options:
            raise EegdlError(
                f"model.search names '{name}', which is no option of {config.model.name}. "
                + suggest(name, options)
            )
        try:
            for value in values or [...]:
                TypeAdapter(options[name].annotation).validate_python(value)
        except ValidationError as error:
            raise EegdlError(
                f"model.search needs a list of values that model.{name} can take, and has "
                f"{values}: {error.errors()[0]['msg']}."
            ) from None


def _with_studies_resolved(settings: list[Setting]) -> list[Setting]:
    """Replace each preset, file or dict in ``data.extra`` by the keys that select its trials."""
    given = [setting for setting in settings if setting.key == "data.extra"]
    if not given or not isinstance(items := as_studies(given[-1].value), list):
        return settings
    last, studies = given[-1], []
    folder = Path(last.origin).parent if Path(last.origin).is_file() else Path()
    for number, item in enumerate(items, 1):
        try:
            studies.append(_study(item, folder))
        except EegdlError as error:
            raise EegdlError(f"Study {number} of data.extra: {error}") from error
    return [*(item for item in settings if item not in given), replace(last, value=studies)]


def _study(item: object, folder: Path) -> dict[str, Any]:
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

"""A search over listed candidates: the user's own, or a paradigm's for ``model.name=auto``."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from eegdl.configuration.ready_start import ready_candidates
from eegdl.configuration.search import checked_candidate
from eegdl.configuration.settings import Setting, flatten
from eegdl.configuration.validation import as_plain
from eegdl.data.readers.kinds import kind_by_name
from eegdl.data.sources.registry import get_source
from eegdl.data.trials import Trials
from eegdl.data.trials.loading import load_raw
from eegdl.errors import EegdlError
from eegdl.models.ready import READY
from eegdl.models.registry import get_model
from eegdl.notices import without_notices
from eegdl.paradigms import (
    PARADIGMS,
    Options,
    Recognised,
    Study,
    evident_paradigm,
    named_frequencies,
    recognise,
    sleep_stages,
)
from eegdl.schema import Config, DataConfig
from eegdl.schema.run import AUTO
from eegdl.task import kind_of


class Complaint(NamedTuple):
    """Why a key that the user set is not used."""

    message: str
    is_mistake: bool
    """False if a later override made the key obsolete, in which case it is merely left out."""


class _Experiment(NamedTuple):
    settings: dict[str, Any]
    """Those that the data imply."""
    study: Study
    classes: Sequence[str]
    raw: Trials | None = None


Unused = dict[str, Complaint]
Resolve = Callable[[list[Setting]], tuple[Config, Unused]]
"""From settings to the configuration of one model."""

_OWN_SOURCES = ("files", "simulated")


def resolve_auto(given: list[Setting], resolve: Resolve) -> tuple[Config, Unused]:
    """Resolve as a list of the paradigm's candidates. The user's keys hold for all of them."""
    config = resolve(given)[0]
    found, study, classes, raw = _experiment(config)
    paradigm = found["data.paradigm"]
    offered = offered_models(paradigm, replace(study, is_across_people=config.split.by_subject))
    is_named = set(classes) in map(set, READY.values())
    is_imagery = paradigm == "motor" and (study.is_sure or is_named) and not study.is_short
    if is_imagery and config.split.by_subject and not _rules_out_ready(given):
        offered = [*offered, *ready_candidates(config, classes, raw)]
    given = [*given, *(Setting(key, value, AUTO, 0) for key, value in found.items())]
    named = [setting for setting in given if setting.key == "model.name"][-1]
    variants = []
    for options in offered:
        own = [replace(named, key=key, value=value) for key, value in options.items()]
        of_model = [setting for setting in own if setting.key.startswith("model.")]
        of_data = [setting for setting in own if setting not in of_model]
        variants.append((options, *resolve([*of_data, *given, *of_model])))
    return _with_candidates(*resolve(given), variants)


def resolve_list(given: list[Setting], search: Setting, resolve: Resolve) -> tuple[Config, Unused]:
    """Resolve a ``search`` that lists its candidates, whose keys overrule the others.

    Args:
        given: The settings other than ``search``.
        search: The setting whose value is the list of candidates.
        resolve: Turns settings into the configuration of one model.
    """
    if not (search.value and all(isinstance(item, Mapping) for item in search.value)):
        raise EegdlError(
            f"search={search.value} (from {search.origin}) lists no candidates. Write, for "
            "example, 'search=[{model.name: csp_lda}, {model.name: mdm, data.band: [8, 13]}]'."
        )
    variants, rank = [], max(setting.rank for setting in [*given, search])
    for options in (checked_candidate(item, search) for item in search.value):
        own = [Setting(key, value, search.origin, rank) for key, value in options.items()]
        config, unused = resolve([*given, *own])
        for key in unused.keys() & options.keys():
            raise EegdlError(unused[key].message)
        variants.append((options, config, unused))
    return _with_candidates(*resolve(given), variants)


def offered_models(paradigm: str, study: Study) -> list[Options]:
    """Return what ``auto`` tries, in order."""
    offered = PARADIGMS[paradigm].candidates(study)
    if not study.is_regression:
        return offered
    offered = [*offered, *PARADIGMS["state"].candidates(study)]
    return [options for options in offered if get_model(options["model.name"]).regression]


def study_of(trials: Trials, data: DataConfig, paradigm: Recognised) -> Study:
    """Describe the trials for the choice of candidates. Their signal plays no part.

    Args:
        trials: The trials as cut.
        data: The settings that they were cut with.
        paradigm: The kind of experiment, and whether that is certain.
    """
    return Study(
        sfreq=trials.sfreq,
        n_channels=len(trials.channels),
        is_regression=trials.is_regression,
        has_rest=bool(set(trials.classes) - set(data.frequencies or ())),
        is_sure=paradigm.is_sure,
        is_all_eeg=not any(map(kind_by_name, trials.channels)),
        is_sleep=bool(sleep_stages(trials.classes)),
        window=None if trials.table["tiled"].all() else data.window,
    )


def _rules_out_ready(given: list[Setting]) -> bool:
    """Say whether the user has chosen other weights, or no alignment, which a ready model needs."""
    own = {setting.key: setting.value for setting in given if not setting.built_in}
    return bool(
        own.get("train.init") or own.get("train.pretrained") or own.get("data.align") == "none"
    )


def _experiment(config: Config) -> _Experiment:
    """Find the kind of experiment from the trials' timing and labels."""
    data, found = config.data, dict[str, Any]()
    if data.source not in _OWN_SOURCES or (data.source == "files" and not data.path):
        return _public_experiment(config)
    with without_notices():  # Training gives the source's notices.
        trials = load_raw(data.replace(band=None, notch=None, margin=None, ica="none", reject=None))
    is_open = data.paradigm in ("auto", "ssvep") and not data.frequencies
    if kind_of(trials.table, config) == "regression":
        trials, found["task"] = replace(trials, classes=("value",)), "regression"
    elif is_open and not getattr(data, "target", None):
        data = data.replace(frequencies=named_frequencies(trials.classes) or None)
        found |= {"data.frequencies": data.frequencies} if data.frequencies else {}
    paradigm = recognise(data, trials.table, trials.classes)
    found["data.paradigm"] = paradigm.name
    return _Experiment(found, study_of(trials, data, paradigm), trials.classes, trials)


def _public_experiment(config: Config) -> _Experiment:
    """A public dataset is not fetched for this; its source says what it is."""
    data, source = config.data, get_source(config.data.source)
    classes = source.class_names(data) if hasattr(source, "class_names") else data.classes
    has_rest = bool(data.background or set(classes or ()) - set(data.frequencies or ()))
    evident = evident_paradigm(data, ())
    is_number, window = config.task == "regression", None if data.tile else data.window
    study = Study(data.resample, None, is_number, has_rest, is_sure=True, window=window)
    return _Experiment(
        {"data.paradigm": evident.name if evident else "motor"}, study, classes or ()
    )


def _with_candidates(
    config: Config, unused: Unused, variants: Sequence[tuple[Options, Config, Unused]]
) -> tuple[Config, Unused]:
    """Store each candidate with the keys in which it differs from the run's own configuration.

    That takes the first candidate's trials, so that none are cut which no model uses.
    """
    config = config.model_copy(update={"data": variants[0][1].data})
    usual = dict(flatten(config.model_dump(mode="json")))
    search: dict[str, dict[str, Any]] = {}
    for options, variant, its_unused in variants:
        unused = {key: value for key, value in unused.items() if key in its_unused}
        own = {
            key: value
            for key, value in flatten(as_plain(variant))
            if key in options or (value != usual.get(key) and not key.startswith("model."))
        }
        search.setdefault(variant.model_dump_json(), {"model.name": variant.model.name} | own)
    return config.model_copy(update={"search": list(search.values())}), unused

"""A methods paragraph with citations, written from a run's configuration and results."""

from collections import Counter
from collections.abc import Callable
from itertools import zip_longest

from eegdl.auditing.controls.no_signal import RECORDING
from eegdl.configuration.search import candidate
from eegdl.evaluation.significance import DRAWS
from eegdl.metrics import METRICS
from eegdl.models.catalog import MODELS
from eegdl.models.registry import is_network
from eegdl.reporting.methods_models import in_words, model_phrase, training_sentences
from eegdl.reporting.references import cite
from eegdl.runs.records import Results, counted_subjects
from eegdl.schema import Config, DataConfig, SplitConfig
from eegdl.schema.run import CALIBRATION_WEIGHT, ModelConfig
from eegdl.signal.alignment import HALF_LIFE
from eegdl.signal.filters import margin_seconds
from eegdl.text.wording import (
    counted,
    joined,
    metric_interval,
    metric_value,
    p_equals,
    value_with_interval,
)

_SOURCES = {
    "physionet": "the PhysioNet EEG Motor Movement/Imagery dataset",
    "bciiv2a": "BCI Competition IV dataset 2a",
    "bciiv2b": "BCI Competition IV dataset 2b",
    "simulated": "simulated EEG",
}
_SOURCE_WORKS = {
    "physionet": ("Schalk 2004", "Goldberger 2000"),
    "bciiv2a": ("Tangermann 2012",),
    "bciiv2b": ("Tangermann 2012",),
    "moabb": ("Jayaram 2018",),
}
_ICA = {
    "fastica": f"FastICA ({cite('Hyvärinen 2000')})",
    "infomax": f"extended Infomax ({cite('Lee 1999')})",
}
_ICA_RULES = {
    "frontal": "their likeness to ocular activity",
    "iclabel": f"ICLabel ({cite('Pion-Tonachini 2019')})",
}
_PARTS = {"model": "the model's options", "data": "the preprocessing", "train": "the training"}
_ROLES = {"classification": "classifier", "regression": "regressor"}
_MOST_VERSIONS = 3
_SCALINGS = {
    "sample": "z-scored across electrodes at each time point",
    "trial": "z-scored with one mean and standard deviation for each trial",
    "channel": "z-scored within each channel of each trial",
}


def source_title(data: DataConfig) -> str:
    """Name the recordings as a sentence would."""
    if data.source == "moabb":
        return f"the {getattr(data, 'dataset', '')} dataset of MOABB"
    return _SOURCES.get(data.source, "EEG recordings")


def protocol(split: SplitConfig, stratified: bool = False) -> str:
    """Name a split as a sentence would. It is ``stratified`` where each subject has one label."""
    learnt = (
        f", after calibration on each test subject's first {counted(split.calibration, 'trial')}"
    )
    return _scheme(split, stratified) + learnt * bool(split.calibration)


def _scheme(split: SplitConfig, stratified: bool) -> str:
    if split.scheme == "fixed":
        return f"one fixed split, testing on subject {joined(split.test_subjects or ())}"
    if split.scheme == "subject_kfold":
        order = "at random" if split.shuffle else "in order"
        order += " and stratified by label" * stratified
        return f"{split.folds}-fold cross-validation over subjects, assigned {order}"
    if split.scheme == "leave_one_subject_out":
        return "leave-one-subject-out cross-validation"
    if split.scheme == "cross_session":
        held = f"session {joined(split.test_sessions)}" if split.test_sessions else "each session"
        return f"cross-session validation within each subject, testing on {held}"
    return {
        "block": f"cross-validation within each subject over {split.folds} contiguous blocks",
        "run": "leave-one-run-out cross-validation within each subject",
        "holdout": f"{counted(split.repeats, 'random split')} within each subject, "
        f"with {100 * split.test_fraction:g} % of each class held out",
    }[split.by]


def name_of_test(results: Results) -> str:
    """Name the test behind a run's p-value. Releases that stored no order of classes permuted."""
    return "randomisation test" if "classes_by_frequency" in results else "permutation test"


def methods(config: Config, results: Results, tiled: bool = False) -> str:
    """Describe a run as a paper's methods section would, with its caveats and warnings.

    Args:
        config: The run's configuration.
        results: Its results.
        tiled: The trials are windows of recordings that have no cue.
    """
    fitted = _as_fitted(config, results)

    def by_fold(describe: Callable[[Config], list[str]]) -> list[str]:
        return _merged([describe(own) for own in fitted])

    sentences = [
        *_data(config.data, results),
        *by_fold(lambda own: [_cutting(own.data, config.data, results, tiled)]),
        _exclusions(results),
        _search(config, results),
        *by_fold(lambda own: _preprocessing(own.data)),
        *by_fold(lambda own: _model(own, results, with_size=not config.searched)),
        *_evaluation(config, results),
        *results["caveats"],
        *results["warnings"],
        f"The analysis used eegdl {results['versions']['eegdl']} with seed {config.seed}.",
    ]
    return " ".join(sentence for sentence in sentences if sentence)


def _as_fitted(config: Config, results: Results) -> list[Config]:
    """Return the configuration that each fold's search chose, or the one that all folds share."""
    searches = [fold["details"].get("search") or {} for fold in results["folds"]]
    if not (config.searched and all(searches)):
        return [config]
    prefix = "" if config.search else "model."
    chosen = [{prefix + key: value for key, value in item["best"].items()} for item in searches]
    distinct = {repr(options): options for options in chosen}
    configs = {key: _with_defaults(candidate(config, options)) for key, options in distinct.items()}
    return [configs[repr(options)] for options in chosen]


def _with_defaults(config: Config) -> Config:
    """Write out the options that a candidate leaves at its model's defaults."""
    if config.model.name not in MODELS:
        return config
    defaults = {key: item.default for key, item in MODELS[config.model.name].option_keys().items()}
    model = ModelConfig(name=config.model.name, **(defaults | config.model.options))
    return config.model_copy(update={"model": model})


def _merged(folds: list[list[str]]) -> list[str]:
    """Say once what holds in every fold, and of the rest in how many folds it holds."""
    sentences = []
    for versions in zip_longest(*folds, fillvalue=""):
        counts = Counter(filter(None, versions)).most_common()
        for text, count in counts[:_MOST_VERSIONS]:
            some = f"In {counted(count, 'fold')}, {text[0].lower()}{text[1:]}"
            sentences.append(text if count == len(folds) else some)
        if rest := sum(count for _, count in counts[_MOST_VERSIONS:]):
            sentences.append(f"Other candidates were chosen in {counted(rest, 'fold')}.")
    return sentences


def _data(data: DataConfig, results: Results) -> list[str]:
    classes = [f"{name} ({count:,})" for name, count in results["class_counts"].items()]
    executed = "executed " if getattr(data, "task", None) == "executed" else ""
    works = _SOURCE_WORKS.get(data.source)
    flickers = sorted(set((data.frequencies or {}).values()))
    start, stop = data.crop or (0, None)
    return [
        f"We analysed {results['n_trials']:,} {executed}trials of "
        f"{counted_subjects(results)} from {source_title(data)}"
        + (f" ({cite(*works)}), " if works else ", ")
        + (
            f"in the classes {joined(classes)}."
            if len(classes) > 1
            else f"to predict {results['classes'][0]}."
        ),
        f"Trials of {data.background} were cut from the signal outside all events."
        * bool(data.background),
        f"The stimuli flickered at {in_words(flickers)} Hz." * bool(flickers),
        f"Each recording was used from {start:g} s to {f'{stop:g} s' if stop else 'its end'}."
        * bool(data.crop),
        *map(_extra_study, data.extra_settings(), data.extra_weights),
    ]


def _extra_study(data: DataConfig, weight: float) -> str:
    works = _SOURCE_WORKS.get(data.source)
    people = f"{counted(len(data.subjects), 'subject')} of " if data.subjects else ""
    share = "as much as" if weight == 1 else f"{weight:g} times as much as"
    return (
        f"Each training set also held the trials of these classes from {people}a further study, "
        f"{source_title(data)}{f' ({cite(*works)})' if works else ''}. They were cut and "
        f"preprocessed in the same way, and weighed {share} the training set's own trials."
    )


def _cutting(data: DataConfig, first: DataConfig, results: Results, tiled: bool) -> str:
    """The results hold the channels and rate of the ``first`` candidate only."""
    start, stop = data.window
    cue = "stimulus" if results["paradigm"] in ("evoked", "ssvep") else "cue"
    cutting = f"Each trial extended from {start:g} to {stop:g} s relative to the {cue}"
    if tiled:
        cutting = f"Each labelled stretch of signal was cut into trials of {stop - start:g} s"
    channels = counted(len(results["channels"]), "channel")
    if data.channels != first.channels:
        channels = f"the channels {joined(data.channels)}" if data.channels else "all channels"
    rate = "at the recorded rate" if first.resample else f"at {results['sfreq']:g} Hz"
    if data.resample:
        rate = f"resampled to {data.resample:g} Hz"
    return f"{cutting}, with {channels} {rate}."


def _exclusions(results: Results) -> str:
    if not results["n_dropped"]:
        return "No trial was excluded."
    reasons = "; ".join(dict.fromkeys(item["reason"] for item in results["dropped"]))
    return f"We excluded {counted(results['n_dropped'], 'further trial')} ({reasons})."


def _search(config: Config, results: Results) -> str:
    if not config.searched:
        return ""
    size = len(config.search) if isinstance(config.search, list) else 0
    varied = [
        key
        for key, values in config.searched.items()
        if len(set(map(repr, values))) > 1 or len(values) < size
    ]
    if "model.name" in varied:
        varied = [key for key in varied if key == "model.name" or not key.startswith("model.")]
    parts = ["the model" if key == "model.name" else _PARTS[key.split(".")[0]] for key in varied]
    tried = results["folds"][0]["details"].get("search", {}).get("candidates")
    among = counted(len(tried), "candidate") if tried else "candidates"
    apart = f", which differed in {joined(list(dict.fromkeys(parts)))}" * bool(parts)
    role = _ROLES[results["task"]]
    return f"Cross-validation inside each training set chose the {role} among {among}{apart}."


def _filter(data: DataConfig) -> str:
    low, high = data.band or (None, None)
    kinds = []
    if low and high:
        kinds.append(f"band-pass {low:g} to {high:g} Hz")
    elif low or high:
        kinds.append(f"{'high' if low else 'low'}-pass {low or high:g} Hz")
    if data.notch:
        kinds.append(f"notch at {data.notch:g} Hz and its harmonics")
    length = 2 * margin_seconds(data)
    return f"filtered ({', '.join(kinds)}; zero-phase FIR of {length:.3g} s)" if kinds else ""


def _alignment(data: DataConfig) -> str:
    band = " between {:g} and {:g} Hz".format(*data.align_band) if data.align_band else ""
    return {
        "euclidean": f"whitened{band} for each subject and session by Euclidean alignment "
        f"({cite('He 2020')})",
        "run": f"whitened{band} by the log-Euclidean mean covariance of each recording's trials",
        "online": f"whitened{band} by a running log-Euclidean mean covariance of the recording up "
        f"to each decision (half-life {HALF_LIFE:g} s)",
    }.get(data.align, "")


def _preprocessing(data: DataConfig) -> list[str]:
    """Return the same number of sentences for any settings; those that do not apply are empty."""
    steps = [
        _filter(data),
        "corrected by their mean from {:g} to {:g} s".format(*data.baseline)
        if data.baseline
        else "",
        "referred to the common average" if data.reference == "average" else "",
        _alignment(data),
        _SCALINGS.get(data.normalize, ""),
        f"placed on a {data.layout[4:]} scalp mesh" if data.layout != "vector" else "",
    ]
    reject, sliding = data.reject, data.sliding
    return [
        f"Artefact components were separated by {_ICA[data.ica]}, identified by "
        f"{_ICA_RULES[data.ica_rule]} and removed."
        if data.ica != "none"
        else "",
        f"A trial was rejected if {100 * reject.consecutive:g} % of its samples in a row, or "
        f"{100 * reject.total:g} % in all, exceeded {reject.sd:g} standard deviations of clean "
        "rest."
        if reject
        else "",
        f"Signals were {joined([step for step in steps if step])}." * any(steps),
        f"After the split, each trial was cut into windows of {sliding.length:g} s every "
        f"{sliding.stride:g} s, and scored by the mean of their outputs."
        if sliding
        else "",
    ]


def _model(config: Config, results: Results, with_size: bool) -> list[str]:
    """Describe the model and its training. The results hold the size of the first fold's only."""
    is_regression, size = results["task"] == "regression", results["n_parameters"]
    return [
        f"The {_ROLES[results['task']]} was {model_phrase(config, is_regression)}.",
        f"It had {counted(size, 'trainable parameter')}." if with_size and size else "",
        *(training_sentences(config, results) if is_network(config.model.name) else ()),
    ]


def _evaluation(config: Config, results: Results) -> list[str]:
    split, score, eyes = config.split, results["score"], results.get("eyes")
    metric, unit = score["metric"], score["unit"]
    sentences = [f"Performance was estimated by {protocol(split, unit == 'subject')}."]
    if unit != "trial":
        sentences.append(
            f"The outputs for the trials of each {unit} were averaged into one decision."
        )
    if split.validation:
        held = max(fold["n_validation"] for fold in results["folds"])
        sentences.append(
            f"Up to {counted(held, 'trial')} of each training set served for validation."
        )
    if split.train_trials:
        whose = " of other subjects" * bool(split.calibration)
        sentences.append(f"Each fold was trained on {counted(split.train_trials, 'trial')}{whose}.")
    if split.calibration:
        sentences.append(
            "The calibration trials of a fold's test subjects joined its training set with their "
            f"labels, and each counted as {CALIBRATION_WEIGHT} trials."
        )
    if split.n_unscored:
        sentences.append(
            f"Only what followed each test subject's first {counted(split.n_unscored, 'trial')} "
            "was scored."
        )
    sentences.append(
        f"The {METRICS[metric].title} was {metric_value(metric, score['value'])} (95 % confidence "
        f"interval {metric_interval(metric, score['interval'])}), against "
        f"{metric_value(metric, score['chance'])} for a model that ignores the signal."
    )
    recording = results["controls"].get(RECORDING.name)
    if recording and recording.get("above_chance") and not RECORDING.warning(recording, score):
        sentences.append(f"{RECORDING.summary(recording)}.")
    sentences += _significance(results)
    if eyes and eyes["possible"]:
        sentences.append(
            f"On the same folds, a linear model of eye movements ({eyes['signal']}) "
            f"reached {value_with_interval(eyes['score'])}."
        )
    return sentences


def _significance(results: Results) -> list[str]:
    """Describe the test against chance. Why there is none stands among the caveats."""
    score = results["score"]
    if "untested" in score:
        return ["The design allowed no test against chance, so no p-value is reported."]
    outcome = f"over {counted(score['n_units'], score['unit'])} gave {p_equals(score['p'])}."
    if "classes_by_frequency" not in results:
        return [f"A one-sided {name_of_test(results)} {outcome}"]
    return [
        f"A one-sided {name_of_test(results)} of the held-out predictions ({DRAWS:,} draws) "
        f"{outcome}",
        "Labels were exchanged only within recordings, and between whole recordings, sessions or "
        "subjects that no fold had divided; where neighbouring labels were alike, their "
        "autocorrelation was kept.",
    ]

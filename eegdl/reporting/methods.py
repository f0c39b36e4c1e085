"""A methods paragraph, written from a run's configuration and results."""

from eegdl.metrics import METRICS
from eegdl.models.registry import MODELS, is_network
from eegdl.reporting.methods_training import training_sentences
from eegdl.runs.records import Results
from eegdl.schema import Config, DataConfig, SplitConfig
from eegdl.schema.run import AUTO
from eegdl.signal.alignment import HALF_LIFE
from eegdl.signal.filters import margin_seconds
from eegdl.text.wording import choices, counted, estimated, joined, p_equals, spanned, valued

_SOURCES = {
    "physionet": "the PhysioNet EEG Motor Movement/Imagery dataset",
    "bciiv2a": "BCI Competition IV dataset 2a",
    "bciiv2b": "BCI Competition IV dataset 2b",
    "simulated": "simulated EEG",
}
_SCALINGS = {
    "sample": "z-scored across electrodes at each time point",
    "trial": "z-scored with one mean and standard deviation for each trial",
    "channel": "z-scored within each channel of each trial",
}


def source_title(data: DataConfig) -> str:
    """Name the recordings as a sentence would."""
    if data.source == "moabb":
        return f"the {getattr(data, 'dataset', '')} dataset (through MOABB)"
    return _SOURCES.get(data.source, "EEG recordings")


def protocol(split: SplitConfig, stratified: bool = False) -> str:
    """Name a split as a sentence would. It is ``stratified`` where each subject has one label."""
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


def methods(config: Config, results: Results, tiled: bool = False) -> str:
    """Return the paragraph. ``tiled`` trials are windows of recordings that have no cue."""
    sentences = [
        *_data(config.data, results, tiled),
        *_preprocessing(config.data),
        _model(config, results),
        *(training_sentences(config, results) if is_network(config.model.name) else ()),
        *_evaluation(config, results),
        *results["caveats"],
        f"The analysis used eegdl {results['versions']['eegdl']} with seed {config.seed}.",
    ]
    return " ".join(sentence for sentence in sentences if sentence)


def _data(data: DataConfig, results: Results, tiled: bool) -> list[str]:
    classes = [f"{name} ({count:,})" for name, count in results["class_counts"].items()]
    executed = "executed " if getattr(data, "task", None) == "executed" else ""
    dropped, (start, stop) = results["n_dropped"], data.window
    cutting = f"A trial ran from {start:g} to {stop:g} s relative to the cue"
    if tiled:
        cutting = f"Each labelled stretch of signal was cut into trials of {stop - start:g} s"
    return [
        f"We analysed {results['n_trials']:,} {executed}trials of "
        f"{counted(len(results['subjects']), 'subject')} from {source_title(data)}, "
        + (
            f"in the classes {joined(classes)}."
            if len(classes) > 1
            else f"to predict {results['classes'][0]}."
        ),
        f"{cutting}, with "
        f"{counted(len(results['channels']), 'channel')} "
        f"{'resampled to' if data.resample else 'at'} {results['sfreq']:g} Hz.",
        f"We excluded {counted(dropped, 'further trial')} "
        f"({'; '.join(dict.fromkeys(item['reason'] for item in results['dropped']))})."
        if dropped
        else "No trial was excluded.",
    ]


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
        "euclidean": f"whitened{band} for each subject and session (Euclidean alignment)",
        "run": f"whitened{band} by the log-Euclidean mean covariance of each run's trials",
        "online": f"whitened{band} by a running log-Euclidean mean covariance of the recording up "
        f"to each decision (half-life {HALF_LIFE:g} s)",
    }.get(data.align, "")


def _preprocessing(data: DataConfig) -> list[str]:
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
    sentences = []
    if data.ica != "none":
        rule = "ICLabel" if data.ica_rule == "iclabel" else "their likeness to ocular activity"
        method = "FastICA" if data.ica == "fastica" else "Infomax"
        sentences.append(f"Artefact components ({method}), identified by {rule}, were removed.")
    if data.reject:
        sentences.append(
            f"A trial was rejected if {100 * data.reject.consecutive:g} % of its samples in a row, "
            f"or {100 * data.reject.total:g} % in all, exceeded {data.reject.sd:g} standard "
            "deviations of clean rest."
        )
    if any(steps):
        sentences.append(f"Signals were {joined([step for step in steps if step])}.")
    if data.sliding:
        sentences.append(
            f"After the split, each trial was cut into windows of {data.sliding.length:g} s every "
            f"{data.sliding.stride:g} s, and scored by the mean of their probabilities."
        )
    return sentences


def _model(config: Config, results: Results) -> str:
    model, role = config.model, "classifier" if results["task"] == "classification" else "regressor"
    if len(names := list(dict.fromkeys(config.values_of("model.name")))) > 1 or model.name == AUTO:
        chosen = [
            f"{words} in {counted(count, 'fold')}"
            for words, count in choices(results["folds"]).items()
        ]
        return (
            f"Cross-validation inside each training set chose the {role} among "
            f"{joined(names) if len(names) > 1 else f'the settings of {names[0]}'}: "
            f"{joined(chosen)}."
        )
    searched = [key.removeprefix("model.") for key in config.searched]
    facts = [MODELS[model.name].summary] if model.name in MODELS else []
    options = {k: v for k, v in model.options.items() if k not in searched and v is not None}
    facts += [", ".join(f"{key} {value}" for key, value in options.items())] if options else []
    if results["n_parameters"]:
        facts.append(counted(results["n_parameters"], "trainable parameter"))
    sentence = f"The {role} was {config.model_title}" + (
        f" ({'; '.join(facts)})." if facts else "."
    )
    if searched:
        sentence += f" Cross-validation inside each training set chose {joined(searched)}."
    return sentence


def _evaluation(config: Config, results: Results) -> list[str]:
    split, score, eyes = config.split, results["score"], results.get("eyes")
    metric, unit = score["metric"], score["unit"]
    sentences = [f"Performance was estimated by {protocol(split, unit == 'subject')}."]
    if unit != "trial":
        sentences.append(f"The outputs for the trials of a {unit} were averaged into one decision.")
    if split.validation:
        held = max(fold["n_validation"] for fold in results["folds"])
        sentences.append(
            f"Up to {counted(held, 'trial')} of each training set served for validation."
        )
    if split.train_trials:
        sentences.append(f"Each fold was trained on {counted(split.train_trials, 'trial')}.")
    sentences.append(
        f"The {METRICS[metric].title} was {valued(metric, score['value'])} (95 % confidence "
        f"interval {spanned(metric, score['interval'])}), against {valued(metric, score['chance'])}"
        " for a model that ignores the signal (permutation test over "
        f"{counted(score['n_units'], unit)}, {p_equals(score['p'])})."
    )
    if eyes and eyes["possible"]:
        sentences.append(
            f"On the same folds, a linear model of eye movements ({eyes['signal']}) "
            f"reached {estimated(eyes['score'])}."
        )
    return sentences

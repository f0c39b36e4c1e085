"""A first configuration for recordings, tried out on what they hold."""

import textwrap
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

from eegdl.configuration.auto import offered_models, study_of
from eegdl.data.folders.listing import Layout
from eegdl.data.readers.options import ReadingKeys
from eegdl.data.sources.files import markers_of
from eegdl.data.trials import Trials
from eegdl.design import Design
from eegdl.errors import EegdlError, listed
from eegdl.paradigms import Recognised, evident_paradigm, recognise, sleep_stages
from eegdl.schema import DataConfig
from eegdl.schema.base import is_plain_number, natural_key
from eegdl.schema.questions import Answer, Question, QuestionError
from eegdl.schema.run import AUTO
from eegdl.text.wording import one_line
from eegdl.text.yaml import dump_yaml
from eegdl.workflows.inspection import tryout, window
from eegdl.workflows.inspection.agreement import dead_channels, shared_channels
from eegdl.workflows.inspection.classes import FEW_TRIALS, MOST_CLASSES, as_events, read_cues
from eegdl.workflows.inspection.flicker import Flicker, find_flicker
from eegdl.workflows.inspection.outline import Outline, are_labelled, marker_counts
from eegdl.workflows.inspection.survey import Settings, Survey

_FILL_IN = "FILL IN"
_TRAIN_BY_DEFAULT = ("resample", "paradigm", "exclude")
"""Training would not wait at these keys' defaults, so they get a value that it refuses."""
_COMMENTS = {
    "pattern": "read from the file names: check it",
    "target": "what labels each recording: check it",
    "unit": "a guess: the amplitude does not settle it",
    "task": "the one that has cues",
    "exclude": "files that cannot be read, or that repeat another",
    "events": "class: marker or label. Check the choice, and give the classes their names",
    "window": "seconds from the cue",
    "tile": "events last long, so windows fill them; a block stays on one side of every split",
    "channels": "those that all files share, without the flat and railed ones",
}


@dataclass
class Starter:
    """A configuration by section, and its trials if it can be trained as it is."""

    config: Settings
    markers: list[str]
    """Those that are in a class."""
    trials: Trials | None = None
    files: set[Path] = field(default_factory=set)
    """Those that give the trials."""
    problems: list[str] = field(default_factory=list)
    paradigm: Recognised | None = None
    comments: dict[str, str] = field(default_factory=dict)
    """By dotted key, why a line reads as it does."""


def propose(survey: Survey, given: Settings) -> Starter:
    """Return a configuration that trains on what was found; ``given`` are the user's data keys."""
    outlines = survey.usable
    classes, flicker = _classes(survey, outlines, given)
    names = list(classes)
    data: Settings = {"source": "files", "path": survey.given.path, **survey.assumed}
    if len(names) > 1 and not _is_quantity(survey, outlines, names) and "classes" not in given:
        data["events"] = as_events(names)
    if flicker:
        data["frequencies"] = flicker.frequencies
    data |= _cutting(survey, outlines, classes, flicker)
    channels = _live_channels(outlines)
    if channels and any(len(outline.recording.channels) > len(channels) for outline in outlines):
        data["channels"] = channels
    data |= given
    if excluded := survey.as_exclusions(survey.excluded):
        data["exclude"] = [*given.get("exclude", ()), *excluded]
    split = {"scheme": "within_subject"}
    config = {"data": data | survey.provisional, "model": {"name": AUTO}, "split": split}
    starter = Starter(config, [] if are_labelled(outlines) else names)
    starter.comments = {f"data.{key}": text for key, text in _COMMENTS.items()}
    _try_out(starter, survey, outlines, len(names))
    if flicker and "frequencies" not in given:
        _explain_flicker(starter, flicker, list(dict.fromkeys(classes.values())))
    elif not flicker and survey.given.paradigm == "ssvep":
        starter.problems.append(
            "Neither the classes' names nor the signal show a flicker. Before you train, set "
            "data.frequencies to each class with its Hz."
        )
    for key in given:
        starter.comments.pop(f"data.{key}", None)
    if not (channels or given.get("channels") or "channels" in survey.questions):
        starter.trials = None
        starter.problems.append(
            "The recordings share no channel that holds a signal. Give them common names with "
            "data.channel_names, or leave some out with data.exclude."
        )
    if survey.questions:
        final = {k: v for k, v in starter.config["data"].items() if k not in survey.provisional}
        starter.trials = None
        starter.config["data"] = _left_open(data | final, survey, given)
        for key, question in survey.questions.items():
            starter.comments[f"data.{key}"] = f"{_FILL_IN}. {question}"
    return starter


def _left_open(data: Settings, survey: Survey, given: Settings) -> Settings:
    """Empty the keys that are asked for, so that training waits, and drop what rests on them."""
    asked = survey.questions.keys()
    labels_may_change = are_labelled(survey.usable) or survey.found.layout is Layout.BIDS
    guessed = {"events"} if asked & {"pattern", "target"} and labels_may_change else set()
    guessed |= {"exclude"} if asked & {"pattern", *ReadingKeys.model_fields} else set()
    kept = {key: value for key, value in data.items() if key not in guessed or key in given}
    for key in asked:
        own = given.get(key, getattr(survey.given, key, None))
        if key in _TRAIN_BY_DEFAULT:
            own = [*(own or ()), _FILL_IN] if key == "exclude" else _FILL_IN
        kept[key] = own
    return kept


def as_yaml(starter: Starter) -> str:
    """Write a configuration, with a comment on each line that deserves a second look."""

    def written(name: str, value: object) -> list[str]:
        wrapped = [
            piece
            for line in starter.comments.get(name, "").split("\n")
            for piece in _comment_lines(one_line(line))
        ]
        # The empty list keeps the mapping in block style even where the value is a scalar.
        dumped = dump_yaml({name.rpartition(".")[2]: value, "_": []}).splitlines()[:-1]
        return [*(f"# {line}" for line in wrapped), *dumped]

    lines = []
    for section, settings in starter.config.items():
        if not isinstance(settings, dict):
            lines += written(section, settings)
            continue
        lines.append(f"{section}:")
        for key, value in settings.items():
            lines += [f"  {line}" for line in written(f"{section}.{key}", value)]
    return "\n".join(lines) + "\n"


def _comment_lines(text: str) -> list[str]:
    """Wrap a comment. An indented line holds settings to copy, so it stays whole."""
    if text.startswith(" "):
        return [text]
    return textwrap.wrap(text, 96, break_long_words=False, break_on_hyphens=False)


def _classes(
    survey: Survey, outlines: list[Outline], given: Settings
) -> tuple[dict[str, str], Flicker | None]:
    """Return the class of each marker or label, and their flicker if that is beyond doubt."""
    classes = markers_of(survey.data)
    if not classes:
        choices = [_labels(outlines)] if are_labelled(outlines) else read_cues(outlines).choices
        classes = {name: name for names in choices[:1] for name in names}
    if not (survey.given.frequencies or _may_flicker(survey, outlines, classes)):
        return classes, None
    reach = None
    if not _is_tiled(survey, outlines, classes):
        reach = given.get("window") or window.common_span(outlines)
        reach = reach or [0.0, window.room_after_cue(outlines, classes)]
    flicker = find_flicker(survey, outlines, classes, reach)
    if flicker and not flicker.is_sure and survey.given.paradigm != "ssvep":
        if not survey.questions:
            survey.ask(_is_it_ssvep(flicker, is_cued=bool(reach)))
        return classes, None
    return classes, flicker


def _is_it_ssvep(flicker: Flicker, is_cued: bool) -> Question:
    peaks = listed(f"{name} at {hertz:g} Hz" for name, hertz in flicker.frequencies.items())
    others = {"motor": "a task that lasts seconds", "evoked": "a brief response to each stimulus"}
    others = others if is_cued else {"state": "a lasting state"}
    return Question(
        "paradigm",
        f"The signal has a narrow peak in {peaks}. A flickering stimulus gives one, and so does "
        "interference. Is this an SSVEP experiment?",
        [
            *(Answer(f"No, it is about {text}", {"paradigm": own}) for own, text in others.items()),
            Answer("Yes", {"paradigm": "ssvep", "frequencies": flicker.frequencies}),
        ],
    )


def _may_flicker(survey: Survey, outlines: list[Outline], classes: dict[str, str]) -> bool:
    """Rule out another named paradigm, sleep, a person's own label, and measured values."""
    if survey.given.paradigm not in ("auto", "ssvep") or sleep_stages(classes):
        return False
    if are_labelled(outlines):
        pairs = {(outline.recording.subject, outline.label) for outline in outlines}
        varies = len(pairs) > len({subject for subject, _ in pairs})
        return varies and not _is_quantity(survey, outlines, list(classes))
    counts = marker_counts(outlines)
    recur = not window.common_span(outlines) or all(counts[name] > 1 for name in classes)
    return recur and 1 < len(classes) <= MOST_CLASSES


def _is_tiled(survey: Survey, outlines: list[Outline], classes: dict[str, str]) -> bool:
    return are_labelled(outlines) or survey.given.tile or window.are_blocks(outlines, classes)


def _cutting(
    survey: Survey, outlines: list[Outline], classes: dict[str, str], flicker: Flicker | None
) -> Settings:
    """Return ``window``, and ``tile`` where events last."""
    tile = {"tile": True} if window.are_blocks(outlines, classes) else {}
    if flicker and flicker.window:
        return {"window": flicker.window}
    if span := window.common_span(outlines):
        return {"window": span, **tile}
    if _is_tiled(survey, outlines, classes):
        return {"window": window.tiled_window(outlines, classes, bool(flicker)), **tile}
    data = survey.given.replace(frequencies=flicker and flicker.frequencies)
    evident = evident_paradigm(data, tuple(classes.values()))
    room = window.room_after_cue(outlines, classes)
    if sleep_stages(classes):  # A marker for each scoring epoch, without a duration.
        return {"window": [0.0, min(room, window.SCORING_SECONDS[0])]}
    return {"window": window.cued_window(room, evident and evident.name)}


def _explain_flicker(starter: Starter, flicker: Flicker, classes: list[str]) -> None:
    steady = [name for name in classes if name not in flicker.frequencies]
    rest = f". These have no flicker, and count as rest: {listed(steady)}" if steady else ""
    starter.comments["data.frequencies"] = (
        f"class: Hz. They were {flicker.origin}: check them against the stimuli{rest}"
    )
    if flicker.window:
        starter.comments["data.window"] += ", where the signal shows the flicker best: check it"
    if starter.paradigm:
        reason = f"flicker frequencies were {flicker.origin}"
        starter.paradigm = starter.paradigm._replace(reason=reason)
        starter.comments["data.paradigm"] = reason
    if len(steady) > 1:
        starter.problems.append(
            f"No flicker was found for {listed(steady)}, so no SSVEP model can tell them apart. "
            "Add their frequencies to data.frequencies, or merge them in data.events."
        )


def _labels(outlines: list[Outline]) -> list[str]:
    """Return the labels that recur; one that does not cannot be both learnt and tested."""
    counts = Counter(outline.label for outline in outlines if outline.label)
    recurring = [name for name, count in counts.items() if count > 1]
    many_numbers = len(counts) > FEW_TRIALS and all(map(is_plain_number, counts))
    return sorted(recurring if len(recurring) > 1 and not many_numbers else counts, key=natural_key)


def _is_quantity(survey: Survey, outlines: list[Outline], labels: list[str]) -> bool:
    """Whether the labels may be measurements, which are no list of classes to write down."""
    if not (are_labelled(outlines) or window.common_span(outlines)):
        return False
    has_target = getattr(survey.data, "target", None)
    return all(map(is_plain_number, labels)) and bool(has_target or len(labels) > FEW_TRIALS)


def _live_channels(outlines: list[Outline]) -> list[str]:
    dead = dead_channels(outlines)
    return [name for name in shared_channels(outlines) if name not in dead]


def _try_out(starter: Starter, survey: Survey, outlines: list[Outline], n_classes: int) -> None:
    """Cut the trials as training would, and settle what rests on them."""
    if n_classes < 2 and "pattern" in survey.questions:
        return
    if n_classes < 2:
        starter.problems.append(
            "Training needs two or more classes that recur, and none were found. Add an event "
            "table or set data.markers_from; or label each file by {label} in data.pattern, in a "
            "manifest, or by data.target from a table of participants."
        )
        return
    try:
        data = DataConfig.model_validate(starter.config["data"])
        trials, starter.files = tryout.cut_stand_ins(survey, outlines, data)
    except QuestionError as error:
        for question in () if survey.questions else error.questions:  # It rests on their answers.
            survey.ask(question)
        return
    except EegdlError as error:
        starter.problems.append(f"The starter does not train as it is. {error}")
        return
    trials = replace(trials, channels=data.channels or tuple(shared_channels(outlines)))
    starter.problems += trials.notes
    fewest = trials.table["label"].value_counts().min()
    if tryout.has_numbers(trials, data):
        trials = replace(trials, classes=(getattr(data, "target", None) or "value",))
        starter.config["task"] = "regression"
        starter.comments["task"] = "the labels are numbers; classification makes each a class"
    elif fewest < FEW_TRIALS and starter.markers:
        starter.problems.append(f"A class has only {fewest} trials, which may be too few.")
    starter.trials = trials
    starter.paradigm = paradigm = recognise(data, trials.table, trials.classes)
    if paradigm.is_sure:
        starter.config["data"]["paradigm"] = paradigm.name
        starter.comments["data.paradigm"] = paradigm.reason
    _settle_split(starter, trials, data, paradigm)


def _settle_split(starter: Starter, trials: Trials, data: DataConfig, paradigm: Recognised) -> None:
    """Take the first split that works, and a single model if it leaves too little to choose on."""
    try:
        split, folds = tryout.first_split(trials, data.people == "known")
    except EegdlError as error:
        starter.problems.append(f"No split keeps every class on both of its sides. {error}")
        return
    starter.config["split"], design = split, Design.of(trials.table)
    if any(design.is_divided(fold.train, fold.test) for fold in folds):
        starter.problems.append(
            f"There are too few {design.unit}s to hold out whole ones, so the starter trains and "
            f"tests within the same {design.unit}. Drift alone can then score well, and the score "
            f"is not tested against chance. Record several {design.unit}s of each class."
        )
    if tryout.allows_search(trials, split, folds):
        starter.comments["model.name"] = "each fold chooses among a few quick models"
        return
    starter.comments["model.name"] = f"there are too few {design.unit}s for auto to choose on"
    for key, value in offered_models(paradigm.name, study_of(trials, data, paradigm))[0].items():
        section, _, name = key.partition(".")
        if section == "model" or (value and name not in starter.config[section]):
            starter.config[section][name] = value

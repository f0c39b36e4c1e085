"""A first configuration for recordings, tried out on what they hold."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from eegdl.data.folders.listing import Listed
from eegdl.data.recording import Recording
from eegdl.data.sources.files import catalog_of, markers_of
from eegdl.data.splits import make_folds
from eegdl.data.trials import Trials
from eegdl.data.trials.assembly import dry_run, false_sites
from eegdl.errors import EegdlError
from eegdl.schema import DataConfig, SplitConfig
from eegdl.schema.base import is_plain_number, natural_key
from eegdl.text.yaml import dump_yaml
from eegdl.workflows.inspection.classes import FEW_TRIALS, choose_markers
from eegdl.workflows.inspection.outline import Outline
from eegdl.workflows.inspection.recipe import choose_recipe
from eegdl.workflows.inspection.survey import Survey

Settings = dict[str, Any]

_SUBJECTS_FOR_TRANSFER = 5
_MOST_FOLDS = 10
_COMMENTS = {
    "pattern": "guessed from the file names: check it",
    "target": "what labels each recording: check it",
    "unit": "a guess: the amplitude does not settle it",
    "stream": "the first of several",
    "markers_from": "the first of several",
    "task": "one of several",
    "exclude": "files that cannot be read, or that repeat another",
    "events": "class: marker or label. Check the choice, and give the classes their names",
    "window": "seconds from the cue",
    "tile": "events last long, so windows fill them; a block stays on one side of every split",
    "channels": "those that all files share",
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


def propose(survey: Survey, given: Settings) -> Starter:
    """Return a configuration that trains on what was found; `given` are the user's data keys."""
    outlines, excluded = _usable(survey)
    path = survey.given.path if survey.knows_subjects else str(outlines[0].path)
    data: Settings = {"source": "files", "path": path, **survey.assumed}
    labelled = all(outline.label for outline in outlines)
    names = list(markers_of(survey.given)) or (
        _labels(outlines) if labelled else choose_markers(outlines)
    )
    implied = labelled and ("pattern" in survey.questions or _is_quantity(survey, names))
    if len(names) > 1 and not implied and "classes" not in given:
        data["events"] = {name: [name] if "," in name else name for name in names}
    markers = [] if labelled else names
    recipe = choose_recipe(outlines, markers, given)
    data |= {"window": recipe.window, **({"tile": True} if recipe.tile else {})}
    data["band"] = recipe.band
    shared = _shared_channels(outlines)
    if shared and any(len(outline.recording.channels) > len(shared) for outline in outlines):
        data["channels"] = shared
    data |= given
    if excluded:
        data["exclude"] = [*given.get("exclude", ()), *excluded]
    starter = Starter({"data": data, "model": {"name": recipe.model}}, markers)
    _try_out(starter, survey, outlines, len(names))
    if not shared:
        starter.trials = None
        starter.problems.append(
            "The recordings share no channel. Give them common names with data.channel_names, "
            "or leave some out with data.exclude."
        )
    if survey.questions:
        starter.config["data"], starter.trials = data | dict.fromkeys(survey.questions), None
    return starter


def as_yaml(config: Settings, given: Settings, questions: dict[str, str]) -> str:
    """Write a configuration, with a comment on each line that deserves a second look."""
    comments = {key: text for key, text in _COMMENTS.items() if key not in given}
    comments |= {key: f"FILL IN. {question}" for key, question in questions.items()}
    lines = []
    for section, settings in config.items():
        lines.append(f"{section}:")
        for key, value in settings.items():
            comment = comments.get(key, "") if section == "data" else ""
            comment = "".join(c if c.isprintable() else " " for c in comment)
            wrapped = textwrap.wrap(comment, 96, break_long_words=False, break_on_hyphens=False)
            lines += [f"  # {line}" for line in wrapped]
            # The empty list keeps the mapping in block style even where the value is a scalar.
            lines += [f"  {line}" for line in dump_yaml({key: value, "_": []}).splitlines()[:-1]]
    return "\n".join(lines) + "\n"


def _usable(survey: Survey) -> tuple[list[Outline], list[str]]:
    """Return the recordings to train on, and the files that are unreadable or copies."""
    outlines = survey.outlines
    if not survey.knows_subjects:
        richest = max(outlines, key=lambda o: [0, 0, *sorted(o.markers.values())][-2]).path
        return [outline for outline in outlines if outline.path == richest], []
    excluded = dict.fromkeys([*survey.failures, *survey.copies])
    kept = [outline for outline in outlines if outline.path not in excluded]
    return kept, [survey.found.name_of(path) for path in excluded]


def _labels(outlines: list[Outline]) -> list[str]:
    """Return the labels that recur; one that does not cannot be both learnt and tested."""
    counts = Counter(outline.label for outline in outlines if outline.label)
    recurring = [name for name, count in counts.items() if count > 1]
    many_numbers = len(counts) > FEW_TRIALS and all(map(is_plain_number, counts))
    return sorted(recurring if len(recurring) > 1 and not many_numbers else counts, key=natural_key)


def _is_quantity(survey: Survey, labels: list[str]) -> bool:
    """Whether the labels are measurements, which are no list of classes to write down."""
    has_target = getattr(survey.data, "target", None)
    return all(map(is_plain_number, labels)) and bool(has_target or len(labels) > FEW_TRIALS)


def _shared_channels(outlines: list[Outline]) -> list[str]:
    """Return the channels that all have. A bundle's C3 is not the site C3."""
    recordings = [outline.recording for outline in outlines]
    counts = Counter((name, name in false_sites(r)) for r in recordings for name in r.channels)
    return [name for (name, _), count in counts.items() if count == len(outlines)]


def _try_out(starter: Starter, survey: Survey, outlines: list[Outline], n_classes: int) -> None:
    """Cut the trials as training would, and take the first split that they allow."""
    starter.config["split"] = {"scheme": "within_subject"}
    if n_classes < 2:
        starter.problems.append(
            "Training needs two or more classes that recur, and none were found. Add an event "
            "table or set data.markers_from; or label each file by {label} in data.pattern, in a "
            "manifest, or by data.target from a table of participants."
        )
        return
    try:
        trials, starter.files = _cut(survey, outlines, starter.config["data"])
    except EegdlError as error:
        starter.problems.append(f"The starter does not train as it is. {error}")
        return
    starter.trials = trials
    starter.problems += trials.notes
    fewest = trials.table["label"].value_counts().min()
    if fewest < FEW_TRIALS and starter.markers:
        starter.problems.append(f"A class has only {fewest} trials, which may be too few.")
    splits = list(_splits(trials))
    starter.config["split"] = splits[0]
    if "events" not in starter.config["data"] and all(map(is_plain_number, trials.classes)):
        return
    for split in splits:
        starter.config["split"] = split
        try:
            make_folds(trials, SplitConfig.model_validate(split))
        except EegdlError as error:
            refusal = error
        else:
            return
    starter.problems.append(f"No split keeps every class on both of its sides. {refusal}")


def _cut(survey: Survey, outlines: list[Outline], settings: Settings) -> tuple[Trials, set[Path]]:
    """Run the loader on stand-ins, less the steps that need samples; return the files used too."""
    data = DataConfig.model_validate(settings).replace(channels=None, ica="none", reject=None)
    sfreq = data.resample or min(outline.recording.sfreq for outline in outlines)
    used = {outline.path for outline in outlines}
    found = replace(survey.found, items=[item for item in survey.found.items if item.path in used])

    def read(item: Listed, _: DataConfig) -> list[Recording]:
        return [outline.stand_in(found.name_of(item.path)) for outline in survey.read[item.path]]

    catalog = catalog_of(found, data, read)
    trials, names = dry_run(catalog, data.replace(resample=sfreq), sfreq)
    return trials, {path for path in used if found.name_of(path) in names}


def _splits(trials: Trials) -> Iterator[Settings]:
    """Prefer unseen subjects where there are enough, then unseen runs, then unseen blocks."""
    table = trials.table
    groups = table.groupby(["subject", "label"])["group"].nunique().unstack(fill_value=0)
    count, fewest = len(groups), int(groups.min().min())
    across: Settings = {"scheme": "leave_one_subject_out"}
    if count > _MOST_FOLDS:
        across = {"scheme": "subject_kfold", "folds": _MOST_FOLDS}
    if count >= _SUBJECTS_FOR_TRANSFER or (count > 1 and fewest < FEW_TRIALS):
        yield across
    if table.groupby("recording")["label"].nunique().max() > 1:
        yield {"scheme": "within_subject", "by": "run"}
        if fewest >= FEW_TRIALS:
            yield {"scheme": "within_subject", "by": "block", "folds": FEW_TRIALS}
    yield {"scheme": "within_subject", "by": "holdout"}
    if count > 1:
        yield across

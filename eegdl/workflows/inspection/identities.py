"""Settling whose the recordings are and what labels them: by convention, or else by asking."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median

from eegdl.data.folders import bids
from eegdl.data.folders.discover import EXCLUDED
from eegdl.data.folders.guessing.conventions import Clues
from eegdl.data.folders.guessing.scheme import grouping
from eegdl.data.folders.listing import Layout, walk
from eegdl.data.folders.participants import (
    label_columns,
    label_from_table,
    participant_tables,
    people_in,
)
from eegdl.data.folders.questions import Labelling, labellings_in, read_people
from eegdl.data.sources.files import find, markers_of
from eegdl.errors import EegdlError, listed, shortened
from eegdl.schema.base import is_plain_number
from eegdl.schema.questions import Answer, Question, QuestionError
from eegdl.text.tables import Table, column_key
from eegdl.workflows.inspection.agreement import ask_which_kind
from eegdl.workflows.inspection.classes import (
    Cues,
    Evidence,
    as_events,
    read_cues,
    without_counters,
)
from eegdl.workflows.inspection.outline import marker_counts
from eegdl.workflows.inspection.survey import Survey
from eegdl.workflows.inspection.window import LONGEST_TRIAL

_LABEL_COLUMNS = ("label", "class", "diagnosis", "dx", "group", "condition", "status")
_MOST_ANSWERS = 12
_OTHER_LABELS = (
    "If none fits, write data.events, put {label} in data.pattern, or fill in the table that "
    "`eegdl inspect PATH --manifest FILE.csv` writes and inspect that."
)


def settle_identities(survey: Survey) -> None:
    """Read the folder, and find its task, people and labels, in that order.

    Labels are asked for only once the people are known, because their answers build on those.
    """
    try:
        survey.load()
    except QuestionError as error:
        question = error.questions[0]
        if not question.answers or question.key in survey.questions:
            raise
        if question.key == "task":
            _settle_task(survey, question)
        else:
            survey.ask_and_go_on(question)
    if survey.found.layout is Layout.FOLDER:
        ask_which_kind(survey)
    people = _settle_people(survey)
    if "pattern" in survey.questions:
        return
    if survey.target_error:
        raise survey.target_error
    if not survey.outlines:
        raise EegdlError(
            f"No recording in {survey.given.path} fits data.subjects, data.sessions and "
            "data.runs. Remove them."
        )
    _settle_labels(survey)
    if people and not survey.questions and _is_each_class_one_subject(survey):
        text = "Each class would come from a single subject, so these subjects may not be people."
        survey.ask(replace(people, text=f"{text} {people.text}"))


def _settle_task(survey: Survey, question: Question) -> None:
    """BIDS: take the one task that has cues. Where none has and no table labels, the task does."""
    survey.found = find(survey.given.replace(target="task"))
    firsts = {item.label: item for item in reversed(survey.found.items)}
    cued = [
        answer
        for answer in question.answers[:-1]
        if (item := firsts.get(answer.settings["task"]))
        and read_cues(survey.outlines_of(item)).evidence is not Evidence.WEAK
    ]
    if len(cued) == 1:
        survey.problems.append(f"Only one task has cues, so {cued[0].overrides[0]} is used.")
        survey.assume(cued[0])
    elif not cued and not _usual_columns(_tables(survey)):
        survey.assume(question.answers[-1])
    else:
        answers = sorted(question.answers, key=lambda answer: answer not in cued)
        survey.ask_and_go_on(replace(question, answers=answers))


def _settle_people(survey: Survey) -> Question | None:
    """Take the people from the files' names, or ask. Return the question that was not asked."""
    outlines = [outline for own in survey.read.values() for outline in own]
    are_named = all(item.subject and not item.is_anonymous for item in survey.found.items) or all(
        outline.recording.details["names_subject"] for outline in outlines
    )
    is_open = survey.found.layout is Layout.FOLDER and not are_named and len(survey.read) > 1
    if not (is_open or _is_bids_in_folders(survey)):
        return None
    tables = _tables(survey)
    clues = Clues(
        needs_label=not (
            _is_labelled(survey)
            or read_cues(outlines).evidence is not Evidence.WEAK
            or _usual_columns(tables)
        ),
        have_one_channel=all(len(outline.recording.channels) == 1 for outline in outlines),
        are_single_trials=median(outline.seconds for outline in outlines) <= LONGEST_TRIAL,
        listed_people={name for table in tables[:1] for name in people_in(table)},
        folder=survey.found.folder.name,
    )
    question, is_settled = read_people([*map(survey.found.name_of, survey.read)], clues)
    if not survey.knows_people:  # The user says so, but the names may hold channels and labels.
        unknown = next(own for own in question.answers if "people" in own.settings)
        survey.assume(Answer(unknown.meaning, {"pattern": unknown.settings["pattern"]}))
        return None
    if not is_settled:
        survey.ask_and_go_on(question)
        return None
    survey.assume(question.answers[0])
    return question


def _is_bids_in_folders(survey: Survey) -> bool:
    """Whether files with BIDS names are sorted into folders that BIDS does not know."""
    above = {survey.found.name_of(path).partition("sub-")[0] for path in survey.read}
    return survey.found.layout is Layout.BIDS and len(above) > 1 and survey.knows_people


def _is_labelled(survey: Survey) -> bool:
    """Whether the settings already say what labels the recordings."""
    markers = marker_counts(survey.outlines).keys() & markers_of(survey.given).keys()
    has_target = getattr(survey.data, "target", None)
    return bool(markers or has_target or any(item.label for item in survey.found.items))


def _settle_labels(survey: Survey) -> None:
    """Take the labels that a convention points to, if all conventions agree; otherwise ask."""
    cues = read_cues(survey.outlines)
    if _is_labelled(survey) or cues.evidence is Evidence.NAMED:
        return
    counts = marker_counts(survey.outlines)
    if (grouped := read_cues(renamed := without_counters(survey.outlines))).choices:
        cues, counts = Cues(grouped.choices, Evidence.AMBIGUOUS), marker_counts(renamed)
    recur = cues.evidence is not Evidence.WEAK

    def described(names: list[str]) -> str:
        return listed((f"{shortened(name, 40)} ({counts[name]} times)" for name in names), 6)

    in_markers = [
        Labelling(Answer(f"The markers {described(own)}", {"events": as_events(own)}), recur, {})
        for own in ([] if markers_of(survey.given) else cues.choices)
    ]
    of_files = [*_in_names(survey), *_in_tables(survey, are_conventional=not recur)]
    of_files.sort(key=lambda own: not own.is_conventional)
    labellings = [*in_markers, *of_files] if recur else [*of_files, *in_markers]
    names = [survey.found.name_of(item.path) for item in survey.found.items]
    conventional = [own for own in labellings if own.is_conventional]
    sortings = {
        grouping(map(own.labels.get, names)) if own.labels else id(own) for own in conventional
    }
    has_own_pattern = getattr(survey.given, "pattern", None)
    free = [c for c in conventional if not (has_own_pattern and "pattern" in c.answer.settings)]
    # Dozens of codes may as well be the levels of a sensor.
    are_many = recur and of_files and len(cues.choices[0]) > _MOST_ANSWERS
    if len(sortings) == 1 and free and not (cues.evidence is Evidence.AMBIGUOUS or are_many):
        if free[0].labels:  # The starter names the markers.
            survey.assume(free[0].answer)
    elif labellings:
        answers = [own.answer for own in labellings[:_MOST_ANSWERS]]
        key = "events" if "events" in answers[0].settings else "target"
        text = "What are the labels that the model is to tell apart?"
        survey.ask_and_go_on(Question(key, text, answers, names[:2], _OTHER_LABELS))


def _in_names(survey: Survey) -> Iterator[Labelling]:
    found = survey.found
    fields = {
        "group": {found.name_of(item.path): item.group for item in found.items},
        "task": {found.name_of(item.path): bids.task_of(item.path) for item in found.items},
    }
    for field, values in fields.items():
        labels = {name: value for name, value in values.items() if value}
        if len(set(labels.values())) > 1 and (field == "group" or found.layout is Layout.BIDS):
            meaning = f"The {field}s {listed(dict.fromkeys(labels.values()), 4)}"
            yield Labelling(Answer(meaning, {"target": field}), True, labels)
    if found.layout not in (Layout.FILE, Layout.MANIFEST) and len(found.items) > 1:
        names = survey.names_of({item.path for item in found.items})
        yield from labellings_in(names, getattr(survey.data, "pattern", None))


def _in_tables(survey: Survey, are_conventional: bool) -> Iterator[Labelling]:
    """Yield the columns of a manifest or a table of participants that tell recordings apart."""
    tables = _tables(survey)
    usual = _usual_columns(tables) if are_conventional else []
    columns = dict.fromkeys(name for table in tables for name in label_columns(table))
    for column in sorted(columns, key=lambda name: name not in usual)[:_MOST_ANSWERS]:
        found = replace(survey.found, items=[*survey.found.items], tables=[], ignored=[])
        try:
            label_from_table(found, [table.path for table in tables], column)
        except EegdlError:
            continue
        labels = {found.name_of(item.path): item.label for item in found.items if item.label}
        if len(values := dict.fromkeys(labels.values())) > 1:
            meaning = f"The column {column} of {found.tables[0].name} ({listed(values, 4)})"
            yield Labelling(Answer(meaning, {"target": column}), column in usual, labels)


def _tables(survey: Survey) -> list[Table]:
    """Read the manifest and the tables of participants."""
    is_folder = Path(survey.given.path or "").is_dir()
    files = walk(survey.found.folder)[0] if is_folder else survey.found.tables
    kept = [path for path in files if survey.found.left_out.get(path) != EXCLUDED]
    try:
        return participant_tables(replace(survey.found, tables=[]), kept)
    except EegdlError as error:
        survey.problems += [] if str(error) in survey.problems else [str(error)]
        return []


def _usual_columns(tables: list[Table]) -> list[str]:
    names = (name for table in tables for name in table.header)
    return [name for name in names if column_key(name) in _LABEL_COLUMNS]


def _is_each_class_one_subject(survey: Survey) -> bool:
    """Whether the classes coincide with the subjects, as if one had been taken for the other."""
    choices = read_cues(survey.outlines).choices
    markers = markers_of(survey.given) or {name: name for own in choices[:1] for name in own}
    pairs = {
        (name, outline.recording.subject)
        for outline in survey.outlines
        for name in ([outline.label] if outline.label else outline.markers.keys() & markers.keys())
    }
    classes, subjects = ({pair[side] for pair in pairs} for side in (0, 1))
    are_numbers = getattr(survey.data, "target", None) and all(map(is_plain_number, classes))
    return len(pairs) == len(classes) == len(subjects) > 1 and not are_numbers

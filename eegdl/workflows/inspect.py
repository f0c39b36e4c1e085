"""What a file or folder holds, what is wrong with it, and a configuration to start from."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NotRequired, TypedDict

from eegdl.configuration import resolve
from eegdl.data.folders.listing import Layout, Listed
from eegdl.data.folders.manifest import write_manifest
from eegdl.data.recording import Ignored
from eegdl.data.trials import Trials
from eegdl.errors import EegdlError, listed
from eegdl.notices import notice
from eegdl.schema.base import natural_key
from eegdl.schema.questions import QuestionDetails
from eegdl.text.wording import counted
from eegdl.workflows.inspection import findings
from eegdl.workflows.inspection.agreement import check_agreement
from eegdl.workflows.inspection.identities import settle_identities
from eegdl.workflows.inspection.outline import Outline, marker_counts
from eegdl.workflows.inspection.starter import as_yaml, propose
from eegdl.workflows.inspection.survey import Memory, Survey

Override = str | Mapping[str, Any]
Ask = Callable[[QuestionDetails], Sequence[str]]
"""Puts a question to the user, and returns the overrides that answer it; none leaves it open."""


class RecordingSummary(TypedDict):
    """One recording. Its subject, session and run are None where the people are not known."""

    file: str
    subject: str | None
    session: str | None
    run: str | None
    label: str | None
    n_channels: int
    sfreq: float
    seconds: float
    unit: str
    amplitude: float
    markers: dict[str, int]


class Inspection(TypedDict):
    """What ``inspect`` returns; its docstring explains the keys."""

    path: str
    layout: str
    subjects: list[str]
    sessions: list[str]
    runs: list[str]
    channels: list[str]
    eog_channels: list[str]
    other_channels: list[str]
    sfreq: list[float]
    unit: list[str]
    seconds: float
    markers: dict[str, int]
    durations: dict[str, dict[str, float]]
    labels: dict[str, int]
    trials: dict[str, int]
    paradigm: str | None
    paradigm_reason: str | None
    ignored: list[Ignored]
    problems: list[str]
    questions: list[str]
    question_details: list[QuestionDetails]
    recordings: list[RecordingSummary]
    config: dict[str, Any]
    starter: str
    report: NotRequired[str]
    manifest: NotRequired[str]
    out: NotRequired[str]


def inspect(
    path: str | Path,
    *overrides: str | Mapping[str, Any],
    report: str | Path | None = None,
    manifest: str | Path | None = None,
) -> Inspection:
    """Open every recording at a path, and propose a configuration.

    Args:
        path: A recording, a folder or a manifest.
        overrides: ``data.*`` settings, such as ``"data.sfreq=128"``.
        report: An HTML file to write, which shows the signal, spectra, bad channels and events of
            up to four recordings.
        manifest: A new CSV file to write, with a row per file that says whose it is and what its
            label. Correct it in a spreadsheet, and inspect it in place of the folder.

    Returns:
        The subjects, channels, rates, units, marker counts and ``durations`` in seconds; one entry
        for each of the ``recordings``; what is ``ignored``, each with its reason; the ``problems``;
        and a starter configuration as a dict (``config``) and as YAML (``starter``), with the
        ``trials`` that it gives by class, and the ``paradigm`` that they suggest for the
        ``paradigm_reason``. ``questions`` are the keys that it leaves to be filled in, because the
        files cannot tell. ``question_details`` has each one's ``question``, ``examples`` and
        likely ``answers``: pass an answer's ``settings`` as further overrides. ``report`` and
        ``manifest`` are the files, if they were asked for.
    """
    return inspect_asking(lambda _: (), path, overrides, report, manifest)


def inspect_asking(
    ask: Ask,
    path: str | Path,
    overrides: Sequence[Override],
    report: str | Path | None,
    manifest: str | Path | None,
) -> Inspection:
    """Inspect a path, and again after each answer until nothing is open or the user gives up.

    Args:
        ask: Puts one question. Later questions depend on its answer.
        path: A recording, a folder or a manifest.
        overrides: The ``data.*`` settings to begin with.
        report: The HTML file to write, if any.
        manifest: The CSV file to write, if any.
    """
    table = None if manifest is None else _new_manifest(manifest)
    if report is not None:
        from eegdl.reporting.inspection import write_inspection
        from eegdl.reporting.pages import page_path
        from eegdl.workflows.inspection.examples import examples

        page = page_path(report)
    memory: Memory = {}
    found, survey = _inspected(path, overrides, memory)
    while found["questions"] and (answer := ask(found["question_details"][0])):
        try:
            found, survey = _inspected(path, [*overrides, *answer], memory)
        except EegdlError as error:
            notice(f"That does not work. {error}")
        else:
            overrides = [*overrides, *answer]
    if report is not None:
        write_inspection(page, found, examples(survey))
        found["report"] = str(page)
    if table:
        write_manifest(table, _manifest_rows(survey))
        found["manifest"] = str(table)
    return found


def _new_manifest(name: str | Path) -> Path:
    path = Path(name).expanduser().absolute()
    if path.suffix.lower() != ".csv":
        raise EegdlError(f"The manifest {path} must end in .csv, as in manifest.csv.")
    if path.exists():
        raise EegdlError(f"{path} exists. Give the manifest a new name, or delete the file.")
    return path


def _inspected(
    path: str | Path, overrides: Iterable[Override], memory: Memory
) -> tuple[Inspection, Survey]:
    root = Path(path).expanduser().absolute()
    # A window that nobody would type, so that any window in the overrides shows as the user's.
    base = {"data": {"path": str(root), "window": [0, 86_400]}}
    plain, data = resolve("files", base).data, resolve("files", base, *overrides).data
    usual = plain.model_dump(mode="json")
    given = {k: v for k, v in data.model_dump(mode="json").items() if v != usual.get(k)}
    survey = Survey(data, memory)
    settle_identities(survey)
    check_agreement(survey)
    starter = propose(survey, given)
    outlines = survey.outlines
    recordings = [outline.recording for outline in outlines]
    named = [outline.recording for outline in survey.usable if survey.knows_people]
    self_named = survey.found.layout is Layout.FOLDER and outlines[0].span
    found = Inspection(
        path=str(root),
        layout="ready-cut trials" if self_named else survey.found.layout.value,
        subjects=_sorted(r.subject for r in named),
        sessions=_sorted(r.session for r in named),
        runs=_sorted(r.run for r in named),
        channels=_union(r.channels for r in recordings),
        eog_channels=_union(r.eog_channels for r in recordings),
        other_channels=_union(r.details["left_out"] for r in recordings),
        sfreq=sorted({r.sfreq for r in recordings}),
        unit=list(dict.fromkeys(outline.unit for outline in outlines)),
        seconds=sum(outline.seconds for outline in outlines),
        markers=_counts(marker_counts(outlines)),
        durations=findings.durations(outlines),
        labels=_counts(Counter(outline.label for outline in outlines if outline.label)),
        trials=_trial_counts(starter.trials),
        paradigm=starter.paradigm.name if starter.paradigm else None,
        paradigm_reason=starter.paradigm.reason if starter.paradigm else None,
        ignored=findings.ignored(survey, starter),
        problems=findings.problems(survey, starter),
        questions=[f"data.{key}" for key in survey.questions],
        question_details=[question.details() for question in survey.questions.values()],
        recordings=[_summary(outline, survey) for outline in outlines],
        config=starter.config,
        starter=as_yaml(starter),
    )
    return found, survey


def _summary(outline: Outline, survey: Survey) -> RecordingSummary:
    recording, is_named = outline.recording, survey.knows_people
    return RecordingSummary(
        file=survey.found.name_of(outline.path),
        subject=recording.subject if is_named else None,
        session=recording.session if is_named else None,
        run=recording.run if is_named else None,
        label=outline.label,
        n_channels=len(recording.channels),
        sfreq=recording.sfreq,
        seconds=outline.seconds,
        unit=outline.unit,
        amplitude=outline.amplitude,
        markers=_counts(outline.markers),
    )


def _manifest_rows(survey: Survey) -> list[tuple[Listed, str]]:
    """Describe each usable file. Subjects and labels that are still in question stay empty."""
    by_file: dict[Path, list[Outline]] = {}
    for outline in survey.usable:
        by_file.setdefault(outline.path, []).append(outline)
    rows: list[tuple[Listed, str]] = []
    knows_people = survey.knows_people
    for path, own in by_file.items():
        # What differs within a file keeps its own names, whatever the manifest's cell says.
        subjects, sessions, runs = (
            listed(dict.fromkeys(getattr(outline.recording, key) for outline in own), 3)
            for key in ("subject", "session", "run")
        )
        label = None if "target" in survey.questions else own[0].label
        runs = runs if knows_people else str(len(rows) + 1)  # Nothing else tells them apart.
        item = replace(survey.items[path], session=sessions, run=runs, label=label)
        first, seconds = own[0].recording, sum(outline.seconds for outline in own)
        markers = listed(_sorted(marker_counts(own)), 6) or "none"
        facts = f"{counted(len(first.channels), 'channel')}, {first.sfreq:g} Hz, {seconds:.4g} s"
        subject = subjects if knows_people else None
        rows.append((replace(item, subject=subject), f"{facts}; markers: {markers}"))
    return rows


def _trial_counts(trials: Trials | None) -> dict[str, int]:
    if trials and trials.is_regression:
        return {trials.classes[0]: len(trials)}
    return _counts(Counter(trials.table["label"] if trials else ()))


def _sorted(names: Iterable[str]) -> list[str]:
    return sorted(set(names), key=natural_key)


def _union(groups: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(name for group in groups for name in group))


def _counts(counts: Counter[str]) -> dict[str, int]:
    return {name: counts[name] for name in _sorted(counts)}

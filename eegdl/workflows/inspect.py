"""What a file or folder holds, what is wrong with it, and a configuration to start from."""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from eegdl.configuration import resolve
from eegdl.data.trials import Trials
from eegdl.schema.base import natural_key
from eegdl.workflows.inspection import findings
from eegdl.workflows.inspection.outline import Outline, marker_counts
from eegdl.workflows.inspection.starter import as_yaml, propose
from eegdl.workflows.inspection.survey import Survey


def inspect(
    path: str | Path, *overrides: str | Mapping[str, Any], report: str | Path | None = None
) -> dict[str, Any]:
    """Open every recording at a path, and propose a configuration.

    Args:
        path: A recording, a folder or a manifest.
        overrides: ``data.*`` settings, such as ``"data.sfreq=128"``.
        report: An HTML file to write, which shows the signal, spectra, bad channels and events of
            up to four recordings.

    Returns:
        The subjects, channels, rates, units, marker counts and ``durations`` in seconds; one entry
        for each of the ``recordings``; what is ``ignored``, each with its reason; the ``problems``;
        and a starter configuration as a dict (``config``) and as YAML (``starter``), with the
        ``trials`` that it gives by class, and the ``paradigm`` that they suggest for the
        ``paradigm_reason``. ``questions`` are the keys that it leaves to be filled in, because the
        files cannot tell. ``report`` is the page, if one was asked for.
    """
    if report is None:
        return _findings(path, overrides)[0]
    from eegdl.reporting.inspection import write_inspection
    from eegdl.reporting.pages import page_path
    from eegdl.workflows.inspection.examples import examples

    page = page_path(report)
    found, survey = _findings(path, overrides)
    write_inspection(page, found, examples(survey))
    return found | {"report": str(page)}


def _findings(
    path: str | Path, overrides: Iterable[str | Mapping[str, Any]]
) -> tuple[dict[str, Any], Survey]:
    root = Path(path).expanduser().absolute()
    # A window that nobody would type, so that any window in the overrides shows as the user's.
    base = {"data": {"path": str(root), "window": [0, 86_400]}}
    plain, data = resolve("files", base).data, resolve("files", base, *overrides).data
    usual = plain.model_dump(mode="json")
    given = {k: v for k, v in data.model_dump(mode="json").items() if v != usual.get(k)}
    survey = Survey(data)
    starter = propose(survey, given)
    outlines, named = survey.outlines, survey.knows_subjects
    recordings = [outline.recording for outline in outlines]
    self_named = named and survey.found.layout == "folder" and outlines[0].span
    found = {
        "path": str(root),
        "layout": "ready-cut trials" if self_named else survey.found.layout,
        "subjects": _sorted(r.subject for r in recordings if named),
        "sessions": _sorted(r.session for r in recordings if named),
        "runs": _sorted(r.run for r in recordings if named),
        "channels": _union(r.channels for r in recordings),
        "eog_channels": _union(r.eog_channels for r in recordings),
        "other_channels": _union(r.details["left_out"] for r in recordings),
        "sfreq": sorted({r.sfreq for r in recordings}),
        "unit": list(dict.fromkeys(outline.unit for outline in outlines)),
        "seconds": sum(outline.seconds for outline in outlines),
        "markers": _counts(marker_counts(outlines)),
        "durations": findings.durations(outlines),
        "labels": _counts(Counter(outline.label for outline in outlines if outline.label)),
        "trials": _trial_counts(starter.trials),
        "paradigm": starter.paradigm and starter.paradigm.name,
        "paradigm_reason": starter.paradigm and starter.paradigm.reason,
        "ignored": findings.ignored(survey, starter),
        "problems": findings.problems(survey, starter),
        "questions": [f"data.{key}" for key in survey.questions],
        "recordings": [_describe(outline, survey, named) for outline in outlines],
        "config": starter.config,
        "starter": as_yaml(starter),
    }
    return found, survey


def _describe(outline: Outline, survey: Survey, named: bool) -> dict[str, Any]:
    recording = outline.recording
    return {
        "file": survey.found.name_of(outline.path),
        **{
            key: getattr(recording, key) if named else None for key in ("subject", "session", "run")
        },
        "label": outline.label,
        "n_channels": len(recording.channels),
        "sfreq": recording.sfreq,
        "seconds": outline.seconds,
        "unit": outline.unit,
        "amplitude": outline.amplitude,
        "markers": _counts(outline.markers),
    }


def _trial_counts(trials: Trials | None) -> dict[str, int]:
    if trials and trials.is_regression:
        return {trials.classes[0]: len(trials)}
    return _counts(Counter(trials.table["label"] if trials else ()))


def _sorted(names: Iterable[str]) -> list[str]:
    return sorted(set(names), key=natural_key)


def _union(groups: Iterable[Any]) -> list[str]:
    return list(dict.fromkeys(name for group in groups for name in group))


def _counts(counts: Counter[str]) -> dict[str, int]:
    return {name: counts[name] for name in _sorted(counts)}

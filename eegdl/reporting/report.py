"""``report.html``: one self-contained page about a run."""

import base64
import json
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from sklearn.metrics import auc, roc_curve

from eegdl.auditing.controls.registry import CONTROLS
from eegdl.auditing.findings import Audit
from eegdl.auditing.verdict import warnings
from eegdl.configuration import as_plain
from eegdl.configuration.settings import flatten
from eegdl.data.trials import IDENTITY, drops_by_reason
from eegdl.errors import EegdlError
from eegdl.evaluation.finished import Finished, all_curves, with_score
from eegdl.evaluation.statistics import bits_per_trial
from eegdl.metrics import METRICS, Decisions
from eegdl.paradigms.registry import PARADIGMS
from eegdl.reporting.choice import choice_of
from eegdl.reporting.figures import scores
from eegdl.reporting.figures.occlusion import occlusion_images
from eegdl.reporting.methods import methods, protocol, source_title
from eegdl.reporting.sections import signal_sections
from eegdl.runs.folder import FORMAT_VERSION, RunFolder
from eegdl.runs.records import Finding, Results, Score
from eegdl.schema import DataConfig
from eegdl.signal.filters import margin_seconds
from eegdl.storage import read_json, write_text
from eegdl.task import Task
from eegdl.text import wording

_FILTERS = ("number", "points", "percent", "counted", "duration")
_FUNCTIONS = ("heading", "valued", "spanned", "p_equals")


def report(run: str | Path, *, out: str | Path | None = None) -> dict[str, str]:
    """Write a finished run's report, with its audit if it has one.

    Args:
        run: A finished run folder. Without its recordings, the figures of the signal are left out.
        out: The HTML file; by default ``report.html`` in the run folder.

    Returns:
        The file, as ``out``.
    """
    folder = RunFolder.open(run)
    path = Path(out).expanduser() if out else folder.path / "report.html"
    if path.suffix.lower() not in (".html", ".htm"):
        raise EegdlError(f"The report is a web page, and {path} does not end in .html. Rename it.")
    write_text(path, _environment().get_template("report.html").render(_content(folder)))
    return {"out": str(path)}


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("eegdl.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for name in _FILTERS:
        environment.filters[name] = getattr(wording, name)
    environment.globals.update({name: getattr(wording, name) for name in _FUNCTIONS})
    return environment


def _content(run: RunFolder) -> dict[str, Any]:
    finished = Finished.of(run)
    config, results, task, tested = run.config, finished.results, finished.task, finished.trials
    audit, ica_file, tiled = _audit(run, results), run.path / "ica.png", _is_tiled(run, results)
    controls = audit["controls"] if audit else results["controls"]
    occluded = audit and audit["occlusion"]["possible"]
    cued = task.kind == "classification" and task.unit == "trial"
    commands = cued and PARADIGMS[results["paradigm"]].is_communication
    return {
        "name": finished.name,
        "results": results,
        "source": source_title(config.data),
        "protocol": protocol(config.split, task.design.between_subjects),
        "warnings": warnings(results["score"], controls),
        "audit": audit,
        "controls": {CONTROLS[name].title: finding for name, finding in controls.items()},
        "scale": _scale(results["score"], controls),
        "subjects": _subjects(finished),
        "occlusion": occlusion_images(audit["occlusion"]) if audit and occluded else None,
        "choice": choice_of(results),
        "learning": _learning(run),
        "outputs": _outputs_image(task, task.decisions(finished.predictions)),
        "rate": _transfer_rate(results, config.data, tested) if commands else None,
        "sections": signal_sections(finished),
        "dropped": drops_by_reason(results["dropped"]),
        "ica": base64.b64encode(ica_file.read_bytes()).decode() if ica_file.exists() else None,
        "methods": methods(config, results, tiled),
        "settings": {
            key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            for key, value in flatten(as_plain(config))
        },
    }


def _audit(run: RunFolder, results: Results) -> Audit | None:
    file = run.path / "audit.json"
    if not file.exists():
        return None
    audit = read_json(file, FORMAT_VERSION)
    controls = {
        name: with_score(item, results["score"]) for name, item in audit["controls"].items()
    }
    return audit | {"controls": controls}


def _is_tiled(run: RunFolder, results: Results) -> bool:
    """Say whether the trials are windows that follow no cue."""
    if "tiled" in results:
        return results["tiled"]
    try:
        return bool(run.trials().table["tiled"].all())
    except EegdlError:
        return False


def _scale(score: Score, controls: dict[str, Finding]) -> tuple[float, float]:
    """Return the ends of the axis on which the model and the controls are shown."""
    scores = [score, *(finding["score"] for finding in controls.values() if finding["possible"])]
    values = [v for item in scores for v in (*(item["interval"] or ()), item["chance"])]
    low, high = METRICS[score["metric"]].bounds
    return max(low, min(0, *values)), high if np.isfinite(high) else 1.1 * max(values) or 1


def _subjects(finished: Finished) -> dict[str, Any]:
    """Return each subject's ``metric`` and own chance, and the ``ends`` of their axis."""
    task, predictions = finished.task, finished.predictions
    values, owners = task.by_subject(predictions), task.design.subjects[predictions.rows]
    alone = not task.design.between_subjects
    rows = {
        name: (
            None if np.isnan(values[name]) else values[name],
            task.chance(predictions.subset(owners == name)) if alone else None,
        )
        for name in finished.results["subjects"]
    }
    shown = [value for row in rows.values() for value in row if value is not None]
    ends = (0, max(shown, default=1) or 1) if task.subject_metric == "mae" else (0, 1)
    return {"metric": task.subject_metric, "rows": rows, "ends": ends}


def _learning(run: RunFolder) -> dict[str, str]:
    curves = all_curves(run)
    if curves.empty:
        return {}
    curves["fit"] = curves.groupby(["fold", "member"]).ngroup().to_numpy()
    return {
        measure: scores.learning_image(curves, measure)
        for measure in ("loss", "accuracy", "mae")
        if f"train_{measure}" in curves
    }


def _outputs_image(task: Task, decisions: Decisions) -> str:
    """Draw each class against the rest (of two, one curve says all), or the predicted numbers."""
    targets = task.unit_targets[decisions.units]
    if task.kind == "regression":
        return scores.prediction_image(targets, decisions.outputs[:, 0], task.classes[0])
    curves = {}
    for label, name in list(enumerate(task.classes))[len(task.classes) == 2 :]:
        if np.ptp((targets == label).astype(int)):
            false, true, _ = roc_curve(targets == label, decisions.outputs[:, label])
            curves[name] = (false, true, float(auc(false, true)))
    return scores.roc_image(curves, task.classes)


def _gaps(tested: pd.DataFrame) -> pd.Series:
    """Return the seconds between consecutive trials of each recording."""
    return tested.sort_values(IDENTITY).groupby(IDENTITY[:-1])["onset"].diff().dropna()


def _transfer_rate(results: Results, data: DataConfig, tested: pd.DataFrame) -> dict[str, Any]:
    """Return ``bits`` a decision, the seconds that a decision needs, and the recorded ``pace``."""
    start, stop = data.window
    gaps = _gaps(tested)
    return {
        "bits": bits_per_trial(
            results["overall"]["balanced_accuracy"] or 0, len(results["classes"])
        ),
        "seconds": stop - min(start, 0) + margin_seconds(data),
        "pace": float(gaps.median()) if len(gaps) else None,
    }

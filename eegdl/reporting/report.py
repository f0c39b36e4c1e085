"""``report.html``: one self-contained page about a run."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypedDict

from eegdl.auditing.controls.no_signal import RECORDING
from eegdl.auditing.controls.registry import CONTROLS
from eegdl.auditing.findings import Audit
from eegdl.configuration import as_plain
from eegdl.configuration.settings import flatten
from eegdl.data.trials import drops_by_reason
from eegdl.errors import EegdlError
from eegdl.evaluation.communication import transfer_rate
from eegdl.evaluation.finished import Finished, with_score
from eegdl.metrics import METRICS
from eegdl.reporting import performance
from eegdl.reporting.figures.gallery import FOLDER, Gallery, address
from eegdl.reporting.figures.occlusion import occlusion_images
from eegdl.reporting.figures.style import shortened
from eegdl.reporting.methods import methods, name_of_test, protocol, source_title
from eegdl.reporting.pages import page_path, write_page
from eegdl.reporting.references import cited_in
from eegdl.reporting.replay import replay_section
from eegdl.reporting.sections import signal_sections
from eegdl.runs.folder import FORMAT_VERSION, RunFolder
from eegdl.runs.records import Finding, Results, Score, counted_subjects
from eegdl.storage import read_json
from eegdl.text.wording import metric_value, value_with_metric


class WrittenReport(TypedDict):
    """What ``report`` returns."""

    out: str
    """The HTML file."""


def report(run: str | Path, *, out: str | Path | None = None) -> WrittenReport:
    """Write a finished run's report, with its audit if it has one, and its ``figures`` folder.

    Args:
        run: A finished run folder. Without its recordings, the figures of the signal are left out.
        out: The HTML file; by default ``report.html`` in the run folder. With a file outside that
            folder, nothing is written into it.

    Returns:
        The file, as ``out``.
    """
    folder = RunFolder.open(run)
    path = page_path(out or folder.path / "report.html")
    finished = Finished.of(folder)
    is_inside = path.resolve().is_relative_to(folder.path.resolve())
    results: Results = {**finished.results, **finished.verdict}
    gallery = run_gallery(results, folder.path if is_inside else None)
    write_page(path, "report.html", _content(folder, finished, results, gallery))
    return {"out": str(path)}


def run_gallery(results: Results, folder: Path | None) -> Gallery:
    """Return the gallery whose figures name a run's model and score, with caveats and warnings."""
    score = results["score"]
    value = value_with_metric(score["metric"], score["value"])
    chance = metric_value(score["metric"], score["chance"])
    if recording := _recording_score(results["controls"]):
        chance += f", the recording alone {metric_value(score['metric'], recording['value'])}"
    subtitle = f"{shortened(results['model'])}: {value} (chance {chance})"
    return Gallery(folder, subtitle, [*results["caveats"], *results["warnings"]])


def _content(
    run: RunFolder, finished: Finished, results: Results, gallery: Gallery
) -> dict[str, Any]:
    """Return the variables of the page's template."""
    config, task = run.config, finished.task
    audit, paragraph = _audit(run, results), methods(config, results, _is_tiled(run, results))
    controls = audit["controls"] if audit else results["controls"]
    titled = {CONTROLS[name].title: finding for name, finding in controls.items()}
    scale, subjects = (
        performance.axis_ends(results["score"], controls),
        performance.by_subject(finished),
    )
    if gallery.folder:
        performance.add_score_files(gallery, results, titled, scale, subjects)
    return {
        "name": finished.name,
        "results": results,
        "source": source_title(config.data),
        "subject_count": counted_subjects(results),
        "protocol": protocol(config.split, task.design.between_subjects),
        "test": name_of_test(results),
        "metric_names": sorted(METRICS, key=lambda name: name != results["score"]["metric"]),
        "recording": _recording_score(controls),
        "unscored": {
            CONTROLS[name].title: CONTROLS[name].summary(finding)
            for name, finding in controls.items()
            if finding["possible"] and "score" not in finding
        },
        "audit": audit,
        "controls": titled,
        "scale": scale,
        "subjects": subjects,
        "occlusion": occlusion_images(gallery, audit["occlusion"] if audit else None),
        "choice": performance.choice_of(results),
        "learning": performance.learning_images(gallery, run),
        "outputs": performance.outputs_image(gallery, finished),
        "replay": replay_section(gallery, run),
        "rate": transfer_rate(finished),
        "sections": signal_sections(gallery, finished),
        "dropped": drops_by_reason(results["dropped"]),
        "ica": _cleaning_image(run.path),
        "methods": paragraph,
        "references": cited_in(paragraph),
        "settings": {
            key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            for key, value in flatten(as_plain(config))
        },
    }


def _recording_score(controls: Mapping[str, Finding]) -> Score | None:
    """Return what knowing the recording alone scores, if that is above chance."""
    finding = controls.get(RECORDING.name)
    return finding["score"] if finding and finding.get("above_chance") else None


def _cleaning_image(run: Path) -> str | None:
    """Return the figure that training drew of ICA. Runs of earlier releases have the PNG only."""
    files = {"svg+xml": run / FOLDER / "ica.svg", "png": run / "ica.png"}
    return next((address(f.read_bytes(), kind) for kind, f in files.items() if f.exists()), None)


def _audit(run: RunFolder, results: Results) -> Audit | None:
    file = run.path / "audit.json"
    if not file.exists():
        return None
    audit = read_json(file, FORMAT_VERSION)
    controls = {
        name: item if "pairs" in item else with_score(item, results["score"])
        for name, item in audit["controls"].items()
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

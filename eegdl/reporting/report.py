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

from eegdl.analysis.desynchronisation import power_change
from eegdl.analysis.spectra import RHYTHMS
from eegdl.auditing.verdict import TITLES, eyes_warning
from eegdl.configuration import as_plain
from eegdl.configuration.settings import flatten
from eegdl.data.trials import IDENTITY, drops_by_reason
from eegdl.errors import EegdlError
from eegdl.evaluation.statistics import bits_per_trial, estimate_run
from eegdl.reporting.figures import scores
from eegdl.reporting.figures.occlusion import occlusion_images
from eegdl.reporting.figures.scalp import rhythm_image
from eegdl.reporting.methods import methods, protocol, source_title
from eegdl.runs.folder import FORMAT_VERSION, RunFolder
from eegdl.runs.records import Results
from eegdl.schema import DataConfig
from eegdl.signal.filters import margin_seconds
from eegdl.storage import read_json, write_text
from eegdl.text import wording


def report(run: str | Path, *, out: str | Path | None = None) -> dict[str, str]:
    """Write a finished run's report, with its audit if it has one.

    Args:
        run: A finished run folder. Without its recordings, only the scalp maps are left out.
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
    for name in ("number", "points", "percent", "between", "counted", "duration"):
        environment.filters[name] = getattr(wording, name)
    return environment


def _content(run: RunFolder) -> dict[str, Any]:
    config, results, predictions = run.config, run.results(), run.predictions()
    audit_file, ica_file = run.path / "audit.json", run.path / "ica.png"
    audit = read_json(audit_file, FORMAT_VERSION) if audit_file.exists() else None
    controls = audit["controls"] if audit else results
    occluded = audit and audit["occlusion"]["possible"]
    tested = predictions.drop_duplicates(IDENTITY)
    tiled = _is_tiled(run, results)
    return {
        "name": run.path.resolve().name,
        "results": results,
        "source": source_title(config.data),
        "protocol": protocol(config.split),
        "estimate": estimate_run(predictions),
        "warnings": audit["warnings"] if audit else list(filter(None, [eyes_warning(results)])),
        "audit": audit,
        "controls": {title: controls[name] for name, title in TITLES.items() if name in controls},
        "occlusion": occlusion_images(audit["occlusion"]) if audit and occluded else None,
        "learning": _learning(run, len(results["folds"])),
        "roc": scores.roc_image(_roc_curves(predictions, results["classes"])),
        "rate": _transfer_rate(results, config.data, tested),
        "rhythms": _rhythms(config.data, tested, results),
        "dropped": drops_by_reason(results["dropped"]),
        "ica": base64.b64encode(ica_file.read_bytes()).decode() if ica_file.exists() else None,
        "tiled": tiled,
        "methods": methods(config, results, tiled),
        "settings": {
            key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            for key, value in flatten(as_plain(config))
        },
    }


def _learning(run: RunFolder, n_folds: int) -> dict[str, str]:
    curves = pd.concat([run.curves(number).assign(fold=number) for number in range(n_folds)])
    if curves.empty:
        return {}
    curves["fit"] = curves.groupby(["fold", "member"]).ngroup().to_numpy()
    return {measure: scores.learning_image(curves, measure) for measure in ("loss", "accuracy")}


def _roc_curves(
    predictions: pd.DataFrame, classes: list[str]
) -> dict[str, tuple[np.ndarray, np.ndarray, float]]:
    """Each class against the rest. Of two classes, one curve says all."""
    curves = {}
    for name in classes[1:] if len(classes) == 2 else classes:
        members = predictions["label"] == name
        if members.nunique() == 2:
            false, true, _ = roc_curve(members, predictions[f"p_{name}"])
            curves[name] = (false, true, float(auc(false, true)))
    return curves


def _gaps(tested: pd.DataFrame) -> pd.Series:
    """Return the seconds between consecutive trials of each recording."""
    return tested.sort_values(IDENTITY).groupby(IDENTITY[:-1])["onset"].diff().dropna()


def _transfer_rate(results: Results, data: DataConfig, tested: pd.DataFrame) -> dict[str, Any]:
    """Return ``bits`` a decision, the seconds that a decision needs, and the recorded ``pace``."""
    start, stop = data.window
    gaps = _gaps(tested)
    return {
        "bits": bits_per_trial(results["overall"]["balanced_accuracy"], len(results["classes"])),
        "seconds": stop - min(start, 0) + margin_seconds(data),
        "pace": float(gaps.median()) if len(gaps) else None,
    }


def _rhythms(data: DataConfig, tested: pd.DataFrame, results: Results) -> dict[str, Any]:
    try:
        change = power_change(data, tested, results["checksums"])
    except EegdlError as error:
        return {"images": {}, "reason": str(error)}
    sizes = np.abs([list(bands.values()) for bands in change.classes.values()])
    limit = float(np.clip(5 * np.ceil(np.percentile(sizes, 99) / 5), 10, 100))
    titles = {name: f"{name}, {low:g}–{high:g} Hz" for name, (low, high) in RHYTHMS.items()}
    images = {
        name: rhythm_image(
            change.channels, {titles[band]: v for band, v in change.classes[name].items()}, limit
        )
        for name in results["classes"]
        if name in change.classes
    }
    return {"images": images, "change": change}


def _is_tiled(run: RunFolder, results: Results) -> bool:
    """Say whether the trials are windows of recordings that carry one label each."""
    if "tiled" in results:
        return results["tiled"]
    try:
        return bool(run.trials().table["tiled"].all())
    except EegdlError:
        return False

"""``eegdl audit``: what a run's score rests on."""

from pathlib import Path
from typing import Any

import numpy as np

from eegdl.auditing.controls import Controls, not_possible
from eegdl.auditing.verdict import TITLES, eyes_warning, verdict, warnings
from eegdl.errors import EegdlError
from eegdl.models.registry import is_custom
from eegdl.runs.folder import FORMAT_VERSION, RunFolder
from eegdl.storage import plain, write_json

__all__ = ["audit", "eyes_control", "eyes_warning"]


def audit(
    run: str | Path, *, occlusion: bool = True, leaky_split: bool = False, trust: bool = False
) -> dict[str, Any]:
    """Run controls on a run's own trials and folds, and add them to its folder and report.

    Args:
        run: A finished run folder.
        occlusion: Score the trained models without each scalp region, band and time span.
        leaky_split: Train again on a split that ignores subjects and trials, to show how far it
            inflates the score. This takes as long as the run did.
        trust: Import the user's class that the run names. The controls do not need it.

    Returns:
        The content of ``audit.json``, and the run folder as ``out``.
    """
    from eegdl.reporting.figures.occlusion import draw_occlusion
    from eegdl.reporting.report import report

    folder = RunFolder.open(run)
    caveats = folder.results()["caveats"]
    if leaky_split:
        from eegdl.models.decoder import require_trust

        require_trust(folder.config, folder.path, trust)
    controls = Controls(folder)
    model = _model(folder, controls)
    record = {
        "format_version": FORMAT_VERSION,
        "caveats": caveats,
        "model": model,
        "controls": {name: getattr(controls, name)() for name in TITLES},
        "occlusion": _occlusion(folder, occlusion, trust),
        "leaky_split": _leaky_split(folder, model) if leaky_split else None,
    }
    record = plain({**record, "verdict": verdict(record), "warnings": warnings(record)})
    write_json(folder.path / "audit.json", record)
    if record["occlusion"]["possible"]:
        draw_occlusion(record, folder.path / "audit.png")
    else:
        (folder.path / "audit.png").unlink(missing_ok=True)
    report(folder.path)
    return {**record, "out": str(folder.path)}


def eyes_control(run: RunFolder) -> dict[str, Any]:
    """Score eye movements alone on a run's folds. Failing to read them does not fail the run."""
    try:
        return plain(Controls(run).eyes())
    except EegdlError as error:
        return not_possible(f"the recordings could not be cut again ({error})")


def _model(run: RunFolder, controls: Controls) -> dict[str, Any]:
    tested = np.concatenate([fold.test for fold in run.folds()])
    scores = np.concatenate([run.scores(number)["test"] for number in range(len(run.folds()))])
    summary = controls.summary(tested, scores.argmax(axis=1) == controls.labels[tested])
    return {"name": run.config.model.name, **summary}


def _occlusion(run: RunFolder, wanted: bool, trust: bool) -> dict[str, Any]:
    if not wanted:
        return {"possible": False, "reason": "occlusion was switched off"}
    if is_custom(run.config.model.name) and not trust:
        reason = f"it imports {run.config.model.name}; if you trust that code, pass --trust"
        return {"possible": False, "reason": reason}
    from eegdl.auditing.occlusion import occlusion

    return occlusion(run, trust)


def _leaky_split(run: RunFolder, model: dict[str, Any]) -> dict[str, Any]:
    from eegdl.auditing.leaky_split import leaky_score

    leaky = leaky_score(run)
    return {**leaky, "inflation": leaky["accuracy"] - model["accuracy"]}

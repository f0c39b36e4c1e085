"""Running a finished run's controls: the quick ones after training, or the whole audit."""

from eegdl.auditing.controls.base import Control
from eegdl.auditing.controls.registry import CONTROLS
from eegdl.auditing.controls.study import Study, finding_of, not_possible
from eegdl.auditing.findings import Audit, Occlusion
from eegdl.auditing.verdict import verdict, warnings
from eegdl.errors import EegdlError
from eegdl.evaluation.results import held_out, run_score
from eegdl.own.trust import untrusted
from eegdl.paradigms import PARADIGMS, paradigm_of
from eegdl.runs.folder import FORMAT_VERSION, RunFolder
from eegdl.runs.records import Finding
from eegdl.storage import plain


def quick_controls(run: RunFolder) -> dict[str, Finding]:
    """Run the controls that cost little. Failing to read their signal does not fail the run."""
    study = Study(run)

    def attempt(control: Control) -> Finding:
        try:
            return _measure(control, study)
        except EegdlError as error:
            return not_possible(f"the recordings could not be cut again ({error})")

    return plain({name: attempt(control) for name, control in CONTROLS.items() if control.quick})


def examine(run: RunFolder, *, occlusion: bool, leaky_split: bool, trust: bool) -> Audit:
    """Run every control on a finished run, and return the content of ``audit.json``.

    Args:
        run: The finished run.
        occlusion: Score the trained models without each scalp region, band and time span.
        leaky_split: Train again on a split that ignores subjects and trials.
        trust: Import the user's class that the run names.
    """
    caveats, study, score = run.results()["caveats"], Study(run), run_score(run)
    model = finding_of(run.task, held_out(run))
    audit: Audit = {
        "format_version": FORMAT_VERSION,
        "caveats": caveats,
        "model": {**model, "name": run.config.model_title, "score": score, "p": score["p"]},
        "controls": {name: _measure(control, study) for name, control in CONTROLS.items()},
        "occlusion": _occlusion(run, occlusion, trust),
        "leaky_split": None,
        "verdict": [],
        "warnings": [],
    }
    if leaky_split:
        from eegdl.auditing.leaky_split import leaky_score

        audit["leaky_split"] = leaky_score(run, score)
    audit["verdict"], audit["warnings"] = verdict(audit), warnings(score, audit["controls"])
    return plain(audit)


def _measure(control: Control, study: Study) -> Finding:
    """Run a control, unless it belongs to other paradigms than the run's."""
    if control.paradigms is not None:
        paradigm = paradigm_of(study.data, study.trials.table, study.trials.classes)
        if paradigm not in control.paradigms:
            return not_possible(f"it does not apply to {PARADIGMS[paradigm].title}")
    return control.measure(study)


def _occlusion(run: RunFolder, wanted: bool, trust: bool) -> Occlusion:
    if not wanted:
        return {"possible": False, "reason": "occlusion was switched off"}
    if (own := untrusted(run.config, run.path)) and not trust:
        reason = f"it imports {own[0]}; if you trust that code, pass --trust"
        return {"possible": False, "reason": reason}
    from eegdl.auditing.occlusion import occlusion

    return occlusion(run, trust)

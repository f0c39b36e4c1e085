"""From a run's finished folds to its results, controls, figures and report."""

from importlib import import_module

from eegdl.evaluation.results import gather_predictions, gather_results
from eegdl.runs.folder import RunFolder
from eegdl.runs.records import Results
from eegdl.storage import write_csv, write_json


def prepare_results(run: RunFolder) -> None:
    """While the last folds run, load what ``write_results`` needs and cut the unfiltered trials."""
    from eegdl.analysis.unfiltered import from_before_cue

    import_module("eegdl.reporting.report")
    from_before_cue(run.config.data, run.trials().table)


def write_results(run: RunFolder) -> Results:
    """Write what is missing. The report comes last, so a run that has one is complete."""
    file = run.path / "results.json"
    stored = run.results() if file.exists() else None
    written = all((run.path / name).exists() for name in ("predictions.csv", "report.html"))
    if stored and "score" in stored and written:
        return stored
    from eegdl.auditing.examination import quick_controls
    from eegdl.auditing.verdict import warnings
    from eegdl.reporting.report import report, run_gallery

    results = gather_results(run)
    results["versions"] = (stored or results)["versions"]  # Those that trained the models.
    (run.path / "report.html").unlink(missing_ok=True)
    write_csv(run.path / "predictions.csv", gather_predictions(run))
    write_json(file, results)
    if run.config.eyes_control:
        results["controls"] = quick_controls(run)
        results["eyes"] = results["controls"]["eyes"]
        results["warnings"] = warnings(results["score"], results["controls"])
        write_json(file, results)
    if run.trials().cleaning:
        from eegdl.reporting.figures.cleaning import draw_cleaning

        draw_cleaning(run.trials().cleaning, run_gallery(results, run.path))
    report(run.path)
    return run.results()

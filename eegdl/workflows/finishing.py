"""From a run's finished folds to its results, controls, figures and report."""

from eegdl.evaluation.results import gather_predictions, gather_results
from eegdl.runs.folder import RunFolder
from eegdl.runs.records import Results
from eegdl.storage import write_csv, write_json


def write_results(run: RunFolder) -> Results:
    """Write what is missing. The report comes last, so a run that has one is complete."""
    names = ("results.json", "predictions.csv", "confusion.png", "report.html")
    if all((run.path / name).exists() for name in names):
        return run.results()
    from eegdl.reporting.figures.scores import draw_confusion
    from eegdl.reporting.report import report
    from eegdl.workflows.audit import eyes_control

    results = gather_results(run)
    write_csv(run.path / "predictions.csv", gather_predictions(run))
    write_json(run.path / "results.json", results)
    if run.config.eyes_control:
        write_json(run.path / "results.json", {**results, "eyes": eyes_control(run)})
    draw_confusion(results, run.path / "confusion.png")
    if run.trials().cleaning:
        from eegdl.reporting.figures.cleaning import draw_cleaning

        draw_cleaning(run.trials().cleaning, run.path / "ica.png")
    report(run.path)
    return run.results()

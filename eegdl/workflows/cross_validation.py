"""One configuration, from recordings to a finished run folder."""

from contextlib import closing, nullcontext
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Literal

from eegdl.auditing.extra_studies import check_extra_studies
from eegdl.data.trials import Trials, drops_by_reason
from eegdl.data.trials.loading import load_trials, with_task
from eegdl.deploy.evidence import store_verdict
from eegdl.errors import EegdlError, listed, tally
from eegdl.evaluation.results import fold_record, gather_predictions, gather_results
from eegdl.notices import notice
from eegdl.runs.folder import RunFolder
from eegdl.runs.locks import claim, hold
from eegdl.runs.records import PendingRun, Results, RunResults
from eegdl.runs.stored_config import check_reusable
from eegdl.schema import Config
from eegdl.signal.positions import MESHES, mesh_cells
from eegdl.storage import write_csv, write_json
from eegdl.text.wording import counted
from eegdl.tracking.tracker import Tracker, in_sweep
from eegdl.training.devices import Device, explain
from eegdl.training.preflight import preflight
from eegdl.training.progress import FoldProgress, Stage
from eegdl.training.resources import shortages_explained
from eegdl.training.runners.pool import Runner


def cross_validate(
    config: Config,
    out: Path,
    runner: Runner,
    wandb: Literal["online", "offline"] | None = None,
    only_fold: int | None = None,
) -> RunResults | PendingRun:
    """Fit the folds that are not finished, and return the results once all are.

    Args:
        config: The run's configuration.
        out: The run folder.
        runner: Fits the folds, in this process or in others.
        wandb: "online" or "offline" to track the run in Weights & Biases.
        only_fold: Fit this fold alone.
    """
    check_reusable(out, config)
    trials = load_trials(config.data)
    is_begun = (out / "config.yaml").exists()
    task = (RunFolder.open(out).config if is_begun else with_task(config, trials)).task
    if task != config.task:
        notice("The labels are numbers, so this is a regression. task=classification undoes that.")
        config = config.model_copy(update={"task": task})
    with shortages_explained(out):
        caveats, devices = preflight(RunFolder(out, config, trials), runner.is_remote)
        if not is_begun:
            check_extra_studies(RunFolder(out, config, trials))
    with claim(out, only_fold):
        with hold(out, "setup"):
            run = RunFolder.start(out, config, trials, caveats)
        _announce(run, trials)
        with closing(Tracker(run, wandb)) if wandb else nullcontext() as tracker:
            if tracker and only_fold is None:
                tracker.open_sweep()
            _fit_folds(run, runner, devices, tracker, only_fold)
            with hold(out, "results"):
                pending = [n for n in range(len(run.folds())) if not run.is_finished(n)]
                if pending:
                    return {"out": str(out), "pending_folds": pending}
                is_judged = (out / "report.html").exists()
                results = _write_results(run)
                if not is_judged:
                    store_verdict(run)
                if tracker:
                    tracker.log_summary(results, [] if in_sweep() else _model_files(run))
    return {**results, "out": str(out)}


def _announce(run: RunFolder, trials: Trials) -> None:
    """Say what was done to the data, and what is about to be trained on."""
    for note in trials.notes[:10]:
        notice(note)
    if len(trials.notes) > 10:
        notice(f"{len(trials.notes) - 10} more notes on the data go to results.json.")
    if reasons := drops_by_reason(trials.dropped):
        notice(f"Dropped {reasons.total()} trials ({tally(reasons)}).")
    layout = run.config.data.layout
    if layout in MESHES and (absent := [c for c in trials.channels if c not in mesh_cells(layout)]):
        notice(f"{layout} has no cell for {listed(absent)}, so the network does not see them.")
    if purged := max(fold.purged for fold in run.folds()):
        notice(f"Up to {purged} trials per fold are not trained on: they overlap held-out trials.")


def _fit_folds(
    run: RunFolder,
    runner: Runner,
    devices: list[Device],
    tracker: Tracker | None,
    only_fold: int | None,
) -> None:
    run.fold(only_fold)
    wanted: list[int | None] = [*range(len(run.folds()))] if only_fold is None else [only_fold]
    if tracker and only_fold is None and not in_sweep():
        wanted.append(None)  # The summary's model; fitted here, it runs beside the folds.

    def track(fold: int | None) -> None:
        if tracker and fold is not None:
            tracker.log_fold(fold_record(run, fold))

    def advance(fold: int | None, stage: Stage) -> None:
        progress.advance(fold, stage)
        if tracker and fold is not None and stage.scores:
            tracker.log_epoch(fold, stage.scores)

    def finish(fold: int | None) -> None:
        progress.finish(fold)
        track(fold)

    pending = [fold for fold in wanted if not run.is_finished(fold)]
    if len(pending) < len(wanted):
        notice(f"Resuming {run.path}: {len(wanted) - len(pending)} of {len(wanted)} fits are done.")
    for fold in wanted:
        if fold not in pending:
            track(fold)
    if pending:
        for device in devices:
            explain(device)
        notice(
            f"Running {counted(len(pending), 'fit')} on {runner.prepare(devices, len(pending))}."
        )
    with FoldProgress(run.config.model_title, pending) as progress:
        runner.run(run, pending, advance, finish, partial(_prepare_results, run))


def _model_files(run: RunFolder) -> list[Path]:
    """Return the model of all subjects: as ONNX where it can be, and as stored."""
    from eegdl.deploy.export import export

    folder = run.fold_dir(None)
    try:
        if not (folder / "model.onnx").exists():
            export(run.path, out=folder / "model.onnx", trust=True)
    except EegdlError as error:
        notice(f"The W&B artifact has no ONNX file. {error}")
    return sorted(folder.glob("model.*"))


def _prepare_results(run: RunFolder) -> None:
    """While the last folds run, load the modules and trials that ``_write_results`` needs."""
    from eegdl.analysis.unfiltered import from_before_cue

    import_module("eegdl.reporting.report")
    from_before_cue(run.config.data, run.trials().table)


def _write_results(run: RunFolder) -> Results:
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

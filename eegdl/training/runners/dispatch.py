"""Fitting a fold once, under its lock, in this process or in several."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from eegdl.own.trust import require_trust
from eegdl.runs.folder import RunFolder
from eegdl.runs.locks import hold
from eegdl.training.fit import fit_here
from eegdl.training.progress import Report
from eegdl.training.resources import shortages_explained
from eegdl.training.runners.process import task_for
from eegdl.training.search import TRIED, choose, part_of

if TYPE_CHECKING:
    from eegdl.training.callbacks import Original


def fit_fold(
    run: RunFolder,
    number: int | None,
    trust: bool = False,
    report: Report | None = None,
    loggers: Sequence[Original] = (),
) -> None:
    """Fit a fold unless it is finished, going on from its checkpoint if it has one.

    Args:
        run: The run.
        number: The fold; None for the model of all subjects.
        trust: Allow importing the code that the run names.
        report: Is called after each epoch, also in the fits of a search.
        loggers: The user's Lightning loggers.
    """
    run.fold(number)
    if run.is_finished(number):
        return
    require_trust(run.config, run.path, trust)
    run.plan.check_inputs()
    with shortages_explained(run.path), hold(run.path, f"fit-{run.fold_dir(number).name}"):
        if run.is_finished(number):
            return
        for leftover in run.fold_dir(number).glob(".*.partial*"):
            leftover.unlink()
        choice = choose(run, number, report)
        report = part_of(report, choice.share, 1.0)
        if choice.run.config.train.devices > 1:
            from eegdl.training.runners.distributed import fit_distributed

            fit_distributed(choice.run, task_for(run, number), report)
        else:
            fit_here(choice.run, number, report, search=choice.record, loggers=loggers)
        (run.fold_dir(number) / TRIED).unlink(missing_ok=True)

"""``eegdl train``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegdl.cli.arguments import add_config
from eegdl.errors import listed

if TYPE_CHECKING:
    from rich.console import Console

_ROWS = {
    "accuracy": "accuracy %",
    "balanced_accuracy": "balanced accuracy %",
    "kappa": "kappa",
    "macro_f1": "macro F1",
    "roc_auc": "ROC-AUC",
}


def configure(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.epilog = (
        "Several values for a key, as in model.name=cnn1d,eegnet, run a grid and compare it."
    )
    parser.add_argument("--out", metavar="DIR", help="the run folder (default: one in runs/)")
    parser.add_argument(
        "--jobs", type=int, metavar="N", help="folds at once (default: GPUs or cores)"
    )
    parser.add_argument("--wandb", choices=["online", "offline"], help="track in Weights & Biases")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run the folds on a Dask cluster")
    parser.add_argument("--only-fold", type=int, metavar="N", help="fit this fold alone, from 0")


def run(args: Namespace) -> dict[str, Any]:
    from eegdl.workflows.train import train

    return train(
        args.config,
        *args.overrides,
        out=args.out,
        jobs=args.jobs,
        wandb=args.wandb,
        scheduler=args.scheduler,
        only_fold=args.only_fold,
    )


def show(value: dict[str, Any], console: Console) -> None:
    if "pending_folds" in value:
        console.print(
            f"Done. {value['out']} still waits for fold {listed(value['pending_folds'])}."
        )
    elif "runs" not in value:
        _show_run(value, console)
    elif value["comparison"] is None:
        for results in value["runs"].values():
            _show_run(results, console)
    else:
        from eegdl.cli.compare import show as show_comparison

        show_comparison(value["comparison"], console)


def _show_run(results: dict[str, Any], console: Console) -> None:
    from rich import box
    from rich.table import Table

    from eegdl.auditing.verdict import eyes_warning
    from eegdl.text.wording import counted

    facts = [f"{results['n_trials']:,} trials", counted(len(results["subjects"]), "subject")]
    facts.append(f"{counted(len(results['folds']), 'fold')} ({results['scheme']})")
    if results["n_dropped"]:
        facts.insert(1, f"{results['n_dropped']:,} more dropped")
    if results["n_parameters"]:
        facts.append(f"{results['n_parameters']:,} parameters")
    console.print(f"{results['model']} on {results['source']}: {', '.join(facts)}", style="bold")
    scores = Table("", "mean ± SD over folds", "chance", box=box.SIMPLE_HEAD)
    for name, title in _ROWS.items():
        values = (*results["metrics"][name].values(), results["chance"][name])
        mean, sd, chance = (_number(value, title.endswith("%")) for value in values)
        scores.add_row(title, f"{mean} ± {sd}", chance)
    confusion = Table("true \\ predicted", *results["classes"], box=box.SIMPLE_HEAD)
    for name, row in zip(results["classes"], results["confusion"], strict=True):
        confusion.add_row(name, *map(str, row))
    for table in (scores, confusion):
        for column in table.columns[1:]:
            column.justify = "right"
        console.print(table)
    for caveat in results["caveats"]:
        console.print(caveat, style="yellow", soft_wrap=True)
    if warning := eyes_warning(results):
        console.print(warning, style="yellow", soft_wrap=True)
    console.print(f"Report: {Path(results['out']) / 'report.html'}", soft_wrap=True)


def _number(value: float | None, percent: bool) -> str:
    if value is None:
        return "n/a"
    return f"{100 * value:.1f}" if percent else f"{value:.3f}"

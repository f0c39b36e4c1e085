"""``eegdl train``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegdl.cli.arguments import add_config
from eegdl.cli.output import show_caveats
from eegdl.errors import listed

if TYPE_CHECKING:
    from rich.console import Console

    from eegdl.runs.records import PendingRun, RunResults
    from eegdl.workflows.train import GridResults


def configure(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.epilog = (
        "With several values for a key, as in model.name=cnn1d,eegnet, eegdl makes one run per "
        "value and compares them."
    )
    parser.add_argument("--out", metavar="DIR", help="the run folder (default: one in runs/)")
    parser.add_argument(
        "--jobs",
        type=int,
        metavar="N",
        help="how many folds to train at once (default: chosen from the cores and GPUs)",
    )
    parser.add_argument("--wandb", choices=["online", "offline"], help="track in Weights & Biases")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run the folds on a Dask cluster")
    parser.add_argument(
        "--only-fold", type=int, metavar="N", help="train only fold N, counted from 0"
    )


def run(args: Namespace) -> RunResults | GridResults | PendingRun:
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


def _show_run(results: Any, console: Console) -> None:
    from eegdl.runs.records import counted_subjects
    from eegdl.text.wording import counted, score_line, search_choices

    facts = [f"{results['n_trials']:,} trials", counted_subjects(results)]
    facts.append(f"{counted(len(results['folds']), 'fold')} ({results['scheme']})")
    if results["n_dropped"]:
        facts.insert(1, f"{results['n_dropped']:,} more dropped")
    if results["n_parameters"]:
        facts.append(f"{results['n_parameters']:,} parameters")
    if results.get("device", "not recorded") != "not recorded":
        facts.append(f"fitted on {results['device']}")
    console.print(f"{results['model']} on {results['source']}: {', '.join(facts)}", style="bold")
    _show_tables(results, console)
    if chosen := [
        f"{words} ({count})" for words, count in search_choices(results["folds"]).items()
    ]:
        console.print(f"The folds chose: {listed(chosen, 6)}.", soft_wrap=True)
    console.print(
        f"Score: {score_line(results['score'], results['controls'])}.", style="bold", soft_wrap=True
    )
    show_caveats([*results["caveats"], *results["warnings"]], console)
    console.print(f"Report: {Path(results['out']) / 'report.html'}", soft_wrap=True)


def _show_tables(results: dict[str, Any], console: Console) -> None:
    """Show the metrics and the confusion: of single trials, or of one decision per unit."""
    from rich import box
    from rich.table import Table

    from eegdl.metrics import METRICS
    from eegdl.text.wording import number, points

    shown, pooled = results.get("pooled", results), "pooled" in results
    column = f"one decision per {results['score']['unit']}" if pooled else "mean ± SD over folds"
    tables = [Table("", column, "chance", box=box.SIMPLE_HEAD)]
    for name, metric in METRICS.items():
        if name in shown["metrics"]:
            values = [shown["metrics"][name]] if pooled else shown["metrics"][name].values()
            *cells, chance = (
                points(value) if metric.in_percent else number(value, 3)
                for value in (*values, shown["chance"].get(name))
            )
            tables[0].add_row(metric.title + " %" * metric.in_percent, " ± ".join(cells), chance)
    if shown["confusion"]:
        tables.append(Table("true \\ predicted", *results["classes"], box=box.SIMPLE_HEAD))
        for name, row in zip(results["classes"], shown["confusion"], strict=True):
            tables[1].add_row(name, *map(str, row))
    for table in tables:
        for numbers in table.columns[1:]:
            numbers.justify = "right"
        console.print(table)

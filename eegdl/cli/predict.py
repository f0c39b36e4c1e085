"""``eegdl predict``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from eegdl.cli.arguments import ANY_MODEL, add_recordings, add_run_options, run_options
from eegdl.cli.output import is_plain_accuracy, show_caveats, show_skipped

if TYPE_CHECKING:
    from rich.console import Console

    from eegdl.deploy.results import Predicted
    from eegdl.runs.records import Score

_MOST_ROWS = 50


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=ANY_MODEL)
    add_recordings(
        parser, "data.subjects=1-5, data.unit=V or 'data.events={left_hand: 769, right_hand: 770}'"
    )
    parser.add_argument("--out", metavar="FILE.csv", help="write a row per window")
    parser.add_argument(
        "--stride",
        type=float,
        metavar="SECONDS",
        help="decode a window every SECONDS, instead of one per event",
    )
    add_run_options(parser)


def run(args: Namespace) -> Predicted:
    from eegdl.deploy.predict import predict

    return predict(
        args.model, *args.recordings, out=args.out, stride=args.stride, **run_options(args)
    )


def show(value: Predicted, console: Console) -> None:
    from eegdl.text.wording import score_line

    rows = value["predictions"]
    if not value["out"]:
        _show_rows(value, console)
    console.print(f"{len(rows)} windows predicted: {_overview(value)}.", soft_wrap=True)
    if value["score"]:
        _show_score(value["score"], value, console)
    show_skipped(value["skipped"], console)
    if held_out := value["verdict"]["score"]:
        lines = [f"In its own run: {score_line(held_out)}.", *value["verdict"]["caveats"]]
        console.print(" ".join(lines), soft_wrap=True)
    show_caveats(value["caveats"], console)
    if value["out"]:
        console.print(f"Wrote {value['out']}.", soft_wrap=True)


def _overview(value: Predicted) -> str:
    predicted = [row["predicted"] for row in value["predictions"]]
    if value["task"] == "classification":
        return ", ".join(f"{predicted.count(name)} {name}" for name in value["classes"])
    return (
        f"{value['classes'][0]} {sum(predicted) / len(predicted):.4g} on average, from "
        f"{min(predicted):.4g} to {max(predicted):.4g}"
    )


def _show_score(score: Score, value: Predicted, console: Console) -> None:
    from eegdl.metrics import PRIMARY_METRICS
    from eegdl.text.wording import percent, score_line, value_with_metric

    metrics = (value["pooled"] or value)["metrics"] or {}
    count, people = value["n_labelled"], len(value["subjects"] or ())
    mean = f", as the mean of {people} subjects" * (people > 1 and score["unit"] != "subject")
    console.print(f"Score{mean}: {score_line(score)}.", style="bold", soft_wrap=True)
    if is_plain_accuracy(score):
        console.print(
            f"Accuracy {percent(value['accuracy'])} on {count} labelled trials "
            f"(the largest class is {percent(value['chance'])}).",
            soft_wrap=True,
        )
    shown = (name for name in PRIMARY_METRICS if name not in ("accuracy", score["metric"]))
    if others := [
        value_with_metric(name, metrics[name]) for name in shown if metrics.get(name) is not None
    ]:
        console.print(f"Of all {score['unit']}s together: {', '.join(others)}.", soft_wrap=True)


def _show_rows(value: Predicted, console: Console) -> None:
    from rich import box
    from rich.table import Table

    rows = value["predictions"]
    columns = ["recording"] if len({row["recording"] for row in rows}) > 1 else []
    columns += ["onset", "label", "predicted"] if value["n_labelled"] else ["onset", "predicted"]
    columns += [f"p_{name}" for name in value["classes"] if value["task"] == "classification"]
    table = Table(*columns, box=box.SIMPLE_HEAD)
    for row in rows[:_MOST_ROWS]:
        cells = (Path(row[key]).name if key == "recording" else row[key] for key in columns)
        table.add_row(*(f"{cell:.3f}" if isinstance(cell, float) else cell for cell in cells))
    console.print(table)
    if len(rows) > _MOST_ROWS:
        console.print(f"These are the first {_MOST_ROWS}; --out FILE.csv or --json gives all.")

"""``eegdl predict``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from eegdl.cli.model_arguments import (
    ANY_MODEL,
    add_recordings,
    add_run_options,
    add_subject,
    show_caveats,
)

if TYPE_CHECKING:
    from rich.console import Console


_MOST_ROWS = 50


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=ANY_MODEL)
    add_recordings(parser, "data.unit=V or 'data.events={left_hand: 769, right_hand: 770}'")
    parser.add_argument("--out", metavar="FILE.csv", help="write a row a window")
    parser.add_argument(
        "--stride", type=float, metavar="SECONDS", help="score sliding windows, not the events"
    )
    add_run_options(parser)
    add_subject(parser)


def run(args: Namespace) -> dict[str, Any]:
    from eegdl.deploy.predict import predict

    return predict(
        args.model,
        *args.recordings,
        out=args.out,
        stride=args.stride,
        fold=args.fold,
        subject=args.subject,
        trust=args.trust,
    )


def show(value: dict[str, Any], console: Console) -> None:
    rows = value["predictions"]
    if not value["out"]:
        _show_rows(value, console)
    counts = (
        f"{sum(row['predicted'] == name for row in rows)} {name}" for name in value["classes"]
    )
    console.print(f"{len(rows)} windows predicted: {', '.join(counts)}.", soft_wrap=True)
    if value["n_labelled"]:
        console.print(
            f"Accuracy {100 * value['accuracy']:.1f} % on {value['n_labelled']} labelled trials "
            f"(the largest class is {100 * value['chance']:.1f} %).",
            style="bold",
        )
    show_caveats(value, console)
    if value["out"]:
        console.print(f"Wrote {value['out']}.", soft_wrap=True)


def _show_rows(value: dict[str, Any], console: Console) -> None:
    from pathlib import Path

    from rich import box
    from rich.table import Table

    rows = value["predictions"]
    columns = ["recording"] if len({row["recording"] for row in rows}) > 1 else []
    columns += ["onset", "label", "predicted"] if value["n_labelled"] else ["onset", "predicted"]
    columns += [f"p_{name}" for name in value["classes"]]
    table = Table(*columns, box=box.SIMPLE_HEAD)
    for row in rows[:_MOST_ROWS]:
        cells = (Path(row[key]).name if key == "recording" else row[key] for key in columns)
        table.add_row(*(f"{cell:.3f}" if isinstance(cell, float) else cell for cell in cells))
    console.print(table)
    if len(rows) > _MOST_ROWS:
        console.print(f"These are the first {_MOST_ROWS}; --out FILE.csv or --json gives all.")

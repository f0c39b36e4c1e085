"""``eegdl compare``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.console import Console


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("runs", metavar="RUN", nargs="+", help="run folders, or a grid's folder")
    parser.add_argument("--format", choices=["csv", "markdown", "latex"], help="print in this form")
    parser.add_argument("--out", metavar="DIR", help="write every format and the paired plot here")


def run(args: Namespace) -> dict[str, Any] | str:
    from eegdl.evaluation.compare import compare
    from eegdl.evaluation.tables import FORMATS

    comparison = compare(*args.runs, out=args.out)
    return FORMATS[args.format](comparison) if args.format and not args.json else comparison


def show(value: dict[str, Any] | str, console: Console) -> None:
    from rich import box
    from rich.table import Table

    from eegdl.evaluation.tables import remarks, tables

    if isinstance(value, str):
        console.file.write(value)
        return
    for table in tables(value):
        grid = Table(box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1))
        for number, heading in enumerate(table.headings):
            grid.add_column(heading, justify="left" if number < 2 else "right", overflow="fold")
        for row in table.rows:
            grid.add_row(*row)
        console.print(grid)
        console.print(table.note, style="dim")
    for remark in remarks(value):
        console.print(remark, style="yellow", soft_wrap=True)
    if value["out"]:
        console.print(f"Tables and plot: {Path(value['out']) / 'comparison.*'}", soft_wrap=True)

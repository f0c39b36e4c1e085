"""``eegdl compare``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.console import Console


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("runs", metavar="RUN", nargs="+", help="run folders, or a grid's folder")
    parser.add_argument("--format", choices=["csv", "markdown", "latex"], help="print in this form")
    parser.add_argument("--out", metavar="DIR", help="write every format and the paired plot here")


def run(args: Namespace) -> dict[str, Any] | str:
    from eegdl.reporting.tables import FORMATS
    from eegdl.workflows.compare import compare

    comparison: Any = compare(*args.runs, out=args.out)
    return FORMATS[args.format](comparison) if args.format and not args.json else comparison


def show(value: Any, console: Console) -> None:
    from eegdl.reporting.tables import remarks, tables

    if isinstance(value, str):
        console.file.write(value)
        return
    ranking, *pairs = tables(value)
    _print(console, ranking.headings, ranking.rows, ranking.note, names=2)
    for table in pairs:
        # One column of names, so that the table fits a narrow terminal.
        rows = []
        for first, members in groupby(table.rows, key=lambda row: row[0]):
            rows += [[first], *([f" - {second}", *cells] for _, second, *cells in members)]
        _print(console, ["Run - other", *table.headings[2:]], rows, table.note, names=1)
    for remark in remarks(value):
        console.print(remark, style="yellow", soft_wrap=True)
    if value["out"]:
        console.print(f"Tables and plot: {Path(value['out']) / 'comparison.*'}", soft_wrap=True)


def _print(
    console: Console, headings: list[str], rows: list[list[str]], note: str, names: int
) -> None:
    """Print a table whose first ``names`` columns are text. Numbers are never cut or wrapped."""
    from rich.table import Table

    table = Table(box=None, padding=(0, 0, 0, 1 if console.width < 100 else 2))
    for heading in headings[:names]:
        table.add_column(heading, overflow="fold", min_width=4)
    for heading in headings[names:]:
        table.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        table.add_row(*row)
    console.print(table)
    console.print(f"\n{note}\n", style="dim", soft_wrap=True)

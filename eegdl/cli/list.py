"""``eegdl list``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("kind", nargs="?", metavar="presets|models|datasets", help="default: all")


def run(args: Namespace) -> dict[str, dict[str, str]]:
    from eegdl.workflows.listing import listing

    return listing(args.kind)


def show(value: dict[str, dict[str, str]], console: Console) -> None:
    from rich import box
    from rich.table import Column, Table

    for kind, summaries in value.items():
        table = Table(Column(kind, no_wrap=True), "", box=box.SIMPLE_HEAD)
        for row in summaries.items():
            table.add_row(*row)
        console.print(table)

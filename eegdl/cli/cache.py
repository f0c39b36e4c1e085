"""``eegdl cache``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

    from eegdl.workflows.cache import CacheContent

_CONTENT = {
    "raw": "the recordings' signal, uncut",
    "trials": "tables of trials, and the trials that networks train on",
    "features": "what pipelines compute once for all folds",
    "ica": "the filters that clean each recording",
    "memory": "trials given to train(data=...); outside the limit",
}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--prune",
        nargs="?",
        const=True,
        default=False,
        metavar="SIZE",
        help="remove the least recently used entries, down to SIZE (default: EEGDL_CACHE_LIMIT)",
    )
    parser.add_argument("--clear", action="store_true", help="remove whatever can be rebuilt")
    parser.add_argument(
        "--clear-memory",
        action="store_true",
        help="remove the trials given to train(data=...); their runs have no other copy",
    )


def run(args: Namespace) -> CacheContent:
    from eegdl.workflows.cache import cache

    return cache(prune=args.prune, clear=args.clear, clear_memory=args.clear_memory)


def show(value: CacheContent, console: Console) -> None:
    from rich import box
    from rich.filesize import decimal
    from rich.table import Column, Table

    numbers = (Column(title, justify="right") for title in ("entries", "size"))
    table = Table("kind", *numbers, "content", box=box.SIMPLE_HEAD)
    for kind, amount in value["kinds"].items():
        table.add_row(kind, str(amount["entries"]), decimal(amount["bytes"]), _CONTENT[kind])
    console.print(table)
    if value["removed"]["entries"]:
        console.print(f"Removed {decimal(value['removed']['bytes'])}.")
    if value["in_use"]["entries"]:
        console.print(f"Running jobs use {decimal(value['in_use']['bytes'])}, which stays.")
    limit = "none" if value["limit"] is None else decimal(value["limit"])
    console.print(f"{decimal(value['bytes'])} in {value['path']}", soft_wrap=True)
    console.print(f"Limit: {limit} (EEGDL_CACHE_LIMIT)")

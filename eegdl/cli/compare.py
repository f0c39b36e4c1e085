"""``eegdl compare``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from string import ascii_uppercase
from typing import TYPE_CHECKING

from eegdl.cli.output import show_caveats, text_width, wrapped

if TYPE_CHECKING:
    from rich.console import Console

    from eegdl.evaluation.compare import Comparison
    from eegdl.reporting.tables import Table


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("runs", metavar="RUN", nargs="+", help="run folders, or a grid's folder")
    parser.add_argument(
        "--format", choices=["csv", "markdown", "latex"], help="print the table in this format"
    )
    parser.add_argument(
        "--out", metavar="DIR", help="write the table in every format, and a plot, into this folder"
    )


def run(args: Namespace) -> Comparison | str:
    from eegdl.reporting.tables import FORMATS
    from eegdl.workflows.compare import compare

    comparison = compare(*args.runs, out=args.out)
    return FORMATS[args.format](comparison) if args.format and not args.json else comparison


def show(value: Comparison | str, console: Console) -> None:
    from rich.cells import cell_len

    from eegdl.reporting.tables import remarks, tables

    if isinstance(value, str):
        console.file.write(value)
        return
    width = text_width(console)
    ranking, *pairs = tables(value)
    names = [row[1] for row in ranking.rows]
    letters = {name: f"{ascii_uppercase[n % 26]}{n // 26 or ''}" for n, name in enumerate(names)}

    def fits(lines: list[str]) -> bool:
        return max(map(cell_len, lines)) <= width

    # Where names leave the numbers no room, letters stand for them.
    by_name = {name: name for name in names}
    is_lettered = not all(fits(_pair_lines(table, by_name)) for table in pairs)
    both = {name: f"{letters[name]}  {name}" for name in names}
    lines = _ranking_lines(ranking, both if is_lettered else by_name)
    if not fits(lines):
        console.print("\n".join(both.values()) + "\n", soft_wrap=True)
        lines, is_lettered = _ranking_lines(ranking, letters), True
    blocks = [(lines, ranking.note)]
    blocks += [(_pair_lines(t, letters if is_lettered else by_name), t.note) for t in pairs]
    for (heading, *rows), note in blocks:
        console.print(heading, style="bold", soft_wrap=True)
        console.print("\n".join(rows), soft_wrap=True)
        console.print(f"\n{wrapped(note, width)}\n", style="dim", soft_wrap=True)
    show_caveats((wrapped(remark, width) for remark in remarks(value)), console)
    if out := value.get("out"):
        console.print(f"Tables and plot: {Path(out) / 'comparison.*'}", soft_wrap=True)


def _ranking_lines(table: Table, names: dict[str, str]) -> list[str]:
    rows = [[rank, names[name], *cells] for rank, name, *cells in table.rows]
    return _aligned([table.headings, *rows], texts=2)


def _pair_lines(table: Table, names: dict[str, str]) -> list[str]:
    rows = [[f"{names[first]} - {names[second]}", *cells] for first, second, *cells in table.rows]
    return _aligned([["Pair", *table.headings[2:]], *rows], texts=1)


def _aligned(rows: list[list[str]], texts: int) -> list[str]:
    """Return a line for each row. Its first ``texts`` cells are text, and the others numbers."""
    from rich.cells import cell_len

    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def padded(column: int, cell: str) -> str:
        space = " " * (widths[column] - cell_len(cell))
        return cell + space if column < texts else space + cell

    return ["  ".join(padded(*cell) for cell in enumerate(row)) for row in rows]

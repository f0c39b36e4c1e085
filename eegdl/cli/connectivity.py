"""``eegdl connectivity``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from eegdl.cli.arguments import add_config
from eegdl.cli.output import show_caveats

if TYPE_CHECKING:
    from rich.console import Console

    from eegdl.workflows.connectivity import ConnectivityResults, LobeCounts

_MOST_ROWS = 12


def configure(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.epilog = "model.measure=pdc|dtf|coherence|energy chooses what is compared."
    parser.add_argument("--out", metavar="DIR", help="where to write (default: a folder in runs/)")
    parser.add_argument(
        "--pairs",
        choices=["trials", "subjects"],
        default="trials",
        help="what the paired test counts: trials (default), or each subject's mean",
    )


def run(args: Namespace) -> ConnectivityResults:
    from eegdl.workflows.connectivity import connectivity

    return connectivity(args.config, *args.overrides, out=args.out, pairs=args.pairs)


def show(value: ConnectivityResults, console: Console) -> None:
    counts = ", ".join(f"{name} {count:,}" for name, count in value["n_pairs"].items())
    console.print(
        f"{value['measure']} before and during the task; {value['pairs']}: {counts}", style="bold"
    )
    console.print(
        f"{value['n_significant']:,} of {value['n_tests']:,} tests have p < {value['alpha']} "
        f"(chance gives about {value['alpha'] * value['n_tests']:,.0f}); "
        f"{value['n_significant_fdr']:,} after correction for the false discovery rate."
    )
    changed = [row for row in value["lobes"] if row["rose"] + row["fell"]]
    if changed:
        _show_lobes(changed, "-" if value["measure"] in ("coherence", "energy") else "->", console)
    if dropped := sum(row["count"] for row in value["dropped"]):
        console.print(f"{dropped:,} trials were dropped; connectivity.json says why.")
    show_caveats(value["caveats"], console)
    console.print(
        f"paths.csv, lobes.csv, flow.png and figures/ are in {value['out']}", soft_wrap=True
    )


def _show_lobes(rows: list[LobeCounts], link: str, console: Console) -> None:
    from rich import box
    from rich.table import Table

    rows.sort(key=lambda row: (-row["rose_fdr"] - row["fell_fdr"], -row["rose"] - row["fell"]))
    table = Table("class", "band", "lobes", "paths", "rose", "fell", box=box.SIMPLE_HEAD)
    table.caption = "The lobes with most changes; in brackets, after correction."
    for row in rows[:_MOST_ROWS]:
        lobes = f"{row['source_lobe']} {link} {row['target_lobe']}"
        changes = f"{row['rose']} ({row['rose_fdr']})", f"{row['fell']} ({row['fell_fdr']})"
        table.add_row(row["class"], row["band"], lobes, str(row["paths"]), *changes)
    console.print(table)

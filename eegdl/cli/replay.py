"""``eegdl replay``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from eegdl.cli.arguments import add_trust
from eegdl.cli.output import show_caveats, show_skipped

if TYPE_CHECKING:
    from rich.console import Console

    from eegdl.deploy.replay import Replayed

# flag: type, placeholder, help. One that is not given takes the default of ``eegdl.replay``.
_OPTIONS = {
    "stride": (float, "SECONDS", "time between windows (default: 0.25)"),
    "smooth": (int, "N", "average the probabilities of the last N windows"),
    "threshold": (
        float,
        "P",
        "the probability that a command needs (default: chosen on the other subjects)",
    ),
    "dwell": (float, "SECONDS", "how long a class must hold before it becomes a command"),
    "refractory": (float, "SECONDS", "the least time between two commands"),
}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a finished run folder")
    for key, (kind, placeholder, text) in _OPTIONS.items():
        parser.add_argument(f"--{key}", type=kind, metavar=placeholder, help=text)
    parser.add_argument(
        "--no-check-signal", action="store_true", help="decide even while an electrode is faulty"
    )
    add_trust(parser)


def run(args: Namespace) -> Replayed:
    from eegdl.deploy.replay import replay

    given = {key: value for key in _OPTIONS if (value := getattr(args, key)) is not None}
    return replay(args.run, **given, check_signal=not args.no_check_signal, trust=args.trust)


def show(value: Replayed, console: Console) -> None:
    from rich import box
    from rich.table import Table

    from eegdl.reporting.replay import HEADINGS, rate_rows, summary

    table = Table(*HEADINGS, box=box.SIMPLE_HEAD)
    *people, everyone = rate_rows(value)
    for row in people:
        table.add_row(*row)
    table.add_row(*everyone, style="bold")
    console.print(table)
    console.print(summary(value), soft_wrap=True)
    show_skipped(value["skipped"], console)
    show_caveats([*value["caveats"], *value["warnings"]], console)
    console.print(f"The curve and a timeline are in {value['out']}/report.html.", soft_wrap=True)

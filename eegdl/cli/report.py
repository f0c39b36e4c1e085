"""``eegdl report``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

    from eegdl.reporting.report import WrittenReport


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a finished run folder")
    parser.add_argument("--out", metavar="FILE.html", help="the page (default: RUN/report.html)")


def run(args: Namespace) -> WrittenReport:
    from eegdl.reporting.report import report

    return report(args.run, out=args.out)


def show(value: WrittenReport, console: Console) -> None:
    console.print(f"Report: {value['out']}", soft_wrap=True)

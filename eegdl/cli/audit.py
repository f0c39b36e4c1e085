"""``eegdl audit``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from eegdl.cli.arguments import add_trust
from eegdl.cli.output import show_caveats

if TYPE_CHECKING:
    from rich.console import Console

    from eegdl.workflows.audit import AuditResults


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a finished run folder")
    flags = {
        "--no-occlusion": "run only the controls, which is quicker for a large model",
        "--leaky-split": "also show the score of a split that ignores subjects and trials",
    }
    for flag, text in flags.items():
        parser.add_argument(flag, action="store_true", help=text)
    add_trust(parser)


def run(args: Namespace) -> AuditResults:
    from eegdl.workflows.audit import audit

    return audit(
        args.run, occlusion=not args.no_occlusion, leaky_split=args.leaky_split, trust=args.trust
    )


def show(value: AuditResults, console: Console) -> None:
    from rich import box
    from rich.table import Table

    from eegdl.auditing.controls.registry import CONTROLS
    from eegdl.text.wording import metric_heading, metric_interval, metric_value

    model, metric = value["model"], value["model"]["score"]["metric"]
    table = Table("", metric_heading(metric), "95 % interval", "signal", box=box.SIMPLE_HEAD)
    findings = {CONTROLS[name].title: finding for name, finding in value["controls"].items()}
    for title, finding in {"The model": model, **findings}.items():
        if score := finding.get("score"):
            cells = [
                metric_value(metric, score["value"], unit=False),
                metric_interval(metric, score["interval"]),
            ]
            table.add_row(title, *cells, finding.get("signal") or finding["name"])
        elif finding["possible"]:
            table.add_row(title, "see below", "", finding["signal"])
        else:
            table.add_row(title, "not possible", "", finding["reason"])
    for column in table.columns[1:3]:
        column.justify, column.no_wrap = "right", True
    console.print(table)
    for line in value["verdict"]:
        console.print(f"- {line}", soft_wrap=True)
    console.print()
    show_caveats([*value["caveats"], *(f"Warning: {line}" for line in value["warnings"])], console)
    console.print(f"Report: {Path(value['out']) / 'report.html'}", soft_wrap=True)

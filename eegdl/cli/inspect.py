"""``eegdl inspect``: what a file or folder holds."""

from __future__ import annotations

import argparse
import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegdl.errors import EegdlError, listed, shortened

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

_MOST_ROWS = 30
_MOST_MARKERS = 60


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("path", metavar="PATH", help="a recording, a folder or a manifest")
    parser.add_argument(
        "overrides", nargs="*", metavar="KEY=VALUE", help="data settings, such as data.sfreq=128"
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE.yaml", help="save the starter configuration in a new file"
    )
    parser.add_argument(
        "--report",
        metavar="FILE.html",
        help="write a page that shows the signal, spectra, bad channels and events",
    )


def run(args: argparse.Namespace) -> dict[str, Any]:
    """Inspect the path, and save the starter if asked to."""
    from eegdl.notices import notice
    from eegdl.storage import write_text
    from eegdl.workflows.inspect import inspect

    if args.out and args.out.exists():
        raise EegdlError(f"{args.out} exists. Give --out a new name, or delete the file.")
    found = inspect(args.path, *args.overrides, report=args.report)
    if args.report is not None:
        notice(f"Saved the page as {found['report']}.")
    if args.out:
        write_text(args.out, found["starter"])
        found["out"] = str(args.out)
        notice(f"Saved the starter configuration as {args.out}.")
    return found


def show(value: dict[str, Any], console: Console) -> None:
    """Print what is there, what is left out, the problems and the starter."""
    console.print(_overview(value))
    if len(value["recordings"]) > 1:
        console.print("", _recordings(value["recordings"]))
    if value["markers"]:
        console.print("", _markers(value["markers"], value["durations"]))
    if labels := list(value["labels"].items()):
        console.print("", _table(["label", "recordings"], labels, _MOST_ROWS))
    ignored = [f"{shortened(item['what'])}: {item['reason']}" for item in value["ignored"]]
    for title, lines in (("Not used", ignored), ("Problems", value["problems"])):
        if lines:
            console.print(f"\n{title}", style="bold")
        for line in lines[:_MOST_ROWS]:
            console.print(f"- {_printable(line)}", soft_wrap=True)
        if len(lines) > _MOST_ROWS:
            console.print(f"- and {len(lines) - _MOST_ROWS} more; --json lists all")
    if not value["problems"]:
        console.print("\nNo problems found.", style="bold")
    console.print(f"\n# {_printable(_next_step(value))}", soft_wrap=True)
    console.print(value["starter"], soft_wrap=True, end="")


def _next_step(value: dict[str, Any]) -> str:
    saved = value.get("out")
    steps = [] if saved else ["save it as my.yaml"]
    if value["questions"]:
        steps.append(f"fill in {listed(value['questions'])}")
    steps.append(f"run `eegdl train {shlex.quote(saved or 'my.yaml')}`")
    return f"Starter configuration: {', then '.join(steps)}"


def _markers(counts: dict[str, int], durations: dict[str, dict[str, float]]) -> Table:
    def lasting(name: str) -> list[str]:
        ends = (durations[name][end] for end in ("shortest", "longest") if name in durations)
        return [" to ".join(dict.fromkeys(f"{end:.4g}" for end in ends))] if durations else []

    rows = [[name, count, *lasting(name)] for name, count in counts.items()]
    return _table(["marker", "count", *["duration (s)"] * bool(durations)], rows, _MOST_MARKERS)


def _overview(value: dict[str, Any]) -> Table:
    from rich.table import Table

    def counted(key: str) -> str:
        return f"{len(value[key])}: {listed(value[key], 70)}" if value[key] else ""

    amplitudes = [row["amplitude"] for row in value["recordings"] if row["amplitude"] > 0] or [0]
    extremes = dict.fromkeys(f"{size:.3g}" for size in (min(amplitudes), max(amplitudes)))
    facts = {
        "path": f"{value['path']} ({value['layout']})",
        "recordings": f"{len(value['recordings'])}, {value['seconds']:,.1f} s in all",
        "subjects": counted("subjects") or "unknown",
        "sessions": counted("sessions"),
        "runs": counted("runs"),
        "EEG channels": counted("channels"),
        "EOG channels": counted("eog_channels"),
        "not EEG": counted("other_channels"),
        "rate": listed(f"{rate:g} Hz" for rate in value["sfreq"])
        + " (assumed: the files state none)" * ("data.sfreq" in value["questions"]),
        "stored unit": f"{listed(value['unit'])}; typical amplitude {' to '.join(extremes)} µV",
        "markers": "" if value["markers"] else "none",
        "paradigm": _paradigm(value),
        "starter's trials": listed(f"{name}: {count}" for name, count in value["trials"].items()),
    }
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="bold", no_wrap=True)
    grid.add_column(overflow="fold")
    for name, text in facts.items():
        if text:
            grid.add_row(name, _printable(text))
    return grid


def _paradigm(value: dict[str, Any]) -> str:
    if not value["paradigm"]:
        return ""
    is_sure = "paradigm" in value["config"]["data"]
    return f"{'' if is_sure else 'perhaps '}{value['paradigm']}: {value['paradigm_reason']}"


def _recordings(recordings: list[dict[str, Any]]) -> Table:
    rows = [
        [
            *(row[key] or "?" for key in ("file", "subject", "session", "run", "n_channels")),
            f"{row['sfreq']:g}",
            f"{row['seconds']:.0f}",
            row["label"] or sum(row["markers"].values()),
        ]
        for row in recordings
    ]
    last = "label" if recordings[0]["label"] else "markers"
    return _table(
        ["file", "subject", "session", "run", "channels", "Hz", "s", last], rows, _MOST_ROWS
    )


def _table(header: list[str], rows: list[Any], most: int) -> Table:
    from rich.table import Table

    table = Table(box=None, pad_edge=False)
    for index, name in enumerate(header):
        table.add_column(name, justify="right" if index else "left", overflow="fold")
    for row in rows[:most]:
        table.add_row(*(_printable(str(cell)) for cell in row))
    if len(rows) > most:
        table.add_row(f"and {len(rows) - most} more; --json lists all")
    return table


def _printable(text: str) -> str:
    """Keep a file's control characters away from the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", text)

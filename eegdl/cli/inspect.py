"""``eegdl inspect``: what a file or folder holds."""

from __future__ import annotations

import argparse
import re
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegdl.errors import EegdlError, listed, shortened

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

    from eegdl.schema.questions import QuestionDetails
    from eegdl.workflows.inspect import Inspection, RecordingSummary

_MOST_ROWS = 30
_MOST_MARKERS = 60
_LONGEST_SETTING = 200
"""Characters that are shown of an answer that can be chosen by its number."""
_TO_ANSWER = (
    "Training waits for the answers. Run the command again with an answer's settings added, or "
    "run it at a terminal with --out FILE.yaml, which asks and writes them."
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("path", metavar="PATH", help="a recording, a folder or a manifest")
    parser.add_argument(
        "overrides", nargs="*", metavar="KEY=VALUE", help="data settings, such as data.sfreq=128"
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE.yaml",
        help="save the proposed configuration in a new file; at a terminal, ask any questions",
    )
    parser.add_argument(
        "--manifest",
        metavar="FILE.csv",
        help="write a row per file with its subject and label, to correct in a spreadsheet",
    )
    parser.add_argument(
        "--report",
        metavar="FILE.html",
        help="write a page that shows the signal, spectra, bad channels and events",
    )


def run(args: argparse.Namespace) -> Inspection:
    """Inspect the path and write the files that were asked for. At a terminal, --out asks."""
    from eegdl.notices import notice
    from eegdl.storage import write_text
    from eegdl.workflows.inspect import inspect_asking

    if args.out and args.out.exists():
        raise EegdlError(f"{args.out} exists. Give --out a new name, or delete the file.")
    at_terminal = sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()
    ask = _ask if args.out and at_terminal and not args.json else lambda _: []
    found = inspect_asking(ask, args.path, args.overrides, args.report, args.manifest)
    if args.report is not None:
        notice(f"Saved the page as {found['report']}.")
    if args.manifest is not None:
        command = shlex.join(["eegdl", "inspect", args.manifest, *_reading_keys(found)])
        notice(f"Saved the manifest as {args.manifest}. Correct it, then run `{command}`.")
    if args.out:
        write_text(args.out, found["starter"])
        found["out"] = str(args.out)
        notice(f"Saved the starter configuration as {args.out}.")
    return found


def _reading_keys(found: Inspection) -> list[str]:
    """Return the settings that the files need and that a manifest cannot hold."""
    from eegdl.data.readers.options import ReadingKeys
    from eegdl.schema.questions import Answer

    data = found["config"]["data"]
    keys = (*ReadingKeys.model_fields, "reader", "people")
    return Answer("", {key: data[key] for key in keys if data.get(key) is not None}).overrides


def _ask(question: QuestionDetails) -> list[str]:
    """Put a question at the terminal. Return the overrides of its answer; none to leave it open."""
    answers = question["answers"]
    lines = [*_question_lines(question, _LONGEST_SETTING), ""]
    print("", *lines, sep="\n", end="", file=sys.stderr)
    choice = f"a number from 1 to {len(answers)}, " * bool(answers)
    while True:
        print(f"Type {choice}KEY=VALUE settings, or skip: ", end="", file=sys.stderr, flush=True)
        line = sys.stdin.readline()
        reply = line.strip()
        if not line or reply.lower() == "skip":
            return []
        if reply.isdecimal() and 1 <= int(reply) <= len(answers):
            return answers[int(reply) - 1]["settings"]
        if question["key"] == "data.sfreq" and re.fullmatch(r"[0-9]{2,}([.,][0-9]+)?", reply):
            return [f"data.sfreq={reply.replace(',', '.')}"]
        if re.match(r"""['"]?data\.[\w.]+=""", reply):
            # No shell stands in between, so a value may hold spaces with or without quotes.
            words = re.split(r"""\s+(?=['"]?data\.[\w.]+=)""", reply)
            return [re.sub(r"""^(['"])(.*)\1$""", r"\2", word) for word in words]


def _question_lines(question: QuestionDetails, longest_setting: int) -> list[str]:
    lines = [question["question"], *(f"    {example}" for example in question["examples"])]
    for number, answer in enumerate(question["answers"], 1):
        settings = shortened(shlex.join(answer["settings"]), longest_setting)
        lines += [f"{number:>2}. {answer['meaning']}", f"      {settings}"]
    return [_printable(line) for line in (*lines, question["otherwise"]) if line]


def show(value: Inspection, console: Console) -> None:
    """Print what is there, what is left out, the problems, and the starter or the questions."""
    console.print(_overview(value))
    if len(value["recordings"]) > 1:
        console.print("", _recordings(value["recordings"]))
    if value["markers"]:
        console.print("", _markers(value["markers"], value["durations"]))
    if labels := list(value["labels"].items()):
        console.print("", _table(["label", "recordings"], labels, _MOST_ROWS))
    ignored = [f"{shortened(item['what'])}: {item['reason']}" for item in value["ignored"]]
    problems = value["problems"][len(value["questions"]) :]  # The questions come first.
    for title, lines in (("Not used", ignored), ("Problems", problems)):
        if lines:
            console.print(f"\n{title}", style="bold")
        for line in lines[:_MOST_ROWS]:
            console.print(f"- {_printable(line)}", soft_wrap=True)
        if len(lines) > _MOST_ROWS:
            console.print(f"- and {len(lines) - _MOST_ROWS} more; --json lists all")
    if not value["problems"]:
        console.print("\nNo problems found.", style="bold")
    for question in value["question_details"]:
        console.print(f"\nQuestion ({question['key']})", style="bold")
        console.print(*_question_lines(question, sys.maxsize), sep="\n", soft_wrap=True)
    if value["questions"]:
        console.print(f"\n{_TO_ANSWER}", soft_wrap=True)
        return
    saved = value.get("out")
    command = f"run `eegdl train {shlex.quote(saved or 'my.yaml')}`"
    steps = command if saved else f"save it as my.yaml, then {command}"
    console.print(f"\n# Starter configuration: {_printable(steps)}", soft_wrap=True)
    console.print(value["starter"], soft_wrap=True, end="")


def _markers(counts: dict[str, int], durations: dict[str, dict[str, float]]) -> Table:
    def lasting(name: str) -> list[str]:
        ends = (durations[name][end] for end in ("shortest", "longest") if name in durations)
        return [" to ".join(dict.fromkeys(f"{end:.4g}" for end in ends))] if durations else []

    rows = [[name, count, *lasting(name)] for name, count in counts.items()]
    return _table(["marker", "count", *["duration (s)"] * bool(durations)], rows, _MOST_MARKERS)


def _overview(value: Inspection) -> Table:
    from rich.table import Table

    def counted(names: list[str]) -> str:
        return f"{len(names)}: {listed(names, 70)}" if names else ""

    amplitudes = [row["amplitude"] for row in value["recordings"] if row["amplitude"] > 0] or [0]
    extremes = dict.fromkeys(f"{size:.3g}" for size in (min(amplitudes), max(amplitudes)))
    facts = {
        "path": f"{value['path']} ({value['layout']})",
        "recordings": f"{len(value['recordings'])}, {value['seconds']:,.1f} s in all",
        "subjects": counted(value["subjects"]) or "unknown",
        "sessions": counted(value["sessions"]),
        "runs": counted(value["runs"]),
        "EEG channels": counted(value["channels"]),
        "EOG channels": counted(value["eog_channels"]),
        "not EEG": counted(value["other_channels"]),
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


def _paradigm(value: Inspection) -> str:
    if not value["paradigm"]:
        return ""
    is_sure = value["config"]["data"].get("paradigm") == value["paradigm"]
    return f"{'' if is_sure else 'perhaps '}{value['paradigm']}: {value['paradigm_reason']}"


def _recordings(recordings: list[RecordingSummary]) -> Table:
    rows = [
        [
            row["file"],
            *(name or "?" for name in (row["subject"], row["session"], row["run"])),
            row["n_channels"],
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

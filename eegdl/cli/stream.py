"""``eegdl stream``."""

from __future__ import annotations

import json
import sys
import time
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack, redirect_stdout
from typing import TYPE_CHECKING

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from eegdl.cli.arguments import ANY_MODEL, add_run_options, run_options
from eegdl.cli.output import show_skipped

if TYPE_CHECKING:
    from eegdl.deploy.results import Row, Status, Streamed

_STALE_SECONDS = 1.5


class Display:
    """A bar per class, or a number, and the electrodes' state, on standard error.

    It says so when decisions stop.
    """

    def __init__(self, stride: float) -> None:
        self._patience = _STALE_SECONDS + stride
        self._status: Status = {"electrodes": {}, "decision": None, "withheld": None}
        self._command: Row | None = None
        self._updated: float | None = None
        console = Console(stderr=True, markup=False, emoji=False, highlight=False)
        self._live = Live(self, console=console, refresh_per_second=10, redirect_stdout=False)

    def __enter__(self) -> Display:
        self._live.start()
        return self

    def __exit__(self, *details: object) -> None:
        self._live.transient = self._updated is None
        self._live.stop()

    def update(self, status: Status) -> None:
        """Show this status from the next refresh on."""
        if status["decision"] is not self._status["decision"]:
            self._updated = time.monotonic()
        self._status = status

    def show_command(self, command: Row) -> None:
        """Show a command until the next one."""
        self._command = command

    def __rich__(self) -> RenderableType:
        parts = [self._decision()]
        if command := self._command:
            parts.append(Text(f"Last command: {command['predicted']} at {command['onset']:.2f} s"))
        electrodes = [
            Text(f"{name} {fault}", style="bold red") if fault else Text(name, style="green")
            for name, fault in self._status["electrodes"].items()
        ]
        return Group(*parts, Text("  ").join(electrodes))

    def _decision(self) -> RenderableType:
        decision = self._status["decision"]
        if reason := self._status["withheld"]:
            return Text(f"No decision: {reason}.", style="yellow")
        if decision is None or self._updated is None:
            return Text("Waiting for a full window of signal. Ctrl-C stops.", style="dim")
        if (age := time.monotonic() - self._updated) > self._patience:
            return Text(
                f"No decision for {age:.0f} s: waiting for unbroken signal.", style="yellow"
            )
        if isinstance(decision["predicted"], float):
            return Text(f"{decision['onset']:.2f} s  {decision['predicted']:.4g}", style="bold")
        bars = Table.grid(padding=(0, 2))
        for name, share in (
            (key[2:], value) for key, value in decision.items() if key.startswith("p_")
        ):
            colour = "green" if name == decision["predicted"] else "grey58"
            bar = ProgressBar(1.0, share, width=40, complete_style=colour, finished_style=colour)
            bars.add_row(Text(name), bar, f"{share:4.0%}")
        headline = f"{decision['onset']:.2f} s  {decision['predicted'] or '(undecided)'}"
        return Group(Text(headline, style="bold"), bars)


WRITES_OUTPUT = True

# flag: type, placeholder, help. One that is not given takes the default of ``eegdl.stream``.
_OPTIONS = {
    "name": (str, "NAME", "the LSL stream (default: the only one of type EEG)"),
    "replay": (str, "FILE", "play a recording in place of a live stream"),
    "chunk": (int, "SAMPLES", "with --replay, the number of samples per chunk"),
    "stride": (float, "SECONDS", "time between windows (default: 0.25)"),
    "smooth": (int, "N", "average the probabilities of the last N windows"),
    "threshold": (float, "P", "predict no class if the largest probability is below P"),
    "dwell": (float, "SECONDS", "give a command once a class has held for this long"),
    "refractory": (float, "SECONDS", "give commands, with at least this time between two"),
    "outlet": (
        str,
        "NAME",
        "send the decisions to this LSL outlet; '' for none (default: eegdl, if live)",
    ),
    "duration": (float, "SECONDS", "stop after this time (default: at Ctrl-C or the file's end)"),
    "wait": (float, "SECONDS", "wait this long for the stream to appear (default: 10)"),
    "max_gap": (float, "SECONDS", "a sample that is this late counts as a gap (default: 0.1)"),
}


def configure(parser: ArgumentParser) -> None:
    parser.epilog = (
        "A terminal shows a live display; a pipe or file gets one JSON line per decision."
    )
    parser.add_argument("model", metavar="MODEL", help=ANY_MODEL)
    parser.add_argument(
        "settings",
        metavar="KEY=VALUE",
        nargs="*",
        default=[],
        help="settings that describe the signal: data.unit, data.sfreq or data.channel_names",
    )
    for key, (kind, placeholder, text) in _OPTIONS.items():
        parser.add_argument(f"--{key.replace('_', '-')}", type=kind, metavar=placeholder, help=text)
    parser.add_argument("--realtime", action="store_true", help="replay at the recording's pace")
    parser.add_argument(
        "--no-check-signal",
        action="store_true",
        help="decide even while an electrode is faulty or the rate is wrong",
    )
    add_run_options(parser)


def run(args: Namespace) -> Streamed:
    from eegdl.deploy.stream import stream

    given = {
        key: value for key, value in vars(args).items() if key in _OPTIONS and value is not None
    }
    lines = sys.stdout
    with ExitStack() as stack:
        shown = sys.stderr.isatty() and not args.json
        display = stack.enter_context(Display(args.stride or 0.0)) if shown else None
        stack.enter_context(redirect_stdout(sys.stderr))

        def emit(decision: Row) -> None:
            if display and given.keys() & {"dwell", "refractory"}:
                display.show_command(decision)
            if not (display and lines.isatty()):
                print(json.dumps(decision), file=lines, flush=True)

        return stream(
            args.model,
            *args.settings,
            **given,
            realtime=args.realtime,
            check_signal=not args.no_check_signal,
            **run_options(args),
            on_decision=None if args.json else emit,
            on_status=display.update if display else None,
        )


def show(value: Streamed, console: Console) -> None:
    console.file = sys.stderr  # Standard output holds JSON lines only.
    commands = f"{value['n_commands']} commands; " if "n_commands" in value else ""
    console.print(
        f"{value['n_windows']} windows decoded, {value['n_undecided']} below the threshold; "
        f"{commands}{value['n_gaps']} gaps."
    )
    show_skipped(value["skipped"], console)

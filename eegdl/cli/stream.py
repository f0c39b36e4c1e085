"""``eegdl stream``."""

from __future__ import annotations

import json
import sys
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack, redirect_stdout
from typing import TYPE_CHECKING

from eegdl.cli.arguments import ANY_MODEL, add_run_options, run_options
from eegdl.cli.output import show_skipped

if TYPE_CHECKING:
    from rich.console import Console

    from eegdl.deploy.results import Row, Streamed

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
    from eegdl.cli.stream_display import Display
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

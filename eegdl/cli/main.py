"""The ``eegdl`` program: parsing, JSON output and exit codes."""

import argparse
import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module
from types import ModuleType

from eegdl import __version__
from eegdl.errors import EegdlError, enough_memory, suggest
from eegdl.training.allocator import keep_freed_memory

COMMANDS = {
    "train": "train and cross-validate a model; repeat the command to resume",
    "list": "show the presets, models and datasets",
    "config": "print a configuration with all its defaults filled in",
    "inspect": "show what a file or folder holds, and propose a configuration",
    "audit": "run controls that show what a score rests on",
    "compare": "rank runs, with paired statistics",
    "report": "write a run's HTML report",
    "connectivity": "compare the connectivity between channels before and during the task",
    "export": "write a run's model as one ONNX file",
    "predict": "decode recordings with a model, and score it if they have labels",
    "calibrate": "adapt an ONNX file to a new person, without labels",
    "finetune": "adapt a trained network to labelled recordings",
    "stream": "decode a live LSL stream or a replayed file",
    "replay": "measure a run's hits and false commands without cues, as in live use",
    "cache": "show how large the cache is, or shrink it",
    "check-device": "check a GPU's results against the CPU's, and time both",
}
"""Each command is the module of its name in this package, with underscores for dashes."""


def _overview() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="eegdl",
        description="From EEG recordings to an honestly evaluated, deployable decoder.",
        epilog="Start with `eegdl train demo`. `eegdl COMMAND --help` explains a command.",
    )
    parser.add_argument("--version", action="version", version=f"eegdl {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser


def _execute(command: ModuleType, args: argparse.Namespace) -> None:
    import json

    from rich.console import Console

    from eegdl.storage import plain

    if getattr(command, "WRITES_OUTPUT", False):
        value = command.run(args)
    else:
        with redirect_stdout(sys.stderr):  # Whatever a library or a user's model prints.
            value = command.run(args)
    if not args.json:
        width = None if sys.stdout.isatty() else 120
        command.show(value, Console(markup=False, emoji=False, highlight=False, width=width))
    elif value is not None:
        print(json.dumps(plain(value), indent=1))


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Return 0, or 2 after a user's mistake, or 130 after Ctrl-C."""
    if argv is None:
        # The libraries' imports make millions of objects, which collections would walk in vain.
        gc.set_threshold(50_000, 20, 20)
        atexit.register(gc.freeze)
        keep_freed_memory()
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # A pipe's encoding may be ASCII.
    words = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    name = words[0]
    try:
        if name.startswith("-"):
            _overview().parse_args(words)
        if name not in COMMANDS:
            raise EegdlError(f"'{name}' is not a command. {suggest(name, COMMANDS)}")
        command = import_module(f"eegdl.cli.{name.replace('-', '_')}")
        parser = argparse.ArgumentParser(
            prog=f"eegdl {name}", description=COMMANDS[name], allow_abbrev=False
        )
        command.configure(parser)
        parser.add_argument("--json", action="store_true", help="print the result as JSON")
        with enough_memory(f"`eegdl {name}`"):
            _execute(command, parser.parse_intermixed_args(words[1:]))
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (EegdlError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        hint = " The same command resumes." if name == "train" else ""
        print(f"Interrupted.{hint}", file=sys.stderr)
        return 130
    return 0

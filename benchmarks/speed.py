"""Measure eegdl against its speed targets, both sides of each ratio in one run.

    python benchmarks/speed.py PHYSIONET_FOLDER [ROW ...]

The rows `steps` and `cross-validation` need braindecode; docs/speed.md says how to install it.
"""

import argparse
import compileall
import os
import platform
import sys
import tempfile
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import commands
import fits
import steps
from setting import Setting

import eegdl
from eegdl.errors import EegdlError, suggest
from eegdl.training.allocator import keep_freed_memory

ROWS = {
    "steps": steps.against_braindecode,
    "cross-validation": commands.against_braindecode,
    "short-run": commands.against_pyriemann,
    "fold": fits.against_bare_loop,
    "jobs": commands.two_jobs,
    "cache": fits.cache,
    "scale": fits.scale,
    "latency": fits.latency,
}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="a folder with runs 4, 8 and 12 of S001-S020")
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"{', '.join(ROWS)} (default: all)")
    parser.add_argument("--epochs", type=int, default=25, help="of the row cross-validation")
    parser.add_argument(
        "--scaled", action="store_true", help="time braindecode on one fold a core, and scale that"
    )
    parser.add_argument("--smoke", action="store_true", help="tiny sizes, only to see that it runs")
    args = parser.parse_intermixed_args()
    args.rows = args.rows or list(ROWS)
    for row in set(args.rows) - ROWS.keys():
        parser.error(f"'{row}' is not a row. {suggest(row, ROWS)}")
    if {"steps", "cross-validation"} & set(args.rows) and not find_spec("braindecode"):
        parser.error("steps and cross-validation need braindecode. Install it, or name other rows.")
    return args


def main() -> None:
    keep_freed_memory()
    args = parse()
    compileall.compile_dir(Path(eegdl.__file__).parent, quiet=2)  # As pip did for the other side.
    print(f"{platform.platform()}, {os.cpu_count()} cores, torch {version('torch')}\n")
    print("| Work | Measured | Result | Target | Met |\n|---|---|---|---|---|", flush=True)
    with tempfile.TemporaryDirectory(prefix="eegdl-speed-") as scratch:
        os.environ["EEGDL_CACHE"] = str(Path(scratch, "cache"))
        setting = Setting(args.data.absolute(), Path(scratch), args.epochs, args.smoke, args.scaled)
        try:
            for name in args.rows:
                for row in ROWS[name](setting):
                    print(row, flush=True)
        except EegdlError as error:
            sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()

"""``eegdl calibrate``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from eegdl.cli.arguments import add_recordings
from eegdl.cli.output import show_caveats, show_skipped

if TYPE_CHECKING:
    from rich.console import Console

    from eegdl.deploy.results import Calibrated


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="an ONNX file trained with alignment")
    add_recordings(parser)
    parser.add_argument("--out", metavar="FILE.onnx", required=True, help="the file to write")


def run(args: Namespace) -> Calibrated:
    from eegdl.deploy.calibrate import calibrate

    return calibrate(args.model, *args.recordings, out=args.out)


def show(value: Calibrated, console: Console) -> None:
    console.print(
        f"Wrote {value['out']}, calibrated on {value['seconds']:.0f} s of signal.", soft_wrap=True
    )
    show_skipped(value["skipped"], console)
    show_caveats(value["caveats"], console)

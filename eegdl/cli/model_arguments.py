"""Arguments and output that the commands which use a model share."""

from __future__ import annotations

from argparse import ArgumentParser
from typing import TYPE_CHECKING, Any

from eegdl.errors import listed

if TYPE_CHECKING:
    from rich.console import Console

ANY_MODEL = "an ONNX file, a run folder or a model.pt"


def add_run_options(parser: ArgumentParser) -> None:
    """Add ``--fold`` and ``--trust``."""
    parser.add_argument(
        "--fold",
        type=int,
        metavar="N",
        help="of a run, this fold's model, from 0 (default: all subjects)",
    )
    parser.add_argument(
        "--trust", action="store_true", help="import the model class that a run names"
    )


def add_subject(parser: ArgumentParser) -> None:
    """Add ``--subject``."""
    parser.add_argument("--subject", metavar="S", help="of a run, a model of this person alone")


def add_recordings(parser: ArgumentParser, examples: str = "data.unit=V") -> None:
    """Add ``RECORDING ... [KEY=VALUE ...]``."""
    parser.add_argument(
        "recordings",
        metavar="RECORDING",
        nargs="+",
        help=f"files, folders or manifests, and settings such as {examples}",
    )


def is_plain_accuracy(score: dict[str, Any]) -> bool:
    """Say whether a score is the accuracy over trials, so that it stands beside their shares."""
    return (score["metric"], score["unit"]) == ("accuracy", "trial")


def show_caveats(value: dict[str, Any], console: Console) -> None:
    """Print what was skipped and what the result rests on."""
    if skipped := value.get("skipped"):
        reasons = listed(f"{reason}: {count}" for reason, count in skipped.items())
        console.print(
            f"Skipped {sum(skipped.values())} ({reasons}).", style="yellow", soft_wrap=True
        )
    for caveat in (*value["caveats"], *value.get("not_included", ())):
        console.print(caveat, style="yellow", soft_wrap=True)

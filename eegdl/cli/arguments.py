"""Arguments that several commands share."""

from argparse import ArgumentParser, Namespace
from typing import TypedDict

ANY_MODEL = "an ONNX file, a run folder, a model.pt or a ready model such as pretrained:left-right"


class RunOptions(TypedDict):
    """Which of a run's models to use, and whether its code may be imported."""

    fold: int | None
    subject: str | None
    trust: bool


def add_config(parser: ArgumentParser) -> None:
    """Add ``CONFIG [KEY=VALUE ...]``."""
    parser.add_argument("config", metavar="CONFIG", help="a preset (see `eegdl list`) or YAML file")
    parser.add_argument(
        "overrides", metavar="KEY=VALUE", nargs="*", default=[], help="settings, such as seed=1"
    )


def add_recordings(parser: ArgumentParser, examples: str = "data.unit=V") -> None:
    """Add ``RECORDING ... [KEY=VALUE ...]``."""
    parser.add_argument(
        "recordings",
        metavar="RECORDING",
        nargs="+",
        help=f"files, folders or manifests, and settings such as {examples}",
    )


def add_trust(parser: ArgumentParser) -> None:
    """Add ``--trust``."""
    parser.add_argument(
        "--trust",
        action="store_true",
        help="allow importing the code, such as a model class, that the run names",
    )


def add_run_options(parser: ArgumentParser) -> None:
    """Add ``--fold``, ``--trust`` and ``--subject``."""
    parser.add_argument(
        "--fold",
        type=int,
        metavar="N",
        help="use the model of fold N, counted from 0 (default: the model of all subjects)",
    )
    add_trust(parser)
    parser.add_argument("--subject", metavar="S", help="use a model trained on this person alone")


def run_options(args: Namespace) -> RunOptions:
    """Return what ``add_run_options`` parsed, as keyword arguments."""
    return {"fold": args.fold, "subject": args.subject, "trust": args.trust}

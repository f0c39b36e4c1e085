"""``eegdl config``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from eegdl.cli.arguments import add_config

if TYPE_CHECKING:
    from rich.console import Console


def configure(parser: ArgumentParser) -> None:
    add_config(parser)


def run(args: Namespace) -> dict[str, Any]:
    from eegdl.workflows.listing import resolved

    return resolved(args.config, *args.overrides)


def show(value: dict[str, Any], console: Console) -> None:
    from eegdl.text.yaml import dump_yaml

    console.out(dump_yaml(value), end="")

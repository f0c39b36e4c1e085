"""``eegdl check-device``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from eegdl.errors import listed

if TYPE_CHECKING:
    from rich.console import Console

    from eegdl.workflows.check_device import DeviceCheck, NetworkCheck

_COLUMNS = (
    "model",
    "CPU s",
    "GPU s",
    "CPU loss",
    "GPU loss",
    "difference",
    "repeats",
    "auto takes",
)


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "config",
        metavar="CONFIG",
        nargs="?",
        help="a preset or YAML file (default: four networks on simulated data)",
    )
    parser.add_argument(
        "overrides",
        metavar="KEY=VALUE",
        nargs="*",
        default=[],
        help="settings, such as model.name=crnn",
    )


def run(args: Namespace) -> DeviceCheck:
    from eegdl.workflows.check_device import check_device

    if args.config and "=" in args.config and not Path(args.config).is_file():
        return check_device(None, args.config, *args.overrides)
    return check_device(args.config, *args.overrides)


def show(value: DeviceCheck, console: Console) -> None:
    from rich import box
    from rich.table import Table

    if value["gpu"] is None:
        verdict = "PyTorch finds no GPU that it can use here, so there is nothing to compare."
        lines = [verdict, value["problem"] or "eegdl trains on the CPU."]
    else:
        console.print(f"The CPU against the {value['gpu']}", style="bold")
        table = Table(*_COLUMNS, box=box.SIMPLE_HEAD)
        for network in value["networks"]:
            table.add_row(*_cells(network))
        console.print(table)
        lines = _verdict(value["networks"])
    for line in lines:
        console.print(line, soft_wrap=True)


def _cells(network: NetworkCheck) -> list[str]:
    timings = network["cpu"], network["gpu"]
    return [
        network["model"],
        *(f"{timing['epoch_seconds']:.3f}" for timing in timings),
        *("n/a" if timing["loss"] is None else f"{timing['loss']:.3f}" for timing in timings),
        f"{network['difference']:.1e}",
        "yes" if network["repeats"] else "no",
        network["auto"],
    ]


def _verdict(networks: list[NetworkCheck]) -> list[str]:
    lines = ["Times are for an epoch of one fold. The CPU fits a fold on each core at once."]
    if wrong := [network["model"] for network in networks if not network["agrees"]]:
        lines.append(
            f"The GPU's outputs differ from the CPU's for {listed(wrong)}. Do not rely on it: "
            "set train.accelerator=cpu."
        )
    else:
        lines.append("From the same weights, the GPU's outputs agree with the CPU's.")
    if varying := [network["model"] for network in networks if not network["repeats"]]:
        lines.append(f"On the GPU, the same seed does not repeat a fit of {listed(varying)}.")
    return lines

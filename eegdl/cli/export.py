"""``eegdl export``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from eegdl.cli.model_arguments import add_run_options, show_caveats
from eegdl.errors import listed

if TYPE_CHECKING:
    from rich.console import Console


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a run folder or a model.pt")
    parser.add_argument("--out", metavar="FILE.onnx", help="default: model.onnx in the run folder")
    add_run_options(parser)


def run(args: Namespace) -> dict[str, Any]:
    from eegdl.deploy.export import export

    return export(args.run, args.out, fold=args.fold, trust=args.trust)


def show(value: dict[str, Any], console: Console) -> None:
    fold = "" if value["fold"] is None else f", fold {value['fold']}"
    lines = [
        f"Wrote {value['out']} ({value['model']}{fold}, {value['bytes'] / 1e3:,.0f} kB).",
        f"Input: {len(value['channels'])} channels x {value['n_times']} samples at "
        f"{value['sfreq']:g} Hz, raw microvolts, from sample {value['offset']} of the cue.",
        f"Output: probabilities of {listed(value['classes'])}; "
        f"within {value['max_difference']:.0e} of PyTorch's.",
    ]
    console.print("\n".join(lines), soft_wrap=True)
    show_caveats(value, console)

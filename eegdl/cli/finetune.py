"""``eegdl finetune``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from eegdl.cli.arguments import add_recordings, add_run_options, run_options
from eegdl.cli.output import is_plain_accuracy, show_caveats, show_skipped

if TYPE_CHECKING:
    from rich.console import Console

    from eegdl.deploy.results import Finetuned


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a run folder, a model.pt or a ready model")
    add_recordings(parser, "train.epochs=20, train.lr=1e-3 or data.unit=V")
    parser.add_argument(
        "--out",
        metavar="FILE",
        default="finetuned.pt",
        help="a .pt or .onnx file (default: %(default)s)",
    )
    parser.add_argument(
        "--holdout",
        type=float,
        default=0.3,
        metavar="SHARE",
        help="keep this share of each class's trials, the last ones, for scoring; "
        "0 trains on all trials (default: %(default)s)",
    )
    add_run_options(parser)


def run(args: Namespace) -> Finetuned:
    from eegdl.deploy.finetune import finetune

    return finetune(
        args.run, *args.recordings, out=args.out, holdout=args.holdout, **run_options(args)
    )


def show(value: Finetuned, console: Console) -> None:
    from eegdl.text.wording import percent, score_line

    console.print(f"Wrote {value['out']}, fine-tuned on {value['n_train']} trials.", soft_wrap=True)
    before, after = value["before"], value["after"]
    if before["score"] and after["score"] and not is_plain_accuracy(after["score"]):
        console.print(
            f"On {value['n_held_back']} held-back trials, before: {score_line(before['score'])}.\n"
            f"After: {score_line(after['score'])}.",
            style="bold",
            soft_wrap=True,
        )
    elif value["n_held_back"]:
        console.print(
            f"Accuracy on {value['n_held_back']} held-back trials: "
            f"{percent(before['accuracy'])} before, {percent(after['accuracy'])} after "
            f"(the largest class is {percent(after['chance'])}).",
            style="bold",
            soft_wrap=True,
        )
    show_skipped(value["skipped"], console)
    show_caveats(value["caveats"], console)

"""``eegdl export``."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from eegdl.cli.arguments import add_run_options, run_options
from eegdl.cli.output import show_caveats
from eegdl.errors import listed

if TYPE_CHECKING:
    from rich.console import Console

    from eegdl.deploy.results import Exported, LearntCounts


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a run folder, a model.pt or a ready model")
    parser.add_argument(
        "cap",
        metavar="CAP",
        nargs="*",
        default=[],
        help="for a ready model: a recording, or data.channels=C3,Cz,C4 data.sfreq=250; "
        "for another model on a cap that lacks a few: data.channels=... data.interpolate=true",
    )
    parser.add_argument(
        "--out",
        metavar="FILE.onnx",
        help="the file to write (default: model.onnx in the run folder)",
    )
    add_run_options(parser)


def run(args: Namespace) -> Exported:
    from eegdl.deploy.export import export

    return export(args.run, *args.cap, out=args.out, **run_options(args))


def show(value: Exported, console: Console) -> None:
    which = "" if value["fold"] is None else f", fold {value['fold']}"
    which += "" if value["subject"] is None else f", subject {value['subject']}"
    output = "the number" if value["task"] == "regression" else "probabilities of"
    lines = [
        f"Wrote {value['out']} ({value['model']}{which}, {value['bytes'] / 1e3:,.0f} kB).",
        f"Input: {len(value['channels'])} channels x {value['n_times']} samples at "
        f"{value['sfreq']:g} Hz, raw microvolts, from sample {value['offset']} of the cue.",
        f"Output: {output} {listed(value['classes'])}; "
        f"within {value['max_difference']:.0e} of PyTorch's.",
        _learnt_from(value["learnt_from"]),
        _score(value),
    ]
    console.print("\n".join(lines), soft_wrap=True)
    show_caveats([*value["caveats"], *value["not_included"]], console)


def _learnt_from(facts: LearntCounts) -> str:
    from eegdl.text.wording import counted

    trials = counted(facts["trials"], "trial") if facts["trials"] else "the trials"
    subjects = counted(facts["subjects"], "subject") if facts["subjects"] else "unknown subjects"
    start = ", starting from stored weights" if facts["warm_start"] else ""
    tuned = facts["finetuned_trials"]
    end = f", then fine-tuned on {counted(tuned, 'trial')}" if tuned else ""
    return f"Learnt from {trials} of {subjects}{start}{end}."


def _score(value: Exported) -> str:
    from eegdl.text.wording import score_line

    lead = f"Score: {score_line(value['score'])}." if value["score"] else "No score describes it."
    return " ".join([lead, value["score_note"], *value["score_caveats"]])

"""How often p < 0.05 comes on data with no effect, and how often a planted effect is found.

Each data set goes through eegdl's own folds, `tangent_lr` and score; only files are left out.
"""

import argparse
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegdl.configuration import resolve
from eegdl.data.splits import make_folds
from eegdl.data.trials import Frame, Trials
from eegdl.evaluation.score import judge
from eegdl.runs.records import Score
from eegdl.schema import Config
from eegdl.task import Task
from eegdl.training.fit import fit_classifier

CHANNELS, SAMPLES, SFREQ = ("C3", "C4", "Cz", "Pz"), 64, 64.0


@dataclass(frozen=True)
class Design:
    """A study: its split, and how many units of each class its subjects have."""

    split: str
    counts: list[tuple[int, int]]
    """For each subject."""
    length: int = 1
    """Trials in a unit."""
    drift: float = 0.0
    """The step of each channel's random walk in log amplitude, from trial to trial."""
    effect: float = 1.15
    """Planted: the amplitude of C3 in the second class."""


WITHIN = "split.scheme=within_subject"
DESIGNS = {
    "Balanced": Design("split.folds=3", [(20, 20)] * 6),
    "Rare class": Design("split.folds=4", [(75, 15)] * 4),
    "Shares that differ by subject": Design(f"{WITHIN} split.folds=3", [(48, 12), (12, 48)] * 2),
    "A label a subject": Design("split.folds=4", [(1, 0)] * 10 + [(0, 1)] * 10, 10, effect=1.5),
    "Long blocks with drift": Design(f"{WITHIN} split.folds=3", [(6, 6)] * 2, 10, 0.03, 1.5),
    "Repeated hold-out": Design(
        f"{WITHIN} split.by=holdout split.repeats=10", [(20, 20)], effect=1.3
    ),
}


def simulate(design: Design, effect: float, rng: np.random.Generator) -> Trials:
    """Return noise in which subjects differ, with the first channel scaled in the second class."""
    tables, signals = [], []
    for subject, counts in enumerate(design.counts):
        labels = rng.permutation(np.repeat([0, 1], counts)).repeat(design.length)
        shape = (len(labels), len(CHANNELS))
        gain = np.exp(rng.normal(0, 0.1, shape[1]) + rng.normal(0, design.drift, shape).cumsum(0))
        gain[labels == 1, 0] *= effect
        signals.append(gain[..., None] * rng.normal(0, 10, (*shape, SAMPLES)))
        columns = {"subject": str(subject), "session": "1", "run": "1", "recording": subject}
        labelled = {"onset": 2.0 * np.arange(len(labels)), "label": np.array(["a", "b"])[labels]}
        tables.append(pd.DataFrame(columns | labelled))
    table = pd.concat(tables, ignore_index=True)
    signal = np.concatenate(signals).astype(np.float32)
    return Trials(
        signal, table.assign(group=table.index), ("a", "b"), CHANNELS, SFREQ, Frame(0, SAMPLES)
    )


def cross_validated(config: Config, trials: Trials) -> Score:
    """Return the score that a run on these trials would report."""
    folds, task = make_folds(trials, config.split), Task.of(trials.table, trials.classes, config)
    outputs = [
        fit_classifier(config, trials, fold, 0).classifier.score_trials(trials, fold.test)
        for fold in folds
    ]
    return judge(task, task.predictions(folds, outputs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--null", type=int, default=200, help="data sets with no effect")
    parser.add_argument("--planted", type=int, default=30, help="data sets with an effect")
    args = parser.parse_args()
    print(
        "| Design | Metric | Unit | No effect: mean score | Chance | p < 0.05 | Planted: p < 0.05 |"
    )
    print("|---|---|---|--:|--:|--:|--:|")
    for number, (name, design) in enumerate(DESIGNS.items()):
        config = resolve(
            "files", "model.name=tangent_lr", "split.scheme=subject_kfold", design.split.split()
        )
        rng = np.random.default_rng(number)
        null, planted = (
            pd.DataFrame(
                cross_validated(config, simulate(design, effect, rng)) for _ in range(count)
            )
            for effect, count in ((1.0, args.null), (design.effect, args.planted))
        )
        cells = [name, f"`{null['metric'].mode()[0]}`", null["unit"].mode()[0]]
        cells += [f"{null[column].mean():.2f}" for column in ("value", "chance")]
        cells += [f"{100 * (scores['p'] < 0.05).mean():.1f} %" for scores in (null, planted)]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

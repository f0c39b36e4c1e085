"""A run that trains in a moment, and trials made by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd

import eegdl
from eegdl.configuration import resolve
from eegdl.data.trials import Frame, Trials
from eegdl.runs.folder import RunFolder
from eegdl.training.runners.dispatch import fit_fold

TINY = [
    "data.subjects=1-4",
    "data.runs=1",
    "data.trials=12",
    "data.window=[0.5,2.5]",
    "split.folds=2",
    "eyes_control=false",
]


def tiny_config(*overrides):
    return resolve("demo", TINY, *overrides)


def tiny_train(out, *overrides, **options):
    return eegdl.train(
        "demo", TINY, "train.epochs=2", *overrides, out=out, **{"jobs": 1, **options}
    )


def fitted(folder, config, trials, fold=0):
    """Fit one fold on trials that are given, not loaded."""
    run = RunFolder.start(folder, config, trials)
    fit_fold(run, fold, trust=True)
    return run


def table_trials(subjects=4, sessions=2, runs=2, trials=6, spacing=5.0):
    """Trials of 2 s whose signal does not matter."""
    rows = [
        (
            str(s + 1),
            str(e + 1),
            str(r + 1),
            t * spacing,
            "ab"[t % 2],
            (s * sessions + e) * runs + r,
        )
        for s, e, r, t in np.ndindex(subjects, sessions, runs, trials)
    ]
    table = pd.DataFrame(rows, columns=["subject", "session", "run", "onset", "label", "recording"])
    signal = np.zeros((len(table), 1, 20), np.float32)
    return Trials(
        signal,
        table.assign(group=table.index, tiled=False),
        ("a", "b"),
        ("Cz",),
        10.0,
        Frame(0, 20),
    )


def with_table(trials, **columns):
    return replace(trials, table=trials.table.assign(**columns))

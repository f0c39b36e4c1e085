"""Trial tables and ready-cut noise of the designs that are easy to score wrongly."""

import numpy as np
import pandas as pd

import eegdl
from eegdl.schema import Config
from eegdl.task import Task


def table_of(labels, subjects="1", runs="1"):
    table = pd.DataFrame({"label": list(labels), "subject": subjects, "session": "1", "run": runs})
    return table.astype(str).assign(group=table.index)


def task_of(table, scheme="subject_kfold", **settings):
    config = Config.model_validate({"split": {"scheme": scheme}, **settings})
    return Task.of(table, tuple(sorted(set(table["label"]))), config)


def noise(count, samples=128, seed=0):
    return np.random.default_rng(seed).normal(0, 10, (count, 4, samples))


def train_on(out, signal, labels, *settings, channels=("C3", "C4", "Cz", "Pz"), **arrays):
    data = {"X": signal, "y": labels, "sfreq": 128, "channels": channels, "unit": "uV", **arrays}
    fixed = ("data.band=null", "model.name=tangent_lr")
    return eegdl.train("files", *fixed, *settings, data=data, out=out, jobs=1)

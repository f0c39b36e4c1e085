"""How well a run would give commands: its transfer rate, and its gain from repetitions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import softmax

from eegdl.data.sources.registry import cue_delay
from eegdl.data.trials import IDENTITY
from eegdl.design import RECORDING
from eegdl.evaluation.finished import Finished
from eegdl.paradigms import PARADIGMS
from eegdl.signal.filters import margin_seconds
from eegdl.task import Predictions, Task

_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15)
_FEWEST_AVERAGES = 10


class TransferRate(NamedTuple):
    """The bits of one decision, and the time that it takes."""

    bits: float
    seconds: float
    """From the cue to the last sample that a decision needs."""
    pace: float | None
    """The median seconds from cue to cue in the recordings, if the run's trials show that."""


def transfer_rate(run: Finished) -> TransferRate | None:
    """Return the rate at the balanced accuracy; None unless each trial is a command."""
    results, data = run.results, run.config.data
    is_cued = not run.task.is_regression and run.task.unit == "trial"
    if not (is_cued and PARADIGMS[results["paradigm"]].is_communication):
        return None
    start, stop = (cue_delay(data) + end for end in data.window)
    bits = bits_per_trial(results["overall"]["balanced_accuracy"] or 0, len(results["classes"]))
    return TransferRate(bits, stop - min(start, 0) + margin_seconds(data), _pace(run))


def bits_per_trial(accuracy: float, n_classes: int) -> float:
    """Wolpaw's information per decision; zero at or below one in ``n_classes``."""
    if accuracy <= 1 / n_classes:
        return 0.0
    errors = [(1 - accuracy) / (n_classes - 1)] * (n_classes - 1)
    return float(np.log2(n_classes) - stats.entropy([accuracy, *errors], base=2))


def _pace(run: Finished) -> float | None:
    """A random hold-out skips trials, and ready-cut ones have lost the pauses between them."""
    split, tested = run.config.split, run.trials
    is_sample = split.scheme == "within_subject" and split.by == "holdout"
    gaps = tested.groupby(IDENTITY[:-1])["onset"].diff().dropna()
    if gaps.empty or (is_sample and len(tested) < run.results["n_trials"]):
        return None
    pace = float(gaps.median())
    steps = gaps / pace
    is_end_to_end = tested["onset"].min() < pace and np.allclose(steps, steps.round())
    return None if is_end_to_end and run.config.data.source == "files" else pace


def score_by_repetitions(task: Task, predictions: Predictions) -> dict[int, float]:
    """Return the metric when the log-probabilities of so many trials make one decision.

    Those are consecutive test trials of one class, subject and fold, as a speller would have them
    for each of its symbols. It goes on while every class has ten such decisions.
    """
    rows = predictions.rows
    keys = [task.design.subjects[rows], predictions.folds, task.targets[rows]]
    position = pd.Series(rows).groupby(keys).cumcount().to_numpy()
    evidence, scores = pd.DataFrame(np.log(np.maximum(predictions.outputs, 1e-12))), {}
    for count in _COUNTS:
        groups = evidence.groupby([*keys, position // count])
        whole = (groups.size() == count).to_numpy()
        means = groups.mean()[whole]
        subjects, folds, targets = (means.index.get_level_values(i).to_numpy() for i in range(3))
        if np.bincount(targets, minlength=len(task.classes)).min() < _FEWEST_AVERAGES:
            break
        order, recordings = np.arange(len(means)), pd.DataFrame(dict.fromkeys(RECORDING, subjects))
        design = replace(task.design, units=order, recordings=recordings)
        averaged = replace(task, targets=targets, design=design)
        outputs = softmax(means.to_numpy(), axis=1)
        scores[count] = averaged.value(Predictions(order, folds, outputs, np.zeros(len(order))))
    return scores

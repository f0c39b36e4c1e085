"""The score when several responses to the same kind of stimulus are averaged."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import softmax

from eegdl.design import RECORDING
from eegdl.task import Predictions, Task

_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15)
_FEWEST_AVERAGES = 10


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

"""The information transfer rate of a run whose trials are commands."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from eegdl.data.sources.registry import cue_delay
from eegdl.data.trials import IDENTITY
from eegdl.evaluation.finished import Finished
from eegdl.paradigms.registry import PARADIGMS
from eegdl.signal.filters import margin_seconds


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

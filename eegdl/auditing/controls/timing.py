"""No signal at all: the length of a recording, or a trial's position in it."""

import numpy as np

from eegdl.auditing.controls.base import Confound
from eegdl.auditing.controls.study import Study, not_possible, standardised
from eegdl.design import RECORDING
from eegdl.runs.records import Finding

_BUMPS = 8
_LEAST_SPREAD = 0.01


def _has_one_label(study: Study) -> bool:
    return bool(study.trials.table.groupby(RECORDING)["label"].nunique().max() == 1)


def _length(study: Study) -> Finding:
    if not _has_one_label(study):
        return not_possible("the label varies within a recording")
    lengths = np.log(study.trials.table[["recording_seconds"]].to_numpy(dtype=float))
    if np.ptp(lengths) < _LEAST_SPREAD:
        return not_possible("all recordings are equally long")
    return study.test(standardised(lengths), "the seconds that each recording lasts", 1.0)


def _position(study: Study) -> Finding:
    if _has_one_label(study):
        return not_possible("the label is the same throughout a recording")
    table = study.trials.table
    share = (table["onset"] / table["recording_seconds"]).to_numpy()[:, None]
    bumps = np.exp(-0.5 * ((share - np.linspace(0, 1, _BUMPS)) * (_BUMPS - 1)) ** 2)
    # Not standardised: a bump that the training side hardly touches would become huge in the test.
    return study.test(
        lambda train, test: (bumps[train], bumps[test]),
        "how far into its recording a trial lies",
        1.0,
    )


LENGTH = Confound(
    name="length",
    title="Recording length only",
    measure=_length,
    quick=True,
    opening="The length of the recordings alone gives",
    meaning="the labels go with how long a recording lasted, and so with tiredness or drift",
    alpha=0.05,
)
POSITION = Confound(
    name="position",
    title="Position only",
    measure=_position,
    quick=True,
    opening="A trial's position in the recording alone gives",
    meaning="the labels come in a fixed order, so drift can stand in for them, "
    "unless the file was sorted afterwards",
    least_progress=0.1,
    is_in_null=True,
)

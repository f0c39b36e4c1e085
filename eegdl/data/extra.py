"""The further studies of ``data.extra``, which join the training side of a fit and nothing else.

A run's own table, folds and scores never hold them. A fit is handed the run's trials with the
studies' appended, so a position in the run's table means the same trial in both.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from eegdl.data.sources.registry import get_source
from eegdl.data.splits import Fold
from eegdl.data.trials import Trials
from eegdl.data.trials.loading import load_raw, load_trials
from eegdl.errors import EegdlError, listed
from eegdl.notices import without_notices
from eegdl.schema import DataConfig
from eegdl.schema.base import is_plain_number
from eegdl.signal.blocks import LazyTrials, TrialArray
from eegdl.signal.channels import refuse_lookalikes
from eegdl.signal.interpolation import INTERPOLATED
from eegdl.storage import digest, file_checksum
from eegdl.text.wording import counted

_MOST_NOTES = 5


class ExtraStudy(NamedTuple):
    """A further study, with the run's channels, rate, window and classes."""

    title: str
    """What messages call it."""
    data: DataConfig
    trials: Trials
    """Preprocessed."""
    rows: np.ndarray
    """The positions of the trials that are of the run's classes."""
    notes: list[str]

    def raw(self) -> Trials:
        """Return the same trials in microvolts, with the filter's margins."""
        return load_raw(self.data)


_loaded: WeakKeyDictionary[Trials, dict[str, list[ExtraStudy]]] = WeakKeyDictionary()
"""Finding a study in the cache looks at all its files, so a run's fits share what was found."""


def extra_studies(data: DataConfig, own: Trials) -> list[ExtraStudy]:
    """Return the studies of ``data.extra``, cut and preprocessed as the trials ``own`` are."""
    if not data.extra:
        return []
    known, key = _loaded.setdefault(own, {}), data.model_dump_json()
    if key not in known:
        known[key] = [_load(title, study, own) for title, study in _titled(data).items()]
    return known[key]


def study_digests(data: DataConfig) -> dict[str, str]:
    """Return a digest of each further study's files and labels, by its title."""
    digests = {}
    for title, study in _titled(data).items():
        try:
            with without_notices():  # Loading the study gives them.
                entries = get_source(study.source).catalog(study).entries
        except EegdlError as error:
            raise EegdlError(f"In {title}: {error}") from error
        digests[title] = digest(
            [[list(map(file_checksum, e.files)), e.key, e.markers, e.label] for e in entries]
        )
    return digests


def joined_trials(data: DataConfig, own: Trials) -> Trials:
    """Return a run's trials followed by those of ``data.extra``. No signal is copied.

    The table gains the column ``study``, which is 0 for the run's own trials. No two studies
    share a subject's name, a recording's number or a group.
    """
    if not data.extra or "study" in own.table:
        return own
    parts = [own, *(study.trials.subset(study.rows) for study in extra_studies(data, own))]
    tables = [own.table.assign(study=0)]
    for number, part in enumerate(parts[1:], 1):
        table = part.table.assign(study=number, subject=f"extra {number}/" + part.table["subject"])
        for column in ("recording", "group"):
            table[column] += tables[-1][column].max() + 1
        tables.append(table)
    return Trials(
        signal=_concatenated([part.signal for part in parts]),
        table=pd.concat(tables, ignore_index=True),
        classes=own.classes,
        channels=own.channels,
        sfreq=own.sfreq,
        frame=own.frame,
        key=own.key and digest([part.key for part in parts])[: len(own.key)],
        lookalikes=own.lookalikes,
    )


def extended_fold(data: DataConfig, joined: Trials, fold: Fold) -> Fold:
    """Add the further studies to a fold's training side, with each study's weight.

    Trials of the smaller studies are repeated, which every network and pipeline can take.

    Args:
        data: The run's settings.
        joined: What ``joined_trials`` gave.
        fold: Positions among the run's own trials.
    """
    if not data.extra:
        return fold
    numbers = joined.table["study"].to_numpy()
    sides = [fold.train, *(np.flatnonzero(numbers == n + 1) for n in range(len(data.extra)))]
    weights = [1.0, *data.extra_weights]
    unit = max(len(rows) / weight for rows, weight in zip(sides, weights, strict=True))
    repeated = [_repeated(rows, round(unit * w)) for rows, w in zip(sides, weights, strict=True)]
    return replace(fold, train=np.concatenate(repeated))


def require_one_study(data: DataConfig) -> None:
    """Refuse ``data.extra`` in a data module, which checks no study for the test people."""
    if data.extra:
        raise EegdlError("A data module serves one study. Remove data.extra, or use eegdl.train.")


def _repeated(rows: np.ndarray, count: int) -> np.ndarray:
    """Return ``count`` of the rows, in their order, and each as often as another to within one."""
    # The remainder is drawn, as a regular stride could fall on one of two alternating classes.
    draws = np.resize(np.random.default_rng(0).permutation(len(rows)), count)
    return rows[np.sort(draws)]


def _titled(data: DataConfig) -> dict[str, DataConfig]:
    return {
        f"study {number} of data.extra ({study.path or study.source})": study
        for number, study in enumerate(data.extra_settings(), 1)
    }


def _load(title: str, data: DataConfig, own: Trials) -> ExtraStudy:
    data = data.replace(channels=own.channels, resample=own.sfreq)
    try:
        found = load_raw(data)
        refuse_lookalikes(own.sites, found.lookalikes or (), "It")
        shared = _shared_classes(data, found, own)
        if 1 < len(shared) < len(found.classes):  # Its other classes must not steer its alignment.
            data = data.replace(classes=shared)
        trials = load_trials(data)
    except EegdlError as error:
        raise EegdlError(f"In {title}: {error}") from error
    rows = np.flatnonzero(trials.table["label"].isin(shared))
    people = counted(trials.table["subject"].iloc[rows].nunique(), "subject")
    notes = [f"Every fit also trains on {title}: {counted(len(rows), 'trial')} of {people}."]
    if others := [name for name in found.classes if name not in shared]:
        notes.append(f"The run has no class {listed(others)}, so those trials of it are left out.")
    notes += [note for note in trials.notes if INTERPOLATED in note][:_MOST_NOTES]
    if len(shared) == 1:
        notes.append(
            f"It gives only the class {shared[0]}, so a model can learn to tell the studies apart "
            "in place of the classes. Name a second one among its classes."
        )
    return ExtraStudy(title, data, trials, rows, notes)


def _shared_classes(data: DataConfig, found: Trials, own: Trials) -> tuple[str, ...]:
    """Return the labels of a study that the run can learn from, or say why there are none."""
    if own.is_regression:
        target = getattr(data, "target", None) or "value"
        if target != own.classes[0] or not all(map(is_plain_number, found.classes)):
            raise EegdlError(
                f"The run predicts the number '{own.classes[0]}', and this study's labels are not "
                "numbers of that name. Give both the same data.target."
            )
        return found.classes
    if shared := tuple(name for name in found.classes if name in own.classes):
        return shared
    raise EegdlError(
        f"Its classes are {listed(found.classes)}, and the run's are {listed(own.classes)}. "
        "Classes are matched by name: give both the same names, in classes or events."
    )


def _concatenated(signals: Sequence[TrialArray]) -> LazyTrials:
    starts, shape = np.cumsum([0, *map(len, signals)]), signals[0].shape[1:]

    def make(rows: np.ndarray) -> np.ndarray:
        parts = np.searchsorted(starts, rows, "right") - 1
        trials = np.empty((len(rows), *shape), np.float32)
        for part in np.unique(parts):
            trials[parts == part] = signals[part][rows[parts == part] - starts[part]]
        return trials

    return LazyTrials((int(starts[-1]), *shape), make)

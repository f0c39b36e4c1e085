"""Keeping a run's test people out of the further studies that it trains on."""

import numpy as np

from eegdl.analysis.likeness import likeness
from eegdl.auditing.controls.same_person import FEWEST_CHANNELS, similar_pairs
from eegdl.data.copies.fingerprints import recognise, take_fingerprints
from eegdl.data.extra import ExtraStudy, extra_studies
from eegdl.data.splits import make_folds
from eegdl.data.trials import Trials
from eegdl.errors import EegdlError
from eegdl.notices import notice
from eegdl.runs.folder import RunFolder
from eegdl.runs.provenance import provenance
from eegdl.schema import Config
from eegdl.training.warm_start import PUBLIC_SOURCES

Found = tuple[str, str]
"""A test subject, and what shows that a study has them."""


def check_extra_studies(run: RunFolder) -> None:
    """Say what ``data.extra`` adds to a new run, and refuse a study that has a test person."""
    config, trials = run.config, run.trials()
    if not config.data.extra:
        return
    subjects = trials.table["subject"]
    tested = np.hstack([fold.test for fold in make_folds(trials, config.split)])
    rows = np.flatnonzero(subjects.isin(subjects.iloc[tested]))
    for study in extra_studies(config.data, trials):
        raw = run.raw_trials()
        found = (
            _by_name(config, raw, rows, study)
            or _by_signal(raw, rows, study)
            or _by_likeness(raw, rows, study)
        )
        if found:
            raise EegdlError(
                f"This run tests subject {found[0]}, who is also in {study.title}: {found[1]}. "
                "The score would leak. Leave the person out of data.subjects, or out of that "
                "study's subjects."
            )
        notice(" ".join(study.notes))


def _by_name(config: Config, raw: Trials, rows: np.ndarray, study: ExtraStudy) -> Found | None:
    seen = provenance(config.model_copy(update={"data": study.data}), study.trials, study.rows)
    evidence = {"recordings": "both have the same recording"}
    if config.data.source in PUBLIC_SOURCES:
        evidence["subjects"] = "both take that subject from one public dataset"
    subjects = raw.table["subject"].to_numpy()[rows]
    for subject in dict.fromkeys(subjects):
        held = provenance(config, raw, rows[subjects == subject])
        for kind, words in evidence.items():
            if set(held[kind]) & set(seen[kind]):
                return subject, words
    return None


def _by_signal(raw: Trials, rows: np.ndarray, study: ExtraStudy) -> Found | None:
    known = recognise(take_fingerprints(study.raw(), study.rows), raw, rows)
    if known is None or not len(known):
        return None
    return raw.table["subject"].iloc[known[0]], "some trials of both hold the same signal"


def _by_likeness(raw: Trials, rows: np.ndarray, study: ExtraStudy) -> Found | None:
    """Compare whole recordings, as the control ``same_person`` does within a study."""
    recordings, names = [], []
    for side, trials, index in (("run", raw, rows), ("study", study.trials, study.rows)):
        owners = trials.table.iloc[index].groupby("recording")["subject"].first()
        every = trials.recordings()
        recordings += [every[number] for number in owners.index]
        names += [f"{side}/{name}" for name in owners]
    found = likeness(recordings)
    if found is None or found.n_channels < FEWEST_CHANNELS:
        return None
    if len(set(subjects := np.array(names)[found.numbers])) < 2:
        return None
    for pair in similar_pairs(found, subjects) or ():
        sides = dict(name.split("/", 1) for name in pair["subjects"])
        if len(sides) == 2:
            return sides["run"], f"its subject {sides['study']} looks like the same person"
    return None

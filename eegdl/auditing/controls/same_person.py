"""Whether two subjects are one person, which no file's name can rule out."""

import numpy as np

from eegdl.analysis.likeness import FEWEST_SECONDS, Likeness, likeness
from eegdl.auditing.controls.base import Control
from eegdl.auditing.controls.study import Study, not_possible
from eegdl.runs.records import Finding, Score, SimilarPair

FEWEST_CHANNELS = 8
"""The fewest on which real people were told apart. On four they were not."""
# The limits below were set on real studies; docs/audit.md has the figures.
_SAME_RATIO = 1.5
"""One person's recordings lie closer than so many times the distance between one's halves."""
_SAME_SHARE = 0.35
"""In short recordings, other people come that close too. Without the sampling noise, they keep
further apart than this share of the usual distance between subjects."""
# Where even the usual ratio between subjects is below the first limit, it sets no scale. Then long
# recordings from a real head must be one person's, and others cannot be judged.
_USUAL_RATIO, _STRICT_RATIO, _LONG_SECONDS, _LEAST_COUPLING = 1.3, 1.2, 100.0, 1.5
_MOST_NAMED = 3


def _measure(study: Study) -> Finding:
    if not study.run.config.split.by_subject:
        return not_possible("the run trains and tests on the same people")
    raw = study.unfiltered.trials
    few_channels = not_possible(f"under {FEWEST_CHANNELS} channels cannot tell people apart")
    if len(raw.channels) < FEWEST_CHANNELS:
        return few_channels
    owners, recordings = raw.table.groupby("recording")["subject"].first(), raw.recordings()
    found = likeness([recordings[number] for number in owners.index])
    if found is None or len(set(subjects := owners.to_numpy()[found.numbers])) < 2:
        return not_possible(f"the recordings are shorter than {FEWEST_SECONDS:g} s")
    if found.n_channels < FEWEST_CHANNELS:
        return few_channels
    if (pairs := similar_pairs(found, subjects)) is None:
        return not_possible("the subjects' recordings are too alike to tell people apart")
    signal = f"covariances of {found.n_channels} channels, 4 to 30 Hz"
    if left_out := len(owners) - len(subjects):
        signal += f", without {left_out:,} of {len(owners):,} recordings that are too short"
    ratio = float(found.ratios[subjects[:, None] != subjects].min())
    return {
        "possible": True,
        "accuracy": None,  # Programs read these two of every control.
        "interval": None,
        "signal": signal,
        "ratio": ratio,
        "pairs": pairs,
    }


def _are_of_one_person(found: Likeness, of_others: np.ndarray) -> np.ndarray | None:
    """Return ``(recording, recording)``: which seem to be of one person; None if nothing tells."""
    if np.median(found.ratios[of_others]) >= _USUAL_RATIO:
        usual = np.median(found.lasting[of_others])
        return (found.ratios < _SAME_RATIO) & (found.lasting < _SAME_SHARE * usual)
    are_same = (found.ratios < _STRICT_RATIO) & of_others
    is_telling = found.seconds >= _LONG_SECONDS and found.coupling >= _LEAST_COUPLING
    return are_same if is_telling and are_same.any() else None


def similar_pairs(found: Likeness, subjects: np.ndarray) -> list[SimilarPair] | None:
    """Return the subjects that seem to be one person, the nearest first; None if nothing tells.

    ``subjects`` (recording,) names each recording's. A recording is in its nearest pair only.
    """
    of_others = subjects[:, None] != subjects
    if (are_same := _are_of_one_person(found, of_others)) is None:
        return None
    ratios = np.where(are_same & of_others, found.ratios, np.inf)
    nearest = ratios.argmin(axis=1)
    pairs: dict[frozenset[str], SimilarPair] = {}
    least = ratios[np.arange(len(ratios)), nearest]
    for one in np.argsort(least, kind="stable")[: np.isfinite(least).sum()]:
        names = subjects[np.sort([one, nearest[one]])].tolist()
        pairs.setdefault(frozenset(names), SimilarPair(subjects=names, ratio=float(least[one])))
    return list(pairs.values())


class _SamePerson(Control):
    """Its finding has no score, but the ``pairs`` that seem to be one, and the least ``ratio``."""

    def summary(self, finding: Finding) -> str:
        if not (pairs := finding["pairs"]):
            return "No two subjects look like one person"
        names = "; ".join(" and ".join(pair["subjects"]) for pair in pairs[:_MOST_NAMED])
        more = f"; {len(pairs) - _MOST_NAMED} more" * (len(pairs) > _MOST_NAMED)
        if len(pairs) == 1:
            return f"Subjects {names} look like the same person"
        return f"{len(pairs)} pairs of subjects ({names}{more}) each look like the same person"

    def warning(self, finding: Finding, model: Score) -> str | None:
        if not finding["pairs"]:
            return None
        return (
            f"{self.summary(finding)}: their recordings are about as alike as the two halves of "
            "one recording. A person on both sides of a fold inflates the score, and one who is "
            "counted twice narrows its interval. Give each person one name, in data.pattern or in "
            "a manifest."
        )

    def conclusion(self, finding: Finding, model: Score) -> str:
        if finding["pairs"]:
            return f"{self.summary(finding)}, which is cause for a warning."
        return (
            f"{self.summary(finding)}. That does not rule out a person who came on two days, or "
            "whose files were each cleaned by their own ICA."
        )


SAME_PERSON = _SamePerson(
    name="same_person", title="One person, two names", measure=_measure, quick=True
)

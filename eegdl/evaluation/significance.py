"""The test against chance: could outputs that know nothing of the labels follow them this well?

A label can vary at four levels: between the units of a recording, the recordings of a session, the
sessions of a subject, and subjects. The covariance of labels and outputs is split up in the same
way. At each level, labels are drawn again among siblings only, such as the trials of one recording.
So the null keeps whatever the experiment did not randomise, and no design has to be recognised:

- Each recording keeps its share of every class, and is exchanged only as a whole.
- Where neighbouring siblings have like labels, the draws keep that order's spectrum, since a signal
  that drifts can follow slow labels by luck.
- The models are not trained again for each draw, so what they could have learnt about a test label
  from other labels is no evidence. A recording, session or subject that a fold both trains and
  tests on is left out at its level, and what neighbours on the training side tell is subtracted.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.fft import dct
from scipy.linalg import solve_banded
from scipy.optimize import nnls

from eegdl.design import Design, nested_numbers
from eegdl.metrics import METRICS, Decisions
from eegdl.task import Predictions, Task
from eegdl.text.wording import counted

ALPHA = 0.05
"""Below this p-value a model counts as above chance."""

DRAWS = 1999

# Among more siblings than this, the draws are as good as normal, and are taken from that curve.
_MOST_DRAWN = 1000
# In judging whether neighbours are alike, each further step apart weighs this much less.
_NEIGHBOUR_WEIGHT = 0.6
# Order is kept from so many standard errors of likeness, in one family or over its whole level.
_CLEARLY_ALIKE = 2.0
# Keeping an order that was random costs a long family little power, so there a hint of it will do.
_PERHAPS_ALIKE, _LONG_FAMILY = 1.0, 30
# The distances, in siblings, over which training labels are averaged to foretell a test label.
_REACHES = (1, 4, 16)
_TINY = 1e-9

_Sides = tuple[np.ndarray, np.ndarray]
"""The units or items that a fold trains on, and those that it tests."""


class Significance(NamedTuple):
    """A one-sided p-value; or 1, and the reason why the design allows no test."""

    p: float
    untested: str | None = None


@dataclass(frozen=True, eq=False)
class _Family:
    """Siblings whose labels vary: the tested units of one recording, or the like further up."""

    members: np.ndarray
    """``(sibling,)``: their numbers within the level, in order."""
    labels: np.ndarray
    """``(sibling, column)``, less their mean."""
    weight: float
    keeps_order: bool = False


@dataclass(frozen=True, eq=False)
class _Level:
    """The units, recordings, sessions or subjects of a study, in families."""

    items: np.ndarray
    """``(unit,)``: the number of the item that each unit belongs to."""
    families: list[_Family]
    weight: float
    """It grows with the number of siblings, and with the label's variance among them."""


def significance(task: Task, predictions: Predictions, decisions: Decisions) -> Significance:
    """Test whether held-out outputs follow the labels more closely than luck explains.

    Args:
        task: Its metric says what is tested: the predicted classes, their ranks or the numbers.
        predictions: The outputs, with the folds' training sides.
        decisions: ``task.decisions(predictions)``.
    """
    design, unit = task.design, task.unit
    sides = [(design.units[train], design.units[test]) for train, test in predictions.sides()]
    if any(np.isin(test, train).any() for train, test in sides):
        return Significance(
            1.0,
            f"Each {unit} has one label, yet these folds train and test on the same {unit}. "
            f"The score may only tell {unit}s apart, and cannot be tested against chance. "
            f"Hold out whole {unit}s or subjects.",
        )
    labels = _as_columns(task, task.unit_targets)
    levels = list(_levels(design, labels, np.unique(decisions.units), sides))
    inflation = variance_inflation(predictions)

    def p_value(outputs: np.ndarray) -> float:
        evidence = _evidence(task, replace(decisions, outputs=outputs))
        return _p_value(levels, decisions.units, evidence, inflation)

    p = p_value(decisions.outputs)
    if p < ALPHA or p_value(labels[decisions.units]) < ALPHA:
        return Significance(p)
    if any(family.keeps_order for level in levels for family in level.families):
        return Significance(
            1.0,
            "The label changes so rarely or so slowly that a drifting signal could follow it, so "
            "the score cannot be tested against chance. Make more recordings and hold out whole "
            "ones (split.by=run), or randomise the order. If the trials were only saved sorted by "
            "label, give them in the order in which they were recorded.",
        )
    return Significance(
        1.0,
        f"With {counted(design.count(decisions.units), unit)} and their labels, even a perfect "
        f"score could be luck, so this one cannot be tested against chance. Test more {unit}s of "
        f"each label{', in folds that hold out whole recordings' if task.knows_subjects else ''}.",
    )


def variance_inflation(predictions: Predictions) -> float:
    """Return by how much the score varies more than that of independent units would.

    Where folds train on each other's test trials, a chance likeness of two units helps both
    when each is tested. Every such term counts twice, which at most doubles the variance.
    """
    return 2.0 if any(np.isin(t, predictions.rows).any() for t, _ in predictions.sides()) else 1.0


def has_slow_labels(task: Task) -> bool:
    """Say whether a subject's successive units are clearly alike, within or across recordings."""
    if task.design.between_subjects:
        return False
    labels = _as_columns(task, task.unit_targets)
    excess, variance = np.sum([_likeness(labels[own]) for own in task.design.parts.values()], 0)
    return bool(excess > _CLEARLY_ALIKE * np.sqrt(variance))


def _as_columns(task: Task, targets: np.ndarray) -> np.ndarray:
    """Return ``(row, column)``: a column of 0 and 1 per class, or the standardised number."""
    if task.is_regression:
        return _standardised(targets[:, None])
    return np.eye(len(task.classes))[targets]


def _standardised(numbers: np.ndarray) -> np.ndarray:
    return (numbers - numbers.mean()) / numbers.std() if np.ptp(numbers) else 0 * numbers


def _evidence(task: Task, decisions: Decisions) -> np.ndarray:
    """Return ``(row, column)``: what the metric sees of the outputs."""
    if task.is_regression:
        return _standardised(decisions.outputs)
    if not METRICS[task.metric].uses_ranks:
        return _as_columns(task, decisions.predicted)
    pools = pd.DataFrame(decisions.outputs).groupby(decisions.pools)
    return ((pools.rank() - 0.5) / pools.transform("count")).to_numpy()


def _levels(
    design: Design,
    labels: np.ndarray,
    tested: np.ndarray,
    sides: list[_Sides],
) -> Iterator[_Level]:
    """Yield the levels at which the tested units' ``labels`` (unit, column) vary."""
    names = design.recordings.iloc[design.first_trials]
    subjects, sessions, recordings = nested_numbers(names)
    everyone, units = np.zeros(len(names), dtype=int), np.arange(len(names))
    for items, parents, is_in_time in (
        (units, recordings, np.ones(len(names), dtype=bool)),
        (recordings, sessions, _are_numbered(names["run"], sessions)),
        (sessions, subjects, _are_numbered(names["session"], subjects)),
        (subjects, everyone, np.zeros(len(names), dtype=bool)),
    ):
        first = np.unique(items, return_index=True)[1]
        if items.max() == parents.max():  # There are no siblings.
            continue
        means, parent_of = _means(labels, items, len(first)), parents[first]
        item_sides = [(np.unique(items[train]), np.unique(items[test])) for train, test in sides]
        usable = np.unique(items[tested])
        for train, test in item_sides:
            usable = np.setdiff1d(usable, np.intersect1d(train, test), assume_unique=True)
        # Subjects weigh alike in the score, however much each has recorded.
        owners = (everyone if items is subjects else subjects)[first]
        families = _families(usable, parent_of, means, owners)
        if families:
            families = _with_order(families, is_in_time[first])
            families = _less_what_neighbours_tell(families, means, [parent_of, owners], item_sides)
            sizes = np.bincount(items)
            squares = sum(sizes[f.members] @ (f.labels**2).sum(axis=1) for f in families)
            freedom = sum(len(family.members) - 1 for family in families)
            yield _Level(items, families, float(np.sqrt(squares * freedom)))


def _are_numbered(names: pd.Series, parents: np.ndarray) -> np.ndarray:
    """Mark the names that differ from their siblings' in digits alone, and so give an order."""
    words = names.map({name: re.sub(r"\d+", "", str(name)) for name in names.unique()})
    return (words.groupby(parents).transform("nunique") == 1).to_numpy()


def _means(values: np.ndarray, keys: np.ndarray, count: int) -> np.ndarray:
    """Average the rows of ``values`` for each key below ``count``; 0 for a key that has none."""
    sums = np.column_stack([np.bincount(keys, column, count) for column in values.T])
    return sums / np.maximum(np.bincount(keys, minlength=count), 1)[:, None]


def _families(
    usable: np.ndarray, parent_of: np.ndarray, labels: np.ndarray, owners: np.ndarray
) -> list[_Family]:
    owned, families = np.bincount(owners[usable]), []
    for own in pd.Series(usable).groupby(parent_of[usable]).indices.values():
        members = usable[own]
        if len(members) > 1 and np.ptp(labels[members], axis=0).max() > _TINY:
            centred = labels[members] - labels[members].mean(axis=0)
            families.append(_Family(members, centred, 1 / owned[owners[members[0]]]))
    return families


def _cosines(values: np.ndarray) -> np.ndarray:
    """Split ``(sibling, column)`` into cosine waves, from the slowest on and without the mean."""
    return dct(values, norm="ortho", axis=0)[1:]


def _likeness(labels: np.ndarray) -> tuple[float, float]:
    """Return how much more alike neighbours are than in a random order, and its variance there."""
    power, count = (_cosines(labels) ** 2).sum(axis=1), len(labels) - 1
    if count < 2 or power.sum() < _TINY:
        return 0.0, 0.0
    waves = np.cos(np.pi * np.arange(1, count + 1) / len(labels))
    slowness = 1 / (1 + _NEIGHBOUR_WEIGHT**2 - 2 * _NEIGHBOUR_WEIGHT * waves)
    excess = power @ slowness / power.sum() - slowness.mean()
    return count * excess, count**2 * 2 * slowness.var() / (count + 2)


def _with_order(families: list[_Family], is_in_time: np.ndarray) -> list[_Family]:
    """Mark the families whose order the draws must keep."""
    ordered = [bool(is_in_time[family.members[0]]) for family in families]
    excess, variance = (np.array([_likeness(family.labels) for family in families]).T) * ordered
    is_long = np.array([len(family.members) >= _LONG_FAMILY for family in families])
    limits = np.where(is_long, _PERHAPS_ALIKE, _CLEARLY_ALIKE)
    is_alike = (variance > 0) & (excess.sum() > limits * np.sqrt(variance.sum()))
    is_alike |= excess > _CLEARLY_ALIKE * np.sqrt(variance)
    return [replace(f, keeps_order=bool(a)) for f, a in zip(families, is_alike, strict=True)]


def _less_what_neighbours_tell(
    families: list[_Family], labels: np.ndarray, sequences: list[np.ndarray], sides: list[_Sides]
) -> list[_Family]:
    """Subtract from slow labels what the labels of nearby training items foretell.

    A model can learn that from any drift in the signal. A label may start afresh in each family, or
    go on from the one before, so ``sequences`` numbers the items by family and by subject.
    """
    slow = [family for family in families if family.keeps_order]
    if not slow or not sides:
        return families
    wanted = np.concatenate([family.members for family in slow])
    hints = np.concatenate([_mean_hints(labels, wanted, own, sides) for own in sequences], axis=-1)
    for family in slow:
        hints[family.members] -= hints[family.members].mean(axis=0)
    predictors = np.concatenate([hints[family.members] for family in slow])
    observed = np.concatenate([family.labels for family in slow])
    foretold = hints @ nnls(predictors.reshape(observed.size, -1), observed.ravel())[0]
    return [
        replace(family, labels=family.labels - foretold[family.members])
        if family.keeps_order
        else family
        for family in families
    ]


def _mean_hints(
    labels: np.ndarray, wanted: np.ndarray, sequences: np.ndarray, sides: list[_Sides]
) -> np.ndarray:
    """Return ``(item, column, hint)`` for the ``wanted`` items, over the folds that test each."""
    members = pd.Series(sequences).groupby(sequences).indices
    hints, counts = np.zeros((*labels.shape, 1 + len(_REACHES))), np.zeros(len(labels))
    for train, test in sides:
        counts[test] += 1
        for sequence in np.intersect1d(sequences[train], sequences[test[np.isin(test, wanted)]]):
            own = members[sequence]
            is_tested = np.isin(own, test)
            hints[own[is_tested]] += _hints(labels[own], np.isin(own, train))[is_tested]
    return hints / np.maximum(counts, 1)[:, None, None]


def _hints(labels: np.ndarray, is_trained: np.ndarray) -> np.ndarray:
    """Return ``(item, column, hint)``: the training labels, interpolated and smoothed."""
    known = (labels - labels[is_trained].mean(axis=0)) * is_trained[:, None]
    places = np.arange(len(labels))
    hints = [
        np.column_stack([np.interp(places, places[is_trained], k[is_trained]) for k in known.T])
    ]
    for reach in _REACHES:
        # The inverse of this band matrix weighs each sibling by exp(-distance / reach).
        decay = np.exp(-1 / reach)
        bands = np.tile([[-decay], [1 + decay**2], [-decay]], len(labels))
        bands[1, [0, -1]] = 1
        hints.append(solve_banded((1, 1), bands, known) * (1 - decay) ** 2)
    return np.stack(hints, axis=-1)


def _p_value(
    levels: list[_Level], units: np.ndarray, evidence: np.ndarray, inflation: float
) -> float:
    """Return how often the draws reach the covariance of ``evidence`` (row, column) and labels."""
    rng, total, tested = np.random.default_rng(0), np.zeros(1 + DRAWS), np.unique(units)
    by_unit = _means(evidence, units, tested[-1] + 1)[tested]
    for level in levels:
        by_item = _means(by_unit, level.items[tested], level.items.max() + 1)
        covariances = np.zeros(1 + DRAWS)
        for family in level.families:
            own = by_item[family.members]
            draw = _with_waves_turned if family.keeps_order else _with_labels_permuted
            covariances += family.weight * draw(family.labels, own - own.mean(axis=0), rng)
        if (spread := np.std(covariances[1:])) > _TINY:
            total += level.weight * covariances / spread
    reached = np.sqrt(inflation) * total[1:] >= total[0] - _TINY * np.abs(total).max()
    return float((1 + reached.sum()) / (1 + DRAWS))


def _with_labels_permuted(
    labels: np.ndarray, evidence: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return ``(1 + DRAWS,)``: the sum of labels times evidence as observed, then in each draw."""
    size = len(labels)
    if size > _MOST_DRAWN:
        variance = np.sum((labels.T @ labels) * (evidence.T @ evidence)) / (size - 1)
        draws = rng.normal(0, np.sqrt(abs(variance)), DRAWS)
    else:
        # Families of one size share their permutations, but meet them in another order.
        draws = rng.permutation((evidence @ labels.T).ravel()[_permutations(size)].sum(axis=1))
    return np.append((labels * evidence).sum(), draws)


def _with_waves_turned(
    labels: np.ndarray, evidence: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The same, with each cosine wave of the labels turned over or not, so they stay as slow."""
    terms = (_cosines(labels) * _cosines(evidence)).sum(axis=1)
    if (spread := np.linalg.norm(terms)) < _TINY:
        return np.zeros(1 + DRAWS)
    # The few slowest waves would outweigh all others, so each counts by the root of its size.
    terms = np.sign(terms) * np.sqrt(np.abs(terms) / np.abs(terms).sum())
    if len(terms) > _MOST_DRAWN:
        draws = rng.normal(size=DRAWS)
    else:
        draws = rng.choice([-1.0, 1.0], (DRAWS, len(terms))) @ terms
    # Where neighbours foretell all labels but a few, as around a single change of class, the many
    # waves of those few are no independent evidence.
    squares = (labels**2).sum(axis=1)
    most = np.sqrt(max(squares.sum() ** 2 / (squares @ squares) - 1, 0))
    return spread * np.append(np.clip(terms.sum(), -most, most), draws)


@lru_cache(maxsize=4)
def _permutations(size: int) -> np.ndarray:
    """Return ``(draw, sibling)`` positions in a flattened matrix of sibling by donor."""
    siblings = np.arange(size, dtype=np.int32)
    donors = np.random.default_rng(size).permuted(np.tile(siblings, (DRAWS, 1)), axis=1)
    return siblings * size + donors

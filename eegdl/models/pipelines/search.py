"""Choose a comparison model's options by cross-validation within a fold's training side."""

from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np
from sklearn.metrics import recall_score
from sklearn.model_selection import StratifiedGroupKFold

from eegdl.errors import EegdlError

INNER_FOLDS = 5

Attempt = Callable[[Mapping[str, Any], np.ndarray, np.ndarray], np.ndarray]
"""Fits with these options on the first positions and scores the second as ``(trial, class)``."""


def inner_splits(labels: np.ndarray, groups: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return up to five (train, test) positions that divide no group and train on two classes."""
    count = min(INNER_FOLDS, len(np.unique(groups)))
    # The splitter wants every class in every fold; rarer ones do not steer it.
    common = np.where(np.bincount(labels)[labels] >= count, labels, np.bincount(labels).argmax())
    splits = StratifiedGroupKFold(count).split(common, common, groups) if count > 1 else ()
    usable = [(train, test) for train, test in splits if len(test) and len(set(labels[train])) > 1]
    if not usable:
        raise EegdlError(
            "model.search holds out whole subjects, sessions, runs or blocks of a fold's training "
            "side, and this one has too few to do that and keep two classes. Add data, choose a "
            "finer split (such as split.by=block), or remove model.search."
        )
    return usable


def search(
    grid: Mapping[str, list[Any]], labels: np.ndarray, groups: np.ndarray, attempt: Attempt
) -> dict[str, Any]:
    """Return the ``best`` combination of options, the first of equals, and all ``candidates``.

    The measure is the balanced accuracy of the pooled inner test trials.
    """
    for name, values in grid.items():
        if not values:
            raise EegdlError(f"model.search.{name} is empty. List the values to try.")
    splits = inner_splits(labels, groups)
    truth = np.concatenate([labels[test] for _, test in splits])
    candidates: list[dict[str, Any]] = []
    for combination in product(*grid.values()):
        options = dict(zip(grid, combination, strict=True))
        scores = np.concatenate([attempt(options, train, test) for train, test in splits])
        score = recall_score(truth, scores.argmax(1), labels=np.unique(truth), average="macro")
        candidates.append({"options": options, "balanced_accuracy": float(score)})
    best = max(candidates, key=lambda candidate: candidate["balanced_accuracy"])
    return {"best": best["options"], "inner_folds": len(splits), "candidates": candidates}

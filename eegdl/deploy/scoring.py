"""Probabilities as rows of output, and the score of the rows that have labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def as_row(onset: float, scores: np.ndarray, classes: Sequence[str]) -> dict[str, Any]:
    """Return ``onset``, ``predicted`` and a ``p_<class>`` for each of ``(class,)`` scores."""
    shares = {f"p_{name}": float(value) for name, value in zip(classes, scores, strict=True)}
    return {"onset": round(onset, 6), "predicted": classes[int(scores.argmax())], **shares}


def summarize(rows: Sequence[dict[str, Any]], classes: Sequence[str]) -> dict[str, Any]:
    """Return accuracy, chance and confusion over the labelled rows; None where there are none."""
    pairs = [
        [classes.index(row[key]) for key in ("label", "predicted")] for row in rows if row["label"]
    ]
    if not pairs:
        return {"n_labelled": 0, **dict.fromkeys(("accuracy", "chance", "confusion"))}
    from eegdl.evaluation.metrics import confusion_matrix

    labels, predicted = np.transpose(pairs)
    confusion = confusion_matrix(labels, predicted, len(classes))
    return {
        "n_labelled": len(pairs),
        "accuracy": float(confusion.trace() / len(pairs)),
        "chance": float(confusion.sum(axis=1).max() / len(pairs)),
        "confusion": confusion.tolist(),
    }

"""What a model predicts: one of several classes, or a number."""

from collections.abc import Sized


def is_regression(classes: Sized | int) -> bool:
    """Say whether ``classes``, a model's outputs or their count, stand for a number to predict.

    Stored runs and models give a regression one output, named after its target. A classification
    always has two or more. This is the only place that knows that convention.
    """
    return (classes if isinstance(classes, int) else len(classes)) == 1

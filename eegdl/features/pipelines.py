"""What eegdl asks of a pipeline's steps beyond scikit-learn's interface."""

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter


def fit_with_groups(
    pipeline: Pipeline, X: np.ndarray, y: np.ndarray, groups: np.ndarray
) -> Pipeline:
    """Fit `pipeline`, passing `groups` (sample,) to each step whose `fit` takes them."""
    takers = [name for name, step in pipeline.steps if has_fit_parameter(step, "groups")]
    return pipeline.fit(X, y, **{f"{name}__groups": groups for name in takers})


def step_details(pipeline: Pipeline) -> dict[str, object]:
    """By step name, the `details()` of each fitted step that offers them."""
    return {name: step.details() for name, step in pipeline.steps if hasattr(step, "details")}

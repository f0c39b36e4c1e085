"""Hjorth parameters and higher-order crossings, selected by mRMR, into a linear SVM."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt
from scipy.special import expit, softmax
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from eegdl.features.components import Components
from eegdl.features.mrmr import Criterion, Mrmr
from eegdl.features.waveform import Waveform


class LinearSvm(LinearSVC):
    """A linear SVM whose margins are squashed into probabilities.

    They agree with its decisions and rank trials as the margins do, but are not calibrated.
    """

    __module__ = "eegdl.models.emotion"  # The path that stored pipelines name.

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        """(sample, feature) -> (sample, class)."""
        margins = self.decision_function(X)
        if margins.ndim == 1:
            return expit(np.column_stack([-margins, margins]))
        return softmax(margins, axis=1)


def hjorth_hoc_svm(
    seed: int = 0,
    *,
    features: Literal["both", "hjorth", "hoc"] = "both",
    crossings: Annotated[int, Field(ge=1, le=50)] = 10,
    components: Literal["none", "fastica", "infomax", "csp"] = "none",
    n_components: PositiveInt | None = None,
    log: bool = False,
    criterion: Criterion = "mid",
    keep: Annotated[float, Field(gt=0, le=1)] = 0.1,
    penalty: PositiveFloat = 1.0,
) -> Pipeline:
    """Build a linear SVM on time-domain features that mRMR selects.

    Args:
        seed: Seeds the steps that draw at random.
        features: Hjorth parameters, higher-order crossings, or both.
        crossings: How many orders of crossings to count.
        components: Describe these components of the training trials in place of the channels.
        n_components: How many components. None is the method's usual number.
        log: Whether to take the logarithms of the Hjorth parameters.
        criterion: Relevance minus ("mid") or over ("miq") redundancy.
        keep: The share of the features that mRMR keeps.
        penalty: The L2 penalty, which is scikit-learn's 1 / C.
    """
    unmix = (
        [] if components == "none" else [("components", Components(components, n_components, seed))]
    )
    return Pipeline(
        [
            *unmix,
            (
                "waveform",
                Waveform(features != "hoc", crossings if features != "hjorth" else 0, log),
            ),
            ("mrmr", Mrmr(keep, criterion)),
            ("scale", StandardScaler()),
            ("svm", LinearSvm(C=1 / penalty, dual=False, max_iter=10_000)),
        ]
    )

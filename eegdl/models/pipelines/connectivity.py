"""Connectivity features with a small perceptron or a decision tree."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveInt
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

from eegdl.features.connectivity import Connectivity, Measure
from eegdl.models.pipelines.mlp import Mlp

Bands = dict[str, tuple[float, float]] | None
Lags = Annotated[int, Field(ge=1, le=100)]
Order = Lags | Literal["aic"]


def connectivity_mlp(
    sfreq: float,
    seed: int = 0,
    *,
    measure: Measure = "pdc",
    bands: Bands = None,
    order: Order = "aic",
    max_order: Lags = 10,
    ridge: NonNegativeFloat = 1e-4,
    hidden: PositiveInt = 10,
    penalty: NonNegativeFloat = 1.0,
    validation: Annotated[float, Field(ge=0, lt=1)] = 0.15,
    epochs: PositiveInt = 200,
    patience: PositiveInt = 10,
) -> Pipeline:
    """Build a perceptron with one layer of tanh units on five statistics per band and path.

    Args:
        sfreq: The sampling rate in Hz.
        seed: Seeds the steps that draw at random.
        measure: "pdc", "dtf", "coherence" or "energy".
        bands: Name: ``(low, high)`` in Hz. None is alpha, beta and gamma.
        order: The lags of the autoregressive model, or "aic" to choose them for each trial.
        max_order: The most lags that AIC tries.
        ridge: The autoregressive model's penalty, as a share of the trial's variance.
        hidden: The number of tanh units.
        penalty: The L2 penalty on the perceptron's weights.
        validation: The share of the training groups that is held back to stop early.
        epochs: The most steps of L-BFGS.
        patience: Stop after this many steps without a lower validation loss.
    """
    return Pipeline(
        [
            ("connectivity", Connectivity(sfreq, measure, bands, order, max_order, ridge)),
            ("scale", StandardScaler()),
            ("mlp", Mlp(hidden, penalty, validation, epochs, patience, seed)),
        ]
    )


def connectivity_tree(
    sfreq: float,
    seed: int = 0,
    *,
    measure: Measure = "pdc",
    bands: Bands = None,
    order: Order = "aic",
    max_order: Lags = 10,
    ridge: NonNegativeFloat = 1e-4,
    depth: PositiveInt | None = None,
    leaf: PositiveInt = 1,
) -> Pipeline:
    """Build a CART tree with Gini impurity on five statistics per band and path.

    Args:
        sfreq: The sampling rate in Hz.
        seed: Seeds the steps that draw at random.
        measure: "pdc", "dtf", "coherence" or "energy".
        bands: Name: ``(low, high)`` in Hz. None is alpha, beta and gamma.
        order: The lags of the autoregressive model, or "aic" to choose them for each trial.
        max_order: The most lags that AIC tries.
        ridge: The autoregressive model's penalty, as a share of the trial's variance.
        depth: The tree's greatest depth. None sets no limit.
        leaf: The fewest samples in a leaf.
    """
    tree = DecisionTreeClassifier(max_depth=depth, min_samples_leaf=leaf, random_state=seed)
    features = Connectivity(sfreq, measure, bands, order, max_order, ridge)
    return Pipeline([("connectivity", features), ("tree", tree)])

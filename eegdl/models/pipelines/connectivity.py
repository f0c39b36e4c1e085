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
    """Five statistics a band and path, standardised, into one layer of tanh units."""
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
    """The same features into a CART tree with Gini impurity and ``leaf`` samples or more a leaf."""
    tree = DecisionTreeClassifier(max_depth=depth, min_samples_leaf=leaf, random_state=seed)
    features = Connectivity(sfreq, measure, bands, order, max_order, ridge)
    return Pipeline([("connectivity", features), ("tree", tree)])

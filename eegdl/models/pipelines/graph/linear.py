"""The tensor forms of scaling, feature selection and linear models."""

import numpy as np
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import SelectorMixin
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler
from torch import Tensor

from eegdl.features.linear import GroupRidge, LinearClassifier, class_weights
from eegdl.models.pipelines.graph.algebra import Stage


class ScaleStage(Stage):
    """Standardises ``(batch, feature)``."""

    def __init__(self, step: StandardScaler, n_times: int) -> None:
        super().__init__(mean=step.mean_, scale=step.scale_)

    def forward(self, features: Tensor) -> Tensor:
        return (features - self.mean) / self.scale


class SelectStage(Stage):
    """Keeps some columns of ``(batch, feature)``."""

    def __init__(self, step: SelectorMixin, n_times: int) -> None:
        super().__init__(kept=step.get_support(indices=True))

    def forward(self, features: Tensor) -> Tensor:
        return features.index_select(1, self.kept)


class LinearStage(Stage):
    """Features -> probabilities of the classes that a linear classifier saw."""

    def __init__(
        self, step: LinearDiscriminantAnalysis | LogisticRegression | LinearClassifier, n_times: int
    ) -> None:
        weights, bias = class_weights(step)
        super().__init__(weights=weights.T, bias=bias)

    def forward(self, features: Tensor) -> Tensor:
        return torch.softmax(features.flatten(1) @ self.weights + self.bias, dim=1)


class RidgeStage(Stage):
    """Features -> numbers ``(batch, 1)``."""

    def __init__(self, step: GroupRidge, n_times: int) -> None:
        super().__init__(weights=step.coef_[:, None], bias=np.array([step.intercept_]))

    def forward(self, features: Tensor) -> Tensor:
        return features.flatten(1) @ self.weights + self.bias

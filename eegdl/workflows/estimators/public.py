"""``Classifier`` and ``Regressor``."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import type_of_target

from eegdl.data.readers.draft import marker_name
from eegdl.errors import EegdlError, listed
from eegdl.workflows.estimators.base import Estimator


class Classifier(ClassifierMixin, Estimator):
    """Any eegdl model, with its own preprocessing, as a scikit-learn classifier.

    Args:
        model: A name from ``eegdl list models``, ``auto``, ``some.module:Class``, or whatever
            ``eegdl.train(model=...)`` takes.
        sfreq: The arrays' sampling rate in Hz. ``Epochs`` bring their own, as they do the rest.
        settings: Configuration keys, such as ``{"train.epochs": 5, "data.band": [8, 30]}``.
            ``set_params`` and searches also take each alone, as ``train__epochs``.
        channels: The names of the arrays' channels; by default ``ch1``, ``ch2`` and so on.
        tmin: The time of a trial's first sample in seconds from the cue; by default 0.
        unit: ``V``, ``mV``, ``uV`` or microvolts per step. By default microvolts, unless the
            training trials' amplitude fits only another unit, which gives a warning.

    Attributes:
        classes_: ``(class,)``: the labels, sorted, in the type that ``fit`` got.
        config_: The whole configuration that was fitted; after a search, the chosen one.
        details_: What a search tried and chose, and what a pipeline's steps chose.
        curves_: A network's scores as a DataFrame, one row per epoch.
    """

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Train a new model.

        Args:
            X: ``(trial, channel, time)`` in microvolts, or MNE ``Epochs``.
            y: ``(trial,)`` labels: text, integers or booleans.
            groups: ``(trial,)``: each trial's subject or session. Validation and searches hold out
                whole groups, and alignment treats each by itself.

        Returns:
            The estimator.
        """
        labels = _target(y)
        classes, positions = np.unique(labels, return_inverse=True)
        if classes.dtype.kind == "f" and type_of_target(labels) == "continuous":
            raise EegdlError("y holds continuous numbers. Use eegdl.Regressor, or give classes.")
        names = [marker_name(label) for label in classes.tolist()]
        if not (all(names) and 2 <= len(set(names)) == len(names)):
            raise EegdlError(
                f"y needs two or more labels that can be told apart as text, and has "
                f"{listed(map(repr, classes.tolist()))}."
            )
        task = {"task": "classification", "data.classes": names}
        self._fit(X, [names[position] for position in positions], groups, task)
        self.classes_ = classes
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Give each trial's class probabilities.

        Args:
            X: ``(trial, channel, time)`` as in ``fit``, or MNE ``Epochs``.

        Returns:
            ``(trial, class)``, in the order of ``classes_``.
        """
        outputs = self._outputs(X)
        return outputs / outputs.sum(axis=1, keepdims=True)

    def predict(self, X: Any) -> np.ndarray:
        """Give each trial's most probable label.

        Args:
            X: ``(trial, channel, time)`` as in ``fit``, or MNE ``Epochs``.

        Returns:
            ``(trial,)`` of ``classes_``.
        """
        positions = self._outputs(X).argmax(axis=1)
        return self.classes_[positions]


class Regressor(RegressorMixin, Estimator):
    """Any eegdl model that predicts a number, as a scikit-learn regressor.

    Args:
        model: A network, a comparison model that regresses, ``auto``, ``some.module:Class``, or
            whatever ``eegdl.train(model=...)`` takes.
        sfreq: The arrays' sampling rate in Hz. ``Epochs`` bring their own, as they do the rest.
        settings: Configuration keys, such as ``{"train.epochs": 5, "data.band": [8, 30]}``.
            ``set_params`` and searches also take each alone, as ``train__epochs``.
        channels: The names of the arrays' channels; by default ``ch1``, ``ch2`` and so on.
        tmin: The time of a trial's first sample in seconds from the cue; by default 0.
        unit: ``V``, ``mV``, ``uV`` or microvolts per step. By default microvolts, unless the
            training trials' amplitude fits only another unit, which gives a warning.

    Attributes:
        config_: The whole configuration that was fitted; after a search, the chosen one.
        details_: What a search tried and chose, and what a pipeline's steps chose.
        curves_: A network's scores as a DataFrame, one row per epoch.
    """

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Train a new model.

        Args:
            X: ``(trial, channel, time)`` in microvolts, or MNE ``Epochs``.
            y: ``(trial,)`` numbers, in any unit.
            groups: ``(trial,)``: each trial's subject or session. Validation and searches hold out
                whole groups, and alignment treats each by itself.

        Returns:
            The estimator.
        """
        try:
            numbers = _target(y).astype(float)
        except (TypeError, ValueError) as error:
            raise EegdlError(f"y must be a number for each trial: {error}") from None
        if not np.isfinite(numbers).all() or len(set(numbers)) < 2:
            raise EegdlError("y must be finite numbers that are not all the same.")
        self._fit(X, [repr(number) for number in numbers.tolist()], groups, {"task": "regression"})
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Give each trial's number.

        Args:
            X: ``(trial, channel, time)`` as in ``fit``, or MNE ``Epochs``.

        Returns:
            ``(trial,)``, in the unit of ``y``.
        """
        return self._outputs(X)[:, 0]


def _target(y: Any) -> np.ndarray:
    values = np.asarray(y)
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.ndim != 1:
        raise EegdlError(
            f"y has shape {values.shape}. Give one value for each trial; for one-hot labels, "
            "y.argmax(axis=1)."
        )
    if len(missing := np.flatnonzero(pd.isna(values))):
        raise EegdlError(f"y has no value for trial {listed(missing, 5)}. Leave those trials out.")
    return values

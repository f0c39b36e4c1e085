"""``Classifier`` and ``Regressor``, and what they share: parameters, input, fit and export."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import check_is_fitted

from eegdl.configuration.settings import flatten
from eegdl.data.memory import is_epochs
from eegdl.data.readers import ReadOptions
from eegdl.data.readers.draft import marker_name
from eegdl.deploy.inputs.arrays import (
    TrialArray,
    as_numbers,
    as_trials,
    check_finite,
    check_sfreq,
    find_channels,
    unit_scale,
)
from eegdl.deploy.results import Exported
from eegdl.errors import EegdlError, listed
from eegdl.schema import Config
from eegdl.training.resources import limit_threads

_FEWEST_TO_ALIGN = 10


class Estimator(BaseEstimator):
    """A model with its own preprocessing, over ``(trial, channel, time)``."""

    def __init__(
        self,
        model: Any = "auto",
        *,
        sfreq: float | None = None,
        settings: Mapping[str, Any] | None = None,
        channels: Sequence[str] | None = None,
        tmin: float | None = None,
        unit: str | float | None = None,
    ) -> None:
        self.model = model
        self.sfreq = sfreq
        self.settings = settings
        self.channels = channels
        self.tmin = tmin
        self.unit = unit

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters.

        Args:
            deep: Also give each of ``settings`` by itself, as ``train__epochs`` and the like.

        Returns:
            The values by name.
        """
        single = self._settings().items() if deep and isinstance(self.settings, Mapping) else ()
        return {key.replace(".", "__"): value for key, value in single} | super().get_params(deep)

    def set_params(self, **params: Any) -> Self:
        """Set parameters.

        Args:
            params: Those of the constructor, or single settings such as ``train__epochs=5`` or
                ``seed=1``, which are added to ``settings``.

        Returns:
            The estimator.
        """
        model = params.get("model", self.model)
        is_estimator = hasattr(model, "set_params") and not isinstance(model, type)
        sections = Config.model_fields.keys() - ({"model"} if is_estimator else set())
        single = {
            name.replace("__", "."): params.pop(name)
            for name in list(params)
            if name != "model" and name.partition("__")[0] in sections
        }
        super().set_params(**params)
        if single:
            self.settings = self._settings() | single
        return self

    def export(self, out: str | Path) -> Exported:
        """Write the fitted model, with its preprocessing, as one ONNX file for ``eegdl.load``.

        Args:
            out: The file to write, ending in ``.onnx``.

        Returns:
            The file's description, as ``eegdl.export`` gives it.
        """
        from eegdl.deploy.evidence import Evidence
        from eegdl.deploy.export import write_onnx
        from eegdl.deploy.paths import onnx_path

        check_is_fitted(self)
        unscored = Evidence(None, "It was fitted as a scikit-learn estimator, and not scored.")
        return write_onnx(self._decoder, onnx_path(out), unscored)

    def _settings(self) -> dict[str, Any]:
        if not isinstance(self.settings, Mapping | None):
            raise EegdlError("settings= takes a dict, such as {'train.epochs': 5}.")
        return dict(flatten(self.settings or {}))

    def _fit(self, values: Any, labels: Sequence[str], groups: Any, task: dict[str, Any]) -> None:
        """Fit on trials whose ``labels`` are spelt as text."""
        from eegdl.workflows.estimators.fitting import fit_arrays

        trials, scale = self._training_trials(_joined_epochs(values))
        arrays = {"X": trials.signal, "y": labels, "sfreq": trials.sfreq, "tmin": trials.tmin}
        arrays["channels"] = list(trials.channels or ())
        for name, column in (("y", labels), ("groups", labels if groups is None else groups)):
            if np.shape(column) != (len(trials.signal),):
                raise EegdlError(
                    f"X has {len(trials.signal)} trials, and {name} has shape {np.shape(column)}. "
                    "Give one value for each trial."
                )
        if groups is not None and (numbers := pd.factorize(np.asarray(groups))[0]).any():
            arrays["subjects"] = numbers + 2  # From 1, even where a missing group is -1.
        fitted = fit_arrays(arrays, self.model, self._settings(), task)
        for omission in fitted.omissions:
            _warn(omission)
        self._decoder, self._scale = fitted.decoder, scale
        self._like = replace(trials, signal=np.empty((0, *trials.signal.shape[1:])))
        self.config_ = fitted.decoder.config.model_dump(mode="json")
        self.details_, self.curves_ = fitted.details, pd.DataFrame(fitted.curves)

    def _training_trials(self, values: Any) -> tuple[TrialArray, float | None]:
        """Return the trials with all their facts, and an array's microvolts per number."""
        scale = None
        if not is_epochs(values):
            if self.sfreq is None:
                raise EegdlError("An array does not tell its sampling rate. Give sfreq= in Hz.")
            values = as_numbers(values, "X", ("trial", "channel", "time"))
            scale = unit_scale(values, check_sfreq(self.sfreq), self.unit, _warn) or 1.0
        asked = self._settings().get("data.channels") or ()
        asked = asked.split(",") if isinstance(asked, str) else asked
        options = ReadOptions(scale, self.sfreq, tmin=self.tmin, channels=tuple(asked))
        trials = as_trials(values, options, self.channels, self.sfreq or 0.0, _warn)
        numbered = [f"ch{number + 1}" for number in range(trials.signal.shape[1])]
        names = numbered if trials.channels is None else [str(name) for name in trials.channels]
        find_channels(names, trials.signal.shape, ())  # Refuses too few or too many names.
        check_finite(trials.signal)
        return replace(trials, channels=names, tmin=trials.tmin or 0.0), scale

    def _outputs(self, values: Any) -> np.ndarray:
        """Return ``(trial, class)`` probabilities, or ``(trial, 1)`` numbers."""
        from eegdl.deploy.run_model import RunModel

        check_is_fitted(self)
        model, signature = RunModel(self._decoder), self._decoder.signature
        later = self._later_trials(_joined_epochs(values))
        raw = later.as_input(signature, self._decoder.config.data.interpolate, _warn)
        if self._decoder.alignment is not None and len(raw) >= _FEWEST_TO_ALIGN:
            model = model.aligned_on([raw])
        elif self._decoder.alignment is not None:
            _warn(
                f"Fewer than {_FEWEST_TO_ALIGN} trials cannot be aligned by themselves, so the "
                "training trials' alignment stands in."
            )
        with limit_threads(self._decoder.config.train.threads):
            return model.probabilities(raw).astype(np.float64)

    def _later_trials(self, values: Any) -> TrialArray:
        like = self._like
        if is_epochs(values):
            options = ReadOptions(tmin=self.tmin, channels=self._decoder.signature.channels)
            return as_trials(values, options, None, like.sfreq, _warn)
        options = ReadOptions(self._scale or self.unit, tmin=like.tmin)
        trials = as_trials(values, options, like.channels, like.sfreq, _warn)
        if trials.signal.shape[1:] != like.signal.shape[1:]:
            raise EegdlError(
                f"X has trials of (channel, time) {trials.signal.shape[1:]}, and the estimator was "
                f"fitted on {like.signal.shape[1:]}. Cut them alike."
            )
        return trials


def _joined_epochs(values: Any) -> Any:
    """Join a list of ``Epochs``, which is what scikit-learn makes when it splits them."""
    if not (isinstance(values, list | tuple) and values and all(map(is_epochs, values))):
        return values
    import mne

    first = values[0]
    if any(
        part.ch_names != first.ch_names or not np.array_equal(part.times, first.times)
        for part in values
    ):
        raise EegdlError("The Epochs in X differ in their channels or times. Cut them alike.")
    signal = np.concatenate([part.get_data(verbose="error") for part in values])
    return mne.EpochsArray(signal, first.info, tmin=first.tmin, proj=False, verbose="error")


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=2)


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

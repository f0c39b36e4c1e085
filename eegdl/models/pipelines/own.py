"""A user's scikit-learn estimator over ``(trial, channel, time)``."""

import hashlib
import inspect
import io
import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, clone, is_classifier, is_regressor
from sklearn.pipeline import Pipeline
from torch import nn

from eegdl.data.trials import Trials
from eegdl.errors import EegdlError
from eegdl.models.factories import construct
from eegdl.models.pipelines.cache import Steps
from eegdl.models.pipelines.classifier import PipelineClassifier
from eegdl.notices import notice
from eegdl.own.names import described
from eegdl.own.source import InMemory
from eegdl.storage import atomic, digest


class EstimatorClassifier(PipelineClassifier):
    """Fits a clone of the estimator on float64 trials, whose features are never cached.

    One that skops can hold is stored as the registered pipelines are, and any other as a pickle.
    Only a trusted model gets as far as being restored.
    """

    def _build(self, seed: int) -> Pipeline:
        model, is_number = self.config.model, self.signature.is_regression
        estimator = construct(model.name, self.signature.facts(self.config, seed), model.options)
        if not isinstance(estimator, BaseEstimator):
            raise EegdlError(
                f"{self.config.model_title} gives a {type(estimator).__name__}. An estimator must "
                "derive from sklearn.base.BaseEstimator."
            )
        if is_classifier(estimator) if is_number else is_regressor(estimator):
            found, needed = (
                ("classifier", "regressor") if is_number else ("regressor", "classifier")
            )
            raise EegdlError(
                f"{self.config.model_title} is a {found}, and these labels need a {needed}. "
                "Give one, or set task."
            )
        estimator = clone(estimator)
        unseeded = [
            key
            for key, value in estimator.get_params().items()
            if key.rpartition("__")[2] == "random_state" and value is None
        ]
        estimator.set_params(**dict.fromkeys(unseeded, seed))
        return estimator if type(estimator) is Pipeline else Pipeline([("estimator", estimator)])

    def _features(self, fixed: Steps, trials: Trials) -> Callable[[np.ndarray], np.ndarray]:
        return super()._features(fixed, replace(trials, key=""))

    def _samples(self, features: np.ndarray) -> np.ndarray:
        return super()._samples(features).astype(np.float64)

    def _predict(self, learnt: Pipeline, samples: np.ndarray) -> np.ndarray:
        """Without probabilities, take the softmax of the decision function, or the decision."""
        if self.signature.is_regression or hasattr(learnt, "predict_proba"):
            return super()._predict(learnt, samples)
        if not hasattr(learnt, "decision_function"):
            return learnt.predict(samples)[:, None] == self._columns(learnt)
        _give_margins_by_class(learnt)
        margins = learnt.decision_function(samples).reshape(len(samples), -1)
        return softmax(margins * [-0.5, 0.5] if margins.shape[1] == 1 else margins, axis=1)

    def graph(self) -> nn.Module:
        """Return the fitted estimator as tensor operations, if each step has such a form."""
        try:
            return super().graph()
        except (AttributeError, KeyError, TypeError) as error:
            raise EegdlError(
                f"{self.config.model_title} cannot be exported to ONNX, which has no form of one "
                f"of its steps ({described(error)}). Use it with `eegdl predict RUN RECORDING`."
            ) from error

    def store(self, path: Path) -> dict[str, Any]:
        """Write the estimator beside ``path``. If it cannot be stored, its scores still count."""
        with suppress(Exception):  # skops refuses foreign steps in many ways.
            state = super().store(path)
            super().restore(state, path)
            return state
        try:
            content, used = _pickled(self.pipeline)
            if used.keys() - _pickled(self._build(0))[1].keys():
                raise pickle.PicklingError("fitting it creates a lambda or a local class")
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            notice(f"{self.config.model_title} is scored but not stored ({described(error)}).")
            return {"unstored": described(error)}
        with atomic(path.with_suffix(".pickle")) as temporary:
            temporary.write_bytes(content)
        return {"pickle": hashlib.sha256(content).hexdigest()}

    def restore(self, state: dict[str, Any], path: Path) -> None:
        """Read the estimator that ``store`` wrote."""
        if "unstored" in state:
            raise EegdlError(
                f"The estimator of {path} could not be stored ({state['unstored']}). Make it "
                "one that can be pickled, and train again."
            )
        if "pickle" not in state:
            return super().restore(state, path)
        file = path.with_suffix(".pickle")
        content = file.read_bytes() if file.is_file() else b""
        if hashlib.sha256(content).hexdigest() != state["pickle"]:
            raise EegdlError(
                f"{file} is missing, or is not the file that was stored with this model. "
                "Restore it from a copy, or train again."
            )
        known = _pickled(self.pipeline)[1]

        class Reader(pickle.Unpickler):
            def persistent_load(self, key: str) -> object:
                return known[key]

        try:
            self.pipeline = Reader(io.BytesIO(content)).load()
        except Exception as error:
            raise EegdlError(
                f"Cannot read {file} ({described(error)}). Install or define the code that it "
                "was trained with, or train again."
            ) from error


def _give_margins_by_class(estimator: Any) -> None:
    """Make the SVM that decides, if there is one, give a margin for each class and not each pair.

    Three classes have three pairs, whose margins would pass for theirs. No decision changes.
    """
    if isinstance(estimator, Pipeline):
        _give_margins_by_class(estimator[-1])
    for name in ("best_estimator_", "final_estimator_", "estimator_"):
        if hasattr(estimator, name):
            _give_margins_by_class(getattr(estimator, name))
    if getattr(estimator, "decision_function_shape", None) == "ovo":
        estimator.decision_function_shape = "ovr"


def _pickled(pipeline: Pipeline) -> tuple[bytes, dict[str, object]]:
    """Return a pickle, and by key the lambdas and local definitions that it only refers to."""
    buffer, local = io.BytesIO(), {}

    class Writer(pickle.Pickler):
        def persistent_id(self, value: Any) -> str | None:
            is_code = inspect.isfunction(value) or inspect.isclass(value)
            if not (is_code and "<" in value.__qualname__):
                return None
            local[key := digest(InMemory().describe(value))] = value
            return key

    Writer(buffer).dump(pipeline)
    return buffer.getvalue(), local

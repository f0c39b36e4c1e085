"""A scikit-learn pipeline as a classifier of whole trials."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from torch import nn

from eegdl.data.trials import Trials
from eegdl.errors import EegdlError, listed
from eegdl.features.base import LabelFree, fit_with_groups, step_details
from eegdl.models.catalog import MODELS
from eegdl.models.pipelines import store
from eegdl.models.pipelines.cache import Steps, cached_features, split_pipeline, window_features
from eegdl.models.pipelines.graph import PipelineGraph, check_exportable
from eegdl.models.registry import get_model
from eegdl.models.signature import Signature
from eegdl.schema import Config
from eegdl.signal.windows import window_index

SCORED_VALUES = 2**22
"""About how many input values are scored at once."""


class InnerSplit(NamedTuple):
    """One inner fold of a search, as positions in the trial table."""

    train: np.ndarray
    test: np.ndarray
    groups: np.ndarray
    """``(training trial,)``: the units that a step's own cross-validation keeps whole."""


class PipelineClassifier:
    """A comparison model behind the interface of a network.

    Each sliding window is a sample to the pipeline, and a trial's probabilities are the mean
    over its windows. A class that the training trials lack gets probability 0.
    """

    def __init__(self, config: Config, signature: Signature) -> None:
        self.config = config
        self.signature = signature
        self.windows = window_index(config.data.sliding, signature.frame.length, signature.sfreq)
        self.pipeline = self._build(config.seed)

    @property
    def n_parameters(self) -> int | None:
        """None: a pipeline's size is not comparable with a network's."""
        return None

    def fit_trials(
        self, trials: Trials, index: np.ndarray, groups: np.ndarray, seed: int
    ) -> dict[str, Any]:
        """Fit the pipeline, and return what its steps chose, by step name.

        Args:
            trials: The run's trials.
            index: ``(trial,)``: the positions of those to train on.
            groups: ``(trial,)``: for each of them, the unit that a step's own cross-validation
                keeps whole.
            seed: Seeds the steps that draw at random.
        """
        fixed, learnt = split_pipeline(self._build(seed))
        self._fit(learnt, self._features(fixed, trials)(index), trials, index, groups)
        self.pipeline = Pipeline([*fixed, *learnt.steps])
        return step_details(self.pipeline)

    def cache_features(self, trials: Trials) -> None:
        """Compute the features that all folds share, unless the cache has them."""
        self._features(split_pipeline(self.pipeline)[0], trials)

    def inner_scores(
        self, trials: Trials, splits: Sequence[InnerSplit], seed: int
    ) -> Iterator[np.ndarray]:
        """Fit and score each inner fold, with the ``LabelFree`` steps fitted once for all of them.

        Args:
            trials: The run's trials.
            splits: The inner folds of one fold's training side.
            seed: Seeds the steps that draw at random.

        Yields:
            The outputs ``(trial, class)`` for each split's test trials.
        """
        fixed, learnt = split_pipeline(self._build(seed))
        side = np.unique(np.concatenate([[*split.train, *split.test] for split in splits]))
        features = self._features(fixed, trials)(side)
        shared = len(list(takewhile(lambda step: isinstance(step, LabelFree), learnt)))
        if shared:
            samples = learnt[:shared].fit_transform(self._samples(features))
            features = samples.reshape(*features.shape[:2], *samples.shape[1:])

        def features_of(index: np.ndarray) -> np.ndarray:
            return features[np.searchsorted(side, index)]

        for train, test, groups in splits:
            rest = clone(learnt[shared:])
            self._fit(rest, features_of(train), trials, train, groups)
            yield self._score(rest, features_of, test)

    def probabilities(self, signal: np.ndarray) -> np.ndarray:
        """Score ``(trial, channel, time)`` as ``(trial, class)``."""
        fixed, learnt = split_pipeline(self.pipeline)
        return self._score(
            learnt,
            lambda rows: window_features(fixed, signal[rows], self.windows),
            np.arange(len(signal)),
        )

    def score_trials(self, trials: Trials, index: np.ndarray) -> np.ndarray:
        """Score the trials at ``index`` from their cached features: ``(trial, class)``."""
        fixed, learnt = split_pipeline(self.pipeline)
        return self._score(learnt, self._features(fixed, trials), index)

    def cpu(self) -> Self:
        """A pipeline is never anywhere else."""
        return self

    def graph(self) -> nn.Module:
        """Return the fitted pipeline as tensor operations."""
        check_exportable(self.pipeline, self.config.model_title)
        return PipelineGraph(self.pipeline, self.windows, len(self.signature.classes)).eval()

    def store(self, path: Path) -> dict[str, Any]:
        """Write the pipeline beside ``path``, as ``.skops``, and return its checksum."""
        return {"sha256": store.save(self.pipeline, path.with_suffix(".skops"))}

    def restore(self, state: dict[str, Any], path: Path) -> None:
        """Read the pipeline that ``store`` wrote."""
        self.pipeline = store.load(path.with_suffix(".skops"), state.get("sha256", ""))

    def _build(self, seed: int) -> Pipeline:
        model = self.config.model
        if self.signature.is_regression and not get_model(model.name).regression:
            able = [name for name, spec in MODELS.items() if spec.regression_phrase]
            raise EegdlError(
                f"{model.name} tells classes apart, and the target is a number. Use auto, "
                f"{listed(able)} or a network; or set task=classification."
            )
        return get_model(model.name).build(self.signature.facts(self.config, seed), model.options)

    def _fit(
        self,
        learnt: Pipeline,
        features: np.ndarray,
        trials: Trials,
        index: np.ndarray,
        groups: np.ndarray,
    ) -> None:
        """Fit the steps that learn on the ``features`` (trial, window, ...) at ``index``."""
        if len(np.unique(trials.labels[index])) < 2:
            raise EegdlError(
                f"A fold's training trials are all '{trials.table['label'].iloc[index[0]]}', and "
                f"{self.config.model.name} needs two labels. Add recordings or change the split."
            )
        labels, groups = (np.repeat(a, len(self.windows)) for a in (trials.labels[index], groups))
        try:
            with warnings.catch_warnings():
                # A class with a single trial has a mean and adds no scatter, which is right.
                warnings.filterwarnings("ignore", "Only one sample available")
                fit_with_groups(learnt, self._samples(features), labels, groups)
        except EegdlError:
            raise
        except ValueError as error:
            raise EegdlError(
                f"{self.config.model.name} cannot be fitted to a fold's {len(index)} training "
                f"trials ({str(error).rstrip('.')}). Give it more trials, or check its options."
            ) from error

    def _score(
        self, learnt: Pipeline, features: Callable[[np.ndarray], np.ndarray], index: np.ndarray
    ) -> np.ndarray:
        scores = np.zeros((len(index), len(self.signature.classes)), dtype=np.float32)
        step = max(1, SCORED_VALUES // (len(self.signature.channels) * self.windows.size))
        columns = self._columns(learnt)
        for start in range(0, len(index), step):
            block = features(index[start : start + step])
            windows = self._predict(learnt, self._samples(block)).reshape(*block.shape[:2], -1)
            scores[start : start + step, columns] = windows.mean(axis=1)
        return scores

    def _features(self, fixed: Steps, trials: Trials) -> Callable[[np.ndarray], np.ndarray]:
        return cached_features(fixed, trials, self.windows)

    def _samples(self, features: np.ndarray) -> np.ndarray:
        """``(trial, window, ...)`` -> ``(trial * window, ...)``."""
        return features.reshape(-1, *features.shape[2:])

    def _predict(self, learnt: Pipeline, samples: np.ndarray) -> np.ndarray:
        if self.signature.is_regression:
            return learnt.predict(samples)
        shares = learnt.predict_proba(samples)
        if shares.shape[1] == 2 and shares.min() < 1e-6 and hasattr(learnt, "decision_function"):
            # scikit-learn gives the first class 1 - p, which loses its small probabilities alone.
            exact = expit(learnt.decision_function(samples).reshape(len(samples), -1) * [-1, 1])
            return exact if np.allclose(exact, shares, atol=1e-6) else shares
        return shares

    def _columns(self, learnt: Pipeline) -> np.ndarray:
        """Return the class of each of the pipeline's outputs."""
        every = np.arange(len(self.signature.classes))
        return every if self.signature.is_regression else getattr(learnt, "classes_", every)

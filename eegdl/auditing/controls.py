"""Controls: a logistic regression on one kind of signal, fitted and tested on a run's folds."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from pyriemann.geometry.base import invsqrtm, logm
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from eegdl.analysis import spectra, unfiltered
from eegdl.analysis.unfiltered import CUE_RESPONSE, UnfilteredTrials
from eegdl.data.splits import Fold
from eegdl.errors import listed
from eegdl.evaluation.statistics import chance_p, estimate_accuracy
from eegdl.runs.folder import RunFolder
from eegdl.signal.channels import group_of
from eegdl.signal.eyes import eye_leads
from eegdl.task import Design

Record = dict[str, Any]
Features = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From the positions of training and test trials to their ``(trial, feature)`` arrays."""

_EYE_STEP, _EYE_STEPS = 0.25, 16
_MU_AND_BETA, _SHORTEST_RHYTHM = (8.0, 30.0), 0.5
_BROAD_BANDS = ((4.0, 8.0), *spectra.RHYTHMS.values(), (30.0, 45.0))
_SHUFFLES = 5


def not_possible(reason: str) -> Record:
    """Return the record of a control that these data do not allow."""
    return {"possible": False, "accuracy": None, "interval": None, "reason": reason}


class Controls:
    """The controls of one run. Each gives its accuracy and interval, or why there is none."""

    def __init__(self, run: RunFolder) -> None:
        self.config, self.trials, self.folds = run.config, run.trials(), run.folds()
        self.table, self.labels = self.trials.table, self.trials.labels

    @cached_property
    def _lead(self) -> UnfilteredTrials | None:
        return unfiltered.with_lead(self.config.data, self.table)

    @cached_property
    def _whole(self) -> UnfilteredTrials:
        return unfiltered.complete(self.config.data, self.table, self._lead)

    def eyes(self) -> Record:
        """Slow horizontal and vertical traces, from EOG and the channels nearest the eyes."""
        recut, (start, stop) = self._whole, self.config.data.window
        raw, weights = recut.trials, eye_leads(recut.trials.channels, farther=True)
        parts = [spectra.blockwise(weights.astype(np.float32).__matmul__, raw.signal)]
        parts += [] if raw.eog is None else [raw.eog]
        proxies = np.nan_to_num(np.concatenate(parts, axis=1))
        if not proxies.shape[1]:
            return not_possible("there is no EOG channel and no electrode near the eyes")
        # The baseline is at the cue: by the time the window opens, the eyes may have moved.
        cue = max(min(start, 0), recut.start)
        baseline = spectra.bin_means(proxies[..., recut.samples(cue, cue + _EYE_STEP)], 1)
        count = min(round((stop - start) / _EYE_STEP), _EYE_STEPS)
        steps = spectra.bin_means(proxies[..., recut.samples(start, stop)], count) - baseline
        unrest = np.log(steps.std(axis=-1, keepdims=True) + 1e-3)
        features = np.concatenate([steps, unrest], axis=-1).reshape(len(steps), -1)
        names = [*np.array(raw.channels)[weights.any(axis=0)], *raw.eog_channels]
        signal = f"slow traces of {listed(names)}, {start:g} to {stop:g} s"
        record = self._record(recut, partial(_scaled, features[recut.rows]), signal, strength=1.0)
        return {**record, "model_input": self._kept_from_eyes()}

    def sensorimotor(self) -> Record:
        """Mu and beta covariances of the central channels, after the cue response."""
        recut, (start, stop) = self._whole, self.config.data.window
        raw, start = recut.trials, max(start, CUE_RESPONSE)
        central = [i for i, name in enumerate(raw.channels) if group_of(name) == "sensorimotor"]
        if not central:
            return not_possible("there is no electrode of the FC, C or CP rows")
        if raw.sfreq / 2 <= _MU_AND_BETA[0]:
            return not_possible("the sampling rate is too low for the mu band")
        if stop - start < _SHORTEST_RHYTHM - 1e-9:
            return not_possible("the window holds too little signal after the cue response")
        covariances = spectra.blockwise(
            lambda block: spectra.band_covariance(block[:, central], raw.sfreq, _MU_AND_BETA),
            raw.signal[..., recut.samples(start, stop)],
        )[recut.rows]
        covariances = _shrunk(covariances)
        signal = f"8 to 30 Hz of {len(central)} FC, C and CP channels, {start:g} to {stop:g} s"
        if self.config.data.align != "none":
            signal += ", aligned"
            for session in np.unique(self.trials.session_index):
                own = self.trials.session_index == session
                covariances[own] = _whitened(covariances[own], covariances[own].mean(axis=0))
        return self._record(recut, partial(_tangent, covariances), signal, strength=1.0)

    def pre_cue(self) -> Record:
        """Band power and slow traces of the run's channels, before the cue."""
        recut = self._lead
        if recut is None:
            return not_possible("the trials have no cue, or no signal before it")
        start = max(recut.start, -1.0)
        features = self._broad_features(recut, start, 0)
        signal = f"band power and slow traces, {start:.2g} to 0 s"
        if recut.rows.min() < 0:
            signal += f", of the {np.sum(recut.rows >= 0):,} trials that have them"
        return self._record(recut, partial(_scaled, features), signal)

    def shuffled(self) -> Record:
        """Band power and slow traces of the run's window, with labels shuffled within subject."""
        if self.table.groupby("subject")["label"].nunique().max() < 2:
            return not_possible("each subject has one class, so shuffling changes nothing")
        features = partial(_scaled, self._broad_features(self._whole, *self.config.data.window))
        outcomes = [
            _cross_validate(
                features, Design.of(self.table).shuffled(self.labels, attempt), self.folds, 0.01
            )
            for attempt in range(_SHUFFLES)
        ]
        tested, correct = map(np.concatenate, zip(*outcomes, strict=True))
        if not len(tested):
            return not_possible("shuffling leaves no fold with two classes to train on")
        signal = f"band power and slow traces, mean of {_SHUFFLES} shuffles"
        # Shuffling keeps each subject's class shares, so a subject's largest is still chance.
        return {**self.summary(tested, correct, by_subject=True), "signal": signal}

    def summary(self, tested: np.ndarray, correct: np.ndarray, by_subject: bool = False) -> Record:
        """Sum up predictions: the positions ``tested``, and whether each was ``correct``."""
        rows = self.table.iloc[np.unique(tested)]
        shares = pd.crosstab(rows["subject"], rows["label"], normalize="index")
        by_subject |= not self.config.split.by_subject
        chance = float(shares.max(axis=1).mean() if by_subject else shares.mean().max())
        independent = rows["group"].nunique()
        estimate = estimate_accuracy(correct, self.table["subject"].iloc[tested], independent)
        # A subject with few trials weighs as much as the others, and adds more noise.
        sizes = rows.groupby("subject")["group"].nunique()
        effective = round(len(sizes) ** 2 / (1 / sizes).sum())
        p = chance_p(estimate["accuracy"], effective, chance)
        return {"possible": True, **estimate, "chance": chance, "p": p, "n_trials": len(rows)}

    def _record(
        self, recut: UnfilteredTrials, features: Features, signal: str, strength: float = 0.01
    ) -> Record:
        labels = np.where(recut.rows >= 0, self.labels, -1)
        tested, correct = _cross_validate(features, labels, self.folds, strength)
        if not len(tested):
            return not_possible("too few trials have this signal")
        return {**self.summary(tested, correct), "signal": signal}

    def _broad_features(self, recut: UnfilteredTrials, start: float, stop: float) -> np.ndarray:
        own = np.flatnonzero(np.isin(recut.trials.channels, self.trials.channels))

        def describe(block: np.ndarray) -> np.ndarray:
            power = spectra.band_power(block[:, own], recut.trials.sfreq, _BROAD_BANDS)
            steps = np.diff(spectra.bin_means(block[:, own], 4))
            return np.concatenate([np.log(power + 1e-9), steps], axis=-1).reshape(len(block), -1)

        signal = recut.trials.signal[..., recut.samples(start, stop)]
        return spectra.blockwise(describe, signal)[recut.rows]

    def _kept_from_eyes(self) -> list[str]:
        """Name what the run did that keeps eye movements from its model."""
        data = self.config.data
        low = (data.band[0] or 0) if data.band else 0
        steps = {
            f"has nothing below {low:g} Hz": low >= 4,
            "has no electrode near the eyes": not len(
                eye_leads(self.trials.channels, farther=True)
            ),
            "was cleaned by ICA": data.ica != "none",
        }
        return [step for step, taken in steps.items() if taken]


def _cross_validate(
    features: Features, labels: np.ndarray, folds: Sequence[Fold], strength: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions tested and whether each was right. Label -1 leaves a trial out."""
    tested, correct = [np.empty(0, dtype=int)], [np.empty(0, dtype=bool)]
    for fold in folds:
        train, test = (side[labels[side] >= 0] for side in (fold.train, fold.test))
        if len(test) and len(np.unique(labels[train])) > 1:
            seen, unseen = features(train, test)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                warnings.filterwarnings("ignore", message="The number of unique classes")
                model = LogisticRegression(C=strength, max_iter=300).fit(seen, labels[train])
            tested.append(test)
            correct.append(model.predict(unseen) == labels[test])
    return np.concatenate(tested), np.concatenate(correct)


def _scaled(
    values: np.ndarray, train: np.ndarray, test: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    scaler = StandardScaler().fit(values[train])
    return scaler.transform(values[train]), scaler.transform(values[test])


def _shrunk(covariances: np.ndarray) -> np.ndarray:
    """Make ``(..., channel, channel)`` positive definite, even with flat channels."""
    size = covariances.shape[-1]
    power = np.trace(covariances, axis1=-2, axis2=-1)[..., None, None] / size
    return covariances + (1e-3 * power + 1e-9) * np.eye(size)


def _whitened(covariances: np.ndarray, reference: np.ndarray) -> np.ndarray:
    root = invsqrtm(reference)
    return root @ covariances @ root


def _tangent(
    covariances: np.ndarray, train: np.ndarray, test: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Map ``(trial, channel, channel)`` to the tangent space at the training mean."""
    reference = covariances[train].mean(axis=0)
    seen, unseen = (
        logm(_whitened(covariances[side], reference)).reshape(len(side), -1)
        for side in (train, test)
    )
    return seen - seen.mean(axis=0), unseen - seen.mean(axis=0)

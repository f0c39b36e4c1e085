"""Motor rhythms alone: mu and beta covariances of the central channels."""

from functools import partial

import numpy as np
import pandas as pd

from eegdl.analysis import spectra
from eegdl.analysis.unfiltered import CUE_RESPONSE
from eegdl.auditing.controls.base import Explanation
from eegdl.auditing.controls.study import Study, not_possible
from eegdl.runs.records import Finding
from eegdl.signal.channels import group_of

_MU_AND_BETA, _SHORTEST = (8.0, 30.0), 0.5


def _measure(study: Study) -> Finding:
    source, (start, stop) = study.unfiltered, study.data.window
    raw, start = source.trials, max(start, CUE_RESPONSE)
    central = [i for i, name in enumerate(raw.sites) if group_of(name) == "sensorimotor"]
    if not central:
        return not_possible("no channel is named as an electrode of the FC, C or CP rows")
    if raw.sfreq / 2 <= _MU_AND_BETA[0]:
        return not_possible("the sampling rate is too low for the mu band")
    if stop - start < _SHORTEST - 1e-9:
        return not_possible("the window holds too little signal after the cue response")
    samples = source.samples(start, stop)
    covariances = source.per_trial(
        lambda block: spectra.band_covariance(block[:, central, samples], raw.sfreq, _MU_AND_BETA)
    )
    covariances = _shrunk(covariances)
    signal = f"8 to 30 Hz of {len(central)} FC, C and CP channels, {start:g} to {stop:g} s"
    if study.data.align != "none":
        signal += ", aligned"
        covariances = _aligned(covariances, raw.table, study.data.align)
    return study.test(partial(_tangent, covariances), signal, 1.0, source.rows)


def _aligned(covariances: np.ndarray, table: pd.DataFrame, align: str) -> np.ndarray:
    """Whiten by the mean over a session or a recording; online, over its trials so far."""
    whitened = np.empty_like(covariances)
    groups = table.groupby(["subject", "session"] if align == "euclidean" else "recording")
    for rows in groups.indices.values():
        own = covariances[rows]
        so_far = own.cumsum(axis=0) / np.arange(1, len(own) + 1)[:, None, None]
        whitened[rows] = _whitened(own, so_far if align == "online" else so_far[-1])
    return whitened


def _shrunk(covariances: np.ndarray) -> np.ndarray:
    """Make ``(..., channel, channel)`` positive definite, even with flat channels."""
    size = covariances.shape[-1]
    power = np.trace(covariances, axis1=-2, axis2=-1)[..., None, None] / size
    return covariances + (1e-3 * power + 1e-9) * np.eye(size)


def _whitened(covariances: np.ndarray, reference: np.ndarray) -> np.ndarray:
    from pyriemann.geometry.base import invsqrtm  # Slow to import, and only the audit needs it.

    root = invsqrtm(reference)
    return root @ covariances @ root


def _tangent(
    covariances: np.ndarray, train: np.ndarray, test: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Map ``(trial, channel, channel)`` to the tangent space at the training mean."""
    from pyriemann.geometry.base import logm

    reference = covariances[train].mean(axis=0)
    seen, unseen = (
        logm(_whitened(covariances[side], reference)).reshape(len(side), -1)
        for side in (train, test)
    )
    return seen - seen.mean(axis=0), unseen - seen.mean(axis=0)


SENSORIMOTOR = Explanation(
    name="sensorimotor",
    title="Sensorimotor only",
    measure=_measure,
    paradigms=("motor",),
    opening="Central mu and beta rhythms alone give",
    source="sensorimotor rhythms",
    if_at_chance="this simple control finds no sensorimotor information",
    if_short_of_model="sensorimotor information exists, but falls well short of the model",
)

"""Independent component analysis through MNE, and two rules that find artefact components."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import mne
import numpy as np
from scipy.signal import butter, sosfiltfilt
from sklearn.exceptions import ConvergenceWarning

from eegdl.errors import EegdlError, import_extra
from eegdl.signal.positions import template

Method = Literal["fastica", "infomax"]

VOLTS_PER_MICROVOLT = 1e-6
MOST_SAMPLES = 60_000
"""A longer signal is thinned to this many samples for the fit."""

_MOST_COMPONENTS = 32
_SAMPLES_PER_WEIGHT = 20
_MOST_ITERATIONS = 300
_RANK_TOLERANCE = 1e-7
# Infomax by default estimates every component's kurtosis after each block: most of its time.
_FIT = {"fastica": {"tol": 1e-3}, "infomax": {"extended": True, "ext_blocks": 20, "w_change": 1e-7}}

_EYE_BAND = (1.0, 10.0)
_LEAST_CORRELATION = 0.5
_LEAST_FOCUS = 2.5

FITTED_BAND = (1.0, 100.0)
"""The Hz that ICA sees: without drift, and as ICLabel was trained."""
ICLABEL_LEAST_CHANNELS = 8
_ICLABEL_CLASSES = ("brain", "muscle", "eye", "heart", "line noise", "channel noise", "other")
_KEPT_CLASSES = ("brain", "other")
_LEAST_PROBABILITY = 0.8


@dataclass(frozen=True)
class Decomposition:
    """``sources = unmixing @ signal``, largest first; ``model`` is MNE's own object."""

    unmixing: np.ndarray
    model: Any


def band_limit(
    signal: np.ndarray, sfreq: float, low: float, high: float | None = None
) -> np.ndarray:
    """Filter a signal with a zero-phase Butterworth filter.

    Args:
        signal: ``(..., time)``.
        sfreq: Its rate in Hz.
        low: The lower edge in Hz.
        high: The upper edge in Hz. It is left open if it is None, or if the rate cannot hold it.
    """
    if high is None or high >= sfreq / 2:
        sections = butter(4, low, "highpass", fs=sfreq, output="sos")
    else:
        sections = butter(4, (low, high), "bandpass", fs=sfreq, output="sos")
    padding = min(signal.shape[-1] - 1, round(3 * sfreq / low))
    return sosfiltfilt(sections, signal.astype(np.float64), padtype="even", padlen=padding)


def decompose(
    signal: np.ndarray,
    method: Method,
    seed: int = 0,
    n_components: int | None = None,
    info: mne.Info | None = None,
) -> Decomposition:
    """Find the independent components of a signal. There are never more than its rank.

    Args:
        signal: ``(channel, time)`` in microvolts, finite and free of drift.
        method: FastICA, or extended Infomax.
        seed: Decides where the fit starts.
        n_components: By default at most 32, and no more than leave 20 samples for each weight.
        info: MNE's description of the channels, if the model needs their places.
    """
    signal = signal[:, :: math.ceil(signal.shape[1] / MOST_SAMPLES)]
    power = np.linalg.eigvalsh(np.atleast_2d(np.cov(signal)))
    rank = int(np.sum(power > power[-1] * _RANK_TOLERANCE))
    if rank < 2:
        raise EegdlError("ICA needs at least two channels that vary and differ from each other.")
    affordable = max(2, math.isqrt(signal.shape[1] // _SAMPLES_PER_WEIGHT))
    count = min(rank, n_components or min(_MOST_COMPONENTS, affordable))
    with mne.use_log_level("error"), warnings.catch_warnings():
        # Near-Gaussian components never settle, and which way they lie does not matter.
        warnings.simplefilter("ignore", ConvergenceWarning)
        info = info or mne.create_info(len(signal), 1.0, "eeg")
        model = mne.preprocessing.ICA(
            count,
            method=method,
            fit_params=_FIT[method],
            max_iter=_MOST_ITERATIONS,
            random_state=seed,
        ).fit(mne.io.RawArray(signal * VOLTS_PER_MICROVOLT, info))
    unmixing = model.unmixing_matrix_ @ model.pca_components_[:count] / model.pre_whitener_.T
    return Decomposition(unmixing * VOLTS_PER_MICROVOLT, model)


def scalp_patterns(signal: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """What each source (component, time) adds to each channel: (channel, component)."""
    centred = sources - sources.mean(axis=1, keepdims=True)
    return np.linalg.solve(centred @ centred.T, centred @ signal.T).T


def find_ocular(
    signal: np.ndarray, sources: np.ndarray, leads: np.ndarray, sfreq: float
) -> dict[int, float]:
    """The components of the eyes, each with its best correlation with a lead.

    Such a component follows a lead between 1 and 10 Hz, and is much stronger at the leads'
    electrodes than elsewhere. The second test spares widespread brain rhythms, which reach
    the leads too.

    Args:
        signal: (channel, time).
        sources: (component, time).
        leads: (lead, channel), from ``eye_leads``.
        sfreq: The sampling rate in Hz.
    """
    slow = band_limit(np.vstack([leads @ signal, sources]), sfreq, *_EYE_BAND)
    slow /= np.linalg.norm(slow, axis=1, keepdims=True).clip(1e-12)
    correlation = np.abs(slow[: len(leads)] @ slow[len(leads) :].T).max(axis=0)
    size = np.abs(scalp_patterns(signal, sources))
    near = leads.any(axis=0)
    elsewhere = np.sqrt(np.mean(size[~near] ** 2, axis=0)) if not near.all() else 0.0
    focal = size[near].max(axis=0) >= _LEAST_FOCUS * elsewhere
    found = np.flatnonzero(focal & (correlation >= _LEAST_CORRELATION))
    return {int(index): float(correlation[index]) for index in found}


def label_artefacts(
    signal: np.ndarray, channels: Sequence[str], sfreq: float, method: Method
) -> tuple[Decomposition, dict[int, tuple[str, float]]]:
    """Decompose a signal, and let ICLabel say which components are artefacts.

    Args:
        signal: ``(channel, time)`` in microvolts, limited to ``FITTED_BAND``.
        channels: Their 10-05 names.
        sfreq: The rate in Hz.
        method: FastICA, or extended Infomax.

    Returns:
        The decomposition, whose unmixing includes the common average reference, and each
        artefact component with its kind and probability.
    """
    iclabel = import_extra("mne_icalabel.iclabel", "iclabel")
    average = np.eye(len(channels)) - 1 / len(channels)
    referenced = average @ signal
    with mne.use_log_level("error"), warnings.catch_warnings():
        # ICLabel cannot see that the band and reference are right; the notes say the rest.
        warnings.filterwarnings("ignore", "The provided (Raw|ICA) instance")
        # Its features assume a whole number of samples in a second.
        info = mne.create_info(list(channels), round(sfreq), "eeg").set_montage(template())
        found = decompose(referenced, method, info=info)
        raw = mne.io.RawArray(referenced * VOLTS_PER_MICROVOLT, info)
        probabilities = iclabel.iclabel_label_components(raw, found.model, False, "onnx")
    artefacts = {
        index: (_ICLABEL_CLASSES[row.argmax()], float(row.max()))
        for index, row in enumerate(probabilities)
        if row.max() >= _LEAST_PROBABILITY and _ICLABEL_CLASSES[row.argmax()] not in _KEPT_CLASSES
    }
    return replace(found, unmixing=found.unmixing @ average), artefacts


def iclabel_notes(sfreq: float, method: Method) -> list[str]:
    """Return a sentence for each of ICLabel's requirements that cannot be met."""
    cases = {
        f"ICLabel expects signal up to 100 Hz, and this ends at {sfreq / 2:g} Hz: "
        "its labels are less sure.": sfreq / 2 < FITTED_BAND[1],
        "ICLabel was trained on Infomax components: its labels are less sure with "
        "data.ica=fastica.": method != "infomax",
    }
    return [sentence for sentence, holds in cases.items() if holds]

"""Artefact components by ICLabel, with the band and reference that it was trained on."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np

from eegdl.errors import import_extra
from eegdl.signal.ica import VOLTS_PER_MICROVOLT, Decomposition, Method, decompose
from eegdl.signal.positions import template

BAND = (1.0, 100.0)
LEAST_CHANNELS = 8

_CLASSES = ("brain", "muscle", "eye", "heart", "line noise", "channel noise", "other")
_KEPT = ("brain", "other")
_LEAST_PROBABILITY = 0.8


def label_artefacts(
    signal: np.ndarray, channels: Sequence[str], sfreq: float, method: Method
) -> tuple[Decomposition, dict[int, tuple[str, float]]]:
    """Decompose a signal (channel, time) that is limited to ``BAND``, and label its components.

    Returns:
        The decomposition, whose unmixing includes the common average reference, and each
        artefact component with its kind and probability.
    """
    iclabel = import_extra("mne_icalabel.iclabel", "iclabel")
    average = np.eye(len(channels)) - 1 / len(channels)
    referenced = average @ signal
    with mne.use_log_level("error"), warnings.catch_warnings():
        # ICLabel cannot see that the band and reference are right; ``shortfalls`` says the rest.
        warnings.filterwarnings("ignore", "The provided (Raw|ICA) instance")
        # Its features assume a whole number of samples in a second.
        info = mne.create_info(list(channels), round(sfreq), "eeg").set_montage(template())
        found = decompose(referenced, method, info=info)
        raw = mne.io.RawArray(referenced * VOLTS_PER_MICROVOLT, info)
        probabilities = iclabel.iclabel_label_components(raw, found.model, False, "onnx")
    artefacts = {
        index: (_CLASSES[row.argmax()], float(row.max()))
        for index, row in enumerate(probabilities)
        if row.max() >= _LEAST_PROBABILITY and _CLASSES[row.argmax()] not in _KEPT
    }
    return replace(found, unmixing=found.unmixing @ average), artefacts


def shortfalls(sfreq: float, method: Method) -> list[str]:
    """Return a sentence for each of ICLabel's requirements that cannot be met."""
    cases = {
        f"ICLabel expects signal up to 100 Hz, and this ends at {sfreq / 2:g} Hz: "
        "its labels are less sure.": sfreq / 2 < BAND[1],
        "ICLabel was trained on Infomax components: its labels are less sure with "
        "data.ica=fastica.": method != "infomax",
    }
    return [sentence for sentence, holds in cases.items() if holds]

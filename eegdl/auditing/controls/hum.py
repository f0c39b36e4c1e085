"""Mains hum alone, which differs with the room, the day and the electrodes' contact."""

from functools import partial

import numpy as np

from eegdl.analysis import spectra
from eegdl.auditing.controls.base import Confound
from eegdl.auditing.controls.study import Study, not_possible, standardised
from eegdl.runs.records import Finding
from eegdl.signal.filters import MAINS

_HALF_WIDTH = 1.0
_LEAST_PEAK = 1.5
"""Hum is there if a channel has this many times the power at the mains frequency as beside it."""
_FEWEST_TRIALS = 30


def _measure(study: Study) -> Finding:
    source, (start, stop) = study.unfiltered, study.data.window
    signal, sfreq = source.trials.signal[..., source.samples(start, stop)], source.trials.sfreq
    width = max(_HALF_WIDTH, sfreq / signal.shape[-1])
    mains = [hertz for hertz in MAINS if hertz + width <= sfreq / 2 and 4 * width < hertz]
    if not mains:
        return not_possible("the sampling rate is too low, or the window too short, for mains hum")
    power = spectra.blockwise(partial(_power, sfreq=sfreq, mains=mains, width=width), signal)
    power = np.log(power[source.rows] + 1e-12)
    # Some recordings are enough: hum in one class alone is the very case to find.
    peaks = power[..., 0] - power[..., 1]
    by_label = [study.task.targets == label for label in range(len(study.task.classes))]
    sides = [slice(None), *(rows for rows in by_label if rows.sum() >= _FEWEST_TRIALS)]
    height = np.max([peaks[rows].mean(axis=0).max(axis=0) for rows in sides], axis=0)
    if height.max() < np.log(_LEAST_PEAK):
        return not_possible("the recordings show no mains hum")
    hertz = mains[height.argmax()]
    words = f"power of every channel at {hertz - width:.3g} to {hertz + width:.3g} Hz"
    features = standardised(power[:, :, height.argmax(), 0])
    finding = study.test(features, words, 0.1, source.rows >= 0)
    return {**finding, "model_input": _kept_from_model(study, hertz)}


def _power(block: np.ndarray, sfreq: float, mains: list[float], width: float) -> np.ndarray:
    """Return ``(trial, channel, mains frequency, 2)``: the mean power at each, and beside it."""
    frequency, density = spectra.periodogram(block, sfreq)
    distances = np.abs(frequency - np.array(mains)[:, None]) / width
    members = np.stack([distances <= 1, (distances >= 2.5) & (distances <= 4.5)], axis=1)
    return np.einsum("tcf,msf->tcms", density, members / members.sum(axis=-1, keepdims=True))


def _kept_from_model(study: Study, hertz: float) -> list[str]:
    high = study.data.band[1] if study.data.band else None
    if high and high < hertz - _HALF_WIDTH:
        return [f"has nothing above {high:g} Hz"]
    return [f"has a notch at {hertz:g} Hz"] if study.data.notch == hertz else []


HUM = Confound(
    name="hum",
    title="Mains hum only",
    measure=_measure,
    quick=True,
    opening="The mains hum alone gives",
    meaning="the labels go with how or where the recordings were made",
    alpha=0.05,
    least_progress=0.1,
)

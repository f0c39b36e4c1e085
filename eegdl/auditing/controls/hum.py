"""Mains hum alone, which differs with the room, the day and the electrodes' contact."""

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
_MOST_SECONDS = 4.0
"""Of each trial. Hum is steady, so more would add time and no information."""


def _measure(study: Study) -> Finding:
    source, (start, stop) = study.unfiltered, study.data.window
    samples, sfreq = source.samples(start, min(stop, start + _MOST_SECONDS)), source.trials.sfreq
    width = max(_HALF_WIDTH, sfreq / (samples.stop - samples.start))
    mains = [hertz for hertz in MAINS if hertz + width <= sfreq / 2 and 4 * width < hertz]
    if not mains:
        return not_possible("the sampling rate is too low, or the window too short, for mains hum")
    power = source.per_trial(lambda block: _log_power(block[..., samples], sfreq, mains, width))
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
    finding = study.test(features, words, 0.1, source.found)
    return {**finding, "model_input": _kept_from_model(study, hertz)}


def _log_power(block: np.ndarray, sfreq: float, mains: list[float], width: float) -> np.ndarray:
    """Return ``(trial, channel, mains frequency, 2)``: the mean power at each, and beside it."""
    frequency, density = spectra.periodogram(block, sfreq)
    distances = np.abs(frequency - np.array(mains)[:, None]) / width
    members = np.stack([distances <= 1, (distances >= 2.5) & (distances <= 4.5)], axis=1)
    power = np.tensordot(density, members / members.sum(axis=-1, keepdims=True), (2, 2))
    return np.log(power + 1e-12, dtype=np.float32)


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

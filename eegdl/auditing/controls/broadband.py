"""Band power and slow traces where they should tell nothing: before the cue, or shuffled."""

from dataclasses import replace

import numpy as np

from eegdl.analysis import spectra
from eegdl.analysis.unfiltered import UnfilteredTrials
from eegdl.auditing.controls.base import Confound
from eegdl.auditing.controls.study import Features, Study, finding_of, not_possible, standardised
from eegdl.runs.records import Finding

_BANDS = ((4.0, 8.0), *spectra.RHYTHMS.values(), (30.0, 45.0))
_SHUFFLES, _STRENGTH = 5, 0.01


def _features(study: Study, source: UnfilteredTrials, start: float, stop: float) -> Features:
    own, samples = source.positions(study.trials.channels), source.samples(start, stop)

    def describe(block: np.ndarray) -> np.ndarray:
        block = block[:, own, samples]
        power = spectra.band_power(block, source.trials.sfreq, _BANDS)
        steps = np.diff(spectra.bin_means(block, 4))
        return np.concatenate([np.log(power + 1e-9), steps], axis=-1).reshape(len(block), -1)

    return standardised(source.per_trial(describe))


def _before_cue(study: Study) -> Finding:
    if study.task.unit != "trial":
        return not_possible(f"the label belongs to the {study.task.unit}, not to a cue")
    source = study.from_before_cue
    if source is None:
        return not_possible("the trials have no cue, or no signal before it")
    start = max(source.start, -1.0)
    signal = f"band power and slow traces, {start:.2g} to 0 s"
    return study.test(_features(study, source, start, 0), signal, _STRENGTH, source.rows)


def _shuffled(study: Study) -> Finding:
    """Return the middle one of several shuffles, as any one may be lucky."""
    source = study.unfiltered
    features, findings = _features(study, source, *study.data.window), []
    for attempt in range(1, _SHUFFLES + 1):
        targets = study.task.design.shuffled(study.task.targets, attempt)
        task = replace(study.task, targets=targets)
        if (predictions := study.predict(task, features, _STRENGTH, source.rows)) is not None:
            findings.append(finding_of(task, predictions))
    findings = [finding for finding in findings if not np.isnan(finding["score"]["value"])]
    if not findings:
        return not_possible("shuffling leaves no fold with two labels to train and test on")
    findings.sort(key=lambda finding: finding["score"]["value"])
    signal = f"band power and slow traces, median of {len(findings)} shuffles"
    return {**findings[len(findings) // 2], "signal": signal}


PRE_CUE = Confound(
    name="pre_cue",
    title="Before the cue",
    measure=_before_cue,
    paradigms=("motor", "evoked", "ssvep"),
    opening="The signal before the cue predicts the label at",
    meaning="trial order, the previous trial, drift or misplaced markers may add to the score",
)
SHUFFLED = Confound(
    name="shuffled",
    title="Shuffled labels",
    measure=_shuffled,
    opening="Shuffled labels give",
    meaning="unless this is rare luck, these folds let test labels reach the training side",
)

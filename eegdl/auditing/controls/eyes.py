"""Eye movements alone: slow traces of EOG and of the electrodes nearest the eyes."""

import numpy as np

from eegdl.analysis import spectra
from eegdl.auditing.controls.base import Explanation, clear_lead, is_near
from eegdl.auditing.controls.study import Study, not_possible, standardised
from eegdl.errors import listed
from eegdl.runs.records import Finding, Score
from eegdl.signal.blocks import map_blocks
from eegdl.signal.positions import eye_leads
from eegdl.text.wording import joined, metric_value, value_with_metric

_STEP, _MOST_STEPS = 0.25, 16
_ABOVE_EYE_BAND = 4.0


def _measure(study: Study) -> Finding:
    source, (start, stop) = study.unfiltered, study.data.window
    raw, weights = source.trials, eye_leads(source.trials.sites, farther=True)
    if not len(weights) and raw.eog is None:
        return not_possible("no channel is named as EOG or as an electrode near the eyes")
    # The baseline is at the cue: by the time the window opens, the eyes may have moved.
    cue = max(min(start, 0), source.start)
    count = min(round((stop - start) / _STEP), _MOST_STEPS)

    def describe(leads: np.ndarray) -> np.ndarray:
        leads = np.nan_to_num(leads)
        baseline = spectra.bin_means(leads[..., source.samples(cue, cue + _STEP)], 1)
        steps = spectra.bin_means(leads[..., source.samples(start, stop)], count) - baseline
        unrest = np.log(steps.std(axis=-1, keepdims=True) + 1e-3)
        return np.concatenate([steps, unrest], axis=-1).reshape(len(steps), -1)

    parts = []
    if len(weights):
        parts.append(source.per_trial(lambda block: describe(weights.astype(np.float32) @ block)))
    if raw.eog is not None:
        parts.append(np.concatenate(list(map_blocks(describe, raw.eog))))
    names = [*np.array(raw.channels)[weights.any(axis=0)], *raw.eog_channels]
    signal = f"slow traces of {listed(names)}, {start:g} to {stop:g} s"
    finding = study.test(standardised(np.hstack(parts)), signal, 1.0, source.rows)
    return {**finding, "model_input": _kept_from_model(study)}


def _kept_from_model(study: Study) -> list[str]:
    low = (study.data.band[0] or 0) if study.data.band else 0
    steps = {
        f"has nothing below {low:g} Hz": low >= _ABOVE_EYE_BAND,
        "has no electrode near the eyes": not len(eye_leads(study.trials.sites, farther=True)),
        "was cleaned by ICA": study.data.ica != "none",
    }
    return [step for step, taken in steps.items() if taken]


class _Eyes(Explanation):
    """Unlike other explanations, this one is a warning if it comes near the model."""

    def warning(self, finding: Finding, model: Score) -> str | None:
        if not (self.is_above_chance(finding) and is_near(finding["score"], model)):
            return None
        metric = model["metric"]
        scores = (
            f"{self.opening} {value_with_metric(metric, finding['score']['value'])}, "
            f"the model {metric_value(metric, model['value'])}"
        )
        if finding["model_input"]:
            return (
                f"{scores}: eye movements give the label away in these recordings. The model's "
                f"input {joined(finding['model_input'])}, which weakens their part but does not "
                "rule it out."
            )
        if lead := clear_lead(finding):
            return (
                f"{scores}: eye movements could give most of this score. The model leads by {lead}."
            )
        return f"{scores}: this score is no evidence of decoded brain activity."

    def if_impossible(self, finding: Finding) -> str:
        return (
            f"The control “eyes only” is not possible: {finding['reason']}. "
            "Eye movements are not ruled out."
        )


EYES = _Eyes(
    name="eyes",
    title="Eyes only",
    measure=_measure,
    quick=True,
    opening="The eyes alone score",
    source="eye movements",
    if_at_chance="these traces show no eye movement that follows the label",
    if_short_of_model="they fall well short of the model, but may explain part of its score",
)

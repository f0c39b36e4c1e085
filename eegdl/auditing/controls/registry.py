"""The controls, by the name that results and audits give them, and what their findings say."""

from collections.abc import Mapping

from eegdl.auditing.controls import (
    broadband,
    electrodes,
    eyes,
    no_signal,
    same_person,
    sensorimotor,
)
from eegdl.auditing.controls.base import Control
from eegdl.runs.records import Finding, Score
from eegdl.signal.positions import eye_leads

CONTROLS: dict[str, Control] = {
    control.name: control
    for control in (
        eyes.EYES,
        electrodes.HUM,
        no_signal.LENGTH,
        no_signal.POSITION,
        electrodes.SINGLE_CHANNEL,
        no_signal.RECORDING,
        same_person.SAME_PERSON,
        sensorimotor.SENSORIMOTOR,
        broadband.PRE_CUE,
        broadband.SHUFFLED,
    )
}


def warnings_by_control(model: Score, findings: Mapping[str, Finding]) -> dict[str, str]:
    """Return the warning of each control that puts the model's score in doubt.

    A telling channel beside the eyes is left out where the eyes warn, as it says the same.
    """
    lines = {
        name: line
        for name, finding in findings.items()
        if finding["possible"] and (line := CONTROLS[name].warning(finding, model))
    }
    return {
        name: line
        for name, line in lines.items()
        if not (eyes.EYES.name in lines and len(eye_leads([findings[name].get("channel", "")])))
    }


def conclusions(model: Score, findings: Mapping[str, Finding]) -> list[str]:
    """Return what each control means for the model's score."""
    lines = (
        CONTROLS[name].conclusion(finding, model)
        if finding["possible"]
        else CONTROLS[name].if_impossible(finding)
        for name, finding in findings.items()
    )
    return [line for line in lines if line]

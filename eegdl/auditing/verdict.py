"""Findings in plain words, which claim no more than the controls show."""

from collections.abc import Mapping

from eegdl.auditing.controls.base import against_chance, headroom
from eegdl.auditing.controls.registry import conclusions, warnings_by_control
from eegdl.auditing.findings import Audit, LeakySplit, Occlusion
from eegdl.evaluation.significance import ALPHA
from eegdl.runs.records import Finding, Score
from eegdl.text.wording import (
    joined,
    metric_difference,
    metric_interval,
    metric_value,
    value_with_interval,
)

_LEAST_LOSS = 0.04
"""A part of the signal is named from this share of the way from chance to a perfect score on."""


def warnings(model: Score, controls: Mapping[str, Finding]) -> list[str]:
    """Return what should stop a reader from taking the score at face value."""
    return list(warnings_by_control(model, controls).values())


def verdict(audit: Audit) -> list[str]:
    """Return what the score rests on, a sentence or two for each finding."""
    model = audit["model"]["score"]
    return [
        f"Chance is {metric_value(model['metric'], model['chance'])}. "
        f"The model scores {value_with_interval(model)}, {against_chance(model, ALPHA)}.",
        *conclusions(model, audit["controls"]),
        _occlusion(audit["occlusion"], model),
        *_leak(audit["leaky_split"]),
    ]


def _occlusion(occlusion: Occlusion, model: Score) -> str:
    if not occlusion["possible"]:
        return f"What the trained models use was not measured: {occlusion['reason']}."
    metric, least, largest = model["metric"], _LEAST_LOSS * abs(headroom(model)), []
    kinds = (occlusion["regions"], occlusion["bands"], occlusion["spans"])
    for parts, phrase in zip(kinds, ("the {} channels", "{}", "{}"), strict=True):
        part = max(parts, key=lambda item: item["loss"])
        if part["interval"] and part["interval"][0] > 0 and part["loss"] >= least:
            loss = metric_difference(metric, part["loss"])
            loss += f", {metric_interval(metric, part['interval'])}"
            largest.append(f"{phrase.format(part['name'])} ({loss})")
    if not largest:
        return "No single region, band or time span clearly matters to the trained models."
    return f"The trained models lose most without {joined(largest)}."


def _leak(leaky: LeakySplit | None) -> list[str]:
    if leaky is None:
        return []
    size = metric_difference(leaky["score"]["metric"], abs(leaky["inflation"]))
    change = f"{size} {'worse' if leaky['inflation'] < 0 else 'better'}"
    if leaky["windows_per_trial"] > 1:
        how = "single windows at random, ignoring subjects and trials,"
    else:
        how = "whole trials at random (this run has no sliding windows)"
    return [
        f"A split that deals out {how} would have given "
        f"{value_with_interval(leaky['score'])}, {change}."
    ]

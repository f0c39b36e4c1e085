"""An audit's numbers in plain words, which claim no more than the controls show."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from eegdl.text.wording import between, estimated, joined, percent, points

Record = Mapping[str, Any]

TITLES = {
    "eyes": "Eyes only",
    "sensorimotor": "Sensorimotor only",
    "pre_cue": "Before the cue",
    "shuffled": "Shuffled labels",
}
_ALPHA = 0.01
_NEAR_POINTS, _NEAR_SHARE = 0.05, 0.75
_LEAST_LOSS, _WIDE = 0.02, 0.2


class _Words(NamedTuple):
    signal: str
    source: str
    absent: str
    partial: str


_EYES = _Words(
    "The eyes",
    "eye movements",
    absent="these traces show no eye movement that follows the class",
    partial="they fall well short of the model, but may explain part of its score",
)
_RHYTHMS = _Words(
    "Central mu and beta rhythms",
    "sensorimotor rhythms",
    absent="this simple control finds no sensorimotor information",
    partial="sensorimotor information exists, but falls well short of the model",
)


def is_above_chance(score: Record) -> bool:
    """Say whether guessing would rarely reach this score on these trials."""
    return bool(score["possible"] and score["p"] < _ALPHA)


def is_near(control: Record, accuracy: float) -> bool:
    """Say whether a control beats chance and comes near a model's accuracy, or passes it."""
    if not is_above_chance(control):
        return False
    slack = max(_NEAR_POINTS, (1 - _NEAR_SHARE) * (accuracy - control["chance"]))
    return bool(control["accuracy"] >= accuracy - slack)


def eyes_warning(results: Record) -> str | None:
    """Return one line if the eyes control in ``results.json`` comes near the model."""
    eyes = results.get("eyes")
    return _eyes_warning(eyes, results["metrics"]["accuracy"]["mean"]) if eyes else None


def _eyes_warning(eyes: Record, accuracy: float) -> str | None:
    if not is_near(eyes, accuracy):
        return None
    scores = f"The eyes alone score {percent(eyes['accuracy'])}, the model {percent(accuracy)}"
    if eyes["model_input"]:
        return (
            f"{scores}: eye movements give the class away in these recordings. The model's input "
            f"{joined(eyes['model_input'])}, which weakens their part but does not rule it out."
        )
    return f"{scores}: this score is no evidence of decoded brain activity."


def warnings(audit: Record) -> list[str]:
    """Return what should stop a reader from taking the score at face value."""
    controls = audit["controls"]
    found = [_eyes_warning(controls["eyes"], audit["model"]["accuracy"])]
    if is_above_chance(controls["pre_cue"]):
        found.append(
            f"The signal before the cue predicts the class at {estimated(controls['pre_cue'])}: "
            "trial order, the previous trial, drift or misplaced markers may add to the score."
        )
    if is_above_chance(controls["shuffled"]):
        found.append(
            f"Shuffled labels score {estimated(controls['shuffled'])}, above chance: unless this "
            "is a rare draw, these folds let test labels reach the training side."
        )
    return [line for line in found if line]


def verdict(audit: Record) -> list[str]:
    """Return what the score rests on, a sentence or two for each finding."""
    model, controls = audit["model"], audit["controls"]
    lines = [
        f"Chance is {percent(model['chance'])}. "
        f"The model scores {estimated(model)}, {_standing(model)}.",
        _explanation(controls["eyes"], model, _EYES),
        _explanation(controls["sensorimotor"], model, _RHYTHMS),
        _null(controls["pre_cue"], "The signal before the cue gives"),
        _null(controls["shuffled"], "Shuffled labels give"),
    ]
    lines += [
        f"The control “{title.lower()}” is not possible: {controls[name]['reason']}."
        + (" Eye movements are not ruled out." if name == "eyes" else "")
        for name, title in TITLES.items()
        if not controls[name]["possible"]
    ]
    lines += [_occlusion(audit["occlusion"]), _leak(audit["leaky_split"])]
    return [line for line in lines if line]


def _standing(score: Record) -> str:
    if not is_above_chance(score):
        return "not clearly above chance"
    if score["interval"][0] <= score["chance"]:
        return "above chance on these trials, though not clearly so across subjects"
    return "above chance"


def _explanation(control: Record, model: Record, words: _Words) -> str | None:
    """Say how far a control could account for the model's score."""
    if not control["possible"]:
        return None
    found = f"{words.signal} alone give {estimated(control)}, {_standing(control)}"
    if not is_above_chance(control):
        if control["interval"][1] - control["chance"] > _WIDE:
            return f"{found}, but the interval is too wide for a conclusion."
        return f"{found}: {words.absent}."
    if not is_above_chance(model):
        return f"{found}: there is information that the model misses."
    if is_near(control, model["accuracy"]):
        return f"{found}: a model could reach this score from {words.source}."
    return f"{found}: {words.partial}."


def _null(control: Record, opening: str) -> str | None:
    if not control["possible"]:
        return None
    if is_above_chance(control):
        return f"{opening} {estimated(control)}, where chance was expected."
    return f"{opening} {estimated(control)}, no clear gain over chance, as expected."


def _occlusion(occlusion: Record) -> str:
    if not occlusion["possible"]:
        return f"What the trained models use was not measured: {occlusion['reason']}."
    largest = []
    for kind, phrase in (("regions", "the {} channels"), ("bands", "{}"), ("spans", "{}")):
        part = max(occlusion[kind], key=lambda item: item["loss"])
        if part["interval"] and part["interval"][0] > 0 and part["loss"] >= _LEAST_LOSS:
            loss = f"{points(part['loss'])} points, {between(part['interval'])}"
            largest.append(f"{phrase.format(part['name'])} ({loss})")
    if not largest:
        return "No single region, band or time span clearly matters to the trained models."
    return f"The trained models lose most without {joined(largest)}."


def _leak(leaky: Record | None) -> str | None:
    if leaky is None:
        return None
    change = (
        f"{points(abs(leaky['inflation']))} points {'less' if leaky['inflation'] < 0 else 'more'}"
    )
    if leaky["windows_per_trial"] > 1:
        how = "single windows at random, ignoring subjects and trials,"
    else:
        how = "whole trials at random (this run has no sliding windows)"
    return f"A split that deals out {how} would have given {estimated(leaky)}, {change}."

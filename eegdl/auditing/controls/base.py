"""The kinds of control, and how a control's score stands against chance and against the model.

A control's declaration says how it is measured, where it applies, and what its findings mean.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from eegdl.auditing.controls.study import Study
from eegdl.evaluation.significance import ALPHA
from eegdl.metrics import METRICS
from eegdl.runs.records import Finding, Score
from eegdl.text.wording import (
    joined,
    metric_difference,
    metric_interval,
    p_equals,
    value_with_interval,
)

# A control is near the model within this much of the way from chance to a perfect score,
# or from this share of the model's own progress on.
_NEAR, _NEAR_SHARE = 0.1, 0.75

_WIDE = 0.4
"""An interval that reaches this far from chance towards a perfect score rules nothing out."""
_CLEARLY_ABOVE = 0.1
"""An interval that begins this far from chance is hardly ever luck."""


def headroom(score: Score) -> float:
    """Return the signed distance from chance to a perfect score."""
    metric = METRICS[score["metric"]]
    return metric.bounds[metric.sign > 0] - score["chance"] or metric.sign


def progress(score: Score) -> float:
    """Return the share of the way from chance to a perfect score that a score has come."""
    return 0.0 if score["value"] is None else (score["value"] - score["chance"]) / headroom(score)


def interval_progress(score: Score) -> list[float]:
    """Return ``progress`` at the worse and the better end of the interval, if there is one."""
    return sorted((end - score["chance"]) / headroom(score) for end in score["interval"] or ())


def is_near(control: Score, model: Score) -> bool:
    """Say whether a control scores nearly as well as the model, or better."""
    slack = max(_NEAR, (1 - _NEAR_SHARE) * progress(model))
    return control["metric"] == model["metric"] and progress(control) >= progress(model) - slack


def clear_lead(finding: Finding) -> str | None:
    """Word the model's paired lead over a control, if its interval lies above zero."""
    lead, metric = finding.get("model_lead"), finding["score"]["metric"]
    if not lead or not lead["interval"] or lead["interval"][0] <= 0:
        return None
    return (
        f"{metric_difference(metric, lead['value'])} ({metric_interval(metric, lead['interval'])})"
    )


def against_chance(score: Score, alpha: float) -> str:
    """Say what the test against chance found, and where the interval suggests otherwise."""
    if "untested" in score:
        return "which cannot be tested against chance"
    beyond = "above chance" if METRICS[score["metric"]].sign > 0 else "better than chance"
    ends = interval_progress(score)
    if score["p"] < alpha:
        is_doubted = ends and ends[0] <= 0
        return f"{beyond}, though its interval includes chance" if is_doubted else beyond
    test = f" ({p_equals(score['p'])}, not below {alpha:g})"
    return f"not clearly {beyond}{test if ends and ends[0] > 0 else ''}"


@dataclass(frozen=True, kw_only=True)
class Control(ABC):
    """A check of something other than the brain's response that could account for a score."""

    name: str
    """Its key in ``results.json`` and ``audit.json``."""
    title: str
    measure: Callable[[Study], Finding]
    """Returns ``not_possible(reason)`` where the data do not allow the control."""
    quick: bool = False
    """It runs after every training, not only in the audit."""
    paradigms: tuple[str, ...] | None = None
    """The keys of ``PARADIGMS`` that it applies to; None for all."""

    @abstractmethod
    def summary(self, finding: Finding) -> str:
        """Say what a possible control found, in a sentence without its full stop."""

    @abstractmethod
    def conclusion(self, finding: Finding, model: Score) -> str:
        """Say what a possible control means for the model's score, for the audit's verdict."""

    def warning(self, finding: Finding, model: Score) -> str | None:
        """Say why a possible control puts the model's score in doubt, if it does."""
        return None

    def if_impossible(self, finding: Finding) -> str | None:
        """Say what remains open without this control, if the verdict should mention it."""
        return None


@dataclass(frozen=True, kw_only=True)
class ScoredControl(Control):
    """A simple model that is given one kind of information, and is scored on the run's folds."""

    opening: str
    """How a sentence begins that ends in the control's score."""
    alpha: float = 0.01
    """Below this p-value it counts as above chance."""

    def summary(self, finding: Finding) -> str:
        return f"{self.opening} {value_with_interval(finding['score'])}"

    def is_above_chance(self, finding: Finding) -> bool:
        """Say whether the information predicts the label."""
        return finding["score"]["p"] < self.alpha


@dataclass(frozen=True, kw_only=True)
class Confound(ScoredControl):
    """Information that should not predict the label, so that it is a warning if it does."""

    meaning: str
    """What follows if it is above chance, as a clause."""
    least_progress: float = 0.0
    """The share of the way from chance to a perfect score from which it warns."""
    is_in_null: bool = False
    """The test against chance gives no credit for this information, so its interval counts too."""

    def is_above_chance(self, finding: Finding) -> bool:
        least = min(interval_progress(finding["score"]), default=0)
        return super().is_above_chance(finding) or (self.is_in_null and least >= _CLEARLY_ABOVE)

    def warning(self, finding: Finding, model: Score) -> str | None:
        is_large = progress(finding["score"]) >= self.least_progress
        if not (self.is_above_chance(finding) and is_large):
            return None
        line = f"{self.summary(finding)}: {self.meaning}."
        if "channel" in finding:
            line += f" It is {finding['channel']}: look at it, or leave it out of data.channels."
        if finding.get("model_input"):
            line += (
                f" The model's input {joined(finding['model_input'])}, but the model can still "
                "use whatever else differs between those recordings."
            )
        return line

    def conclusion(self, finding: Finding, model: Score) -> str:
        if self.warning(finding, model):
            return f"{self.summary(finding)}, which is cause for a warning."
        found = f"{self.summary(finding)}, {against_chance(finding['score'], self.alpha)}"
        is_above = self.is_above_chance(finding)
        return f"{found}; that is too little for a warning." if is_above else f"{found}."


@dataclass(frozen=True, kw_only=True)
class Explanation(ScoredControl):
    """A kind of signal that the model's score may come from."""

    source: str
    """That signal, in a few words."""
    if_at_chance: str
    """What follows if the control is at chance, as a clause."""
    if_short_of_model: str
    """What follows if it is above chance but well below the model, as a clause."""

    def conclusion(self, finding: Finding, model: Score) -> str:
        score = finding["score"]
        found = f"{self.summary(finding)}, {against_chance(score, self.alpha)}"
        if not self.is_above_chance(finding):
            if max(interval_progress(score), default=1) > _WIDE:
                return f"{found}; the interval is too wide for a conclusion."
            return f"{found}: {self.if_at_chance}."
        if model["p"] >= ALPHA:
            return f"{found}: there is information that the model misses."
        if not is_near(score, model):
            return f"{found}: {self.if_short_of_model}."
        if lead := clear_lead(finding):
            return (
                f"{found}: {self.source} could give most of the score, "
                f"and the model leads by {lead}."
            )
        return f"{found}: a model could reach this score from {self.source}."

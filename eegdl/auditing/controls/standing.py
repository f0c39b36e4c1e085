"""How a score stands against chance, and against the score of a run's model."""

from eegdl.metrics import METRICS
from eegdl.runs.records import Finding, Score
from eegdl.text.wording import metric_difference, metric_interval, p_equals

# A control is near the model within this much of the way from chance to a perfect score,
# or from this share of the model's own progress on.
_NEAR, _NEAR_SHARE = 0.1, 0.75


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

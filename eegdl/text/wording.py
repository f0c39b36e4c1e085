"""Numbers as a reader sees them, the same in every kind of output."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from eegdl.metrics import METRICS

ABSENT = "n/a"


def number(value: float | None, digits: int = 2) -> str:
    """Write a number with fixed decimals, and never as minus zero."""
    return ABSENT if value is None else f"{value:z.{digits}f}"


def significant(value: float) -> str:
    """Write a number to three digits, or in whole if it has more before the point."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def points(value: float | None) -> str:
    """Write a fraction as percentage points, without a unit."""
    return number(None if value is None else 100 * value, 1)


def percent(value: float | None) -> str:
    """Write a fraction as a percentage."""
    return ABSENT if value is None else f"{points(value)} %"


def p_value(value: float | None) -> str:
    """Write a p-value to three decimals."""
    return "<0.001" if value is not None and value < 0.001 else number(value, 3)


def one_line(text: str) -> str:
    """Put a space for each line break, and for whatever else does not print."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, in the plural where need be."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    """Write a time in the unit that suits it."""
    if seconds < 600:
        return f"{seconds:.{1 if seconds < 10 else 0}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def joined(items: Sequence[str]) -> str:
    """Join items as a sentence does."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def metric_value(metric: str, value: float | None, unit: bool = True) -> str:
    """Write a metric's value in its usual form.

    Args:
        metric: The metric's name in the configuration.
        value: A share is given as a fraction.
        unit: Whether a percentage gets its sign.
    """
    if METRICS[metric].in_percent:
        return percent(value) if unit else points(value)
    has_unit = METRICS[metric].in_target_unit and value is not None
    return f"{value:.4g}" if has_unit else number(value, 3)


def metric_interval(metric: str, interval: Sequence[float] | None) -> str:
    """Write an interval of a metric."""
    if interval is None:
        return ABSENT
    return " to ".join(metric_value(metric, end, unit=False) for end in interval)


def metric_difference(metric: str, difference: float) -> str:
    """Write a difference between two values of a metric."""
    return metric_value(metric, difference, unit=False) + " points" * METRICS[metric].in_percent


def metric_heading(metric: str) -> str:
    """Write a metric's name as a column or an axis has it."""
    title = METRICS[metric].title
    return title[0].upper() + title[1:] + " %" * METRICS[metric].in_percent


def value_with_metric(metric: str, value: float | None) -> str:
    """Write a value with its metric's name, unless that is plain accuracy."""
    name = "" if metric == "accuracy" else f"{METRICS[metric].title} "
    return name + metric_value(metric, value)


def value_with_interval(score: Mapping[str, Any]) -> str:
    """Write a score's value with its interval."""
    metric = score["metric"]
    interval = metric_interval(metric, score["interval"])
    return f"{value_with_metric(metric, score['value'])} ({interval})"


def p_equals(value: float) -> str:
    """Write a p-value as a sentence has it."""
    written = p_value(value)
    return f"p < {written[1:]}" if written[0] == "<" else f"p = {written}"


def against_chance(score: Mapping[str, Any]) -> str:
    """Write a score's p-value as a sentence has it, or that the design allowed no test."""
    return "not tested against chance" if score.get("untested") else p_equals(score["p"])


def score_line(score: Mapping[str, Any], controls: Mapping[str, Any] | None = None) -> str:
    """Write all of a score in one line, with the control ``recording`` if it is above chance."""
    metric, recording = score["metric"], (controls or {}).get("recording", {})
    chance = metric_value(metric, score["chance"])
    if recording.get("above_chance"):
        chance += f", the recording alone {metric_value(metric, recording['score']['value'])}"
    return (
        f"{METRICS[metric].title} {metric_value(metric, score['value'])} "
        f"(95 % interval {metric_interval(metric, score['interval'])}), "
        f"chance {chance}, {against_chance(score)}, "
        f"over {counted(score['n_units'], score['unit'])}"
    )


def search_choices(folds: Sequence[Mapping[str, Any]]) -> dict[str, int]:
    """Count what the folds' searches chose, each named by what sets it apart, most often first."""
    counts: Counter[str] = Counter()
    for search in filter(None, (fold["details"].get("search") for fold in folds)):
        best, tried = search["best"], [item["options"] for item in search["candidates"]]
        model = best.get("model.name")
        peers = [options for options in tried if options.get("model.name") == model]
        apart = [f"{k}={v}" for k, v in best.items() if any(peer.get(k) != v for peer in peers)]
        counts[" ".join([*filter(None, [model]), *apart])] += 1
    return dict(counts.most_common())

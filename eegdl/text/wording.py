"""Numbers as a reader sees them, the same in every kind of output."""

from collections.abc import Mapping, Sequence
from typing import Any

ABSENT = "n/a"


def number(value: float | None, digits: int = 2) -> str:
    """Write a number with fixed decimals, and never as minus zero."""
    return ABSENT if value is None else f"{value:z.{digits}f}"


def points(value: float | None) -> str:
    """Write a fraction as percentage points, without a unit."""
    return number(None if value is None else 100 * value, 1)


def percent(value: float | None) -> str:
    """Write a fraction as a percentage."""
    return ABSENT if value is None else f"{points(value)} %"


def between(interval: Sequence[float] | None) -> str:
    """Write an interval of fractions in percentage points."""
    return ABSENT if interval is None else " to ".join(map(points, interval))


def estimated(estimate: Mapping[str, Any]) -> str:
    """Write an ``accuracy`` with its ``interval``."""
    return f"{percent(estimate['accuracy'])} ({between(estimate['interval'])})"


def p_value(value: float | None) -> str:
    """Write a p-value to three decimals."""
    return "<0.001" if value is not None and value < 0.001 else number(value, 3)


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

"""The base of every configuration section, and the value types and names that layers share."""

import re
from collections.abc import Collection, Sized
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainSerializer

_RANGE = re.compile(r"(\d+)\s*[-–]\s*(\d+)")
_LONGEST_RANGE = 100_000


class Section(BaseModel):
    """A frozen group of settings that refuses unknown keys."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
    )


def canonical_id(name: object) -> str:
    """Return the name of a subject, session or run as text; ``01`` is ``1``."""
    text = str(name).strip()
    return str(int(text)) if text.isascii() and text.isdigit() else text


def is_plain_number(label: str) -> bool:
    """Say whether a label is a number, such as an age or a score."""
    return bool(re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?", label))


def natural_key(name: str) -> list[tuple[int, int | str]]:
    """Sort key under which ``s2`` comes before ``s10``."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [(0, int(part)) if i % 2 else (1, part) for i, part in enumerate(parts) if part]


def is_selected(name: str, selection: tuple[str, ...] | None) -> bool:
    """Say whether a selection holds ``name``. ``1`` also selects ``S01``, and ``T`` ``01T``."""
    if selection is None:
        return True
    numbered = re.fullmatch(r"\D*([0-9]+)(\D*)", name)
    spellings = {canonical_id(name).casefold()}
    if numbered:
        spellings |= {str(int(numbered[1])), numbered[2].casefold()}
    return any(item.casefold() in spellings for item in selection)


def unmatched(selection: tuple[str, ...] | None, names: Collection[str]) -> list[str]:
    """Return the items of a selection that select none of ``names``."""
    return [
        item for item in selection or () if not any(is_selected(name, (item,)) for name in names)
    ]


def _split(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return [value] if isinstance(value, int | float) else value


def _expand(value: Any) -> Any:
    items = _split(value)
    if not isinstance(items, list | tuple | range):
        return items
    names: list[str] = []
    for item in items:
        if isinstance(item, list | tuple | dict):
            return items
        span = _RANGE.fullmatch(str(item).strip())
        if span and not 0 <= int(span[2]) - int(span[1]) < _LONGEST_RANGE:
            raise ValueError(f"a range runs upwards, over at most {_LONGEST_RANGE:,} numbers")
        names += map(canonical_id, range(int(span[1]), int(span[2]) + 1) if span else [item])
    if not names:
        raise ValueError("it selects nothing; write null to select all")
    return list(dict.fromkeys(names))


def _contract(names: tuple[str, ...]) -> str | list[str]:
    if not all(name.isascii() and name.isdigit() for name in names):
        return list(names)
    spans: list[list[int]] = []
    for number in map(int, names):
        if spans and number == spans[-1][1] + 1:
            spans[-1][1] = number
        else:
            spans.append([number, number])
    return ",".join(str(a) if a == b else f"{a}-{b}" for a, b in spans)


Names = Annotated[tuple[str, ...], BeforeValidator(_split)]
"""One name, names with commas between them, or a list."""

Selection = Annotated[tuple[str, ...], BeforeValidator(_expand), PlainSerializer(_contract)]
"""Like ``Names``, with ranges such as ``1-20``."""


def is_regression(classes: Sized | int) -> bool:
    """Say whether ``classes``, a model's outputs or their count, stand for a number to predict.

    Stored runs and models give a regression one output, named after its target. A classification
    always has two or more. This is the only place that knows that convention.
    """
    return (classes if isinstance(classes, int) else len(classes)) == 1

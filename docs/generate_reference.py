"""Write reference.md from the public signatures and docstrings. Run it after changing one."""

import inspect
import re
import textwrap
from functools import cached_property
from pathlib import Path
from typing import Any

import eegdl
import eegdl.models

PAGE = Path(__file__).with_name("reference.md")

_INTRODUCTION = """# Python reference

<!-- This page is written by docs/generate_reference.py. -->

Signals are in microvolts, times in seconds and rates in Hz. A mistake in the input raises
`eegdl.EegdlError`. [Python](python.md) shows how these names work together."""
_SECTION = re.compile(
    r"^(Args|Attributes|Returns|Raises|Examples?):\n((?:(?:    .*)?\n?)+)", re.MULTILINE
)
_ENTRY = re.compile(r"^([\w*, ]+): ", re.MULTILINE)
_TITLES = {"Args": "Parameter", "Attributes": "Attribute"}


def public_names() -> dict[str, Any]:
    """Return every public function and class by its full name."""
    names = [name for name in dir(eegdl) if not name.startswith("_")]
    networks = {
        f"eegdl.models.{name}": getattr(eegdl.models, name) for name in eegdl.models.__all__
    }
    return {f"eegdl.{name}": getattr(eegdl, name) for name in names} | networks


def _section(found: re.Match[str]) -> str:
    title, body = found[1], textwrap.dedent(found[2]).strip()
    if title.startswith("Example"):
        return f"```python\n{body}\n```\n\n"
    if title not in _TITLES:
        return f"**{title}:** {body}\n\n"
    _, *parts = _ENTRY.split(body)
    rows = [
        f"| `{name}` | {' '.join(text.split()).replace('|', '&#124;')} |"
        for name, text in zip(parts[::2], parts[1::2], strict=True)
    ]
    return "\n".join([f"| {_TITLES[title]} | Meaning |", "|---|---|", *rows, "\n"])


def _prose(item: Any) -> str:
    return (
        _SECTION.sub(_section, inspect.cleandoc(item.__doc__ or "") + "\n")
        .replace("``", "`")
        .strip()
    )


def _call(name: str, item: Any) -> str:
    """Return how a function or class is called, with defaults and without types."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(item).parameters.values()
        if parameter.name != "self"
    ]
    line = textwrap.fill(f"{name}{inspect.Signature(parameters)}", 96, subsequent_indent="    ")
    return f"```text\n{line}\n```"


def _members(kind: type) -> list[str]:
    """Describe the methods and properties that eegdl's own classes define."""
    own = [base for base in reversed(kind.__mro__) if base.__module__.startswith("eegdl")]
    parts = []
    for name, item in {k: v for base in own for k, v in vars(base).items()}.items():
        is_property = isinstance(item, property | cached_property)
        if not name.startswith("_") and (is_property or inspect.isfunction(item)) and item.__doc__:
            parts += [
                f"### {kind.__name__}.{name}",
                *([] if is_property else [_call(name, item)]),
                _prose(item),
            ]
    return parts


def page() -> str:
    """Return the page."""
    parts = [_INTRODUCTION]
    for name, item in public_names().items():
        is_error = inspect.isclass(item) and issubclass(item, Exception)
        is_made = inspect.isfunction(item) or "Args:" in (item.__doc__ or "")
        parts += [
            f"## {name}",
            *([_call(name, item)] if is_made and not is_error else []),
            _prose(item),
        ]
        parts += _members(item) if inspect.isclass(item) else []
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

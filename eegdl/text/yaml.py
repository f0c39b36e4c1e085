"""YAML as people type it, read into plain data.

`1e-4` is a number. `01`, `010`, `yes`, `off`, `12:30` and dates stay text, and so does every
key. A key given twice is an error.
"""

import re
from pathlib import Path
from typing import Any

import yaml

from eegdl.errors import EegdlError
from eegdl.text.decode import MEGABYTE, read_text

MAX_BYTES = MEGABYTE
MAX_DEPTH = 32
MAX_VALUES = 100_000

_TAG = "tag:yaml.org,2002:"
_PLAIN = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(?:0|[1-9][0-9]{0,99})",
    "float": r"[-+]?(?:(?:[0-9]+\.[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+"
    r"|\.inf)|\.nan",
    "merge": r"<<",
}
_ALLOWED_TAGS = {None, "!", *(_TAG + name for name in ("str", "map", "seq", "int", "float"))}
_QUOTE_HINT = "Put a Windows path in single quotes, or write it with forward slashes."


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        self.flatten_mapping(node)
        return {key.value: self.construct_object(value, deep) for key, value in node.value}

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _problem("a key must be a plain name", key.start_mark)
            if key.value in seen:
                raise _problem(f"the key {key.value!r} is given twice; keep one", key.start_mark)
            seen.add(key.value)
        return node


class _Dumper(yaml.SafeDumper):
    """Quotes whatever either this module or a YAML 1.1 reader would not take for text."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


for _name, _pattern in _PLAIN.items():
    for _class in (_Loader, _Dumper):
        _class.add_implicit_resolver(_TAG + _name, re.compile(rf"(?:{_pattern})\Z"), None)


def read_yaml(path: str | Path) -> Any:
    """Read one YAML document from a file."""
    return load_yaml(read_text(path, MAX_BYTES), str(path))


def load_yaml(text: str, origin: str) -> Any:
    """Parse one YAML document; `origin` names it in messages."""
    if len(text) > MAX_BYTES:
        raise EegdlError(f"{origin} is longer than the limit of 1 MB for YAML. Shorten it.")
    text = text.replace("\xa0", " ")  # text pasted from a web page
    try:
        _check_events(text)
        return yaml.load(text, _Loader)  # a SafeLoader: it builds plain data only
    except yaml.MarkedYAMLError as error:
        raise EegdlError(_explain(error, origin)) from error
    except (yaml.YAMLError, ValueError, IndexError) as error:
        raise EegdlError(f"{origin} is not valid YAML: {' '.join(str(error).split())}") from error


def dump_yaml(value: Any) -> str:
    """Write plain data so that `load_yaml` gives it back unchanged."""
    return yaml.dump(
        value, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None
    )


def _check_events(text: str) -> None:
    """Hold the limits before anything is built; an alias counts as all that it stands for."""
    anchors: dict[str | None, tuple[int, int]] = {}  # values inside, levels inside
    unclosed: list[list[Any]] = []  # anchor, values before it, deepest level reached
    total = 0
    for event in yaml.parse(text, _Loader):
        size, height = 1, 0
        if isinstance(event, yaml.CollectionEndEvent):
            anchor, before, deepest = unclosed.pop()
            size, height = 0, deepest - len(unclosed)
            anchors[anchor] = (total - before, height)
        elif isinstance(event, yaml.AliasEvent):
            if any(event.anchor == item[0] for item in unclosed):
                raise _problem("an alias refers to itself", event.start_mark)
            size, height = anchors.get(event.anchor, (1, 0))
        elif isinstance(event, yaml.CollectionStartEvent):
            unclosed.append([event.anchor, total, 0])
        total += size
        if unclosed:
            unclosed[-1][2] = max(unclosed[-1][2], len(unclosed) + height)
        _check_event(event, total, len(unclosed) + height)


def _check_event(event: yaml.Event, total: int, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise _problem(f"nested deeper than the limit of {MAX_DEPTH} levels", event.start_mark)
    if total > MAX_VALUES:
        cause = f"more than the limit of {MAX_VALUES:,} values, with aliases written out"
        raise _problem(cause, event.start_mark)
    if (tag := getattr(event, "tag", None)) not in _ALLOWED_TAGS:
        raise _problem(f"the tag {tag!r} is not allowed; write plain values", event.start_mark)
    quoted = isinstance(event, yaml.ScalarEvent) and event.style == '"'
    if quoted and re.match(r"[A-Za-z]:[\0-\x1f\x85\xa0]", getattr(event, "value", "")):
        raise _problem("a backslash in double quotes is an escape", event.start_mark)


def _problem(cause: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=cause, problem_mark=mark)


def _explain(error: yaml.MarkedYAMLError, origin: str) -> str:
    cause = ", ".join(part for part in (error.context, error.problem) if part)
    line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
    hint = ""
    if "'\\t'" in cause:
        hint = " Indent with spaces, not tabs."
    elif "escape" in cause:
        hint = f" {_QUOTE_HINT}"
    elif error.context or "not allowed here" in cause:
        hint = " Check the indentation, brackets and quotes."
    return f"{origin}{line}: {cause}.{hint}"

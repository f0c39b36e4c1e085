"""Describing code and values that exist in memory only, so that a change to them shows."""

import dis
import hashlib
import inspect
import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from eegdl.own.files import file_of, is_own

_PLAIN = (bool, int, float, complex, str, bytes, type(None), type(...))
_SKIPPED = ("__doc__", "__firstlineno__", "__slotnames__", "__annotations__")
_LONGEST_LISTED = 10_000
_ABSENT = object()

Variables = Callable[[], Mapping[str, Any]]

_written: dict[tuple[int, str], tuple[object, Any]] = {}
"""Variables that the user's code changes as it runs, such as a list of losses.

By owner and name: the owner, kept alive, and the description from before, which stands in.
"""


class InMemory:
    """Describes what a script or notebook defined, and gathers the files that it draws on."""

    def __init__(self) -> None:
        self.modules: set[str] = set()
        self.names: set[str] = set()
        self.scopes: list[tuple[object, Variables, dict[str, Any]]] = []
        """Each class, closure cell or module met, with its variables and their descriptions."""
        self._met: dict[int, object] = {}

    def describe(self, value: Any) -> Any:
        """Return plain data that differ whenever the value or the code behind it does."""
        if isinstance(value, _PLAIN):
            return repr(value)
        if isinstance(value, Mapping):
            return [[self.describe(key), self.describe(item)] for key, item in value.items()]
        if isinstance(value, list | tuple | set | frozenset):
            items = [self.describe(item) for item in value]
            return items if isinstance(value, list | tuple) else sorted(items, key=str)
        if isinstance(value, CodeType):
            self.names |= set(value.co_names)
            return [value.co_code.hex(), value.co_names, self.describe(value.co_consts)]
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
            return value.__name__
        if id(value) in self._met:
            return None
        self._met[id(value)] = value
        if inspect.ismethod(value):
            return self.describe([value.__func__, value.__self__])
        return self._definition(value) if _is_code(value) else self._instance(value)

    def _instance(self, value: Any) -> Any:
        if hasattr(value, "tolist"):
            return _numbers(value)
        if isinstance(value, logging.Logger):
            return value.name
        parts = [getattr(value, name, None) for name in ("fget", "func", "args", "keywords")]
        content = getattr(value, "__dict__", None)
        if content is None and not hasattr(value, "__get__") and " at 0x" not in repr(value):
            content = repr(value)
        return self.describe([type(value), *parts, content])

    def _definition(self, value: Any) -> Any:
        value = inspect.unwrap(value)
        module = getattr(value, "__module__", None) or "builtins"
        label, file = f"{module}.{getattr(value, '__qualname__', '')}", file_of(module)
        # A file does not tell which lambda is meant, nor what a local definition has captured.
        if (file and not ("<" in label and is_own(file))) or module in sys.builtin_module_names:
            self.modules.add(module)
            self.names |= set(label.split("."))
            return label
        if inspect.isclass(value):
            return [self.describe(value.__bases__), self._scope(value, partial(_members, value))]
        if not isinstance(value, FunctionType):
            return label
        head = self.describe([value.__code__, value.__defaults__, value.__kwdefaults__])
        cells = [self._scope(cell, partial(_content, cell)) for cell in value.__closure__ or ()]
        used = self._scope(value.__globals__, partial(_used_globals, value))
        return [*head, [item for cell in cells for _, item in cell], used]

    def _scope(self, owner: object, variables: Variables) -> list[list[Any]]:
        described = {
            name: _written[id(owner), name][1]
            if (id(owner), name) in _written
            else self.describe(item)
            for name, item in variables().items()
        }
        self.scopes.append((owner, variables, described))
        return [[repr(name), item] for name, item in described.items() if item is not _ABSENT]


@contextmanager
def running(objects: Iterable[object]) -> Iterator[None]:
    """Run the code of these objects. What it does to its own variables is no edit."""
    memory = InMemory()
    memory.describe(list(objects))
    before = [_snapshots(variables) for _, variables, _ in memory.scopes]
    try:
        yield
    finally:
        for (owner, variables, described), then in zip(memory.scopes, before, strict=True):
            for name, now in _snapshots(variables).items():
                if then.get(name, _ABSENT) != now:
                    _written.setdefault((id(owner), name), (owner, described.get(name, _ABSENT)))


def _is_code(value: object) -> bool:
    return inspect.isclass(value) or inspect.isroutine(value) or inspect.ismodule(value)


def _snapshots(variables: Variables) -> dict[str, Any]:
    return {name: _snapshot(item) for name, item in variables().items()}


def _snapshot(value: Any, depth: int = 5) -> Any:
    """Return a quick, shallow likeness, good for comparing within one process."""
    if isinstance(value, _PLAIN):
        return repr(value)
    if not depth or _is_code(value):
        return id(value)
    if isinstance(value, Mapping):
        return [(_snapshot(key, 0), _snapshot(item, depth - 1)) for key, item in value.items()]
    if isinstance(value, list | tuple | set):
        return [_snapshot(item, depth - 1) for item in value]
    if hasattr(value, "tolist"):
        return _numbers(value)
    return id(value), _snapshot(getattr(value, "__dict__", None), depth - 1)


def _numbers(array: Any) -> str:
    """Describe an array or tensor. A lazy layer's has no content yet."""
    with suppress(RuntimeError, TypeError, ValueError):
        if np.prod(np.shape(array)) <= _LONGEST_LISTED:
            return repr(array.tolist())
        content = array.numpy(force=True) if hasattr(array, "detach") else np.asarray(array)
        return hashlib.sha256(content.tobytes()).hexdigest()
    return type(array).__name__


def _members(kind: type) -> dict[str, Any]:
    return {name: item for name, item in vars(kind).items() if name not in _SKIPPED}


def _content(cell: CellType) -> dict[str, Any]:
    with suppress(ValueError):
        return {"": cell.cell_contents}
    return {}


def _used_globals(function: FunctionType) -> dict[str, Any]:
    known = function.__globals__
    return {name: known[name] for name in _globals(function.__code__) if name in known}


def _globals(code: CodeType) -> Iterator[str]:
    """Yield the global names that some code reads, its inner functions included."""
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals(constant)

"""Digests of the code behind a user's network, by which an edit to it is noticed.

Code in a file is read from there, and that of a script or notebook is described as it is in memory.
Comments, docstrings, layout and definitions that the network never names do not count.
"""

import ast
import dis
import hashlib
import inspect
import logging
import re
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from importlib.machinery import PathFinder
from importlib.util import resolve_name
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from eegdl.errors import EegdlError
from eegdl.storage import digest

_INSTALLED = (Path(sysconfig.get_path("stdlib")).resolve(), Path(__file__).resolve().parents[1])


def file_of(module: str) -> Path | None:
    """Find a module's file without importing it. A script or notebook has none that counts."""
    if module in sys.modules:
        file = None if module == "__main__" else getattr(sys.modules[module], "__file__", None)
        return Path(file) if file and Path(file).is_file() else None
    return on_path(module)


def on_path(module: str) -> Path | None:
    """Return the file that ``sys.path`` leads to for a module, whatever is imported already."""
    folders, spec = None, None
    for part in module.split("."):
        if not (spec := PathFinder.find_spec(part, folders)):
            return None
        locations: Any = spec.submodule_search_locations or []
        folders = list(locations)
    return Path(spec.origin) if spec and spec.origin else None


def is_own(file: Path | None) -> bool:
    """Say whether a file is Python source outside eegdl and the installed libraries."""
    if file is None or file.suffix != ".py" or {"site-packages", "dist-packages"} & set(file.parts):
        return False
    return not any(file.resolve().is_relative_to(folder) for folder in _INSTALLED)


def is_importable(module: str) -> bool:
    """Say whether a new process with this ``sys.path`` finds a module that is imported here."""
    if module == "__main__" or (file := file_of(module)) is None:
        return False
    package = module.partition(".")[0]
    hooks = (finder for finder in sys.meta_path if finder is not PathFinder)
    return file == on_path(module) or any(finder.find_spec(package, None) for finder in hooks)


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


VERSION = "version "
"""Starts the entry of an installed library, whose code is known by its version alone."""

_DEFINITIONS = (ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef)

_imported: dict[tuple[str, str], tuple[object, str, str]] = {}
"""By network and module: the import that was first seen, and the file's digest then."""


def code_digests(name: str, factory: object) -> dict[str, str]:
    """Return a digest for each of the user's modules that the network ``name`` rests on."""
    module, _, attribute = name.partition(":")
    file, package = file_of(module), module.partition(".")[0]
    if file and not is_own(file):
        return {package: f"{VERSION}{getattr(sys.modules[package], '__version__', '')}"}
    return _of_files(name, {module}, {attribute}) if file else memory_digests(name, factory)


def memory_digests(name: str, factory: object) -> dict[str, str]:
    """Return a digest of an object as it is in memory, and of the user's modules that it uses."""
    memory = InMemory()
    label = f"{name} (Python {sys.version_info.major}.{sys.version_info.minor})"
    return {label: digest(memory.describe(factory))[:16]} | _of_files(
        name, memory.modules, memory.names
    )


def edited(then: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """Name what differs. A module that comes or goes shows as an edit to the one importing it."""
    return [name for name in then if now.get(name, then[name]) != then[name]]


def _of_files(network: str, modules: set[str], names: set[str]) -> dict[str, str]:
    """Follow imports and names from ``modules`` until no further statement is reached."""
    waiting: dict[str, list[ast.stmt]] = {}
    bodies: dict[str, list[ast.stmt]] = {}
    visited: set[str] = set()
    while True:
        for module in modules - visited:
            visited.add(module)
            if (file := file_of(module)) and is_own(file):
                bodies[module] = _statements(file)
                waiting[module] = list(bodies[module])
        reached = [(m, s) for m, body in waiting.items() for s in body if _is_needed(s, names)]
        if not reached:
            break
        for module, statement in reached:
            waiting[module].remove(statement)
            names |= set(re.findall(r"\w+", ast.unparse(statement)))
            modules |= set(_imports(statement, module))
    digests = {
        module: digest([ast.unparse(s) for s in body if s not in waiting[module]])[:16]
        for module, body in sorted(bodies.items())
    }
    _check_imported(network, digests, bodies)
    return digests


def _statements(file: Path) -> list[ast.stmt]:
    """Return a file's statements without docstrings, and without its part as a script."""
    try:
        tree = ast.parse(file.read_bytes(), file)
    except (SyntaxError, ValueError) as error:
        raise EegdlError(f"{file}, which the network imports, is not valid: {error}.") from error
    for node in ast.walk(tree):
        if isinstance(node, (ast.Module, *_DEFINITIONS)) and ast.get_docstring(node) is not None:
            del node.body[0]
    return [
        statement
        for statement in tree.body
        if not (isinstance(statement, ast.If) and "== '__main__'" in ast.unparse(statement.test))
    ]


def _is_needed(statement: ast.stmt, names: set[str]) -> bool:
    if not isinstance(statement, _DEFINITIONS):
        return True
    looked_up = names & {"getattr", "globals", "eval", "__subclasses__"}
    return bool(statement.name in names or statement.decorator_list or looked_up)


def _imports(statement: ast.stmt, module: str) -> Iterator[str]:
    """Yield whatever may be a module that a statement imports, with the packages above it."""
    is_package = (file_of(module) or Path()).stem == "__init__"
    package = module if is_package else module.rpartition(".")[0]
    for node in ast.walk(statement):
        targets = []
        if isinstance(node, ast.Import):
            targets = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = resolve_name("." * node.level + (node.module or ""), package)
                targets = [f"{base}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            targets = [str(item.value) for item in node.args if isinstance(item, ast.Constant)]
        for parts in (target.split(".") for target in targets):
            yield from (".".join(parts[: end + 1]) for end in range(len(parts)))


def _check_imported(
    network: str, digests: Mapping[str, str], bodies: Mapping[str, list[ast.stmt]]
) -> None:
    """Refuse a file that is no longer the code which this process runs."""
    for module in digests.keys() & sys.modules.keys():
        spec = sys.modules[module].__spec__
        first, then, whole_then = _imported.get((network, module), (None, "", ""))
        whole = digest(list(map(ast.unparse, bodies[module])))
        # Two lambdas share their name, and may use different parts of one unchanged file.
        if spec is not None and first is spec and then != digests[module] and whole != whole_then:
            raise EegdlError(
                f"The code of {network} has changed ({file_of(module)}) since this process "
                "imported it. Restart Python, or reload that module and those that import it."
            )
        _imported[network, module] = spec, digests[module], whole

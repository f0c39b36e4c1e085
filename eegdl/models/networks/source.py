"""Digests of the code behind a user's network, by which an edit to it is noticed.

Comments, docstrings, layout and definitions that the network never names do not count.
"""

import ast
import dis
import inspect
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from eegdl.errors import EegdlError
from eegdl.storage import digest

VERSION = "version "
"""Starts the entry of an installed library, whose code is known by its version alone."""

_INSTALLED = (Path(sysconfig.get_path("stdlib")).resolve(), Path(__file__).resolve().parents[2])
_DEFINITIONS = (ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef)
_PLAIN = (bool, int, float, complex, str, bytes, type(None), type(...))

_imported: dict[tuple[str, str], tuple[object, str]] = {}
"""By network and module: the import that was first seen, and the file's digest then."""


def code_digests(name: str, factory: object) -> dict[str, str]:
    """Return a digest for each of the user's modules that the network ``name`` rests on."""
    module, _, attribute = name.partition(":")
    file, package = _file(module), module.partition(".")[0]
    if file and not _is_own(file):
        return {package: f"{VERSION}{getattr(sys.modules[package], '__version__', '')}"}
    if file:
        return _of_files(name, {module}, {attribute})
    memory = _InMemory()
    label = f"{name} (Python {sys.version_info.major}.{sys.version_info.minor})"
    return {label: digest(memory.describe(factory))[:16]} | _of_files(
        name, memory.modules, memory.names
    )


def edited(then: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """Name what differs. A module that comes or goes shows as an edit to the one importing it."""
    return [name for name in then if now.get(name, then[name]) != then[name]]


def _file(module: str) -> Path | None:
    """Find a module's file without importing it. A script or notebook has none that counts."""
    if module in sys.modules:
        file = None if module == "__main__" else getattr(sys.modules[module], "__file__", None)
        return Path(file) if file and Path(file).is_file() else None
    folders, spec = None, None
    for part in module.split("."):
        if not (spec := PathFinder.find_spec(part, folders)):
            return None
        locations: Any = spec.submodule_search_locations or []
        folders = list(locations)
    return Path(spec.origin) if spec and spec.origin else None


def _is_own(file: Path | None) -> bool:
    if file is None or file.suffix != ".py" or {"site-packages", "dist-packages"} & set(file.parts):
        return False
    return not any(file.resolve().is_relative_to(folder) for folder in _INSTALLED)


def _of_files(network: str, modules: set[str], names: set[str]) -> dict[str, str]:
    """Follow imports and names from ``modules`` until no further statement is reached."""
    waiting: dict[str, list[ast.stmt]] = {}
    bodies: dict[str, list[ast.stmt]] = {}
    visited: set[str] = set()
    while True:
        for module in modules - visited:
            visited.add(module)
            if (file := _file(module)) and _is_own(file):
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
    _check_imported(network, digests)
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
    is_package = (_file(module) or Path()).stem == "__init__"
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


def _check_imported(network: str, digests: Mapping[str, str]) -> None:
    """Refuse a file that is no longer the code which this process runs."""
    for module in digests.keys() & sys.modules.keys():
        spec = sys.modules[module].__spec__
        first, then = _imported.get((network, module), (None, ""))
        if spec is not None and first is spec and then != digests[module]:
            raise EegdlError(
                f"The code of {network} has changed ({_file(module)}) since this process imported "
                "it. Restart Python, or reload that module and those that import it."
            )
        _imported[network, module] = spec, digests[module]


class _InMemory:
    """Describes what a script or notebook defined, and gathers the files that it draws on."""

    def __init__(self) -> None:
        self.modules: set[str] = set()
        self.names: set[str] = set()
        self._met: set[int] = set()

    def describe(self, value: Any) -> Any:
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
        self._met.add(id(value))
        if inspect.isclass(value) or inspect.isroutine(value):
            return self._definition(value)
        if hasattr(value, "tolist"):
            return repr(value.tolist())
        parts = [getattr(value, name, None) for name in ("fget", "func", "args", "keywords")]
        return self.describe([type(value), *parts, getattr(value, "__dict__", None)])

    def _definition(self, value: Any) -> Any:
        value = inspect.unwrap(value)
        module = getattr(value, "__module__", None) or "builtins"
        label = f"{module}.{getattr(value, '__qualname__', '')}"
        if _file(module) or module in sys.builtin_module_names:
            self.modules.add(module)
            self.names |= set(label.split("."))
            return label
        if inspect.isclass(value):
            skipped = ("__doc__", "__firstlineno__", "__slotnames__", "__annotations__")
            members = {name: item for name, item in vars(value).items() if name not in skipped}
            return self.describe([value.__bases__, members])
        if not isinstance(value, FunctionType):
            return label
        used = {n: value.__globals__[n] for n in _globals(value.__code__) if n in value.__globals__}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return self.describe(
            [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]
        )


def _globals(code: CodeType) -> Iterator[str]:
    """Yield the global names that some code reads, its inner functions included."""
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals(constant)

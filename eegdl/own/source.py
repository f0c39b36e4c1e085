"""Digests of the code behind a user's network, by which an edit to it is noticed.

Comments, docstrings, layout and definitions that the network never names do not count.
"""

import ast
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.util import resolve_name
from pathlib import Path

from eegdl.errors import EegdlError
from eegdl.own.files import file_of, is_own
from eegdl.own.memory import InMemory
from eegdl.storage import digest

VERSION = "version "
"""Starts the entry of an installed library, whose code is known by its version alone."""

_DEFINITIONS = (ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef)

_imported: dict[tuple[str, str], tuple[object, str]] = {}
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


def _check_imported(network: str, digests: Mapping[str, str]) -> None:
    """Refuse a file that is no longer the code which this process runs."""
    for module in digests.keys() & sys.modules.keys():
        spec = sys.modules[module].__spec__
        first, then = _imported.get((network, module), (None, ""))
        if spec is not None and first is spec and then != digests[module]:
            raise EegdlError(
                f"The code of {network} has changed ({file_of(module)}) since this process "
                "imported it. Restart Python, or reload that module and those that import it."
            )
        _imported[network, module] = spec, digests[module]

"""Where a module's code lies, and whether it is the user's."""

import sys
import sysconfig
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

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

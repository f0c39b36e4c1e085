"""The one error that users see, and helpers that word it."""

import difflib
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType


class EegdlError(ValueError):
    """A mistake in the user's input. The message names the cause and the remedy."""


class WindowError(EegdlError):
    """``data.window`` gives no trials of these recordings."""


def listed(items: Iterable[object], most: int = 12) -> str:
    """Join items with commas, cutting a long list short."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence with the choice nearest to ``word``, or with all choices."""
    options = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(word.lower(), options, n=1)
    if near:
        return f"Did you mean '{options[near[0]]}'?"
    return f"Choose from: {listed(options.values(), 40)}." if options else "There are none."


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise EegdlError(
            f"This needs {module}, which cannot be imported ({error}). Install eegdl's "
            f"'{extra}' extra: pip install '.[{extra}]' in the eegdl folder."
        ) from error

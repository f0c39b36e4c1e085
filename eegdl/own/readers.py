"""Keep a stored run from having its `data.reader` imported, unless the user trusts it.

Many commands load a run's trials, so the rule is kept at the one place that imports a reader.
"""

from pathlib import Path

from eegdl.errors import EegdlError

_stored: dict[str, Path] = {}
"""The readers that stored runs have named, each with such a run."""
_permitted: set[str] = set()


def note_stored_reader(name: str | None, origin: Path) -> None:
    """Note that a reader's name comes from the stored run `origin`, and not from the user."""
    if name:
        _stored[name] = origin


def permit_reader(name: str | None) -> None:
    """Note that the user has named a reader, or trusts a file that names it."""
    if name:
        _permitted.add(name)


def require_permitted_reader(name: str) -> None:
    """Refuse a reader that only a stored run has named."""
    if name in _stored and name not in _permitted:
        raise EegdlError(
            f"{_stored[name]} names the reader {name}, and reading its recordings imports that "
            "code. If you trust it, pass --trust (trust=True in Python)."
        )

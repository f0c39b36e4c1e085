"""Whether the code that a stored file names may run."""

from pathlib import Path

from eegdl.errors import EegdlError
from eegdl.own.names import is_object
from eegdl.schema import Config

_stored: dict[str, Path] = {}
"""The readers that stored runs have named, each with such a run."""
_permitted: set[str] = set()
_trained_here: set[Path] = set()


def trust_run(folder: Path) -> None:
    """Note that this process has trained a run from objects which the caller handed over."""
    _trained_here.add(folder.resolve())


def untrusted(config: Config, origin: Path) -> list[str]:
    """Return the names in the run or model file ``origin`` that need the user's trust."""
    if any(map(origin.resolve().is_relative_to, _trained_here)):
        return []
    # An object's name imports nothing; but an estimator's file is read as that of its code.
    names = config.own_code().items()
    return [name for name, key in names if key == "model.name" or not is_object(name)]


def require_trust(config: Config, origin: Path, trust: bool) -> None:
    """Refuse to run the code that a stored file names, unless the user trusts the file.

    Args:
        config: The configuration in that file.
        origin: The run folder or model file.
        trust: Whether the user has said that they trust it.
    """
    if not trust and (names := untrusted(config, origin)):
        raise EegdlError(
            f"{origin} names the class {names[0]}, and opening it imports that code. "
            "If you trust it, pass --trust (trust=True in Python)."
        )
    for reader in config.data.readers:
        permit_reader(reader)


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

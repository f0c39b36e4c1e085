"""Stored things: atomic writes, format versions, digests, and CSV that spreadsheets cannot run."""

from __future__ import annotations

import hashlib
import json
import math
import os
import re
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import platformdirs

from eegdl.errors import EegdlError, enough_space

if TYPE_CHECKING:
    import pandas as pd

_MAKE_ROOM = "Make room on that disk and repeat the command; what was finished is kept."
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_SETTLED_NANOSECONDS = 3 * 10**9
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?([eE][+-]?\d+)?")


def cache_root() -> Path:
    """Return the cache folder: ``EEGDL_CACHE``, or the platform's usual place."""
    chosen = os.environ.get("EEGDL_CACHE")
    return Path(chosen).expanduser().absolute() if chosen else platformdirs.user_cache_path("eegdl")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Give a temporary path with the same suffix, which replaces ``path`` if all goes well."""
    temporary = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}.partial{path.suffix}")
    if path.is_dir():
        raise EegdlError(f"Cannot write {path}: it is a folder. Name a file.")
    try:
        with enough_space(path, _MAKE_ROOM):
            path.parent.mkdir(parents=True, exist_ok=True)
            temporary.touch()
    except OSError as error:
        raise EegdlError(
            f"Cannot write {path}: {error.strerror}. Choose a place where you may write."
        ) from error
    try:
        with enough_space(path, _MAKE_ROOM):
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def plain(value: Any) -> Any:
    """Return ``value`` in JSON's types. NaN and infinity become None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def write_json(path: Path, value: Any) -> None:
    """Write strict JSON atomically."""
    write_text(path, json.dumps(plain(value), indent=1, ensure_ascii=False) + "\n")


def read_json(path: Path, version: int | None = None) -> Any:
    """Read JSON that eegdl wrote. With ``version``, refuse a newer format."""
    try:
        value = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError, RecursionError) as error:
        raise EegdlError(
            f"Cannot read {path}: {error}. Restore it from a copy, or make it again."
        ) from error
    if version is not None:
        check_version(value, version, path)
    return value


def check_version(stored: object, version: int, origin: object) -> None:
    """Refuse stored content that has no ``format_version``, or one that is too new.

    Args:
        stored: What was read, which should be a mapping.
        version: The newest version that this release can read.
        origin: The file, for the message.
    """
    found = stored.get("format_version") if isinstance(stored, Mapping) else None
    if not isinstance(found, int):
        raise EegdlError(f"{origin} has no format_version, so eegdl did not write it.")
    if found > version:
        raise EegdlError(
            f"{origin} has format version {found}, and this eegdl reads up to {version}. "
            "Upgrade eegdl to a newer release."
        )


def as_cell(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if risky else value


def from_cell(value: str) -> str:
    """Undo ``as_cell``."""
    return value[1:] if value.startswith("'") and _FORMULA.match(value) else value


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    """Write a table atomically, with its text safe to open in a spreadsheet."""
    safe = frame.copy()
    for column in frame.select_dtypes(exclude=["number", "bool"]):
        safe[column] = frame[column].map(as_cell)
    with atomic(path) as temporary:
        safe.rename(columns=as_cell).to_csv(temporary, index=False, lineterminator="\n")


def read_csv(path: Path, text: Iterable[str] = ()) -> pd.DataFrame:
    """Read what ``write_csv`` wrote. The columns named in ``text`` stay text, exactly."""
    import pandas as pd

    text = list(text)
    try:
        frame = pd.read_csv(
            path, dtype=dict.fromkeys(text, str), keep_default_na=False, na_values=[""]
        )
    except (OSError, ValueError) as error:
        raise EegdlError(
            f"Cannot read {path}: {error}. Restore it from a copy, or make it again."
        ) from error
    for column in frame.columns.intersection(text):
        frame[column] = frame[column].fillna("").map(from_cell)
    return frame.rename(columns=from_cell)


def digest(value: Any, *, ordered: bool = False) -> str:
    """Return the SHA-256 of a JSON-able value. The order of its keys counts only if ``ordered``."""
    return hashlib.sha256(json.dumps(plain(value), sort_keys=not ordered).encode()).hexdigest()


def file_checksum(path: Path) -> str:
    """Return the SHA-256 of a file's content. A process reads an unchanged file once."""
    try:
        stat = path.stat()
        changed = max(stat.st_mtime_ns, stat.st_ctime_ns)
        # A file that has just changed can change again within the same tick of its clock.
        is_settled = time.time_ns() - changed > _SETTLED_NANOSECONDS
        state = (stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
        return (_digest_of if is_settled else _digest_of.__wrapped__)(path.absolute(), state)
    except OSError as error:
        raise EegdlError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


@lru_cache(maxsize=2**16)
def _digest_of(path: Path, state: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

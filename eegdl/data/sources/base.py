"""What a source of recordings provides.

A source is a module with:

``Options``
    A ``Section`` of the ``data.*`` keys that only this source has.
``DEFAULTS``
    Settings by section, such as ``{"data": {"window": [0, 3]}}``, ranking below all others.
``defaults(data) -> dict``
    Optional: like ``DEFAULTS``, for a window that depends on other keys; asked only if none is set.
``experiment(data) -> dict``
    Optional: ``data.paradigm`` and ``data.frequencies`` by dotted key, where the source knows them.
``class_names(data) -> tuple``
    Optional: the classes that ``catalog`` will give, without a download.
``catalog(data) -> Catalog``
    The recordings that a ``DataConfig`` asks for, found but not yet read.
``unlabelled_catalog(data) -> Catalog``
    Optional: the same for windows that need no label, if ``catalog`` would ask for classes.
``entry(path, data) -> Entry | None``
    One loose file, for ``predict``; None if the file is not of this source.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from eegdl.data.recording import Recording


@dataclass(frozen=True)
class Entry:
    """Files that hold one or more recordings, and what their markers mean."""

    read: Callable[[], Iterable[Recording]]
    """Reads the recordings, each with its subject, session and run."""
    files: tuple[Path, ...] = ()
    """Every file that ``read`` depends on, sidecars too. Their content keys the cache."""
    key: object = None
    """Whatever else decides what ``read`` gives, such as a subject named by the path. JSON-able."""
    markers: Mapping[str, str] = field(default_factory=dict)
    """Event name -> class."""
    label: str | None = None
    """The class of the whole recording, which is then tiled into trials."""


@dataclass(frozen=True)
class Catalog:
    """The entries of a data set, in order.

    The loader applies ``data.subjects``, ``data.sessions`` and ``data.runs`` to what is read, so a
    source need only leave out what it can tell is unwanted.
    """

    entries: tuple[Entry, ...]
    classes: tuple[str, ...]
    notes: tuple[str, ...] = ()
    """What the user should know about the choice of entries."""
    background_window: tuple[float, float] | None = None
    """With ``data.background``: the window that places the idle trials, whichever one is cut."""

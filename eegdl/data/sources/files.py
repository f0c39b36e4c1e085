"""Your own recordings: a BIDS folder, a plain folder with a pattern, a manifest, or one file."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from eegdl.data.folders.discover import Found, discover, with_sidecars
from eegdl.data.folders.listing import Listed
from eegdl.data.folders.pattern import guess_pattern
from eegdl.data.readers import FORMATS, ReadOptions, companions, read_recordings, suffix_of
from eegdl.data.readers.keys import ReadingKeys
from eegdl.data.recording import Recording
from eegdl.data.sources.base import Catalog, Entry
from eegdl.errors import EegdlError, WindowError, listed, suggest
from eegdl.notices import notice
from eegdl.schema import DataConfig
from eegdl.schema.base import Names, canonical_id, natural_key

DEFAULTS: dict[str, Any] = {}

_READY_CUT = ("arrays", "eeglab", "fif")
_IDENTITY = ("subject", "session", "run")


class Options(ReadingKeys):
    """The keys of ``data.source=files``."""

    pattern: str | None = None
    """File names in a plain folder, with `{subject}`, `{session}`, `{run}`, `{label}` and `*`."""
    task: Names | None = None
    """BIDS: the task or tasks to use, where there are several."""


def catalog(data: DataConfig) -> Catalog:
    """Find the recordings at ``data.path`` and settle the classes."""
    if not data.path:
        raise EegdlError(
            "data.source=files needs data.path: a BIDS folder, a plain folder, a manifest or one "
            "recording. `eegdl inspect PATH` prints a configuration to start from."
        )
    root, options = Path(data.path).expanduser().absolute(), data.options(Options)
    found = discover(root, options.pattern, options.task)
    if found.unmatched:
        names = listed((path.name for path in found.unmatched), 3)
        notice(f"{len(found.unmatched)} file(s) do not fit data.pattern and are left out: {names}")
    items = [item for item in found.items if is_wanted(item, data)]
    markers = _markers(data) or _implied_markers(items, data)
    classes = data.classes or tuple(data.events or dict.fromkeys(markers.values()))
    unnamed = _subjects_needed(found, root)
    entries = [_entry(item, data, markers, unnamed) for item in items]
    used = [
        e for e, item in zip(entries, items, strict=True) if not item.label or e.label in classes
    ]
    if items and not used:
        labels = listed(dict.fromkeys(item.label for item in items))
        raise EegdlError(
            f"No recording in {root} has a label of the classes {listed(classes)}; the labels are "
            f"{labels}. Correct data.classes or data.events."
        )
    return Catalog(tuple(used), classes)


def defaults(data: DataConfig) -> dict[str, Any]:
    """Where no window is set, ready-cut trials are used whole."""
    options = data.options(Options)
    with suppress(EegdlError, StopIteration):  # ``catalog`` says what is wrong.
        items = discover(Path(data.path), options.pattern, options.task).items if data.path else []
        first = next(item for item in items if is_wanted(item, data))
        if FORMATS.get(suffix_of(first.path)) in _READY_CUT:
            span = read_listed(first, options.for_reading())[0].details["span"]
            return {"data": {"window": span}} if span else {}
    return {}


def entry(path: Path, data: DataConfig) -> Entry | None:
    """Describe one loose file, with the tables beside it."""
    if suffix_of(path) not in FORMATS:
        return None
    item = with_sidecars([Listed(path.absolute())])[0] if path.is_file() else Listed(path)
    return _entry(item, data, _markers(data), None)


def is_wanted(item: Listed, data: DataConfig) -> bool:
    """Whether the subjects, sessions and runs of ``data`` may include a file."""
    if FORMATS.get(suffix_of(item.path)) == "arrays":
        return True  # It may name several of its own.
    return data.selects(item.subject, item.session, item.run)


def read_listed(item: Listed, options: ReadOptions) -> list[Recording]:
    """Read a file and name its recordings. What varies within the file keeps the file's names."""
    tables = replace(options, event_table=item.event_table, channel_table=item.channel_table)
    recordings = read_recordings(item.path, tables)
    names: dict[str, Any] = {
        key: canonical_id(getattr(item, key))
        for key in _IDENTITY
        if getattr(item, key) is not None and len({getattr(r, key) for r in recordings}) == 1
    }
    return [replace(recording, **names) for recording in recordings]


def _markers(data: DataConfig) -> dict[str, str]:
    """Return marker -> class. Without ``data.events``, a class is its own marker."""
    if not data.events:
        return {name: name for name in data.classes or ()}
    for name in data.classes or ():
        if name not in data.events:
            raise EegdlError(
                f"data.classes: '{name}' is not in data.events. " + suggest(name, data.events)
            )
    markers: dict[str, str] = {}
    for name, own in data.events.items():
        for marker in own:
            if markers.setdefault(marker, name) != name:
                raise EegdlError(
                    f"data.events gives the marker '{marker}' to both {markers[marker]} and "
                    f"{name}. A marker belongs to one class."
                )
    return {m: name for m, name in markers.items() if name in (data.classes or data.events)}


def _implied_markers(items: list[Listed], data: DataConfig) -> dict[str, str]:
    """Take the classes from labels: those of whole recordings, or of ready-cut trials."""
    whole = {_loose(item.label): item.label for item in reversed(items) if item.label}
    labels, declared = set(whole.values()), []
    for item in items:
        if not item.label:
            own, order = _trial_labels(item, data)
            labels.update(own)
            declared += order
    return {name: name for name in (*declared, *sorted(labels, key=natural_key)) if name in labels}


def _trial_labels(item: Listed, data: DataConfig) -> tuple[list[str], Any]:
    """Return the labels of ready-cut trials, and their declared order."""
    recordings = read_listed(item, data.options(Options).for_reading())
    names = list(dict.fromkeys(event.name for r in recordings for event in r.events))
    if recordings[0].details["span"]:
        return names, recordings[0].details["classes"]
    remedy = (
        f"Its markers are {listed(names, 30)}. Write, for example, "
        f"'data.events={{left: {names[0]}, right: {names[-1]}}}'."
        if names
        else "It has no markers: add an event table, or a label for each file in a manifest."
    )
    raise EegdlError(f"data.events must say which markers of {item.path} are classes. {remedy}")


def _subjects_needed(found: Found, root: Path) -> str | None:
    """Return the message for a file that names no subject, where one is needed."""
    if found.layout != "folder" or len(found.items) == 1:
        return None
    names = [item.path.relative_to(root).as_posix() for item in found.items]
    example = guess_pattern(names, labelled=False) or "{subject}_{run}.edf"
    return (
        f"{root} holds {len(names)} recordings ({listed(names, 3)}), and nothing says whose they "
        f"are. Set data.pattern, such as 'data.pattern={example}', or list them in a manifest."
    )


def _entry(item: Listed, data: DataConfig, markers: dict[str, str], unnamed: str | None) -> Entry:
    tables = [table for table in (item.event_table, item.channel_table) if table]
    label = item.label and markers.get(_respell([item.label], markers).get(item.label, item.label))
    return Entry(
        read=partial(_read, item, data, markers, unnamed),
        files=(item.path, *(companions(item.path) if item.path.is_file() else ()), *tables),
        key=[item.subject, item.session, item.run],
        markers={} if item.label else markers,
        label=label,
    )


def _read(
    item: Listed, data: DataConfig, markers: dict[str, str], unnamed: str | None
) -> Iterator[Recording]:
    for recording in read_listed(item, data.options(Options).for_reading()):
        if unnamed and not recording.details["names_subject"]:
            raise EegdlError(unnamed)
        spelling = _respell({event.name for event in recording.events}, markers)
        events = tuple(replace(e, name=spelling.get(e.name, e.name)) for e in recording.events)
        yield _fit_trials(replace(recording, events=events), data, bool(item.label))


def _fit_trials(recording: Recording, data: DataConfig, tiled: bool) -> Recording:
    """Refuse a window that ready-cut trials do not cover: it would reach into their neighbours."""
    span = recording.details["span"]
    if isinstance(span, tuple) and not tiled:
        sfreq, (start, stop) = recording.sfreq, data.window
        first = round(start * sfreq)
        if first < round(span[0] * sfreq) or first + round((stop - start) * sfreq) > round(
            span[1] * sfreq
        ):
            raise WindowError(
                f"data.window={list(data.window)} reaches outside the ready-cut trials of "
                f"{recording.name}. Set 'data.window=[{span[0]:.10g},{span[1]:.10g}]', "
                "or a part of that."
            )
    return recording


def _respell(found: Collection[str], wanted: Collection[str]) -> dict[str, str]:
    """Match markers that differ from the user's in case, spaces or leading zeros.

    ``S 1`` also finds BrainVision's ``Stimulus/S  1``, if nothing else ends that way.
    """
    spelling: dict[str, str] = {}
    others = [name for name in found if name not in wanted]
    for marker in wanted:
        key = _loose(marker)
        if sum(_loose(other) == key for other in wanted) > 1:
            continue
        same = [name for name in others if _loose(name) == key]
        ending = [name for name in others if _loose(name.rpartition("/")[2]) == key]
        if not same and marker not in found and len(ending) == 1:
            same = ending
        spelling |= dict.fromkeys(same, marker)
    return spelling


def _loose(name: str) -> str:
    return canonical_id(re.sub(r"\s+", "", name)).casefold()

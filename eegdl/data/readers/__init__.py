"""Any supported file as a `Recording`: microvolts, standard channel names and named events."""

from importlib import import_module
from pathlib import Path
from typing import Any

from eegdl.data.readers.naming import (
    FORMATS,
    OWN_READER,
    advice_for,
    advice_for_suffix,
    event_table_beside,
    format_of,
    is_event_table,
    is_side_file,
    suffix_of,
)
from eegdl.data.readers.options import NotARecordingError, ReadOptions
from eegdl.data.recording import Recording
from eegdl.errors import EegdlError, listed
from eegdl.text.decode import file_size

__all__ = [
    "FORMATS",
    "NotARecordingError",
    "ReadOptions",
    "advice_for",
    "companions",
    "event_table_beside",
    "format_of",
    "from_mne",
    "is_event_table",
    "read_recording",
    "read_recordings",
    "reader_digest",
    "suffix_of",
]

_NO_OPTIONS = ReadOptions()


def companions(path: Path) -> list[Path]:
    """Return the other files that hold part of a recording."""
    name = format_of(path)
    if name not in ("arrays", "brainvision", "eeglab", "fif", "vendors"):
        return []
    return list(import_module(f"{__name__}.formats.{name}").companions(path))


def reader_digest(options: ReadOptions) -> dict[str, str] | None:
    """Return digests of the code behind `data.reader`, for cache keys. This imports that code."""
    if not options.reader:
        return None
    return dict(import_module(f"{__name__}.formats.own").code_digests(options.reader))


def read_recordings(path: str | Path, options: ReadOptions = _NO_OPTIONS) -> list[Recording]:
    """Read a file. It gives one recording for each subject, session and run in it."""
    from eegdl.data.readers.assemble import assemble

    path = Path(path)
    suffix, name = suffix_of(path), format_of(path)
    size = None if path.is_dir() and (suffix == ".mff" or options.reader) else file_size(path)
    if options.reader:
        drafts = import_module(f"{__name__}.formats.own").read(path, options)
        return [assemble(draft, str(path), options) for draft in drafts]
    if is_side_file(path):
        raise NotARecordingError(
            f"{path} describes the signal in another file, and holds none. Name that file."
        )
    if name is None:
        advice = advice_for_suffix(suffix) or f"Use one of {listed(FORMATS, 40)}. {OWN_READER}"
        raise EegdlError(f"{path} is not in a format that eegdl reads. {advice}")
    if size == 0:
        error = NotARecordingError if suffix == ".txt" else EegdlError
        raise error(f"{path} is empty. Copy the recording again, or leave it out.")
    if is_event_table(path):
        raise NotARecordingError(
            f"{path} holds events and no signal. Name the recording that it belongs to."
        )
    drafts = import_module(f"{__name__}.formats.{name}").read(path, options)
    return [assemble(draft, str(path), options) for draft in drafts]


def read_recording(path: str | Path, options: ReadOptions = _NO_OPTIONS) -> Recording:
    """Read a file that holds one recording."""
    first, *others = read_recordings(path, options)
    if others:
        raise EegdlError(
            f"{path} holds {len(others) + 1} subjects, sessions or runs. "
            "Save the one that you want in a file of its own."
        )
    return first


def from_mne(
    raw: Any, name: str = "the recording", options: ReadOptions = _NO_OPTIONS
) -> Recording:
    """Convert an MNE object to a recording.

    Args:
        raw: A `Raw` or an `Epochs`, which is left unchanged.
        name: What messages call it.
        options: The user's settings.
    """
    from eegdl.data.readers.assemble import assemble
    from eegdl.data.readers.formats.mne_objects import draft_of

    return assemble(draft_of(raw, name), name, options)

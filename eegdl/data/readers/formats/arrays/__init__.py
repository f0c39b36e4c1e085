"""Named arrays in `.npz`, `.npy` and `.mat` files: ready-cut trials, or a continuous signal."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from eegdl.data.readers.draft import Draft, library_errors
from eegdl.data.readers.formats.arrays import continuous, trials
from eegdl.data.readers.formats.arrays.files import load_with_side_files
from eegdl.data.readers.formats.arrays.variables import NAMES, Variables, given_count
from eegdl.data.readers.formats.matlab import fieldtrip_as_arrays
from eegdl.data.readers.naming import part_of_split, side_files
from eegdl.data.readers.options import ReadOptions
from eegdl.errors import listed
from eegdl.storage import check_version

__all__ = ["FORMAT_VERSION", "NAMES", "companions", "drafts_of", "read"]

FORMAT_VERSION = 1


def read(path: Path, options: ReadOptions) -> list[Draft]:
    """Read one draft for each subject, session and run in the file."""
    drafts = _drafts_in(load_with_side_files(path), path, options)
    if part := part_of_split(path):
        for draft in drafts:
            draft.identity.setdefault("session", part)
    return drafts


def companions(path: Path) -> list[Path]:
    """Return the files that hold the labels, subjects and so on of a file's signal."""
    return list(side_files(path).values())


def _drafts_in(stored: Mapping[str, Any], path: Path, options: ReadOptions) -> list[Draft]:
    with library_errors(path, "arrays of EEG"):
        for name, value in stored.items():
            is_cell = isinstance(value, list) and value and all(isinstance(v, dict) for v in value)
            if is_cell and all("X" in Variables(run, "").roles() for run in value):
                others = {key: item for key, item in stored.items() if key != name}
                return _runs([others | run for run in value], str(path), options)
        return drafts_of(stored, str(path), options)


def drafts_of(stored: Mapping[str, Any], origin: str, options: ReadOptions) -> list[Draft]:
    """Find the signal among named arrays, and list those that play no part.

    Args:
        stored: Arrays and structs by name.
        origin: What messages call the file.
        options: The user's settings.

    Returns:
        One draft for each subject, session and run.
    """
    notes: list[str] = []
    variables = Variables(fieldtrip_as_arrays(stored, origin, options, notes), origin)
    if version := variables.number("format_version"):
        check_version({"format_version": int(version)}, FORMAT_VERSION, origin)
    signal = variables.signal(options.stream)
    if signal is not None and signal.ndim == 2 and given_count(options) == 1 < min(signal.shape):
        signal = signal[:, None]  # One name for a matrix makes its rows trials of that channel.
    if signal is not None and signal.ndim > 2:
        drafts = trials.drafts_of(signal, variables, options)
    else:
        drafts = [continuous.draft_of(signal, variables, options)]
    unused: dict[str, list[str]] = {}
    for name in variables.unused():
        unused.setdefault(name.partition(".")[0], []).append(name)
    for draft in drafts:
        draft.notes += [*notes, *variables.notes]
        for holder, names in unused.items():
            what = (
                f"{len(names)} fields of {holder}" if len(names) > 3 else f"array {listed(names)}"
            )
            draft.ignore(what, "neither name nor shape shows a use")
    return drafts


def _runs(runs: list[dict[str, Any]], origin: str, options: ReadOptions) -> list[Draft]:
    """Read a cell array of structs, each of them a run."""
    drafts = []
    for number, run in enumerate(runs, 1):
        for draft in drafts_of(run, f"{origin}, struct {number}", options):
            draft.identity.setdefault("run", str(number))
            drafts.append(draft)
    return drafts

"""Trials that are already in memory: MNE `Epochs`, or arrays."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eegdl.data.readers import ReadOptions
from eegdl.data.readers.formats import arrays
from eegdl.data.readers.formats.arrays.variables import Variables, role_of
from eegdl.data.readers.formats.own import Arrays, arrays_of_epochs, as_array, is_epochs
from eegdl.data.trials.cache import cached
from eegdl.data.trials.pruning import MEMORY
from eegdl.errors import EegdlError, listed, suggest
from eegdl.schema.questions import QuestionError

_ORIGIN = "data="
_FORMS = (
    "data= takes MNE Epochs, a list of them or a dict of them by subject, or a dict of arrays "
    "such as {'X': trials, 'y': labels, 'sfreq': 250}."
)


def stash(data: Any) -> dict[str, Any]:
    """Write trials into the cache, and return the settings that make `files` read them.

    `data` is `Epochs`, a list of them (one per subject), a dict of them by subject, or a dict with
    the keys of the `.npz` format. Columns `subject`, `session` and `run` of the metadata count.
    """
    parts = _parts(data)
    labels = set()
    for part in parts:
        try:
            drafts = arrays.drafts_of(part, _ORIGIN, ReadOptions())
        except QuestionError:
            raise EegdlError("data= needs the sampling rate in Hz: add 'sfreq' to it.") from None
        labels |= {marker.name for draft in drafts for marker in draft.markers}
    if len(labels) < 2:
        raise EegdlError(f"data= needs trials of two or more classes; it has {len(labels)}.")
    folder = cached(MEMORY, [_digest(part) for part in parts], lambda to: _write(to, parts))
    unused = dict.fromkeys(("pattern", "task", "target", "exclude", "columns", "reader"))
    return {"data": {"source": "files", "path": str(folder), **unused}}


def _parts(data: Any) -> list[Arrays]:
    if isinstance(data, Mapping) and not any(map(is_epochs, data.values())):
        return [_from_arrays(data)]
    if is_epochs(data):
        data = [data]
    by_subject = dict(enumerate(data, 1)) if isinstance(data, list | tuple) else data
    if not (
        isinstance(by_subject, Mapping) and by_subject and all(map(is_epochs, by_subject.values()))
    ):
        raise EegdlError(_FORMS)
    named = isinstance(data, Mapping)
    return [_from_epochs(epochs, str(subject), named) for subject, epochs in by_subject.items()]


def _from_arrays(data: Mapping[str, Any]) -> Arrays:
    for key in data:
        if role_of(str(key)) is None:
            raise EegdlError(f"data= has an unknown key '{key}'. {suggest(str(key), arrays.NAMES)}")
    given = Variables(
        {str(k): as_array(k, v, _ORIGIN) for k, v in data.items() if v is not None}, _ORIGIN
    )
    part = {role: given.take(name) for role in arrays.NAMES if (name := given.name_of(role))}
    if not {"X", "y"} <= set(part) or part["X"].ndim < 3:
        raise EegdlError(
            "data= needs trials in an array X (trial, channel, time) and their labels in y; "
            f"it has {listed(f'{key} {value.shape}' for key, value in part.items()) or 'neither'}."
        )
    return part


def _from_epochs(epochs: Any, subject: str, named: bool) -> Arrays:
    """A subject that was `named` outranks the metadata, which outrank a position in a list."""
    part = arrays_of_epochs(epochs, f"{_ORIGIN}, subject {subject}", subject if named else None)
    return {"subjects": np.asarray(subject)} | part


def _digest(part: Arrays) -> str:
    total = hashlib.sha256()
    for key, array in sorted(part.items()):
        total.update(f"{key} {array.dtype} {array.shape}".encode())
        total.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return total.hexdigest()


def _write(folder: Path, parts: list[Arrays]) -> None:
    for number, part in enumerate(parts, 1):
        stored: dict[str, Any] = {**part, "format_version": arrays.FORMAT_VERSION}
        np.savez(folder / f"trials-{number}.npz", **stored)

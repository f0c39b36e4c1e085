"""What the user's Python hands over, as arrays: from `data.reader`, or as `train(data=...)`."""

import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eegdl.data.readers.draft import ChannelKind, Draft, library_errors, marker_name
from eegdl.data.readers.formats import arrays
from eegdl.data.readers.formats.arrays.variables import identity_columns, role_of
from eegdl.data.readers.kinds import kind_by_name
from eegdl.data.readers.options import NotARecordingError, ReadOptions
from eegdl.errors import EegdlError
from eegdl.notices import quiet
from eegdl.own.names import code_of, described, load, run_as_own
from eegdl.own.trust import require_permitted_reader

Arrays = dict[str, np.ndarray]

_KEY = "data.reader"
_FORMS = (
    "It must return an MNE Raw or Epochs, or a dict such as {'X': signal, 'y': labels, "
    "'sfreq': 250, 'channels': names}; a list of those for several runs; or None for a file "
    "that is no recording."
)


def read(path: Path, options: ReadOptions) -> list[Draft]:
    """Call the function of `data.reader` on a file, and convert what it returns."""
    name = str(options.reader)
    result = _call(name, path)
    if result is None:
        raise NotARecordingError(f"{path} is no recording, says {_KEY}={name}.")
    origin, drafts = f"{path}, as {name} reads it", []
    runs = result if isinstance(result, list) else [result]
    for number, run in enumerate(runs, 1):
        is_by_subject = isinstance(run, Mapping) and run and all(map(_is_mne, run.values()))
        for subject, part in run.items() if is_by_subject else [(None, run)]:
            own = _drafts_of(part, origin, options, None if subject is None else str(subject))
            for draft in own if len(runs) > 1 else []:
                draft.identity.setdefault("run", str(number))
            drafts += own
    if not drafts:
        raise EegdlError(f"{_KEY}={name} returned an empty list for {path}. {_FORMS}")
    return drafts


def code_digests(name: str) -> dict[str, str]:
    """Return a digest per module of the code behind a reader's name."""
    require_permitted_reader(name)
    return code_of(name, _KEY)


def _call(name: str, path: Path) -> Any:
    require_permitted_reader(name)
    function = load(name, _KEY)
    try:
        with run_as_own(name), quiet():
            return function(path)
    except MemoryError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        place = f" in {frames[0].filename}, line {frames[0].lineno}" if frames else ""
        raise EegdlError(
            f"{_KEY}={name} failed on {path}{place}, with {described(error)}. It is called with "
            "the file's pathlib.Path, and may return None for a file that is no recording."
        ) from error


def _is_mne(value: Any) -> bool:
    return hasattr(value, "get_data") and hasattr(value, "info")


def is_epochs(value: Any) -> bool:
    """Say whether a value is MNE `Epochs`, without importing MNE."""
    return hasattr(value, "event_id") and hasattr(value, "get_data")


def _drafts_of(part: Any, origin: str, options: ReadOptions, subject: str | None) -> list[Draft]:
    if is_epochs(part):
        stored = arrays_of_epochs(part, origin, subject)
    elif _is_mne(part) and hasattr(part, "annotations"):
        from eegdl.data.readers.formats.mne_objects import draft_of

        draft = draft_of(part, origin)
        draft.identity |= {"subject": subject} if subject else {}
        return [draft]
    elif isinstance(part, Mapping) and "X" in map(role_of, map(str, part)):
        stored = {str(k): as_array(k, v, origin) for k, v in part.items() if v is not None}
    else:
        raise EegdlError(f"{origin}, is a {type(part).__name__} with no signal X. {_FORMS}")
    with library_errors(origin, "arrays of EEG"):
        return arrays.drafts_of(stored, origin, options)


def as_array(key: str, value: Any, origin: str) -> np.ndarray:
    """Return a value as an array that can be stored without pickling.

    Args:
        key: The value's name, for messages.
        value: An array, a list, a pandas column or one number or text.
        origin: What messages call its source.
    """
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise EegdlError(
            f"{origin}: the entries of {key} differ in shape. Cut them alike."
        ) from error
    if array.dtype != object:
        return array
    names = ["" if item is None else marker_name(item) for item in array.ravel()]
    return np.array(names).reshape(array.shape)


def arrays_of_epochs(epochs: Any, origin: str, subject: str | None) -> Arrays:
    """Return MNE `Epochs` as the arrays of the `.npz` format.

    Args:
        epochs: They are left unchanged. Their metadata may name subjects, sessions and runs.
        origin: What messages call them.
        subject: Whose they are, whatever the metadata say; None to leave that to the metadata.
    """
    from eegdl.data.readers.formats.mne_objects import epoch_labels

    with quiet():
        epochs = epochs if epochs.preload else epochs.copy().load_data()
    types = epochs.get_channel_types()
    kept = [index for index, kind in enumerate(types) if kind in ("eeg", "eog", "emg")]
    if "eeg" not in types or not len(epochs.events):
        raise EegdlError(f"{origin}: the Epochs hold no EEG trials.")
    part = {
        "X": epochs.get_data(copy=False)[:, kept],
        "y": epoch_labels(epochs),
        "sfreq": epochs.info["sfreq"],
        "channels": [_name_with_type(epochs.ch_names[i], types[i]) for i in kept],
        "tmin": epochs.tmin,
        "unit": "V",
    }
    if len(set(epochs.event_id.values())) == len(epochs.event_id):
        part["classes"] = list(epochs.event_id)
    columns = {} if epochs.metadata is None else identity_columns(epochs.metadata.columns)
    part |= {f"{key}s": epochs.metadata[name] for key, name in columns.items()}
    part |= {} if subject is None else {"subjects": subject}
    return {key: as_array(key, value, origin) for key, value in part.items()}


def _name_with_type(name: str, mne_type: str) -> str:
    """Arrays have no channel types, so an eye or muscle channel must say so by its name."""
    meant = ChannelKind.EOG if mne_type == "eog" else ChannelKind.OTHER
    return (
        name if mne_type == "eeg" or kind_by_name(name) == meant else f"{mne_type.upper()} {name}"
    )

"""Recordings out of what a Python session holds: MNE objects, arrays, and dicts of them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eegdl.data.memory import is_epochs
from eegdl.data.readers import from_mne
from eegdl.data.readers.draft import split_trials
from eegdl.data.readers.formats.arrays import drafts_of
from eegdl.data.readers.formats.arrays.variables import identity_columns, role_of, texts
from eegdl.data.recording import Recording
from eegdl.data.sources.files import read_options
from eegdl.deploy.card import Card
from eegdl.deploy.inputs.arguments import FILE_FACTS, reading_settings
from eegdl.deploy.inputs.arrays import as_numbers, implied_tmin
from eegdl.errors import EegdlError, listed
from eegdl.notices import notice, quiet
from eegdl.schema import DataConfig
from eegdl.schema.base import canonical_id


def object_settings(item: Any, card: Card, settings: Mapping[str, Any]) -> DataConfig:
    """Return the data settings for an object, which states more about itself than a file does.

    Args:
        item: An MNE object, an array, or a dict of either.
        card: The model.
        settings: The user's settings by dotted key.
    """
    if isinstance(item, Mapping) and not any(map(_is_mne, item.values())):
        return reading_settings(card, settings, [role_of(str(key)) or "" for key in item])
    if isinstance(item, np.ndarray):
        return reading_settings(card, settings, (*FILE_FACTS, "channel_names"))
    parts = item.values() if isinstance(item, Mapping) else [item]
    return reading_settings(card, settings, FILE_FACTS if any(map(is_epochs, parts)) else ["unit"])


def read_object(item: Any, name: str, card: Card, data: DataConfig) -> Iterator[Recording]:
    """Yield an object's recordings: one for each subject, session and run that it names.

    Args:
        item: An MNE object, an array, or a dict of either.
        name: What messages call it.
        card: The model, whose channels and rate stand in for those that an array does not state.
        data: What ``object_settings`` returned for it.
    """
    if isinstance(item, Recording):
        yield item
    elif is_epochs(item):
        yield from _from_epochs(item, name, card, data)
    elif _is_mne(item):
        yield from_mne(item, name, read_options(data))
    elif isinstance(item, np.ndarray):
        yield from _from_arrays(_with_model_facts(item, card, data), name, card, data)
    elif isinstance(item, Mapping) and all(map(_is_mne, item.values())):
        for subject, own in item.items():
            for recording in read_object(own, f"subject {subject}", card, data):
                yield replace(recording, subject=canonical_id(str(subject)))
    elif isinstance(item, Mapping):
        yield from _from_arrays(item, name, card, data)
    else:
        raise EegdlError(
            f"A {type(item).__name__} is no recording. Give a path, MNE Raw or Epochs, a NumPy "
            "array, or a dict such as {'X': trials, 'y': labels}."
        )


def _is_mne(value: Any) -> bool:
    return hasattr(value, "get_data") and hasattr(value, "info")


def _from_epochs(epochs: Any, name: str, card: Card, data: DataConfig) -> Iterator[Recording]:
    with quiet():
        epochs = epochs if epochs.preload else epochs.copy().load_data()
    if not len(epochs):
        raise EegdlError(f"The Epochs of {name} hold no trial. Check which of them were dropped.")
    names = {} if epochs.metadata is None else identity_columns(epochs.metadata.columns)
    columns = {key: texts(epochs.metadata[column]) for key, column in names.items()}
    # MNE calls epochs "1" where nothing names them, which is no number that anyone measured.
    is_unnamed = card.is_regression and epochs.event_id == {"1": 1}
    for identity, rows in split_trials(columns, len(epochs), name):
        with quiet():
            part = epochs[rows] if columns else epochs
        recording = replace(from_mne(part, name, read_options(data)), **identity)  # type: ignore[arg-type]
        yield replace(recording, events=()) if is_unnamed else recording


def _with_model_facts(array: np.ndarray, card: Card, data: DataConfig) -> dict[str, Any]:
    """Take a bare array for what the model takes, as far as no setting says otherwise."""
    options = read_options(data)
    axes = ("channel", "time") if array.ndim == 2 else ("trial", "channel", "time")
    arrays = {"X": as_numbers(array, "An array", axes), "unit": "uV"}
    if not options.channel_names and array.shape[-2] != len(card.channels):
        raise EegdlError(
            f"The array of shape {array.shape} is read as ({', '.join(axes)}), and the model takes "
            f"{len(card.channels)} channels: {listed(card.channels, 70)}. Give them in that "
            "order, or name yours with data.channel_names."
        )
    if array.ndim == 3 and options.tmin is None:
        sfreq = options.sfreq or card.sfreq
        arrays["tmin"] = implied_tmin(array.shape[2], sfreq, card.signature, "data.{}")
    return arrays


def _from_arrays(
    given: Mapping[str, Any], name: str, card: Card, data: DataConfig
) -> Iterator[Recording]:
    """Read the keys of the ``.npz`` format. The model's own facts stand in for missing ones."""
    from eegdl.data.readers.assemble import assemble

    options, frame = read_options(data), card.signature.frame
    roles = {role_of(str(key)): value for key, value in given.items() if value is not None}
    signal = roles.get("X")
    is_continuous = getattr(signal, "ndim", 3) == 2
    shape = as_numbers(signal, "X", ("trial", "channel", "time")[is_continuous:]).shape
    arrays = {str(key): value for key, value in given.items() if value is not None}
    if not ("channels" in roles or options.channel_names) and shape[-2] == len(card.channels):
        arrays["channels"] = card.channels
    if not ({"sfreq", "times"} & roles.keys() or options.sfreq):
        notice(f"{name} is taken to be at the model's {card.sfreq:g} Hz; data.sfreq overrules it.")
        options = replace(options, sfreq=card.sfreq)
    sfreq = roles.get("sfreq", options.sfreq or card.sfreq)
    if options.tmin is None and np.all(shape[-1] == np.round(frame.length / card.sfreq * sfreq)):
        options = replace(options, tmin=card.window[0])
    return (assemble(draft, name, options) for draft in drafts_of(arrays, name, options))

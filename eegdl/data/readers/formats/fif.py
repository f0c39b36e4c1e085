"""MNE's own FIF files, continuous or epoched."""

from pathlib import Path
from typing import Any

import mne

from eegdl.data.readers.draft import Draft, from_trials, split_trials
from eegdl.data.readers.formats.arrays.variables import identity_columns, texts
from eegdl.data.readers.formats.mne_objects import draft_of, epoch_labels, in_pieces, mne_reading
from eegdl.data.readers.limits import truncated
from eegdl.data.readers.naming import first_part
from eegdl.data.readers.options import ReadOptions


def read(path: Path, options: ReadOptions) -> list[Draft]:
    """Read a FIF file, told apart by content whatever its name."""
    with mne_reading(path, "FIF") as caught:
        try:
            opened = _open(path)
            if isinstance(opened, mne.BaseEpochs):
                return _split_epochs(opened, path, options)
            # A compressed file would be unpacked from its start for each piece.
            samples = None if path.suffix.lower() == ".gz" else in_pieces(opened, path)
            return [draft_of(opened, path, samples)]
        finally:
            if any("Invalid tag" in str(warning.message) for warning in caught):
                raise truncated(path, "it ends in the middle of a block")


def companions(path: Path) -> list[Path]:
    """Return the further parts of a recording that MNE split at 2 GB."""
    split = "*_split-*" if "_split-" in path.name else "*-[1-9]*.fif*"
    return sorted(other for other in path.parent.glob(split) if first_part(other) == path)


def _split_epochs(epochs: Any, path: Path, options: ReadOptions) -> list[Draft]:
    """Give a draft for each subject, session and run that the metadata name."""
    whole = draft_of(epochs, path)
    if epochs.metadata is None:
        return [whole]
    metadata = epochs.metadata.astype(object).fillna("").rename(columns=str)
    columns = identity_columns(metadata.columns)
    chosen = options.markers_from if options.markers_from in metadata else None
    labels = texts(metadata[chosen]) if chosen else epoch_labels(epochs)
    trials = whole.signal[:].reshape(len(whole.channels), len(labels), -1).transpose(1, 0, 2)
    identities = {key: texts(metadata[name]) for key, name in columns.items()}
    drafts = []
    for identity, rows in split_trials(identities, len(labels), path):
        own = [labels[row] for row in rows]
        draft = from_trials(trials[rows], own, whole.channels, whole.sfreq, epochs.tmin, chosen)
        draft.identity, draft.classes = identity, [] if chosen else whole.classes
        for name in metadata.columns.difference([*columns.values(), chosen or ""]):
            draft.ignore(f"metadata column {name}", "data.markers_from can make it the label")
        drafts.append(draft)
    return drafts


def _open(path: Path) -> Any:
    try:
        return mne.io.read_raw_fif(path, allow_maxshield="yes")
    except ValueError as error:
        if "No raw data" not in str(error):
            raise
    return mne.read_epochs(path, preload=False)

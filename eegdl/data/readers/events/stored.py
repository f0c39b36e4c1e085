"""Event files that are not plain tables: MNE's events and annotations, and EDF+ annotations."""

from pathlib import Path

import mne
import numpy as np

from eegdl.data.readers.draft import Draft, Marker, marker_name
from eegdl.data.readers.formats import edf
from eegdl.data.readers.formats.mne_objects import markers_of, mne_reading
from eegdl.data.readers.naming import suffix_of


def read_stored(path: Path, draft: Draft) -> list[Marker]:
    """Read a file for which `is_event_table` holds, other than CSV and annotation text."""
    if suffix_of(path) in (".edf", ".bdf"):
        with mne_reading(path, "EDF+ annotations"):
            start, found = edf.read_annotations(path)
        late = draft.seconds_until(start)
        if abs(late) > draft.duration:  # Its writer left the date at a default.
            late = 0.0
        return [
            Marker(round((onset + late) * draft.sfreq), name, round(length * draft.sfreq))
            for onset, length, name in found
        ]
    with mne_reading(path, "MNE's events or annotations"):
        if "annot." not in path.name.lower():
            events = mne.read_events(path)
            return [Marker(int(s) - draft.first_sample, marker_name(code)) for s, _, code in events]
        annotations = mne.read_annotations(path)
    dated = annotations.orig_time
    start = draft.first_sample / draft.sfreq
    if dated is not None and draft.start is not None:
        start = -draft.seconds_until(dated.timestamp())
    return markers_of(annotations, draft.sfreq, float(np.nan_to_num(start)))

"""Reading a source's catalog directly, without the cache."""

from typing import NamedTuple

import numpy as np

from eegdl.data.trials import Frame
from eegdl.data.trials.cutting import cut, find_cues
from eegdl.schema.base import is_selected


class Row(NamedTuple):
    subject: str
    session: str
    run: str
    onset: float
    label: str


def cut_entries(entries, data):
    """Return the trials ``(trial, channel, time)``, their rows, and the dropped trials' reasons."""
    signals, rows, reasons = [], [], []
    for entry in entries:
        for found in entry.read():
            if not is_selected(found.session, data.sessions):
                continue
            frame = Frame.of(data, found.sfreq)
            trials = cut(found, find_cues(found, frame, entry.markers, entry.label), frame)
            signals.append(trials.signal)
            rows += [
                Row(found.subject, found.session, found.run, c.onset, c.name) for c in trials.kept
            ]
            reasons += [reason for _, reason in trials.dropped]
    return np.concatenate(signals), rows, reasons

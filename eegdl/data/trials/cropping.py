"""``data.crop``: using only some seconds of each recording."""

from dataclasses import replace

import numpy as np

from eegdl.data.recording import Recording
from eegdl.data.trials import Frame
from eegdl.data.trials.cutting import Cut
from eegdl.errors import EegdlError


def cropped(recording: Recording, start: float, stop: float | None) -> Recording:
    """Keep only these seconds. Earlier samples go missing, so that every time keeps its meaning."""
    if recording.details.get("span"):
        raise EegdlError(
            f"{recording.name} holds ready-cut trials, so data.crop has no use. Remove it; "
            "data.window chooses a part of each trial."
        )

    def kept(rows: np.ndarray) -> np.ndarray:
        rows = rows[:, : None if stop is None else round(stop * recording.sfreq)].copy()
        rows[:, : round(start * recording.sfreq)] = np.nan
        return rows

    notes = recording.notes
    if recording.duration < (stop or start):
        notes = (*notes, f"It ends before the {stop or start:g} s of data.crop.")
    eog = None if recording.eog is None else kept(recording.eog)
    return replace(recording, signal=kept(recording.signal), eog=eog, notes=notes)


def blame_crop(trials: Cut, frame: Frame, sfreq: float, start: float, stop: float | None) -> Cut:
    """Give the cues that the crop cut off that as their reason."""
    earliest = start - frame.start / sfreq
    latest = (stop or np.inf) - (frame.start + frame.length) / sfreq
    dropped = [
        (cue, reason if earliest <= cue.onset <= latest else "window outside data.crop")
        for cue, reason in trials.dropped
    ]
    return replace(trials, dropped=dropped)

"""Labels that look alike are one label, in whatever format they are stored."""

import mne
import numpy as np
import pandas as pd
import pytest

from eegdl.data.readers import ReadOptions, from_mne, read_recording

CHANNELS = ["C3", "Cz", "C4"]


@pytest.mark.parametrize("space", ["\xa0", "\u202f", "\u3000"])
def test_any_space_in_a_label_is_an_ordinary_one(tmp_path, space):
    labels = ["left hand", f"left{space}hand", "rest", "rest"]
    trials = np.random.default_rng(0).normal(0, 10, (4, 3, 200))
    np.savez(tmp_path / "a.npz", X=trials, y=labels, classes=labels[:3], sfreq=100)
    table = pd.DataFrame(np.hstack(list(trials)).T, columns=CHANNELS)
    table = table.assign(trial=np.arange(4).repeat(200), label=np.repeat(labels, 200))
    table.to_csv(tmp_path / "b.csv", index=False)
    events = np.column_stack([np.arange(4) * 200, np.zeros(4, int), [1, 2, 3, 3]])
    codes = dict(zip(labels[:3], (1, 2, 3), strict=True))
    info = mne.create_info(CHANNELS, 100, "eeg")
    stated = ReadOptions(sfreq=100, columns={"trial": "trial", "label": "label"})
    for recording in (
        read_recording(tmp_path / "a.npz"),
        read_recording(tmp_path / "b.csv", stated),
        from_mne(mne.EpochsArray(trials * 1e-6, info, events, event_id=codes, verbose=False)),
    ):
        assert [event.name for event in recording.events] == ["left hand"] * 2 + ["rest"] * 2
        assert recording.details["classes"] == ["left hand", "rest"]

"""A file that is read for its labels is read once, and is never out of date."""

import numpy as np
import pytest

from eegdl.configuration import resolve
from eegdl.data.sources import files, recent
from eegdl.data.trials.loading import load_raw, load_trials, load_unfiltered


def write(path, seed):
    """Eight ready-cut trials of a second."""
    trials = np.random.default_rng(seed).normal(0, 10, (8, 3, 100))
    np.savez(path, X=trials, y=list("ab" * 4), sfreq=100)
    return trials


@pytest.fixture
def reads(tmp_path, monkeypatch):
    monkeypatch.setenv("EEGDL_CACHE", str(tmp_path / "cache"))
    recent.forget()
    paths, read = [], files.read_recordings
    monkeypatch.setattr(files, "read_recordings", lambda *a: paths.append(a[0]) or read(*a))
    return paths


def settings(path, **more):
    keys = {"path": str(path), "window": [0, 1], "unit": "uV", "band": None}
    return resolve("files", {"data": keys | more}).data


@pytest.mark.parametrize(("room", "expected"), [(10**6, 1), (100, 3)])
def test_the_labels_and_the_controls_need_one_reading(tmp_path, monkeypatch, reads, room, expected):
    monkeypatch.setattr(recent, "_MOST_BYTES", room)
    signal = write(tmp_path / "a.npz", 0)
    data = settings(tmp_path / "a.npz")
    trials = load_trials(data)
    np.testing.assert_allclose(load_unfiltered(data, (0, 0.5)).signal, signal[..., :50], atol=1e-4)
    assert len(reads) == expected
    del trials
    assert not recent._kept


def test_a_changed_file_or_setting_is_read_again(tmp_path, reads):
    for seed, unit, scale in [(0, "uV", 1), (1, "uV", 1), (1, 2.0, 2)]:
        signal = write(tmp_path / "a.npz", seed)
        trials = load_raw(settings(tmp_path / "a.npz", unit=unit))
        np.testing.assert_allclose(trials.signal, scale * signal, atol=1e-4)
    assert len(reads) == 3

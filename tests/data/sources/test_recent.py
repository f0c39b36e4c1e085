"""A run reads each recording once, and never gets one that is out of date."""

import numpy as np
import pytest

from eegdl.analysis.unfiltered import from_before_cue
from eegdl.configuration import resolve
from eegdl.data.sources import files, recent
from eegdl.data.trials.loading import load_raw, load_trials


def write(path, seed):
    """Twenty seconds at 100 Hz, with a cue every two."""
    signal = np.random.default_rng(seed).normal(0, 10, (2000, 3)).round(3)
    markers = np.zeros(2000)
    markers[200:1800:200] = [1, 2] * 4
    rows = np.column_stack([signal, markers])
    np.savetxt(path, rows, "%g", ",", header="C3,C4,Fp1,marker", comments="")
    return signal


@pytest.fixture
def reads(tmp_path, monkeypatch):
    monkeypatch.setenv("EEGDL_CACHE", str(tmp_path / "cache"))
    recent.forget()
    paths, read = [], files.read_recordings
    monkeypatch.setattr(files, "read_recordings", lambda *a: paths.append(a[0]) or read(*a))
    return paths


def settings(path, **more):
    keys = {"path": str(path), "sfreq": 100, "window": [0, 1], "events": {"a": "1", "b": "2"}}
    return resolve("files", {"data": keys | {"unit": "uV", "band": None} | more}).data


@pytest.mark.parametrize(("room", "expected"), [(10**6, 1), (100, 2)])
def test_the_controls_cut_what_the_run_has_read(tmp_path, monkeypatch, reads, room, expected):
    monkeypatch.setattr(recent, "_MOST_BYTES", room)
    signal = write(tmp_path / "a.csv", 0)
    data = settings(tmp_path / "a.csv", channels="sensorimotor")
    trials = load_trials(data)
    lead = from_before_cue(data, trials.table)
    np.testing.assert_allclose(lead.trials.signal[0], signal[100:300].T, atol=1e-4)
    assert len(reads) == expected
    del trials
    assert not recent._kept


def test_a_changed_file_or_setting_is_read_again(tmp_path, reads):
    for seed, unit, scale in [(0, "uV", 1), (1, "uV", 1), (1, 2.0, 2)]:
        signal = write(tmp_path / "a.csv", seed)
        trials = load_raw(settings(tmp_path / "a.csv", unit=unit))
        np.testing.assert_allclose(trials.signal[0], scale * signal[200:300].T, atol=1e-4)
    assert len(reads) == 3

"""Alignment by run and online, against SciPy's matrix functions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm, logm

from eegdl.configuration import resolve
from eegdl.data.sources import simulated
from eegdl.data.trials.loading import load_raw, load_trials
from eegdl.data.trials.preprocessing import alignment_notes
from support.deployed import CHANNELS, SETTINGS, SFREQ, person
from support.tiny import table_trials, with_table

PLAIN = ["data.band=null", "data.normalize=none", "data.subjects=1", "data.runs=1-2"]


def settings(*overrides):
    return resolve(SETTINGS, PLAIN, "data.trials=8", *overrides).data


def whitened(trial, windows, weights=None):
    mean = np.average([logm(np.cov(x, bias=True)) for x in windows], axis=0, weights=weights)
    return expm(-mean / 2) @ trial


def test_each_run_is_whitened_by_the_log_euclidean_mean_of_its_trials():
    data = settings("data.align=run")
    raw, trials = load_raw(data), load_trials(data)
    for rows in raw.table.groupby("run").indices.values():
        expected = whitened(raw.signal[rows], raw.signal[rows])
        np.testing.assert_allclose(trials.signal[rows], expected, atol=5e-3)


def test_online_a_trial_is_whitened_by_the_tiles_before_it_and_itself():
    data, recording = settings("data.align=online"), person(1, run=2, trials=8)
    raw, trials = load_raw(data), load_trials(data)
    signal = recording.signal[[recording.channels.index(name) for name in CHANNELS]]
    for row in (8, 15):
        first = round((raw.table["onset"][row] + 0.5) * SFREQ)
        windows = [signal[:, start : start + 120] for start in [*range(0, first, 120), first]]
        weights = 0.5 ** (np.arange(len(windows))[::-1] * 1.5 / 60)
        expected = whitened(raw.signal[row], windows, weights)
        np.testing.assert_allclose(trials.signal[row], expected, atol=5e-3)


@pytest.mark.parametrize(("align", "is_causal"), [("online", True), ("run", False)])
def test_later_signal_changes_an_evaluated_trial_only_offline(
    align, is_causal, tmp_path, monkeypatch
):
    data = settings(f"data.align={align}", "data.band=[8,30]", "data.runs=1")
    before = load_trials(data)
    frame = before.frame
    end = round(before.table["onset"][3] * SFREQ) + frame.start + frame.length + frame.margin

    def altered(*given, original=simulated.simulate):
        recording = original(*given)
        signal = recording.signal.copy()
        signal[:, end:] = signal[::-1, end:] * 5
        return replace(recording, signal=signal)

    monkeypatch.setenv("EEGDL_CACHE", str(tmp_path))
    monkeypatch.setattr(simulated, "simulate", altered)
    same = (load_trials(data).signal[:] == before.signal[:]).all(axis=(1, 2))
    assert same.tolist() == [is_causal] * 4 + [False] * 4


def test_a_band_is_aligned_and_the_rest_is_left():
    data = settings("data.align=run", "data.align_band=[6,32]", "data.window=[0,4]")
    before, after = (
        np.abs(np.fft.rfft(load(data).signal * np.hanning(320))) for load in (load_raw, load_trials)
    )
    frequency = np.fft.rfftfreq(320, 1 / SFREQ)
    slow, inside = frequency < 3, (frequency > 9) & (frequency < 29)
    np.testing.assert_allclose(after[..., slow].mean(0), before[..., slow].mean(0), rtol=0.02)
    assert after[..., inside].mean() < before[..., inside].mean() / 3


def test_recordings_of_one_class_each_get_a_warning():
    trials, data = table_trials(), settings("data.align=online")
    assert alignment_notes(trials, data) == []
    (note,) = alignment_notes(with_table(trials, label=trials.table["run"]), data)
    assert "16 of 16 hold one label" in note


@pytest.mark.parametrize(("align", "words"), [("run", "later ones"), ("online", "none after it")])
def test_each_alignment_says_what_it_used(align, words):
    (caveat,) = resolve("physionet-motor", f"data.align={align}").caveat_kinds()
    assert words in caveat.sentence
    assert caveat.tags[0] == "used-test-signal"
    assert align in caveat.tags[1]

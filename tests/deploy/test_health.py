"""A faulty electrode gives no decision, and a healthy cap loses none."""

from dataclasses import replace

import numpy as np
import pytest

import eegdl
from eegdl.data.trials import Frame, Trials
from eegdl.deploy.live.decisions import Decider, Rules
from eegdl.deploy.live.windows import Chunk
from eegdl.deploy.run_model import RunModel
from eegdl.models.signal_limits import ElectrodeCheck, measure_limits
from eegdl.schema import DataConfig
from support.deployed import CHANNELS, onsets, person, scores, untrained

SECONDS = np.arange(200 * 6) / 200
SPOILERS = {
    "railed": (lambda x: 187_500, "flat or railed"),
    "zero": (lambda x: 0, "flat or railed"),
    "between the rails": (lambda x: 187_500 * np.sign(x - x.mean()), "flat or railed"),
    "clipped": (lambda x: x.clip(*np.quantile(x, [0.15, 0.85])), "clipped"),
    "loose": (lambda x: x * 8, "noisy"),
    "interference": (lambda x: x + 200 * np.sin(2 * np.pi * 16.7 * SECONDS), "noisy"),
    "bridged to the reference": (lambda x: x / 10, "weak"),
}


@pytest.fixture(scope="module")
def healthy():
    recording = person(trials=3, sfreq=200)
    return recording.pick([recording.channels.index(name) for name in CHANNELS])


@pytest.mark.parametrize("name", SPOILERS)
def test_decisions_are_withheld_while_an_electrode_is_faulty(aligned_onnx, healthy, capsys, name):
    (spoil, fault), signal = SPOILERS[name], healthy.signal.copy()
    signal[1, 1600:2800] = spoil(signal[1, 1600:2800])  # From 8 to 14 s.
    decoder = eegdl.load(aligned_onnx, stride=1)
    decisions = decoder.push(signal[:, :2800], sfreq=200)
    assert decoder.faults == {"C3": fault}
    assert f"C3 is {fault}, so decisions are withheld" in capsys.readouterr().err
    decisions += decoder.push(signal[:, 2800:], sfreq=200, last=True)
    made = {decision["onset"] for decision in decisions}
    assert (made & {*range(8, 13)}, decoder.faults) == (set(), {})
    assert made >= {*range(6), *range(16, 24)}  # The filter of 14 reads the fault, and it lingers.
    faulty = replace(healthy, signal=signal)
    assert onsets(eegdl.stream(aligned_onnx, replay=faulty, stride=1)) == sorted(made)
    assert eegdl.stream(aligned_onnx, replay=faulty, stride=1, check_signal=False)["skipped"] == {}


def test_what_the_filter_removes_is_no_fault(aligned_onnx, healthy):
    signal = healthy.signal.copy()
    signal[1, :1200] += 5000 + 20 * SECONDS + 200 * np.sin(2 * np.pi * 50 * SECONDS)
    seen = []
    recording = replace(healthy, signal=signal[:, :1200])
    found = eegdl.stream(aligned_onnx, replay=recording, on_status=seen.append)
    assert found["skipped"] == {}
    assert seen[-1]["electrodes"] == dict.fromkeys(CHANNELS)
    assert seen[-1]["decision"] == found["predictions"][-1]


def test_a_railed_electrode_does_not_enter_online_alignment(healthy):
    model, found = RunModel(untrained("model.name=logpower", "data.align=online")), []
    for value in (187_500, -90_000):
        signal = healthy.signal.copy()
        signal[1, 1600:2800] = value
        decisions = Decider(model, Rules(stride=2)).push(Chunk(signal, 200, 0))
        found.append(scores({"predictions": list(decisions)})[-4:])
    np.testing.assert_allclose(*found, atol=1e-6)


def test_what_training_had_throughout_is_no_fault():
    gains = np.array([0, 1, 1, 1, 30])[:, None]  # A reference electrode, and a channel of EMG.
    signal = (np.random.default_rng(0).normal(0, 10, (41, 5, 200)) * gains).astype(np.float32)
    trials = Trials(signal, [None] * 41, ("a", "b"), CHANNELS, 100.0, Frame(0, 200))
    limits = measure_limits(trials, np.arange(40), DataConfig())
    known, unknown = (ElectrodeCheck(CHANNELS, 100, DataConfig(), own) for own in (limits, None))
    window = signal[40]
    assert known.faults(window, window, 100) == {}
    assert unknown.faults(window, window, 100) == {"FC3": "flat or railed", "CP4": "noisy"}
    assert set(known.faults(window * 100, window * 100, 100)) == set(CHANNELS[1:])

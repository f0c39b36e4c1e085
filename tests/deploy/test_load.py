import subprocess
import sys
from dataclasses import replace

import mne
import numpy as np
import pytest
import torch

import eegdl
from eegdl import EegdlError
from eegdl.data.trials.cutting import cut
from eegdl.deploy.load import load
from eegdl.deploy.onnx.model import OnnxModel
from eegdl.runs.folder import RunFolder
from support.deployed import CHANNELS, CLASSES, person, scores, untrained, with_nan
from support.studies import noise, train_on

NAMES = ["C3", "C4", "Cz", "Pz"]
LABELS = np.array(["a", "b"] * 20)


def picked(recording):
    return recording.pick([recording.channels.index(name) for name in CHANNELS])


def epochs_of(recording, tmin, tmax):
    info = mne.create_info(list(recording.channels), recording.sfreq, "eeg")
    raw = mne.io.RawArray(recording.signal * 1e-6, info, verbose="error")
    events = [
        [round(e.onset * recording.sfreq), 0, CLASSES.index(e.name)] for e in recording.events
    ]
    codes = {name: code for code, name in enumerate(CLASSES)}
    return mne.Epochs(raw, np.array(events), codes, tmin, tmax, None, verbose="error")


@pytest.mark.parametrize(
    ("settings", "facts"),
    [
        ((), {}),
        (
            ("data.resample=64", "data.window=[0.5,1.5]", "data.channels=Pz,C3"),
            {"sfreq": 128, "tmin": 0, "channels": NAMES},
        ),
    ],
)
def test_the_arrays_of_training_give_what_evaluation_gave(tmp_path, settings, facts):
    signal = noise(40, 256)
    signal[1::2, 0] *= 1.1
    filtered = ("data.band=[8,30]", "split.folds=2", "eyes_control=false")
    train_on(tmp_path, signal, LABELS, *filtered, *settings)
    run = RunFolder.open(tmp_path)
    held, expected = signal[run.fold(0).test], run.scores(0)["test"]
    file = eegdl.export(tmp_path, fold=0)["out"]
    for decoder in (load(tmp_path, fold=0), load(run.fold_dir(0) / "model.pt"), load(file)):
        np.testing.assert_allclose(decoder.predict_proba(held, **facts), expected, atol=1e-4)
    assert decoder.predict(held, **facts).tolist() == ["ab"[i] for i in expected.argmax(axis=1)]
    same = {"X": held, "y": LABELS[run.fold(0).test], "sfreq": 128, "channels": NAMES}
    rows = eegdl.predict(file, same)["predictions"]
    np.testing.assert_allclose([row["p_b"] for row in rows], expected[:, 1], atol=1e-4)


def test_margins_epochs_and_volts_give_what_the_recording_gives(plain_onnx, capsys):
    decoder, recording = load(plain_onnx), person(trials=4)
    assert (decoder.classes, decoder.channels, decoder.sfreq) == ([*CLASSES], [*CHANNELS], 80)
    expected = scores(eegdl.predict(plain_onnx, recording))
    frame = OnnxModel.open(plain_onnx).card.signature.frame
    whole = cut(picked(recording), recording.events, frame).signal
    assert whole.shape[2] == decoder.n_times + 2 * decoder.margin
    np.testing.assert_array_equal(decoder.predict_proba(whole), expected)
    np.testing.assert_array_equal(scores(eegdl.predict(plain_onnx, whole)), expected)
    epochs = epochs_of(recording, -1, 3.5)
    np.testing.assert_allclose(decoder.predict_proba(epochs), expected, atol=1e-5)
    assert "volts" not in capsys.readouterr().err
    np.testing.assert_allclose(decoder.predict_proba(whole * 1e-6), expected, atol=1e-5)
    assert "read as volts" in capsys.readouterr().err
    assert decoder.predict_proba(whole[:0]).shape == (0, 2)


def test_features_and_the_network_give_the_probabilities(plain_onnx, tmp_path):
    untrained().save(tmp_path / "model.pt")
    decoder, epochs = load(tmp_path / "model.pt"), epochs_of(person(trials=4), -1, 3.5)
    *_, output = (m for m in decoder.network.modules() if isinstance(m, torch.nn.Linear))
    with torch.no_grad():
        for logits in (
            output(torch.tensor(decoder.embed(epochs))),
            decoder.network(decoder.network_input(epochs)),
        ):
            np.testing.assert_allclose(logits.softmax(1), decoder.predict_proba(epochs), atol=1e-5)
    with pytest.raises(EegdlError, match="Load the run folder"):
        load(plain_onnx).embed(epochs)


def test_epochs_at_another_rate_are_resampled(plain_onnx):
    recording = person(trials=4, sfreq=160)
    on_both_grids = tuple(replace(event, onset=round(event.onset)) for event in recording.events)
    recording = replace(recording, events=on_both_grids)
    found = load(plain_onnx).predict_proba(epochs_of(recording, -1, 3.5))
    np.testing.assert_allclose(found, scores(eegdl.predict(plain_onnx, recording)), atol=1e-4)


@pytest.mark.parametrize(
    ("trials", "message"),
    [
        (np.ones((2, 5, 121)), r"121 samples.*takes 120 \(0.5 to 2 s.*tmin="),
        (np.ones((2, 120, 5)), "Time must be the last axis"),
        (np.ones((5, 120)), r"X\[None\]"),
        (np.full((2, 5, 120), np.nan), "missing or infinite samples in trial 0, 1"),
        ("a.edf", "must be numbers"),
        (epochs_of(person(trials=2), 0, 1.5), "run from 0 to 1.5125 s.*0.5 to 2 s"),
        (epochs_of(person(trials=2).pick([11, 12]), 0, 2), "missing channel FC3"),
    ],
)
def test_what_does_not_fit_is_refused(plain_onnx, trials, message):
    with pytest.raises(EegdlError, match=message):
        load(plain_onnx).predict(trials)


@pytest.mark.parametrize(("size", "sfreq", "scale"), [(1, 80, 1), (37, 200, 1e-6), (9000, 80, 1)])
def test_pushed_chunks_give_the_decisions_of_stream_and_predict(plain_onnx, size, sfreq, scale):
    recording = with_nan(person(trials=2, sfreq=sfreq), 5 * sfreq, 5 * sfreq + 3)
    signal, facts = recording.signal * scale, {"sfreq": sfreq, "channels": recording.channels}
    decoder = load(plain_onnx, stride=0.5)
    decoder.push(signal[:, :300], **facts)
    decoder.reset()
    decisions = [
        decision
        for start in range(0, signal.shape[1], size)
        for decision in decoder.push(signal[:, start : start + size], **facts)
    ]
    decisions += decoder.push(signal[:, :0], **facts, last=True)
    for other in (
        eegdl.stream(plain_onnx, replay=recording, stride=0.5),
        eegdl.predict(plain_onnx, recording, stride=0.5),
    ):
        assert [d["onset"] for d in decisions] == [row["onset"] for row in other["predictions"]]
        np.testing.assert_allclose(scores({"predictions": decisions}), scores(other), atol=1e-4)


def test_a_decision_comes_with_the_last_sample_that_it_needs(plain_onnx):
    decoder, signal = load(plain_onnx, threshold=1), picked(person(trials=2)).signal
    due = 160 + decoder.margin
    assert decoder.push(signal[:, : due - 1]) == []
    (decision,) = decoder.push(signal[:, due - 1 : due])
    assert (decision["onset"], decision["predicted"]) == (0, None)
    with pytest.raises(EegdlError, match="began at 80 Hz"):
        decoder.push(signal, sfreq=100)


def test_an_onnx_file_is_loaded_without_torch(plain_onnx):
    code = (
        "import sys, numpy; from eegdl.deploy.load import load\n"
        f"decoder = load({str(plain_onnx)!r})\n"
        "x = numpy.random.default_rng(0).normal(0, 10, (5, 400))\n"
        "names, decisions = decoder.predict(x[None, :, :120]), decoder.push(x)\n"
        "print(len(names), bool(decisions), 'torch' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "1 True False\n", done.stderr

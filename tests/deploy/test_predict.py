import csv
import json
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import eegdl
from eegdl import EegdlError
from eegdl.cli.main import main
from eegdl.data.recording import Event, Recording, Span
from eegdl.data.sources.simulated import CHANNELS
from eegdl.signal.pieces import LazySignal
from support.deployed import (
    CLASSES,
    metadata,
    onsets,
    person,
    scores,
    with_metadata,
    with_nan,
    write_fif,
)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return write_fif(tmp_path_factory.mktemp("files") / "me_raw.fif", person(trials=10))


def test_a_run_gives_what_its_evaluation_gave(aligned_run):
    result = eegdl.predict(aligned_run.path, person(1), person(2), fold=0)
    np.testing.assert_allclose(scores(result), aligned_run.scores(0)["test"], atol=1e-4)
    table = aligned_run.trials().table.iloc[aligned_run.fold(0).test]
    assert onsets(result) == table["onset"].tolist()
    hits = np.array(CLASSES)[scores(result).argmax(axis=1)] == table["label"]
    assert result["accuracy"] == hits.mean() > 0.7
    assert "as in evaluation" in result["caveats"][1]


def test_a_model_that_cannot_be_exported_predicts_from_its_run(fit_run):
    run = fit_run("model.name=psd_knn")
    with pytest.raises(EegdlError, match="eegdl predict RUN"):
        eegdl.export(run.path, fold=0)
    result = eegdl.predict(run.path, person(1), person(2), fold=0)
    np.testing.assert_allclose(scores(result), run.scores(0)["test"], atol=1e-4)


def test_recordings_are_cleaned_as_in_training(fit_run, tmp_path):
    channels = "data.channels=Fp1,Fp2,C3,C4"
    run = fit_run("model.name=csp_lda", "data.ica=fastica", "data.blinks=true", "data.trials=6",
                  "data.band=[2,30]", channels)  # fmt: skip
    model, recording = tmp_path / "m.onnx", person(1, blinks=True, trials=6)
    eegdl.export(run.path, model, fold=0)
    expected = run.scores(0)["test"][:6]
    np.testing.assert_allclose(scores(eegdl.predict(model, recording)), expected, atol=1e-4)
    data = {**metadata(model)["data"], "ica": "none"}
    uncleaned = eegdl.predict(with_metadata(model, tmp_path / "u.onnx", data=data), recording)
    assert np.abs(scores(uncleaned) - expected).max() > 0.01


def test_artefacts_are_rejected_as_in_training_and_never_align(fit_run):
    run = fit_run("model.name=csp_lda", "data.align=euclidean", "data.reject.sd=6")
    recording = person(1)
    signal, start = recording.signal.copy(), round(80 * recording.events[3].onset)
    signal[recording.channels.index("C3"), start + 60 : start + 140] += 3e3 * np.sin(np.arange(80))
    spoilt = replace(recording, signal=signal)
    clean = replace(spoilt, events=recording.events[:3] + recording.events[4:])
    expected, found = (eegdl.predict(run.path, own, fold=0) for own in (clean, spoilt))
    assert (onsets(found), found["skipped"]) == (
        onsets(expected),
        {"amplitude above the threshold": 1},
    )
    np.testing.assert_allclose(scores(found), scores(expected), atol=1e-5)
    assert eegdl.predict(run.path, spoilt, "data.reject=false", fold=0)["n_labelled"] == 20


def test_a_long_recording_is_predicted_and_replayed_in_pieces(plain_onnx):
    rows = np.random.default_rng(0).normal(0, 10, (5, 1009)).astype(np.float32)
    signal = LazySignal((5, 80 * 86_400), lambda own, a, b: rows[own][:, np.arange(a, b) % 1009])
    day = Recording(signal, ("FC3", "C3", "Cz", "C4", "CP4"), 80.0)
    tracemalloc.start()
    predicted = eegdl.predict(plain_onnx, day, stride=600)
    streamed = eegdl.stream(plain_onnx, replay=day, stride=600, chunk=50_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(scores(streamed), scores(predicted), atol=1e-5)
    assert predicted["n_windows"] == 144
    assert peak < 25e6  # The signal has 138 MB.


def test_an_uncalibrated_model_and_a_training_recording_are_pointed_out(aligned_onnx):
    new, known = (" ".join(eegdl.predict(aligned_onnx, person(n))["caveats"]) for n in (1, 3))
    assert "simulated" in new
    assert "needs calibration" in new
    assert "not held out" not in new
    assert "not held out" in known


def test_channels_are_matched_by_name(plain_onnx, file, tmp_path):
    turned = person(trials=10).pick(list(range(len(CHANNELS)))[::-1])
    turned = replace(turned, channels=tuple(f"EEG {name.upper()}-REF" for name in turned.channels))
    other = eegdl.predict(plain_onnx, write_fif(tmp_path / "t_raw.fif", turned))
    np.testing.assert_array_equal(scores(other), scores(eegdl.predict(plain_onnx, file)))
    with pytest.raises(EegdlError, match="missing channel FC3"):
        eegdl.predict(plain_onnx, person().pick([11, 12, 13, 17]))


def test_what_cannot_be_cut_is_counted(plain_onnx):
    recording = person(trials=4)
    first, second = (event.onset for event in recording.events[:2])
    recording = replace(
        with_nan(recording, round(80 * first) + 60, round(80 * first) + 61),
        bad=(Span(second + 1, second + 1.1, "BAD annotation"),),
        events=(*recording.events, Event(recording.duration - 1, "left_hand")),
    )
    result = eegdl.predict(plain_onnx, recording)
    assert result["n_windows"] == 2
    assert sorted(result["skipped"].values()) == [1, 1, 1]
    with pytest.raises(EegdlError, match="No window"):
        eegdl.predict(plain_onnx, replace(recording, signal=recording.signal[:, :100], events=()))


def test_other_markers_slide_until_they_are_named(plain_onnx, file, tmp_path, capsys):
    path = write_fif(
        tmp_path / "c_raw.fif", person(trials=10), dict(zip(CLASSES, "78", strict=True))
    )
    sliding = eegdl.predict(plain_onnx, path)
    assert "it has 7, 8" in capsys.readouterr().err
    assert sliding["accuracy"] is None
    assert onsets(sliding) == [k / 4 for k in range(4 * 72 + 1)]  # 74 s, and a window ends at 2 s
    named = eegdl.predict(plain_onnx, path, "data.events={left_hand: 7, right_hand: 8}")
    assert named["confusion"] == eegdl.predict(plain_onnx, file)["confusion"]


def test_a_table_is_read_with_settings(plain_onnx, tmp_path):
    recording = replace(person(trials=2), events=())
    np.savetxt(tmp_path / "t.csv", recording.signal.T / 1000, delimiter=",")
    settings = ["data.sfreq=80", "data.unit=mV", f"data.channel_names={','.join(CHANNELS)}"]
    found = eegdl.predict(plain_onnx, tmp_path / "t.csv", *settings, stride=2)
    expected = eegdl.predict(plain_onnx, recording, stride=2)
    np.testing.assert_allclose(scores(found), scores(expected), atol=1e-4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["data.unt=V"], "Did you mean 'data.unit'"),
        (["data.band=[1,4]"], "data.band cannot be set here"),
        (["data.sfreq=-1"], "data.sfreq is not valid"),
        (["data.events={left: T1}"], "no class 'left'"),
        (["--stride", "0"], "--stride 0"),
        (["--fold", "0"], "holds one model"),
        (["absent.edf"], "absent.edf"),
        (["metric=mae"], "does not judge classification"),
        (["data.subjects=7"], "No recording is left"),
    ],
)
def test_mistakes_exit_2(plain_onnx, file, capsys, words, message):
    assert main(["predict", str(plain_onnx), str(file), *words]) == 2
    assert message in capsys.readouterr().err


def test_the_table_is_written_but_never_over_an_input(plain_onnx, file, tmp_path, capsys):
    assert main(["predict", str(plain_onnx), str(file), "--out", str(tmp_path / "p.csv")]) == 0
    assert "on 10 labelled trials" in capsys.readouterr().out
    rows = list(csv.DictReader((tmp_path / "p.csv").read_text().splitlines()))
    assert list(rows[0])[:4] == ["onset", "predicted", "p_left_hand", "p_right_hand"]
    assert [row["label"] for row in rows] == [event.name for event in person(trials=10).events]
    with pytest.raises(EegdlError, match="one of the command's inputs"):
        eegdl.predict(plain_onnx, file, out=file)


def test_physionet_labels_depend_on_the_run(plain_onnx, real_data, tmp_path):
    data = {"source": "physionet", "classes": CLASSES}
    model = with_metadata(plain_onnx, tmp_path / "m.onnx", data=data)
    hands, feet = (real_data / "physionet" / "S001" / f"S001R{n:02}.edf" for n in (4, 6))
    assert np.sum(eegdl.predict(model, hands)["confusion"], axis=1).tolist() == [8, 7]
    assert eegdl.predict(model, feet, stride=None)["n_labelled"] == 0


def test_an_onnx_file_is_used_without_torch(aligned_onnx, file, tmp_path):
    model, mine = str(aligned_onnx), str(tmp_path / "me.onnx")
    commands = [
        ["calibrate", model, str(file), "--out", mine],
        ["predict", mine, str(file), "--out", str(tmp_path / "p.csv")],
        ["stream", mine, "--replay", str(file), "--stride", "10"],
    ]
    code = (
        "import sys; from eegdl.cli.main import main\n"
        f"print(*(main(words) for words in {json.dumps(commands)}), 'torch' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.endswith("0 0 0 False\n"), done.stderr

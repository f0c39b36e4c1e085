"""The ready models, on simulated people whose rhythms drop over the other hemisphere."""

from dataclasses import replace

import mne
import numpy as np
import pytest

import eegdl
from eegdl.configuration import resolve
from eegdl.errors import EegdlError
from eegdl.models.ready import READY, ready_file
from eegdl.models.weights import read_weights
from eegdl.signal.positions import template
from eegdl.signal.sites import SITES, electrodes_at_sites
from eegdl.training import warm_start
from support.deployed import CLASSES, person, scores, write_fif

LEFT_RIGHT, MOVE_REST = READY
EIGHT = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Fp1")


def wearing(cap=EIGHT, **options):
    recording = person(**{"sfreq": 125, "effect": 0.8, **options})
    return recording.pick([recording.channels.index(name) for name in cap])


def cut(recording, seconds=4):
    starts = [round(event.onset * recording.sfreq) for event in recording.events]
    length = round(seconds * recording.sfreq)
    trials = np.stack([recording.signal[:, start : start + length] for start in starts])
    facts = {"channels": recording.channels, "sfreq": recording.sfreq}
    return trials, np.array([event.name for event in recording.events]), facts


@pytest.mark.parametrize(("cap", "sfreq"), [(("C4", "Cz", "C3"), 250), (EIGHT, 100)])
def test_left_and_right_are_told_apart_on_any_cap(cap, sfreq):
    result = eegdl.predict(LEFT_RIGHT, wearing(cap, sfreq=sfreq))
    assert result["model"] == LEFT_RIGHT
    assert result["accuracy"] >= 0.85


def test_moving_is_told_from_resting():
    recording = wearing()
    events = [
        own
        for event in recording.events[:-1]
        for own in (
            replace(event, name="move"),
            replace(event, name="rest", onset=event.onset + 3.5),
        )
    ]
    assert eegdl.predict(MOVE_REST, replace(recording, events=tuple(events)))["accuracy"] >= 0.75


def test_order_gain_and_reference_do_not_matter():
    recording = wearing(trials=8)
    other = replace(recording, signal=3 * (recording.signal - recording.signal[-1]))
    found = scores(eegdl.predict(LEFT_RIGHT, other.pick(range(6, -1, -1))))
    np.testing.assert_allclose(found, scores(eegdl.predict(LEFT_RIGHT, recording)), atol=1e-3)


def test_a_folder_is_read_on_the_electrodes_that_its_recordings_share(tmp_path, capsys):
    write_fif(tmp_path / "sub-1_raw.fif", wearing(trials=6))
    write_fif(tmp_path / "sub-2_raw.fif", wearing(EIGHT[1:], subject=2, trials=6))
    assert eegdl.predict(LEFT_RIGHT, tmp_path)["n_windows"] == 12
    assert "FC3: Not used" in capsys.readouterr().err


def test_short_ready_cut_trials_and_single_trials_are_decoded():
    trials, labels, facts = cut(wearing(), seconds=2.5)
    assert eegdl.predict(LEFT_RIGHT, {"X": trials, "y": labels, **facts})["accuracy"] >= 0.8
    singles = [{"X": trials[[i]], "y": labels[[i]], **facts} for i in range(len(trials))]
    assert eegdl.predict(LEFT_RIGHT, *singles)["accuracy"] >= 0.8


def test_a_loaded_model_takes_its_cap_from_the_call():
    trials, labels, facts = cut(wearing())
    decoder = eegdl.load(LEFT_RIGHT)
    with pytest.raises(EegdlError, match="electrodes and rate"):
        decoder.predict(trials)
    assert np.mean(decoder.predict(trials, tmin=0, **facts) == labels) >= 0.8
    assert decoder.channels == list(EIGHT[:-1])
    info = mne.create_info(["C3", "Cz", "C4"], facts["sfreq"], "eeg")
    epochs = mne.EpochsArray(trials[:, 2:5] * 1e-6, info, verbose="error")
    assert np.mean(decoder.predict(epochs) == labels) >= 0.8


def test_stream_push_and_the_exported_file_agree(tmp_path):
    recording = wearing(trials=2, sfreq=80)
    streamed = scores(eegdl.stream(LEFT_RIGHT, replay=recording, stride=2))
    facts = {"channels": recording.channels, "sfreq": 80, "last": True}
    pushed = eegdl.load(LEFT_RIGHT, stride=2).push(recording.signal, **facts)
    np.testing.assert_allclose(scores({"predictions": pushed}), streamed, atol=1e-4)
    cap = f"data.channels={','.join(EIGHT)}", "data.sfreq=80"
    file = eegdl.export(LEFT_RIGHT, *cap, out=tmp_path / "m.onnx")["out"]
    np.testing.assert_allclose(
        scores(eegdl.predict(file, recording, stride=2)), streamed, atol=1e-3
    )


def test_a_finetuned_model_is_an_ordinary_file(tmp_path):
    result = eegdl.finetune(LEFT_RIGHT, wearing(), "train.epochs=2", out=tmp_path / "me.pt")
    assert eegdl.predict(result["out"], wearing(run=2))["accuracy"] >= 0.8


@pytest.mark.parametrize("key", ["model.name", "train.init"])
def test_naming_a_ready_model_chooses_its_network(key):
    config = resolve("demo", f"{key}={LEFT_RIGHT}")
    assert (config.model.name, config.train.init) == ("anycap", LEFT_RIGHT)
    assert config.data.align == "run"


def test_a_run_starts_with_the_classes_matched_by_name(tmp_path):
    data = {"source": "simulated", "subjects": "1-2", "runs": 1, "classes": CLASSES[::-1]}
    train = {"init": LEFT_RIGHT, "epochs": 1, "lr": 1e-9}
    settings = {"data": data | {"effect": 0.8}, "train": train, "split": {"folds": 2}}
    result = eegdl.train(settings, "eyes_control=false", out=tmp_path, jobs=1)
    assert result["score"]["value"] >= 0.8


@pytest.mark.parametrize("name", READY)
def test_the_people_that_it_learnt_from_are_known(name):
    seen = warm_start._initial_history(resolve("demo", f"train.init={name}")).seen
    assert seen["subjects"] == [f"physionet/{number}" for number in range(1, 88)]
    assert len(seen["recordings"]) == 3 * 87
    assert read_weights(ready_file(name))["config"]["data"]["path"] is None


def test_a_dense_cap_is_thinned_to_the_sites():
    assert len(electrodes_at_sites(template().ch_names)) == len(SITES)


def test_what_cannot_work_is_refused():
    with pytest.raises(EegdlError, match="motor cortex"):
        eegdl.predict(LEFT_RIGHT, wearing(("Fp1", "Fp2", "O1", "O2"), trials=2))
    with pytest.raises(EegdlError, match="10-05 name"):
        eegdl.predict(LEFT_RIGHT, replace(wearing(EIGHT[:2], trials=2), channels=("a", "b")))
    with pytest.raises(EegdlError, match="electrodes and rate"):
        eegdl.predict(LEFT_RIGHT, np.ones((3, 500)), "data.channel_names=C3,Cz,C4")
    with pytest.raises(EegdlError, match="serves one cap"):
        eegdl.export(LEFT_RIGHT)
    with pytest.raises(EegdlError, match="Did you mean 'pretrained:left-right'"):
        eegdl.load("pretrained:leftright")
    with pytest.raises(EegdlError, match="one of several"):
        resolve("demo", f"model.name=eegnet,{LEFT_RIGHT}")


def test_a_bad_electrode_has_no_say_once_it_is_interpolated():
    names = "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 Pz"
    info = mne.create_info(names.split(), 128, "eeg")
    info["bads"] = ["C3"]
    signal = np.random.default_rng(0).normal(0, 1e-5, (4, info["nchan"], 640))
    changes = {}
    for interpolate in (False, True):
        decoder, found = eegdl.load("pretrained:left-right", interpolate=interpolate), []
        for gain in (1, 3):
            own = signal.copy()
            own[:, info.ch_names.index("C3")] *= gain
            found.append(decoder.predict_proba(mne.EpochsArray(own, info, verbose="error")))
        changes[interpolate] = np.ptp(found, axis=0).max()
    assert changes[True] < 1e-6 < changes[False]

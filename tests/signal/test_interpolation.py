"""``data.interpolate`` gives what MNE's ``interpolate_bads`` gives, in training and in use."""

from dataclasses import replace

import mne
import numpy as np
import pytest

import eegdl
from eegdl import EegdlError
from eegdl.configuration import resolve
from eegdl.data.extra import extra_studies
from eegdl.data.readers import ReadOptions
from eegdl.data.trials.loading import load_raw, load_trials
from eegdl.deploy.live.lsl import Conversion, _in_microvolts
from eegdl.deploy.live.windows import Chunk
from eegdl.signal import pieces
from eegdl.signal.interpolation import head_centre, plan_filling
from eegdl.signal.positions import template
from support.deployed import CHANNELS, SFREQ, person, scores, untrained, write_fif

CAP = [*CHANNELS, "CP3", "CPz", "FCz", "FC4", "Fz"]
LOST = CHANNELS[0]


def picked(recording, names):
    return recording.pick([recording.channels.index(name) for name in names])


def by_mne(recording, bad, **options):
    info = mne.create_info(list(recording.channels), recording.sfreq, "eeg")
    raw = mne.io.RawArray(recording.signal.astype(float), info, verbose="error")
    raw.set_montage(template()).info["bads"] = bad
    raw.interpolate_bads(**{"origin": head_centre(), **options}, verbose="error")
    return replace(recording, signal=raw.get_data().astype(np.float32))


@pytest.fixture(scope="module")
def whole():
    return picked(person(trials=4), CAP)


def test_a_full_cap_agrees_with_mnes_own_choice_of_sphere():
    recording = person(trials=2)
    expected = by_mne(recording, ["C3", "CPz"], origin="auto").signal
    lacking = picked(recording, [c for c in recording.channels if c not in ("C3", "CPz")][::-1])
    found = lacking.with_channels(recording.channels, "", interpolate=True).signal
    assert np.abs(found - expected).max() < 0.05 * np.abs(expected).max()


def test_a_long_recording_is_filled_in_as_it_is_read_and_keeps_its_gaps(whole):
    signal = whole.signal[1:].copy()
    signal[-1, 100:110] = np.nan
    lazy = pieces.LazySignal(signal.shape, lambda rows, start, stop: signal[rows, start:stop])
    found = replace(whole, signal=lazy, channels=whole.channels[1:]).with_channels(
        CHANNELS, "", True
    )
    assert pieces.find_gaps(found.signal).tolist() == [[0, 100, 110]]
    expected = by_mne(whole, [LOST]).signal[:2, 200:300]
    np.testing.assert_allclose(found.signal[:2, 200:300], expected, atol=1e-3)


@pytest.mark.parametrize("fault", ["missing", "marked", "flat"])
def test_training_fills_in_a_channel_as_mne_does(tmp_path, whole, fault):
    def data(name, recording, **more):
        (tmp_path / name).mkdir(exist_ok=True)
        file = write_fif(tmp_path / name / "a_raw.fif", recording)
        if name == "marked":
            raw = mne.io.read_raw(file, preload=True, verbose="error")
            raw.info["bads"] = [LOST]
            raw.save(file, overwrite=True, verbose="error")
        keys = {"source": "files", "path": str(file), "classes": ["left_hand", "right_hand"]}
        return keys | {"channels": list(CHANNELS), **more}

    flat = replace(whole, signal=whole.signal * (np.array(CAP) != LOST)[:, None])
    faulty = data(fault, {"missing": picked(whole, CAP[1:]), "marked": whole, "flat": flat}[fault])
    right = data("right", by_mne(whole, [LOST]), interpolate=True, extra=faulty)
    config = resolve({"data": right})
    expected = load_raw(config.data).signal[:]
    found = load_raw(resolve({"data": faulty | {"interpolate": True}}).data)
    np.testing.assert_allclose(found.signal[:], expected, atol=1e-3)
    assert any(f"1 of 5 channels ({LOST})" in note for note in found.notes)
    (study,) = extra_studies(config.data, load_trials(config.data))
    np.testing.assert_allclose(study.raw().signal[:], expected, atol=1e-3)
    assert f"1 of 5 channels ({LOST})" in study.notes[-1]


@pytest.mark.parametrize(
    ("wanted", "cap", "words"),
    [
        ("C3 C4 Cz Fz", "C3 C4 P3 P4 F3", "2 of 4 channels, which is over a third"),
        ("C3 C4 Cz Oz", "C3 C4 Cz Fz", "cm from Oz"),
        ("C3 C4 Cz left", "C3 C4 Cz Fz", "place is unknown"),
        ("C3 C4 Cz C1", "C3 C4 Cz", "under 4 good electrodes"),
    ],
)
def test_too_much_is_refused(wanted, cap, words):
    with pytest.raises(EegdlError, match=words):
        plan_filling(wanted.split(), cap.split(), "It", "", interpolate=True)


def test_a_model_decodes_a_cap_that_lacks_a_channel_in_every_way(tmp_path, whole, capsys):
    model, on = tmp_path / "model.pt", "data.interpolate=true"
    untrained("data.align=run").save(model)
    lacking, mended = picked(whole, CAP[:0:-1]), by_mne(whole, [LOST])
    file, right = (write_fif(tmp_path / f"{n}_raw.fif", r) for n, r in enumerate((lacking, mended)))
    plain = eegdl.export(model, out=tmp_path / "plain.onnx")["out"]
    with pytest.raises(EegdlError, match=r"data\.interpolate=true fills them in"):
        eegdl.predict(plain, file)
    expected = scores(eegdl.predict(plain, right, stride=2))
    assert np.ptp(expected[:, 0]) > 1e-4
    close = {"atol": 1e-5, "desired": expected}
    np.testing.assert_allclose(scores(eegdl.predict(plain, file, on, stride=2)), **close)
    assert f"1 of 5 channels ({LOST})" in capsys.readouterr().err
    live = {"stride": 2, "check_signal": False}
    np.testing.assert_allclose(scores(eegdl.stream(plain, on, replay=file, **live)), **close)
    decoder = eegdl.load(plain, interpolate=True, **live)
    pushed = decoder.push(lacking.signal, channels=lacking.channels, last=True)
    np.testing.assert_allclose(scores({"predictions": pushed}), **close)
    window = np.s_[None, :, : decoder.n_times]
    np.testing.assert_allclose(
        decoder.predict_proba(lacking.signal[window], channels=lacking.channels),
        decoder.predict_proba(mended.signal[window], channels=CAP),
        atol=1e-5,
    )

    cap = f"data.channels={','.join(lacking.channels)}"
    written = eegdl.export(model, cap, on, out=tmp_path / "cap.onnx")
    assert sorted(written["channels"]) == sorted(lacking.channels)
    np.testing.assert_allclose(scores(eegdl.predict(written["out"], file, stride=2)), **close)
    first, second = (
        eegdl.predict(eegdl.calibrate(onnx, own, out=tmp_path / "me.onnx")["out"], own, stride=2)
        for onnx, own in ((written["out"], file), (plain, right))
    )
    np.testing.assert_allclose(scores(first), scores(second), atol=1e-3)


def test_a_live_stream_is_filled_in_after_its_unit_is_settled(whole):
    conversion = Conversion("It", CAP[1:], ["volts"] * 9, CHANNELS, ReadOptions(), True)
    sent = Chunk(whole.signal[1:][conversion.rows] * 1e-6, SFREQ, 0)
    (chunk,) = _in_microvolts(iter([sent]), conversion)
    np.testing.assert_allclose(chunk.signal, by_mne(whole, [LOST]).signal[:5], atol=1e-3)

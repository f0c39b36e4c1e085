import struct
from collections import Counter

import edfio
import mne
import numpy as np
import pytest
import scipy.io

from eegdl.data.readers import ReadOptions, companions, from_mne, read_recording
from eegdl.errors import EegdlError
from support.own_files import (
    CUES,
    NAMES,
    SFREQ,
    cues_of,
    make_raw,
    microvolts,
    write_raw,
    xdf_bytes,
)

SUFFIXES = [".edf", ".bdf", ".vhdr", ".set", ".fif"]


def write_edf(path, signal, unit="uV", extra=(), annotations=None):
    signals = [
        edfio.EdfSignal(row, SFREQ, label=name, physical_dimension=unit)
        for row, name in zip(signal, NAMES, strict=True)
    ]
    edfio.Edf([*signals, *extra], annotations=annotations).write(path)
    return path


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_formats_give_the_same_microvolts_names_and_events(tmp_path, suffix):
    signal = microvolts(channels=5)
    raw = make_raw(signal, ["EEG c3-REF", "CZ.", "T4", "HEOG", "ECG"])
    recording = read_recording(write_raw(tmp_path / f"é a{suffix}", raw))
    assert (recording.channels, recording.sfreq) == (("C3", "Cz", "T8"), SFREQ)
    np.testing.assert_allclose(recording.signal, signal[:3], atol=0.01)
    np.testing.assert_allclose(recording.eog, signal[3:4], atol=0.01)
    assert [(onset, name.removeprefix("Comment/")) for onset, name in cues_of(recording)] == CUES
    assert recording.notes == ()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_truncated_files_are_refused(tmp_path, suffix):
    path = write_raw(tmp_path / f"a{suffix}")
    samples = (companions(path) or [path])[0]
    samples.write_bytes(samples.read_bytes()[: samples.stat().st_size // 2])
    with pytest.raises(EegdlError, match="truncated"):
        read_recording(path)


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".gdf", ".xdf", ".npz", ".mat", ".csv", ".docx"])
def test_foreign_bytes_are_refused_by_name(tmp_path, suffix):
    (tmp_path / f"junk{suffix}").write_bytes(np.random.default_rng(0).bytes(3000))
    with pytest.raises(EegdlError, match="junk"):
        read_recording(tmp_path / f"junk{suffix}")


@pytest.mark.parametrize(
    ("offset", "text", "message"),
    [(236, b"99999999", "header promises"), (252, b"9999", "limit"), (244, b"1e-9    ", "rate")],
)
def test_absurd_edf_headers_are_refused(tmp_path, offset, text, message):
    data = bytearray(write_raw(tmp_path / "a.edf").read_bytes())
    data[offset : offset + len(text)] = text
    (tmp_path / "a.edf").write_bytes(data)
    with pytest.raises(EegdlError, match=message):
        read_recording(tmp_path / "a.edf")


def test_absurd_gdf_and_eeglab_headers_are_refused(tmp_path):
    header = bytearray(512)
    header[:8] = b"GDF 1.25"
    struct.pack_into("<q", header, 184, 512)
    struct.pack_into("<qIII", header, 236, 10**12, 1, 1, 1)
    struct.pack_into("<II", header, 256 + 216, 250, 3)
    (tmp_path / "a.gdf").write_bytes(header)
    with pytest.raises(EegdlError, match="promises 500,000,000,000,512 bytes"):
        read_recording(tmp_path / "a.gdf")
    scipy.io.savemat(tmp_path / "a.set", {"nbchan": 64, "pnts": 1e12, "data": "a.fdt"})
    (tmp_path / "a.fdt").write_bytes(bytes(256))
    with pytest.raises(EegdlError, match="promises 256,000,000,000,000 bytes"):
        read_recording(tmp_path / "a.set")


def test_brainvision_without_its_samples_names_the_missing_file(tmp_path):
    path = write_raw(tmp_path / "a.vhdr")
    (tmp_path / "a.eeg").unlink()
    with pytest.raises(EegdlError, match=r"a\.eeg, which is missing"):
        read_recording(path)


@pytest.mark.parametrize(
    ("factor", "declared", "noted"),
    [(1e-3, "mV", False), (1, "uv", False), (1, "", True), (1, "V", True), (1e-6, "uV", True)],
)
def test_clear_units_give_true_microvolts(tmp_path, factor, declared, noted):
    recording = read_recording(write_edf(tmp_path / "a.edf", microvolts() * factor, declared))
    np.testing.assert_allclose(recording.signal, microvolts(), atol=0.01)
    assert any("read as" in note for note in recording.notes) == noted


def test_an_unclear_unit_is_asked_for(tmp_path):
    path = write_edf(tmp_path / "a.edf", microvolts() * 500, "")
    with pytest.raises(EegdlError, match=r"data\.unit"):
        read_recording(path)
    recording = read_recording(path, ReadOptions(unit=0.002))
    np.testing.assert_allclose(recording.signal, microvolts(), atol=0.01)


def test_edf_channels_at_other_rates_leave_the_eeg_alone(tmp_path):
    trigger = np.zeros(15 * 256)
    trigger[[513, 1280]] = [3, 7]
    extra = [
        edfio.EdfSignal(microvolts(1, channels=1, sfreq=512)[0], 512, label="ECG"),
        edfio.EdfSignal(trigger, 256, label="Trigger", physical_range=(0, 255.5)),
    ]
    recording = read_recording(write_edf(tmp_path / "a.edf", microvolts(), extra=extra))
    np.testing.assert_allclose(recording.signal, microvolts(), atol=0.01)
    assert cues_of(recording) == [(2.0, "3"), (5.0, "7")]


def test_discontinuous_edf_keeps_events_on_their_samples(tmp_path):
    notes = [edfio.EdfAnnotation(2, None, "früh"), edfio.EdfAnnotation(12.5, None, "late")]
    data = write_edf(tmp_path / "a.edf", microvolts(), annotations=notes).read_bytes()
    for second in range(10, 15):  # The last five records start 50 s later.
        data = data.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 50))
    (tmp_path / "a.edf").write_bytes(data.replace(b"EDF+C", b"EDF+D").replace(b"+12.5", b"+62.5"))
    recording = read_recording(tmp_path / "a.edf")
    assert recording.breaks == (10 * SFREQ,)
    assert cues_of(recording) == [(2.0, "früh"), (12.5, "late")]


def test_stimulus_channel_bad_stretch_and_join_of_a_cropped_raw():
    signal = microvolts(channels=4)
    signal[3] = 0
    signal[3, 512:520], signal[3, 520:530] = 5e6, 2e6
    raw = make_raw(signal, [*NAMES, "STI 014"], ["eeg"] * 3 + ["stim"], cues=[])
    raw.set_annotations(
        mne.Annotations([6, 9, 10], [1, 0, 0], ["BAD_move", "EDGE boundary", "bad"])
    )
    recording = from_mne(raw.crop(1, None))
    assert cues_of(recording) == [(3.0, "5"), (3.0625, "2"), (9.0, "bad")]
    assert [(span.start, span.stop) for span in recording.bad] == [(5, 6)]
    assert recording.breaks == (8 * SFREQ,)


def test_missing_and_flat_signal_is_reported():
    signal = microvolts(channels=4)
    signal[0, 128:256], signal[1], signal[3] = np.nan, 0, np.nan
    signal[:3, 640:704] = 0
    recording = from_mne(make_raw(signal, [*NAMES, "Pz"]))
    assert recording.channels == tuple(NAMES)
    assert recording.segments().tolist() == [[0, 128], [256, 1920]]
    assert [(round(span.start, 1), span.stop) for span in recording.bad] == [(5, 5.5)]
    text = " ".join(recording.notes)
    assert all(part in text for part in ("Left out Pz", "1.00 s", "Flat or railed channel(s) Cz"))


@pytest.mark.parametrize(
    ("names", "kept"),
    [
        (["Fp1-F7", "F7-T3", "Photic", "Cz"], ["Fp1-F7", "F7-T3", "Cz"]),
        (["A1", "A2", "A11", "EXG1"], ["A1", "A2", "A11"]),
        (["EEG-Fz", "EEG-0", "EEG-C3", "EOG-left"], ["Fz", "EEG-0", "C3"]),
        (["EEG C3-REF", "EEG EKG1-REF", "EEG LOC-REF", "EEG 26-REF"], ["C3", "EEG 26-REF"]),
        (["EXG1", "EXG2", "GyroX", "Resp"], ["EXG1", "EXG2"]),
    ],
)
def test_untyped_channels_are_told_by_their_names(tmp_path, names, kept):
    recording = read_recording(write_raw(tmp_path / "a.edf", make_raw(names=names)))
    assert list(recording.channels) == kept


@pytest.mark.parametrize("suffix", [".fif", ".set"])
def test_epochs_keep_their_labels_and_cue(tmp_path, suffix):
    epochs = mne.Epochs(make_raw(), tmin=-0.5, tmax=1, baseline=None, preload=True, verbose="error")
    path = tmp_path / f"trials{suffix}"
    (epochs.save if suffix == ".fif" else epochs.export)(path, verbose="error")
    recording = read_recording(path)
    assert [event.name for event in recording.events] == [name for _, name in CUES]
    assert recording.breaks == (193, 386, 579)
    for event, (onset, _) in zip(recording.events, CUES, strict=True):
        at_cue = recording.signal[:, round(event.onset * SFREQ)]
        np.testing.assert_allclose(at_cue, microvolts()[:, round(onset * SFREQ)], atol=1e-3)


def test_an_eeglab_epoch_is_named_by_its_event_at_time_zero(tmp_path):
    def cells(*items):
        return np.array(items, dtype=object)

    fields = [("eventtype", object), ("eventlatency", object)]
    epoch = np.array([(cells("fix", name), cells(-200.0, 0.0)) for name in "ab"], fields)
    events = [("fix", 39.0), ("a", 65.0), ("fix", 167.0), ("b", 193.0)]
    content = {"nbchan": 3, "pnts": 128, "trials": 2, "srate": SFREQ, "xmin": -0.5}
    content |= {
        "xmax": 63 / SFREQ,
        "data": microvolts()[:, :256].reshape(3, 128, 2),
        "epoch": epoch,
    }
    content["event"] = np.array(events, [("type", object), ("latency", object)])
    content["chanlocs"] = np.array([(name,) for name in NAMES], [("labels", object)])
    scipy.io.savemat(tmp_path / "a.set", {"EEG": content})
    assert cues_of(read_recording(tmp_path / "a.set")) == [(0.5, "a"), (1.5, "b")]


def eeg_stream(name="amp"):
    stamps = 1000 + np.arange(1920) / SFREQ
    stamps[900:] += 0.5
    channels = "".join(
        f"<channel><label>{n}</label><unit>millivolts</unit></channel>" for n in NAMES
    )
    return name, "EEG", SFREQ, f"<channels>{channels}</channels>", stamps, microvolts().T / 1000


def test_xdf_markers_land_on_their_samples_across_a_gap(tmp_path):
    cues = ("cues", "Markers", 0, "", [1002, 1007.3, 1008.5], ["left", "lost", "right"])
    keys = ("keys", "Markers", 0, "", [1003], ["space"])
    (tmp_path / "a.xdf").write_bytes(xdf_bytes(cues, eeg_stream(), keys))
    recording = read_recording(tmp_path / "a.xdf")
    np.testing.assert_allclose(recording.signal, microvolts(), atol=1e-3)
    assert cues_of(recording) == [(2.0, "left"), (3.0, "space"), (8.0, "right")]
    assert (recording.channels, recording.breaks) == (tuple(NAMES), (900,))
    chosen = read_recording(tmp_path / "a.xdf", ReadOptions(markers_from="keys"))
    assert cues_of(chosen) == [(3.0, "space")]


def test_xdf_needs_one_whole_eeg_stream(tmp_path):
    path, data = tmp_path / "a.xdf", xdf_bytes(eeg_stream(), eeg_stream("second"))
    path.write_bytes(data)
    with pytest.raises(EegdlError, match=r"amp, second.*data\.stream"):
        read_recording(path)
    assert read_recording(path, ReadOptions(stream="second")).signal.shape == (3, 1920)
    path.write_bytes(data[:-100])
    with pytest.raises(EegdlError, match="truncated"):
        read_recording(path)


@pytest.mark.parametrize(
    ("name", "eeg", "eog", "sfreq", "markers"),
    [
        ("biosig_graz_sample.gdf", 4, 0, 256, {"768": 40, "769": 20, "770": 20}),
        ("eeglab_data.set", 30, 2, 128, {"square": 80, "rt": 74}),
        ("muselsl_P300_data_2017-09-13-15.55.05.csv", 4, 0, 256, {"1": 143, "2": 53}),
        ("OpenBCI_GUI-v6-blinks-jawClench-alpha.txt", 8, 0, 250, {}),
        ("test.xdf", 8, 0, 1000, {}),
        ("test.vhdr", 27, 0, 1000, {"Stimulus/S255": 5}),
        ("test_bin_raw.fif", 32, 0, 1000, {"255": 5}),
        ("test_bdf_stim_channel.bdf", 3, 0, 500, {"1": 7, "2": 1, "4": 1}),
        ("test_utf8_annotations.edf", 6, 0, 200, {"仰卧": 1}),
        ("duplicate_channel_labels.edf", 3, 0, 250, {}),
        ("test_old_layout_latin1_software_filter.vhdr", 25, 4, 250, {}),
    ],
)
def test_real_files(real_data, name, eeg, eog, sfreq, markers):
    recording = read_recording(real_data / "formats" / name)
    assert (len(set(recording.channels)), len(recording.eog_channels)) == (eeg, eog)
    assert recording.sfreq == sfreq
    assert markers.items() <= Counter(event.name for event in recording.events).items()
    assert not any("gap" in note for note in recording.notes)


def test_a_v_amp_recording_is_read_without_its_spare_column(tmp_path):
    common = "[Common Infos]\nDataFile=night.eeg\n"
    header = "MarkerFile=night.amrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
    header += "NumberOfChannels=2\nSamplingInterval=4000\n[Binary Infos]\nBinaryFormat=INT_16\n"
    header += "[Channel Infos]\nCh1=O1,,0.5,uV\nCh2=O2,,0.5,uV\n[Comment]\n"
    title = "Brain Vision Data Exchange {} Version 1.0\n"
    (tmp_path / "night.ahdr").write_text(title.format("Header File") + common + header)
    markers = "[Marker Infos]\nMk1=Stimulus,S  7,251,1,0\n"
    (tmp_path / "night.amrk").write_text(title.format("Marker File,") + common + markers)
    stored = np.random.default_rng(0).integers(-50, 50, (751, 3), np.int16)
    stored.tofile(tmp_path / "night.eeg")
    recording = read_recording(tmp_path / "night.ahdr")
    np.testing.assert_allclose(recording.signal, stored.T[:2] / 2)
    assert [(event.onset, event.name) for event in recording.events] == [(1.0, "Stimulus/S  7")]

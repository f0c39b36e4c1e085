import edfio
import numpy as np
import pytest

from eegdl.data.readers import NotARecordingError, ReadOptions, from_mne, read_recording
from eegdl.data.readers.options import ReadingKeys
from eegdl.errors import EegdlError
from eegdl.signal.channels import expand_groups, match_channels, refuse_lookalikes
from support.own_files import SFREQ, cues_of, make_raw, microvolts, write_raw, write_rows

STEP = np.arange(1920)
PULSES = np.where(STEP % 256 // 16 == 8, 1 + STEP // 256 % 2, 0)
NOT_SIGNAL = {
    "trigger": PULSES * 500.0,
    "noisy trigger": (PULSES > 0) * 500 + microvolts(9)[0] / 10,
    "counter": STEP % 256.0,
    "clock in bursts": STEP // 12 * 0.094,
    "quality flag": np.random.default_rng(1).integers(0, 3, 1920) * 1.0,
    "slow sensor": np.repeat(microvolts(8)[0, :240], 8),
}
CAP = [f"{bundle}{number}" for bundle in "ABCD" for number in range(1, 33)]


def ignored(recording):
    return [item["what"] for item in recording.ignored]


@pytest.mark.parametrize("kind", NOT_SIGNAL)
def test_samples_that_are_no_signal_stay_out_unless_the_user_insists(kind):
    raw = make_raw(np.vstack([microvolts(), NOT_SIGNAL[kind]]), ["Ch1", "Ch2", "Ch3", "Ch4"])
    recording = from_mne(raw)
    assert (recording.channels, ignored(recording)) == (("Ch1", "Ch2", "Ch3"), ["channel Ch4"])
    for options in (ReadOptions(channel_types={"ch4": "eeg"}), ReadOptions(channels=["Ch4"])):
        np.testing.assert_allclose(
            from_mne(raw, options=options).signal[3], NOT_SIGNAL[kind], rtol=1e-5
        )


def test_troubled_eeg_is_still_eeg():
    signal = microvolts(channels=5)
    signal[4, ::100] += np.linspace(150, 600, 20)  # spikes
    signal[0] += np.convolve(STEP % 200 == 0, 400 * np.hanning(40), "same")  # blinks
    signal[1] += 3.0 * STEP  # drift
    signal[2, 200:] = 187_500  # railed
    signal[3] = np.round(signal[3] / 4) * 4  # coarse steps
    assert len(from_mne(make_raw(signal, [f"Ch{n}" for n in range(5)])).channels) == 5


def test_a_noisy_trigger_gives_the_markers_where_nothing_else_does():
    signal = np.vstack([microvolts(), NOT_SIGNAL["noisy trigger"]])
    recording = from_mne(make_raw(signal, ["Ch1", "Ch2", "Ch3", "Ch4"], cues=[]))
    assert cues_of(recording) == [(second, "1") for second in range(1, 15, 2)]


def test_the_user_can_rule_a_channel_out():
    recording = from_mne(
        make_raw(), options=ReadOptions(channel_types={"C3": "eog", "Cz": "other"})
    )
    assert (recording.channels, recording.eog_channels) == (("C4",), ("C3",))


def test_a_sleep_recording_gives_its_derivations_and_what_is_asked_for(tmp_path):
    rates = {"EEG Fpz-Cz": 128, "C3:M2": 128, "E1-M2": 128, "Chin": 256, "Widget": 128}
    rates |= dict.fromkeys(("Airflow", "Thorax", "Band a", "Band b", "Band c"), 32)
    waves = {n: 20 * np.sin(2 * np.pi * 5 * np.arange(15 * r) / r) for n, r in rates.items()}
    signals = [edfio.EdfSignal(waves[n], rates[n], label=n, physical_dimension="uV") for n in rates]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    plain = read_recording(tmp_path / "a.edf")
    assert (plain.channels, plain.eog_channels) == (("EEG Fpz-Cz", "C3:M2"), ("E1-M2",))
    assert len(plain.ignored) == len(rates) - 3
    asked = read_recording(tmp_path / "a.edf", ReadingKeys().for_reading(["chin", "E1-M2"]))
    assert match_channels(["Fpz-Cz", "C3-M2", "E1-M2", "chin"], asked.channels, "") == [0, 1, 2, 3]
    np.testing.assert_allclose(asked.signal[3, 100:-100], waves["C3:M2"][100:-100], atol=0.2)


def test_a_numbered_cap_does_not_pass_for_sites(tmp_path):
    signal = microvolts(channels=129)
    path = write_raw(tmp_path / "a.edf", make_raw(signal, [*CAP, "Plet"]))
    recording = read_recording(path)
    assert list(recording.channels) == CAP
    refuse_lookalikes(CAP, recording.details["lookalikes"], path)
    with pytest.raises(EegdlError, match=r"numbered by bundle.*C3, C4 are not"):
        refuse_lookalikes(["C3", "C4"], recording.details["lookalikes"], path)
    with pytest.raises(EegdlError, match="no sensorimotor channel"):
        expand_groups(["sensorimotor"], recording.channels, path)
    placed = read_recording(path, ReadOptions(channel_names={"D19": "C3"}))
    refuse_lookalikes(["C3"], placed.details["lookalikes"], path)
    (row,) = match_channels(["C3"], placed.channels, path)
    np.testing.assert_allclose(placed.signal[row], signal[CAP.index("D19")], atol=0.01)


def test_brainflow_without_a_header(tmp_path):
    table = np.random.default_rng(0).integers(0, 256, (24, 1920)).astype(float)
    table[0], table[1:9] = STEP % 256, microvolts(channels=8)
    table[22], table[23] = 1.7e9 + STEP / 250, 3 * (STEP == 500)
    recording = read_recording(write_rows(tmp_path / "a.csv", table.T.tolist(), "\t"))
    np.testing.assert_allclose(recording.signal, microvolts(channels=8), atol=1e-4)
    assert (recording.sfreq, cues_of(recording)) == (250, [(2, "3")])


def test_mains_hum_does_not_decide_the_unit(tmp_path):
    volts = 1e-6 * (microvolts() + 1500 * np.sin(2 * np.pi * 50 * STEP / SFREQ))
    np.save(tmp_path / "a.npy", volts)
    assert read_recording(tmp_path / "a.npy", ReadOptions(sfreq=SFREQ)).details["unit"] == "V"


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            [["trial", "rt", "valence"], *([i, 0.3 + i % 7 / 9, i % 5] for i in range(300))],
            "no EEG",
        ),
        ([["Recorded on Monday"], ["the cap was loose"]], "no rows of numbers"),
        (
            [["time", "TP9", "AF7"], *([1.7e9 + i, i % 7, i % 5] for i in range(99))],
            "row per second",
        ),
    ],
)
def test_other_tables_are_no_recordings(tmp_path, rows, message):
    with pytest.raises(NotARecordingError, match=message):
        read_recording(write_rows(tmp_path / "a.csv", rows))


def test_an_electrode_that_is_railed_around_a_pause_is_no_trigger():
    signal = microvolts()
    signal[2] = np.where(STEP < 1000, 187_500, -187_500)
    signal[:, 500:600] = 0
    assert len(from_mne(make_raw(signal, ["E1", "E2", "E3"])).channels) == 3


def test_a_railed_or_silent_channel_gives_no_markers():
    signal = microvolts(channels=5)
    signal[2] = np.where(STEP % 500 < 3, 0, -187_500.02)
    signal[3, 20:] = 0
    signal[4] = np.where(STEP < 30, np.round(signal[4]) * 1000, 187_500)
    recording = from_mne(make_raw(signal, [f"EEG {n}" for n in range(5)], cues=[]))
    assert (len(recording.channels), recording.events) == (5, ())


@pytest.mark.parametrize("times", [2, 5])
def test_doubled_rows_are_named_and_stay_eeg(times):
    signal = np.repeat(microvolts(seconds=3, channels=4), times, axis=1)
    signal[1:3] = 0
    recording = from_mne(make_raw(signal, ["Ch1", "Ch2", "Ch3", "Ch4"], cues=[]))
    assert len(recording.channels) == 4
    assert f"doubled: about {100 - 100 // times} %" in " ".join(recording.notes)

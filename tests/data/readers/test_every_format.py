"""The same planted trials, among distracting channels and markers, come back from every format."""

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io

from eegdl.data.readers import ReadOptions, advice_for, format_of, read_recording, read_recordings
from support.own_files import SFREQ, cues_of, make_raw, write_raw, write_rows, xdf_bytes

N_TIMES = 20 * int(SFREQ)


def plant(seed):
    """Return channels by name in random order, the EEG's names, and cues as sample -> code."""
    random, step = np.random.default_rng(seed), np.arange(N_TIMES)
    pool = [["C3", "Cz", "C4", "Oz"], ["Ch1", "Ch2", "Ch3", "Ch4"], ["C3-M2", "C4-M1", "O1-M2"]]
    eeg = pool[seed % 3]
    channels = {name: random.normal(0, 10, N_TIMES).round(2) for name in [*eeg, "ECG", "Snore"]}
    channels["Ch8"] = step % 200.0
    channels["Ch9"] = 300.0 * (step % 300 < 20)
    samples = 128 * np.arange(1, 18, 2) + random.integers(0, 64, 9)
    cues = dict(zip(samples.tolist(), random.permutation([1, 3, 1, 3, 1, 3, 1, 3, 9]), strict=True))
    order = [str(name) for name in random.permutation(list(channels))]
    return {name: channels[name] for name in order}, [n for n in order if n in eeg], cues


def line_of(cues):
    """A trigger line whose lowest bit rises a sample early for the code 3."""
    line = np.zeros(N_TIMES)
    for sample, code in cues.items():
        line[sample - 1], line[sample : sample + 8] = code == 3, code
    return line


def write(path, channels, cues, as_line):
    names, signal = list(channels), np.array(list(channels.values()))
    times, line = np.arange(N_TIMES) / SFREQ, line_of(cues)
    if path.suffix == ".xdf":
        labels = "".join(f"<channel><label>{name}</label></channel>" for name in names)
        eeg = ("amp", "EEG", SFREQ, f"<channels>{labels}</channels>", times, signal.T)
        markers = ("cues", "Markers", 0, "", times[list(cues)], list(map(str, cues.values())))
        held = ("cues", "Markers", SFREQ, "", times, line[:, None])
        path.write_bytes(xdf_bytes(eeg, held if as_line else markers))
    elif path.suffix in (".csv", ".tsv"):
        rows = np.vstack([times, signal, line]).T.tolist()
        write_rows(
            path, [["time", *names, "Trigger"], *rows], "," if path.suffix == ".csv" else "\t"
        )
    elif path.suffix == ".npy":
        np.save(path, np.rec.fromarrays([*signal, line, times], names=[*names, "stim", "time"]))
    elif path.suffix in (".mat", ".npz"):
        first = path.suffix == ".mat"
        events = np.array([[sample + first, 0, code] for sample, code in cues.items()])
        arrays = {"rec": signal.T, "Fs": SFREQ, "chans": names, "age": 31}
        arrays |= {"wire": line} if as_line else {"events": events}
        scipy.io.savemat(path, arrays) if first else np.savez(path, **arrays)
    elif as_line:
        write_raw(path, make_raw(np.vstack([signal, line]), [*names, "Trigger"], cues=[]))
    else:
        write_raw(
            path,
            make_raw(signal, names, cues=[((s + 0.25) / SFREQ, str(c)) for s, c in cues.items()]),
        )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "suffix",
    [".edf", ".bdf", ".vhdr", ".set", ".fif", ".xdf", ".csv", ".tsv", ".mat", ".npz", ".npy"],
)
def test_planted_trials_come_back(tmp_path, suffix, seed):
    channels, eeg, cues = plant(seed)
    as_line = (
        seed % 2 and suffix != ".bdf"
    )  # MNE reads its digital values, which the writer scales.
    write(tmp_path / f"a{suffix}", channels, cues, as_line)
    recording = read_recording(tmp_path / f"a{suffix}")
    assert (list(recording.channels), recording.sfreq) == (eeg, SFREQ)
    np.testing.assert_allclose(recording.signal, [channels[name] for name in eeg], atol=0.02)
    # Where no name tells two trigger lines apart, both are read, each under its own name.
    rival = [event for event in recording.events if event.name == "Ch9/300"]
    assert bool(rival) == bool(as_line and suffix in (".mat", ".npz"))
    found = [event for event in recording.events if event not in rival]
    planted = [(sample / SFREQ, str(code)) for sample, code in cues.items()]
    assert [(event.onset, event.name.split("/")[-1]) for event in found] == planted
    unused = " ".join(item["what"] for item in recording.ignored) + "Ch9" * bool(rival)
    assert all(name in unused for name in set(channels) - set(eeg))


@pytest.mark.parametrize("suffix", [".vhdr", ".set", ".edf", ".fif"])
def test_renamed_files_with_upper_case_suffixes(tmp_path, suffix):
    expected = read_recording(write_raw(tmp_path / f"old{suffix}"))
    for part in list(tmp_path.iterdir()):
        part.rename(tmp_path / f"S01{part.suffix.upper()}")
    recording = read_recording(tmp_path / f"S01{suffix.upper()}", ReadOptions())
    assert (recording.digest, recording.events) == (expected.digest, expected.events)
    assert not any(map(advice_for, tmp_path.iterdir()))


def test_persyst(tmp_path):
    signal = np.random.default_rng(0).integers(-40, 40, (2, 640))
    signal.T.astype("<i2").tofile(tmp_path / "a.dat")
    sections = {
        "FileInfo": "File=a.dat FileType=Interleaved SamplingRate=128 HeaderLength=0 "
        "Calibration=0.5 WaveformCount=2 DataType=0",
        "Patient": "First=a Last=b Sex=m Hand=r BirthDate=01/02/90 TestDate=01/02/2020 "
        "TestTime=10:00:00",
        "ChannelMap": "C3-Ref=1 C4-Ref=2",
        "Comments": "2.0,1.0,0,65543,left",
    }
    text = "".join(f"[{name}]\n" + "\n".join(own.split()) + "\n" for name, own in sections.items())
    (tmp_path / "a.LAY").write_text(text)
    recording = read_recording(tmp_path / "a.LAY")
    np.testing.assert_allclose(recording.signal, signal / 2, atol=1e-4)
    assert (recording.channels, cues_of(recording)) == (("C3", "C4"), [(2, "left")])
    assert format_of(tmp_path / "a.dat") is advice_for(tmp_path / "a.dat") is None


def test_what_only_looks_like_a_recording_gets_advice(tmp_path):
    for name in ("a.zip", "b.eeg", "c.pdf"):
        (tmp_path / name).write_bytes(b"1234")
    assert "Unpack" in advice_for(tmp_path / "a.zip")
    assert ".vhdr" in advice_for(tmp_path / "b.eeg")
    assert advice_for(tmp_path / "c.pdf") is None


def test_epochs_name_their_subjects_and_labels_in_metadata(tmp_path):
    epochs = mne.Epochs(make_raw(), tmin=0, tmax=1, baseline=None, preload=True, verbose="error")
    with mne.use_log_level("error"):
        epochs.metadata = pd.DataFrame({"Participant": list("abba"), "mood": list("uuvv")})
        epochs.save(tmp_path / "a-epo.fif")
    first, second = read_recordings(tmp_path / "a-epo.fif")
    assert (first.subject, second.subject) == ("a", "b")
    np.testing.assert_allclose(second.signal, np.hstack(epochs.get_data()[1:3]) * 1e6, atol=1e-3)
    assert [item["what"] for item in first.ignored] == ["metadata column mood"]
    first, _ = read_recordings(tmp_path / "a-epo.fif", ReadOptions(markers_from="mood"))
    assert [event.name for event in first.events] == ["u", "v"]

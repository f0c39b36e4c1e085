import shutil

import mne
import mne_bids
import numpy as np
import pytest

import eegdl
from eegdl.configuration import resolve
from eegdl.data.memory import stash
from eegdl.data.sources import files
from eegdl.data.trials.loading import load_raw
from eegdl.errors import EegdlError
from support.own_files import CUES, NAMES, csv_rows, make_raw, microvolts, write_raw, write_rows

EVENTS = "data.events={l: left, r: right}"


def load(path, *overrides):
    return load_raw(resolve("files", f"data.path={path}", "data.band=null", *overrides).data)


def who(trials):
    return trials.table[["subject", "session", "run"]].drop_duplicates().to_numpy().tolist()


def first_trial(seed):
    return microvolts(seed)[:, 256:640]


def test_bids_takes_events_and_channel_types_from_its_tables(tmp_path):
    for seed, (subject, task) in enumerate([("01", "mi"), ("02", "mi"), ("01", "rest")]):
        path = mne_bids.BIDSPath(subject, "a", task, run=2, datatype="eeg", root=tmp_path)
        raw = make_raw(microvolts(seed))
        mne_bids.write_raw_bids(
            raw, path, allow_preload=True, format="BrainVision", verbose="error"
        )
    shutil.copytree(tmp_path / "sub-01", tmp_path / "derivatives" / "sub-01")
    for table in tmp_path.glob("sub-*/**/*channels.tsv"):
        table.unlink()
    write_rows(tmp_path / "task-mi_channels.tsv", [["Name", "Type"], ["Cz", "EMG"]], "\t")
    with pytest.raises(EegdlError, match=r"(?s)tasks mi, rest.*data\.task"):
        load(tmp_path, EVENTS)
    trials = load(tmp_path, EVENTS, "data.task=mi")
    assert who(trials) == [["1", "a", "2"], ["2", "a", "2"]]
    assert list(trials.table["label"]) == list("lrlrlrlr")
    np.testing.assert_allclose(trials.signal[4], first_trial(1)[[0, 2]], atol=1e-3)


def test_a_pattern_reads_mixed_formats_and_channel_orders(tmp_path, capsys):
    write_raw(tmp_path / "Zoé 1" / "run2.edf", make_raw(microvolts(1)))
    write_raw(tmp_path / "Zoé 1" / "run10.vhdr", make_raw(microvolts(2)[::-1], NAMES[::-1]))
    write_rows(tmp_path / "bo" / "run1.csv", [row[:4] for row in csv_rows(microvolts(3))])
    write_rows(
        tmp_path / "bo" / "run1_Events.CSV",
        [["onset", "label"], *((t, n.upper()) for t, n in CUES)],
    )
    write_rows(tmp_path / "bo" / "pilot.csv", csv_rows())
    with pytest.raises(EegdlError, match=r"(?s)Whose are.*data\.pattern"):
        load(tmp_path, EVENTS)
    trials = load(tmp_path, EVENTS, "data.pattern={subject}/run{run}.*")
    assert who(trials) == [["bo", "1", "1"], ["Zoé 1", "1", "2"], ["Zoé 1", "1", "10"]]
    np.testing.assert_allclose(
        trials.signal[::4], [first_trial(seed) for seed in (3, 1, 2)], atol=0.01
    )
    assert "pilot.csv" in capsys.readouterr().err


def test_an_edited_side_table_is_read_again(tmp_path):
    path = write_raw(tmp_path / "a.edf")
    for cues in (CUES, CUES[:2]):
        write_rows(tmp_path / "a_events.tsv", [["onset", "trial_type"], *cues], "\t")
        assert len(load(path, "data.classes=left,right")) == len(cues)


@pytest.fixture
def folder(tmp_path):
    for seed, name in enumerate("abc"):
        write_rows(tmp_path / "raw é" / f"{name}.csv", csv_rows(microvolts(seed)))
    return tmp_path


def test_a_manifest_labels_whole_recordings(folder):
    text = "Étude;;\nFile;Subject;Label\nraw é\\a.csv;01;calm\n\n"
    text += "RAW É/b.csv;1;Sad\nraw é/c.csv;2;sad\n"
    (folder / "list.csv").write_bytes(text.encode("cp1252"))
    for path in (folder / "list.csv", folder):
        trials = load(path)
        assert who(trials) == [["1", "1", "1"], ["1", "1", "2"], ["2", "1", "1"]]
        assert list(trials.table["label"]) == ["calm"] * 5 + ["Sad"] * 10
    np.testing.assert_allclose(trials.signal[6], microvolts(1)[:, 384:768], atol=1e-4)
    assert load(folder, "data.events={low: SAD, high: calm}").classes == ("low", "high")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "file,subject\nraw é/a.csv,1\n./raw é/a.csv,2",
            "line 3 lists the same recording as line 2",
        ),
        ("file,subject\nraw é/z.csv,1", "line 2 names raw é/z.csv, which is not a file"),
        ("file,subject\nraw é/a.csv,\nraw é/b.csv,1", "line 2 has no subject"),
        ("file,session\nraw é/a.csv,1", "column named subject"),
        ("file,subject,session\nraw é/a.csv,1,2\nb.csv,1,", "line 3 has no session"),
        ("file,subject", "lists no recording"),
        ("file,subject\nraw é/a.csv,1", "data.events must say.*left, right"),
    ],
)
def test_manifest_mistakes_are_named(folder, text, message):
    (folder / "m.csv").write_text(text, "utf-8")
    with pytest.raises(EegdlError, match=message):
        load(folder / "m.csv")


def test_a_copy_under_another_subject_is_refused(tmp_path):
    shutil.copy(write_raw(tmp_path / "s1.edf"), tmp_path / "s2.edf")
    settings = (EVENTS, "data.pattern=s{subject}.edf", "split.scheme=leave_one_subject_out")
    with pytest.raises(EegdlError, match=r"s1\.edf.*s2\.edf"):
        eegdl.train("files", f"data.path={tmp_path}", *settings, out=tmp_path / "run", jobs=1)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("data.events={l: left, r: [left, right]}", "belongs to one class"),
        ("data.classes=l,x", "not in data.events"),
        ("data.unit=furlong", "not a unit"),
        ("data.markers_from=marekr", "Did you mean 'marker'"),
        ("data.pattern={subject}.edf", "No file in"),
        ("data.task=mi", "BIDS"),
    ],
)
def test_setting_mistakes_are_named(folder, override, message):
    with pytest.raises(EegdlError, match=message):
        load(folder / "raw é" / "a.csv", EVENTS, override)


def test_a_loose_file_has_the_markers_of_the_configuration(folder):
    data = resolve("files", EVENTS).data
    entry = files.entry(folder / "raw é" / "a.csv", data)
    assert [entry.markers[event.name] for event in next(entry.read()).events] == list("lrlr")
    assert files.entry(folder / "a.pdf", data) is None


X = np.random.default_rng(0).normal(0, 10, (6, 3, 100))
ARRAYS = {"X": X, "y": list("bababa"), "sfreq": 100, "subjects": [1, 1, 1, 2, 2, 2], "tmin": -0.2}


def test_ready_cut_trials_need_no_further_setting(tmp_path):
    np.savez(tmp_path / "a.npz", **ARRAYS)
    trials = load(tmp_path / "a.npz")
    np.testing.assert_allclose(trials.signal, X, rtol=1e-6)
    assert (trials.classes, len(who(trials))) == (("a", "b"), 2)
    part = load(tmp_path, "data.window=[0,0.5]", "data.subjects=2")
    np.testing.assert_allclose(part.signal, X[3:, :, 20:70], rtol=1e-6)
    with pytest.raises(EegdlError, match=r"data\.window=\[-0\.2,0\.8\]"):
        load(tmp_path, "data.window=[0,1]")


def from_memory(data):
    return load_raw(resolve("files", "data.band=null", stash(data)).data)


def test_arrays_go_in_directly():
    trials = from_memory(ARRAYS | {"y": np.array(ARRAYS["y"], object), "channels": NAMES})
    np.testing.assert_allclose(trials.signal, X, rtol=1e-6)
    assert (list(trials.table["label"]), list(trials.channels)) == (ARRAYS["y"], NAMES)
    assert stash(ARRAYS) == stash(dict(ARRAYS)) != stash(ARRAYS | {"X": X + 1})


def test_the_configuration_still_chooses_among_trials_in_memory():
    config = {"data": {"window": [0, 0.5], "classes": ["b", "a"]}}
    trials = load_raw(resolve(config, stash(ARRAYS)).data)
    np.testing.assert_allclose(trials.signal, X[:, :, 20:70], rtol=1e-6)
    assert trials.classes == ("b", "a")


def test_epochs_go_in_directly():
    def epochs(seed):
        raw = make_raw(microvolts(seed, channels=4), [*NAMES, "Fp1"], ["eeg"] * 3 + ["eog"])
        events = np.array([[256, 0, 7], [640, 0, 3]])
        return mne.Epochs(raw, events, {"up": 7, "down": 3}, 0, 1, baseline=None, verbose="error")

    trials = from_memory({"ann": epochs(1), "bo": epochs(2)})
    assert (trials.classes, list(trials.channels)) == (("up", "down"), NAMES)
    assert list(trials.table["subject"]) == ["ann", "ann", "bo", "bo"]
    np.testing.assert_allclose(trials.signal[2], microvolts(2)[:, 256:385], atol=1e-4)
    assert list(from_memory([epochs(1), epochs(2)]).table["subject"]) == list("1122")
    assert len(from_memory(epochs(1))) == 2


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (X, "takes MNE Epochs"),
        ({"X": X, "y": ARRAYS["y"]}, "add 'sfreq'"),
        (ARRAYS | {"subjcts": 1}, "Did you mean 'subjects'"),
        (ARRAYS | {"y": [1] * 6}, "two or more classes"),
        (ARRAYS | {"X": [X[0], X[1, :2]]}, "differ in shape"),
    ],
)
def test_mistakes_in_memory_are_named(data, message):
    with pytest.raises(EegdlError, match=message):
        stash(data)


def test_real_bids_folder_gives_its_trials_in_microvolts(real_data):
    events = "data.events={grasp: OVTK_GDF_Right, rest: OVTK_GDF_Tongue}"
    trials = load(real_data / "openbci-bids", events, "data.runs=1-4", "data.window=[0.5,2.5]")
    assert trials.table.groupby("subject").size().tolist() == [150, 160, 160, 160]
    assert {"T7", "T8", "P7", "P8"} <= set(trials.channels)
    assert 6 < np.median(trials.signal[:150].std(axis=2)) < 12


def test_a_numeric_target_may_lose_a_value_but_a_class_may_not(tmp_path):
    for seed, seconds in enumerate([6, 6, 6, 1]):
        write_raw(tmp_path / f"s{seed}.edf", make_raw(microvolts(seed, seconds), cues=[]))
    rows = [["subject", "age", "town"], *zip(range(4), [10.5, 9, 10.25, 30], "aabc", strict=True)]
    write_rows(tmp_path / "participants.tsv", rows, "\t")
    pattern = "data.pattern=s{subject}.edf"
    trials = load(tmp_path, pattern, "data.target=age")
    assert trials.classes == ("9", "10.25", "10.5")
    assert list(trials.table["label"]) == ["10.5"] * 2 + ["9"] * 2 + ["10.25"] * 2
    with pytest.raises(EegdlError, match="Class 'c' has no trials"):
        load(tmp_path, pattern, "data.target=town")


def test_one_subject_among_both_patients_and_controls_is_pointed_out(tmp_path, capsys):
    for seed, group in enumerate(["patients", "controls"]):
        write_raw(tmp_path / group / "1.edf", make_raw(microvolts(seed, 6), cues=[]))
    assert len(set(load(tmp_path, "data.pattern={label}/{subject}").table["subject"])) == 1
    assert "data.target=group" in capsys.readouterr().err

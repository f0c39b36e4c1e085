import io
import zipfile

import numpy as np
import pytest
import scipy.io

from eegdl.data.readers import (
    NotARecordingError,
    ReadOptions,
    companions,
    format_of,
    read_recording,
    read_recordings,
)
from eegdl.errors import EegdlError
from eegdl.schema.questions import QuestionError
from support.own_files import NAMES, cues_of, microvolts
from support.questions import question_about, read_answering

X = np.random.default_rng(0).normal(0, 10, (4, 3, 50))
GOOD = {"X": X, "y": [1, 2, 1, 2], "sfreq": 100, "channels": NAMES}


def save(path, arrays):
    if path.suffix == ".npz":
        np.savez(path, **arrays)
    else:
        scipy.io.savemat(path, arrays)
    return path


@pytest.mark.parametrize(
    ("name", "arrays"),
    [
        ("a.npz", GOOD),
        (
            "a.npz",
            {"data": X * 1e-6, "Labels": [1.0, 2.0, 1.0, 2.0], "fs": [100], "ch_names": NAMES},
        ),
        ("a.npz", GOOD | {"X": X.transpose(0, 2, 1), "notes": np.array([{}], object)}),
        ("a.mat", GOOD),
        ("a.mat", {"eeg": GOOD | {"X": X.transpose(1, 2, 0), "channels": np.array(NAMES, object)}}),
    ],
)
def test_names_and_axis_orders_read_alike(tmp_path, name, arrays):
    recording = read_recording(save(tmp_path / name, arrays))
    np.testing.assert_allclose(recording.signal, np.hstack(X), rtol=1e-6)
    assert cues_of(recording) == [(0, "1"), (0.5, "2"), (1, "1"), (1.5, "2")]
    assert (recording.channels, recording.breaks) == (tuple(NAMES), (50, 100, 150))


def test_subjects_class_names_and_tmin(tmp_path):
    extra = {"subjects": ["01", "2", "2", "1"], "classes": ["left", "right"], "tmin": -0.1}
    first, second = read_recordings(save(tmp_path / "a.npz", GOOD | extra))
    assert (first.subject, second.subject) == ("1", "2")
    assert cues_of(second) == [(0.1, "right"), (0.6, "left")]
    np.testing.assert_allclose(first.signal, np.hstack(X[[0, 3]]), rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": np.array(list("abab"), object)}, "pickled"),
        ({"y": [1, 2]}, "2 labels, but X has shape"),
        ({"y": np.ones((4, 4))}, "one-hot"),
        ({"X": X[0]}, r"\(trial, channel, time\)"),
        ({"channels": ["C3"]}, "1 channel names for 3"),
        ({"subjects": [1, 2]}, "one for each"),
        ({"sfreq": -5}, "sampling rate"),
        ({"unit": "T"}, "unit must be"),
        ({"classes": ["a", "b", "c"]}, "unclear which"),
        ({"format_version": 99}, "Upgrade"),
    ],
)
def test_mistakes_are_named(tmp_path, change, message):
    with pytest.raises(EegdlError, match=message):
        read_recording(save(tmp_path / "a.npz", GOOD | change))


def test_a_header_that_claims_terabytes_is_refused(tmp_path):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 1000, 1000)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("X.npy", header.getvalue())
    with pytest.raises(EegdlError, match="promises 8,000,000,000,000 bytes"):
        read_recording(tmp_path / "a.npz")


def test_more_channels_than_samples_keep_the_documented_order(tmp_path):
    trials = np.random.default_rng(0).normal(0, 10, (4, 64, 32))
    arrays = {"X": trials, "y": GOOD["y"], "sfreq": 64}
    assert read_recording(save(tmp_path / "a.npz", arrays)).signal.shape == (64, 128)


def test_trials_under_other_names_with_a_time_axis(tmp_path):
    arrays = {"erp": X, "cond": [1, 2, 1, 2], "times": np.arange(-100, 400, 10.0)}
    arrays |= {"subject_id": [7, 7, 8, 8]}
    first, second = read_recordings(save(tmp_path / "a.mat", arrays))
    assert (first.sfreq, second.subject, cues_of(second)) == (100, "8", [(0.1, "1"), (0.6, "2")])


def test_rival_arrays_are_asked_about(tmp_path):
    line = np.where(np.arange(1920) == 256, 4, 0)
    arrays = {"before": microvolts(1), "after": microvolts(), "a": line, "b": line[::-1], "fs": 128}
    path = save(tmp_path / "a.mat", arrays)
    with pytest.raises(QuestionError, match=r"before, after.*data\.stream"):
        read_recording(path)
    recording = read_recording(path, ReadOptions(stream="after", markers_from="a"))
    np.testing.assert_allclose(recording.signal, microvolts(), atol=1e-4)
    assert cues_of(recording) == [(2, "4")]
    assert [item["what"] for item in recording.ignored] == ["array before", "channel b"]


def test_a_cell_of_runs_with_positions_that_count_from_one(tmp_path):
    run = {"X": microvolts().T, "trial": [257, 641], "y": [2, 1], "fs": 128}
    recordings = read_recordings(save(tmp_path / "a.mat", {"data": np.array([run, run])}))
    assert [(r.run, cues_of(r)) for r in recordings] == [(n, [(2, "2"), (5, "1")]) for n in "12"]


def test_fieldtrip_trials_are_cut_to_the_time_that_they_share(tmp_path):
    trials, times = np.empty(4, object), np.empty(4, object)
    for index in range(4):
        trials[index], times[index] = X[index, :, index:], np.arange(index - 10, 40) / 100
    struct = {"label": np.array(NAMES, object), "trial": trials, "time": times, "fsample": 100}
    struct["trialinfo"] = np.array([[1, 0.31], [2, 0.42], [1, 0.53], [2, 0.64]])
    recording = read_recording(save(tmp_path / "a.mat", {"data": struct}))
    np.testing.assert_allclose(recording.signal, np.hstack(X[:, :, 3:]), rtol=1e-6)
    assert [event.name for event in recording.events] == list("1212")
    assert recording.details["span"] == (-0.07, 0.4)


def test_an_array_of_labels_is_no_recording(tmp_path):
    np.save(tmp_path / "labels.npy", np.random.default_rng(0).integers(0, 4, 200))
    with pytest.raises(NotARecordingError):
        read_recording(tmp_path / "labels.npy")


@pytest.mark.parametrize(
    "events",
    [
        {"onsets": [2.0, 5.0], "labels": [2, 1]},
        {"trig": np.array([np.arange(1920) == 640, np.arange(1920) == 256])},
    ],
)
def test_onsets_in_seconds_and_a_line_for_each_class(tmp_path, events):
    path = save(tmp_path / "a.mat", {"y": microvolts().T, "fs": 128} | events)
    assert cues_of(read_recording(path)) == [(2, "2"), (5, "1")]


@pytest.mark.parametrize(
    ("signal", "labels", "content"),
    [
        ("X.npy", "y.npy", [0, 1, 1, 0]),
        ("X_train.npy", "y_train.npy", np.eye(2)[[0, 1, 1, 0]]),
        ("testX.npy", "testY.npy", [[0], [1], [1], [0]]),
        ("s1_data.npy", "s1_labels.csv", "label\n0\n1\n1\n0\n"),
        ("s1.npy", "s1-labels.txt", "0 1 1 0\n"),
        ("eeg.npy", "labels.csv", ",0\n0,0\n1,1\n2,1\n3,0\n"),
        ("epochs.npy", "labels.tsv", "rt\tlabel\n.5\t0\n.4\t1\n.3\t1\n.2\t0\n"),
        ("data/s1.npy", "labels/s1.npy", [0, 1, 1, 0]),
    ],
)
def test_labels_may_lie_in_a_file_of_their_own(tmp_path, signal, labels, content):
    signal, labels = tmp_path / signal, tmp_path / labels
    for path in (signal, labels):
        path.parent.mkdir(exist_ok=True)
    np.save(signal, X)
    labels.write_text(content) if isinstance(content, str) else np.save(labels, content)
    np.save(labels.with_name("other_labels.npy"), [1, 1, 0, 0])
    recording = read_recording(signal, ReadOptions(sfreq=100))
    assert [name for _, name in cues_of(recording)] == list("0110")
    assert (companions(signal), format_of(labels)) == ([labels], None)


def test_subjects_rate_and_channels_may_lie_beside_a_pair(tmp_path):
    files = {"X_test": X, "y_test": list("abab"), "subjects_test": [5, 5, 6, 6], "y_train": [1]}
    for name, array in (files | {"sfreq": 100, "ch_names": NAMES}).items():
        np.save(tmp_path / name, array)
    found = read_recordings(tmp_path / "X_test.npy")
    assert [(r.subject, r.session, r.sfreq) for r in found] == [(n, "test", 100) for n in "56"]
    assert found[0].channels == tuple(NAMES)


def test_a_class_of_signal_called_target_is_no_file_of_labels(tmp_path):
    for name in ("s1", "s1_target"):
        np.save(tmp_path / name, microvolts())
    assert companions(tmp_path / "s1.npy") == []


def test_a_file_may_be_one_short_trial_with_its_own_label(tmp_path):
    trial = microvolts(seconds=1)
    (recording,) = read_answering(save(tmp_path / "a.npz", {"X": trial, "label": "feet"}), 2)
    assert [(e.onset, e.name, e.duration) for e in recording.events] == [(0, "feet", 1)]
    np.testing.assert_allclose(recording.signal, trial, atol=1e-4)


@pytest.mark.parametrize(("name", "channel"), [("ictal", "ch1"), ("Cz", "Cz")])
def test_a_lone_vector_names_its_channel_only_if_that_is_an_electrode(tmp_path, name, channel):
    path = save(tmp_path / "a.mat", {name: microvolts()[0], "fs": 128})
    assert read_recording(path).channels == (channel,)
    assert read_recording(path, ReadOptions(channels=[name])).channels == (name,)


def test_a_matrix_of_sorted_trials_is_not_taken_for_many_channels(tmp_path):
    trials = np.random.default_rng(0).normal(0, 3, (80, 40)).cumsum(axis=1)
    path = save(tmp_path / "a.npz", {"X": trials, "y": np.arange(80) // 40, "fs": 100})
    (recording,) = read_answering(path)
    assert (recording.signal.shape, len(recording.events)) == ((1, 3200), 80)


def test_meg_is_left_out_by_its_names(tmp_path):
    scales = np.array([1e-13, 1e-13, 1e-6])[:, None]
    arrays = GOOD | {"X": X * scales, "channels": ["MEG 0111", "MLC11", "EEG 001"]}
    recording = read_recording(save(tmp_path / "a.npz", arrays))
    assert (recording.channels, recording.details["unit"]) == (("EEG 001",), "V")


def test_one_answer_chooses_the_array_in_files_that_number_theirs(tmp_path):
    for number in (1, 2):
        arrays = {f"clean{number}": microvolts(number), f"noisy{number}": microvolts(), "fs": 128}
        save(tmp_path / f"{number}.mat", arrays)
    answer = question_about(tmp_path / "1.mat").answers[0]
    recording = read_recording(tmp_path / "2.mat", ReadOptions(**answer.settings))
    np.testing.assert_allclose(recording.signal, microvolts(2), atol=1e-4)

import hashlib
import json
import subprocess
import sys
from collections import Counter

import edfio
import mne
import numpy as np
import pytest

from eegdl.data.sources import physionet
from eegdl.errors import EegdlError
from eegdl.schema import DataConfig
from support.catalogs import cut_entries
from support.mirror import online

HANDS = ["left_hand", "right_hand"]


@pytest.fixture(autouse=True)
def mirror(monkeypatch):
    with online(monkeypatch) as server:
        monkeypatch.setenv("EEGDL_OFFLINE", "1")
        yield server


def config(path, **settings):
    return DataConfig(**{"path": path and str(path), "subjects": 1, "classes": HANDS} | settings)


def load(path, **settings):
    data = config(path, **settings)
    return cut_entries(physionet.catalog(data).entries, data)


def write_run(path, sfreq=160):
    noise = np.random.default_rng(0).normal(0, 20, (2, 20 * sfreq))
    signals = [
        edfio.EdfSignal(row, sfreq, label=name, physical_dimension="uV")
        for row, name in zip(noise, ["Fc5.", "C3.."], strict=True)
    ]
    marks = [
        edfio.EdfAnnotation(4.0 * i, 4.0, code) for i, code in enumerate(["T0", "T1", "T0", "T2"])
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(signals, annotations=marks).write(path)
    return path


@pytest.mark.parametrize(
    ("task", "fist_runs", "limb_runs"),
    [("imagined", (4, 8, 12), (6, 10, 14)), ("executed", (3, 7, 11), (5, 9, 13))],
)
def test_a_label_depends_on_run_and_code(tmp_path, task, fist_runs, limb_runs):
    for run in range(1, 15):
        write_run(tmp_path / f"S001R{run:02d}.edf")
    _, rows, _ = load(tmp_path, classes=physionet.CLASSES, task=task)
    expected = {(1, 3.0 * i, "eyes_open") for i in range(6)}
    expected |= {(2, 3.0 * i, "eyes_closed") for i in range(6)}
    for runs, (first, second) in [(fist_runs, HANDS), (limb_runs, ["both_hands", "feet"])]:
        cues = [(0.0, "rest"), (4.0, first), (8.0, "rest"), (12.0, second)]
        expected |= {(run, *cue) for run in runs for cue in cues}
    assert {(int(row.run), row.onset, row.label) for row in rows} == expected


def test_rest_comes_from_the_runs_of_the_chosen_movement(tmp_path):
    for run in (6, 10, 14):
        write_run(tmp_path / f"S001R{run:02d}.edf")
    _, rows, _ = load(tmp_path, classes=["rest", "feet"])
    assert Counter(row.label for row in rows) == {"rest": 6, "feet": 3}


def test_files_are_found_in_any_layout_case_and_link(tmp_path):
    root = tmp_path / "my data é"
    paths = [
        write_run(root / "MNE-eegbci-data/files/eegmmidb/1.0.0/S001/S001R04.edf"),
        write_run(root / "s001r08.EDF"),
        write_run(tmp_path / "disk" / "S001R12.edf"),
    ]
    (root / "link").symlink_to(tmp_path / "disk")
    (root / "loop").symlink_to(root)
    entries = physionet.catalog(config(root)).entries
    assert [entry.files[0].resolve() for entry in entries] == paths


def test_the_default_folder_is_mnes(tmp_path, monkeypatch):
    path = write_run(tmp_path / "elsewhere" / "S001R04.edf")
    (tmp_path / ".mne").mkdir()
    stored = {"MNE_DATASETS_EEGBCI_PATH": str(path.parent)}
    (tmp_path / ".mne" / "mne-python.json").write_text(json.dumps(stored))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    monkeypatch.delenv("MNE_DATASETS_EEGBCI_PATH", raising=False)
    assert mne.get_config("MNE_DATASETS_EEGBCI_PATH") == str(path.parent)
    assert physionet.catalog(config(None, runs=4)).entries[0].files == (path,)


def test_only_missing_files_are_downloaded(tmp_path, mirror, monkeypatch):
    body = write_run(tmp_path / "S001R04.edf").read_bytes()
    mirror.files = {f"S001/S001R{run:02d}.edf": body for run in (4, 8, 12)}
    checksums = {name[5:]: hashlib.sha256(body).hexdigest() for name in mirror.files}
    monkeypatch.setattr(physionet, "_checksums", lambda: checksums)
    monkeypatch.setenv("EEGDL_OFFLINE", "0")
    assert [len(load(tmp_path)[1]) for _ in range(2)] == [6, 6]
    assert sorted(mirror.requests) == ["S001/S001R08.edf", "S001/S001R12.edf"]


def test_a_real_download_passes_its_checksum_and_lands_where_mne_looks(
    real_data, tmp_path, mirror, monkeypatch
):
    body = (real_data / "physionet/S001/S001R04.edf").read_bytes()
    mirror.files = {"S001/S001R04.edf": body, "S002/S002R04.edf": body}
    monkeypatch.setenv("EEGDL_OFFLINE", "0")
    (entry,) = physionet.catalog(config(tmp_path, runs=4)).entries
    assert entry.files == (tmp_path / "MNE-eegbci-data/files/eegmmidb/1.0.0/S001/S001R04.edf",)
    assert [recording.notes for recording in entry.read()] == [()]
    with pytest.raises(EegdlError, match=r"checksum.*Needed: S002R04\.edf"):
        physionet.catalog(config(tmp_path, runs=4, subjects=2))


def test_offline_names_the_files_the_folder_and_the_subjects_at_hand(tmp_path, mirror):
    write_run(tmp_path / "S001R04.edf")
    with pytest.raises(EegdlError) as caught:
        physionet.catalog(config(tmp_path, subjects="1-3", runs=4))
    for part in (str(tmp_path), "Needed: S002R04.edf, S003R04.edf.", "data.subjects=1."):
        assert part in str(caught.value)
    assert mirror.requests == []


def test_five_subjects_are_left_out_by_default(tmp_path):
    for subject in range(1, 110):
        (tmp_path / f"S{subject:03d}R04.edf").touch()
    entries = physionet.catalog(config(tmp_path, subjects=None, runs=4)).entries
    used = {int(entry.files[0].name[1:4]) for entry in entries}
    assert set(range(1, 110)) - used == {88, 89, 92, 100, 104}


def test_a_changed_file_is_used_with_a_note(tmp_path):
    write_run(tmp_path / "S001R04.edf")
    (recording,) = physionet.catalog(config(tmp_path, runs=4)).entries[0].read()
    assert recording.channels == ("FC5", "C3")
    assert "checksum differs" in recording.notes[0]


def test_a_wrong_rate_is_refused_unless_it_is_a_known_subjects_and_resampled(tmp_path):
    for subject in (1, 88):
        write_run(tmp_path / f"S{subject:03d}R04.edf", sfreq=128)
    with pytest.raises(EegdlError, match=r"S001R04\.edf has a sampling rate of 128 Hz"):
        load(tmp_path, runs=4, resample=160)
    with pytest.raises(EegdlError, match=r"data\.resample=160"):
        load(tmp_path, runs=4, subjects=88)
    assert len(load(tmp_path, runs=4, subjects=88, resample=160)[1]) == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"subjects": "108-110"}, "no subject 110.*1-109"),
        ({"runs": 15}, "no run 15"),
        ({"sessions": 2}, "no session 2"),
        ({"classes": ["left_hand", "foot"]}, "no class 'foot'.*feet"),
        ({"runs": [3, 7]}, "left_hand has no trials.*run 4, 8, 12.*data.task"),
    ],
)
def test_an_impossible_choice_is_refused(tmp_path, settings, message):
    with pytest.raises(EegdlError, match=message):
        physionet.catalog(config(tmp_path, **settings))


def test_a_loose_file_is_labelled_by_its_run(tmp_path):
    data = config(None)
    assert physionet.entry(tmp_path / "S007R08.edf", data).markers == {
        "T1": HANDS[0],
        "T2": HANDS[1],
    }
    assert physionet.entry(tmp_path / "S007R06.edf", data).markers == {}
    assert physionet.entry(tmp_path / "mine.edf", data) is None


def test_finding_files_imports_no_heavy_library(tmp_path):
    write_run(tmp_path / "S001R04.edf")
    script = (
        "import sys; from eegdl.data.sources import physionet as p, bciiv2a;"
        f"p.catalog(p.DataConfig(path=sys.argv[1], subjects=1, runs=4, classes={HANDS}));"
        "p._checksums(); print({'mne', 'moabb', 'torch', 'pooch'} & set(sys.modules))"
    )
    shown = subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True)
    assert shown.strip() == "set()"


def test_real_trials_equal_mnes_epochs(real_data):
    signal, rows, _ = load(real_data, runs=6, classes=["both_hands", "feet"])
    raw = mne.io.read_raw_edf(real_data / "physionet/S001/S001R06.edf", verbose="error")
    events, _ = mne.events_from_annotations(raw, {"T1": 0, "T2": 1}, verbose="error")
    epochs = mne.Epochs(raw, events, None, 0, 479 / 160, None, preload=True, verbose="error")
    np.testing.assert_allclose(signal, epochs.get_data() * 1e6, atol=1e-4)
    assert [row.label for row in rows] == [["both_hands", "feet"][code] for code in events[:, 2]]


def test_real_baseline_tiles_stop_before_the_padding(real_data):
    signal, rows, dropped = load(real_data, classes=["eyes_open", "eyes_closed"], window=[0, 1])
    assert Counter(row.label for row in rows) == {"eyes_open": 60, "eyes_closed": 60}
    assert dropped == []
    assert np.abs(signal).max(axis=1).min() > 0

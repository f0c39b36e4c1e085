import json
import shutil

import mne
import numpy as np
import pytest

import eegdl
from eegdl.cli.main import main
from support.own_files import (
    CUES,
    NAMES,
    answered,
    csv_rows,
    make_raw,
    microvolts,
    start,
    write_raw,
    write_rows,
)


@pytest.fixture
def lab(tmp_path):
    cues = [*CUES, (1.0, "trial start"), (4.0, "trial start")]
    for seed, name in enumerate(["s01_run1", "s01_run2", "s02_run1", "s02_run2"]):
        write_raw(tmp_path / "my lab" / f"{name}.edf", make_raw(microvolts(seed), cues=cues))
    return tmp_path / "my lab"


def test_a_plain_folder_is_described_and_its_starter_trains(lab, tmp_path, capsys):
    assert main(["inspect", str(lab), "--json", "--out", str(tmp_path / "my.yaml")]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["subjects"], found["channels"], found["sfreq"]) == (["1", "2"], NAMES, [128])
    assert found["markers"] == {"left": 8, "right": 8, "trial start": 8}
    assert (found["unit"], found["problems"]) == (["uV"], [])
    eegdl.train(tmp_path / "my.yaml", out=tmp_path / "run", jobs=1)
    assert json.loads((tmp_path / "run" / "results.json").read_text())["n_trials"] == 16
    assert main(["inspect", str(lab), "--out", str(tmp_path / "my.yaml")]) == 2


def test_problems_are_listed_and_the_starter_avoids_them(lab):
    (lab / "s03_run1.edf").write_bytes((lab / "s01_run1.edf").read_bytes()[:-500])
    shutil.copy(lab / "s01_run1.edf", lab / "s04_run1.edf")
    write_raw(
        lab / "s05_run1.edf",
        make_raw(microvolts(9, channels=2, sfreq=256), ["C4", "C3"], sfreq=256),
    )
    found = eegdl.inspect(lab)
    text = " ".join(found["problems"])
    assert all(part in text for part in ("truncated", "same recording", "rates differ", "lack Cz"))
    trials, _ = start(found)
    assert (set(trials.table["subject"]), list(trials.channels)) == ({"1", "2", "5"}, ["C3", "C4"])


def test_a_missing_rate_is_asked_for_and_never_trained_on(tmp_path):
    for seed, name in enumerate(["s1_calm", "s1_sad", "s2_calm", "s2_sad"]):
        write_rows(tmp_path / f"{name}.csv", [row[:3] for row in csv_rows(microvolts(seed), False)])
    asked = eegdl.inspect(tmp_path)
    assert (asked["questions"], asked["trials"]) == (["data.sfreq"], {})
    assert "data.sfreq" in asked["problems"][0]
    with pytest.raises(eegdl.EegdlError, match=r"data\.sfreq"):
        start(asked)
    found = eegdl.inspect(tmp_path, "data.sfreq=128")
    assert "FILL IN" not in found["starter"]
    trials, folds = start(found)
    assert (trials.classes, trials.sfreq, len(trials), len(folds)) == (("calm", "sad"), 128, 28, 2)


def test_ready_cut_trials_get_their_own_window(tmp_path):
    trials = np.random.default_rng(0).normal(0, 10, (20, 3, 100))
    np.savez(tmp_path / "a.npz", X=trials, y=["no"] * 10 + ["010"] * 10, sfreq=120, tmin=-0.1)
    cut, folds = start(eegdl.inspect(tmp_path / "a.npz"))
    assert (cut.frame.start, cut.frame.length, set(cut.classes)) == (-12, 100, {"no", "010"})
    assert len(folds) == 5


def test_markers_are_shown_as_text(tmp_path, capsys):
    cues = [(1.0, "[bold]x[/bold]"), (2.0, "\x1b[2J")]
    assert main(["inspect", str(write_raw(tmp_path / "a_raw.fif", make_raw(cues=cues)))]) == 0
    shown = capsys.readouterr().out
    assert "[bold]x[/bold]" in shown
    assert "\x1b" not in shown
    assert "two or more classes" in shown


def test_a_missing_path_exits_with_one_message(tmp_path, capsys):
    assert main(["inspect", str(tmp_path / "nothing")]) == 2
    assert "nothing does not exist" in capsys.readouterr().err


def write_annotated(path, events, seconds, seed=0):
    raw = make_raw(microvolts(seed, seconds), cues=[])
    return write_raw(path, raw.set_annotations(mne.Annotations(*zip(*events, strict=True))))


def test_every_file_is_used_or_listed_in_few_lines(lab, capsys):
    (lab / "s03_run1.zip").write_bytes(b"PK")
    (lab / ".DS_Store").write_bytes(b"\0")
    write_rows(lab / "lost_events.csv", [["onset", "label"], *CUES])
    write_rows(lab / "ratings.csv", [["subject", "file", "valence"], [1, "form.pdf", 3]])
    for number in range(40):
        write_rows(lab / "logs" / f"{number}.csv", [["who", "said"], *[["a", "b"]] * number])
    found = eegdl.inspect(lab)
    assert all(set(item) == {"what", "reason"} for item in found["ignored"])
    names = {name for item in found["ignored"] for name in item["what"].split(", ")}
    names |= {recording["file"] for recording in found["recordings"]}
    assert names >= {p.relative_to(lab).as_posix() for p in lab.rglob("*") if p.is_file()}
    assert (len(found["recordings"]), len(found["ignored"]) < 9) == (4, True)
    assert main(["inspect", str(lab)]) == 0
    shown = capsys.readouterr().out
    assert "s03_run1.zip" in shown
    assert "No problems found" not in shown
    trials, _ = start(found)
    assert "s03_run1.zip" in capsys.readouterr().err
    assert "marker trial start (in no class)" in " ".join(trials.notes)


def test_a_recording_that_gives_no_trial_is_listed(lab):
    write_raw(lab / "s01_run3.edf", make_raw(microvolts(9), cues=[]))
    idle = {"what": "s01_run3.edf", "reason": "it gives no trial of the chosen classes"}
    assert idle in eegdl.inspect(lab)["ignored"]


def test_a_saved_starter_is_named_in_the_next_step(lab, tmp_path, capsys):
    assert main(["inspect", str(lab), "--out", str(tmp_path / "c.yaml")]) == 0
    shown = capsys.readouterr().out
    assert f"run `eegdl train {tmp_path / 'c.yaml'}`" in shown
    assert "my.yaml" not in shown


def test_long_events_are_shown_and_tiled(tmp_path):
    events = [(0, 8, "a"), (8, 8, "b"), (16, 1, "a"), (17, 8, "b"), (25, 8, "a")]
    found = eegdl.inspect(write_annotated(tmp_path / "a.edf", events, 34))
    assert found["durations"]["a"] == {"shortest": 1, "median": 8, "longest": 8}
    assert {"what": "1 trial", "reason": "event shorter than the window"} in found["ignored"]
    trials, folds = start(found)
    assert trials.table.groupby("group").size().tolist() == [4] * 4
    groups = trials.table["group"].to_numpy()
    assert not any(set(groups[fold.train]) & set(groups[fold.test]) for fold in folds)


def test_codes_that_come_with_every_trial_are_no_classes(tmp_path):
    rng = np.random.default_rng(0)
    events = []
    for trial, cue in enumerate(rng.permutation(["11", "12", "13"] * 6)):
        steps = [(0, "50"), (0.5, cue), (3.2, "21"), (3.6, "99")]
        events += [(4 * trial + delay, 0, code) for delay, code in steps]
    found = eegdl.inspect(write_annotated(tmp_path / "a.edf", events, 73))
    assert found["trials"] == {"11": 6, "12": 6, "13": 6}


@pytest.mark.parametrize(("stored", "noise", "unit"), [(1, 60, "uV"), (1e-6, 90, "V")])
def test_one_noisy_file_does_not_overrule_the_unit_of_the_others(tmp_path, stored, noise, unit):
    for seed, gain in enumerate([noise, 1, 1]):
        write_rows(tmp_path / f"s{seed}.csv", csv_rows(microvolts(seed) * gain * stored))
    found = eegdl.inspect(tmp_path)
    assert found["unit"] == [found["config"]["data"]["unit"]] == [unit]
    trials, _ = start(found)
    assert trials.signal[:4].std() == pytest.approx(10 * noise, rel=0.05)


def test_subjects_and_markers_are_counted_as_training_counts_them(tmp_path):
    for seed, name in enumerate(["ANNA_1", "anna_2", "bo_1", "bo_2"]):
        cues = [(onset, label.upper() if seed == 1 else label) for onset, label in CUES]
        write_raw(tmp_path / f"{name}.edf", make_raw(microvolts(seed), cues=cues))
    found = answered(tmp_path, "The people are ANNA")
    trials, _ = start(found)
    assert found["subjects"] == trials.table["subject"].unique().tolist() == ["ANNA", "bo"]
    assert found["markers"] == found["trials"] == {"left": 8, "right": 8}


def test_formats_that_prefix_their_markers_share_the_classes(tmp_path):
    for seed, name in enumerate(["s1.vhdr", "s2.edf"]):
        write_raw(tmp_path / name, make_raw(microvolts(seed)))
    found = eegdl.inspect(tmp_path)
    assert (found["markers"], found["ignored"]) == ({"left": 4, "right": 4}, [])
    assert len(start(found)[0]) == 8


def write_resting(root, names):
    for seed, name in enumerate(names):
        write_raw(root / f"{name}.edf", make_raw(microvolts(seed, 6), cues=[]))


@pytest.mark.parametrize(
    ("folders", "count"), [(("patients", "controls"), 6), (("eyes open", "eyes closed, sad"), 3)]
)
def test_folders_label_their_recordings(tmp_path, folders, count):
    write_resting(tmp_path, [f"{folder}/s{number}" for folder in folders for number in (1, 2, 3)])
    found = eegdl.inspect(tmp_path)
    trials, _ = start(found)
    assert len(found["subjects"]) == trials.table["subject"].nunique() == count
    assert len(trials.classes) == 2


def test_bids_tasks_are_labels_unless_one_has_cues(tmp_path):
    name = "sub-{0}/eeg/sub-{0}_task-{1}_eeg".format
    write_resting(tmp_path, [name(number, task) for number in (1, 2) for task in ("math", "rest")])
    assert start(eegdl.inspect(tmp_path))[0].classes == ("math", "rest")
    for number in (1, 2):
        write_raw(tmp_path / f"{name(number, 'move')}.edf", make_raw(microvolts(10 + number)))
    found = eegdl.inspect(tmp_path)
    assert "data.task=move" in found["problems"][0]
    assert start(found)[0].classes == ("left", "right")


def test_a_recording_in_two_formats_is_used_once(lab):
    write_raw(lab / "s01_run1.set", make_raw(microvolts(0)))
    found = eegdl.inspect(lab)
    assert found["config"]["data"]["exclude"] == ["s01_run1.set"]
    assert len(start(found)[0]) == 16


def test_a_name_in_two_folders_is_asked_about(tmp_path):
    write_resting(tmp_path, [f"{folder}/s{number}" for folder in "AB" for number in (1, 2)])
    found = eegdl.inspect(tmp_path)
    assert found["questions"] == ["data.pattern"]
    with pytest.raises(eegdl.EegdlError, match=r"(?s)same under A, B.*another.*\{group\}"):
        start(found)
    trials, _ = start(eegdl.inspect(tmp_path, "data.pattern={group}/s{subject}.edf"))
    assert sorted(set(trials.table["subject"])) == ["A-1", "A-2", "B-1", "B-2"]


def test_a_table_of_participants_gives_the_starter_its_target(tmp_path):
    write_resting(tmp_path, [f"raw/P0{number}_rest" for number in (1, 2, 3, 4)])
    rows = [["ID", "Age", "Diagnosis"], *([f"P0{n}", 20 + n, "xy"[n % 2]] for n in range(1, 6))]
    write_rows(tmp_path / "people.csv", rows)
    found = eegdl.inspect(tmp_path)
    assert (found["config"]["data"]["target"], found["labels"]) == ("Diagnosis", {"x": 2, "y": 2})
    assert [item["what"] for item in found["ignored"]] == [
        "column Age of people.csv",
        "row of P05 in people.csv",
    ]
    assert len(start(found)[0]) == 12
    assert "events" not in eegdl.inspect(tmp_path, "data.target=age")["config"]["data"]


@pytest.mark.parametrize(
    ("name", "classes", "count"),
    [
        ("formats/biosig_graz_sample.gdf", ("769", "770"), 40),
        ("formats/muselsl_P300_data_2017-09-13-15.55.05.csv", ("1", "2"), 196),
        ("gameemo data.sfreq=128", ("2", "3"), 148),
        ("ssvep-exo", ("1", "2", "3", "4"), 384),
    ],
)
def test_starters_for_real_recordings(real_data, name, classes, count):
    name, *settings = name.split()
    trials, _ = start(eegdl.inspect(real_data / name, *settings))
    assert (trials.classes, len(trials)) == (classes, count)

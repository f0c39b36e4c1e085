import json
import shutil

import numpy as np
import pytest

import eegdl
from eegdl.cli.main import main
from eegdl.configuration import resolve
from eegdl.data.splits import make_folds
from eegdl.data.trials.loading import load_raw
from eegdl.text.yaml import load_yaml
from support.own_files import CUES, NAMES, csv_rows, make_raw, microvolts, write_raw, write_rows


def start(found):
    """Return the trials and folds of the printed starter."""
    config = resolve(load_yaml(found["starter"], "the starter"))
    assert config == resolve(found["config"])
    trials = load_raw(config.data)
    return trials, make_folds(trials, config.split)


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
    eegdl.train(tmp_path / "my.yaml", "train.epochs=1", out=tmp_path / "run", jobs=1)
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


def test_a_guessed_rate_is_flagged_and_a_given_one_is_kept(tmp_path):
    for seed, name in enumerate(["ann_calm", "ann_sad", "bo_calm", "bo_sad"]):
        write_rows(tmp_path / f"{name}.csv", [row[:3] for row in csv_rows(microvolts(seed), False)])
    guessed = eegdl.inspect(tmp_path)
    assert "data.sfreq" in guessed["problems"][0]
    assert "a guess" in guessed["starter"]
    found = eegdl.inspect(tmp_path, "data.sfreq=128")
    assert "a guess" not in found["starter"]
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


@pytest.mark.parametrize(
    ("name", "classes", "count"),
    [
        ("formats/biosig_graz_sample.gdf", ("769", "770"), 40),
        ("formats/muselsl_P300_data_2017-09-13-15.55.05.csv", ("1", "2"), 196),
        ("gameemo", ("2", "3"), 596),
    ],
)
def test_starters_for_real_recordings(real_data, name, classes, count):
    trials, _ = start(eegdl.inspect(real_data / name))
    assert (trials.classes, len(trials)) == (classes, count)

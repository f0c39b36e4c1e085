"""`split.calibration` learns from a test person's first trials, and scores only later ones."""

from dataclasses import replace

import numpy as np
import pytest

import eegdl
from eegdl.configuration import resolve
from eegdl.data.memory import stash
from eegdl.data.splits import check_disjoint, make_folds
from eegdl.data.trials.loading import load_trials
from eegdl.schema import SplitConfig
from support.studies import noise, train_on

ACROSS = ("split.scheme=leave_one_subject_out", "eyes_control=false")
PEOPLE = np.repeat([1, 2, 3], 40)
LABELS = np.random.default_rng(0).permuted(np.tile([0, 1], (12, 5)), axis=1).ravel()
NAMES = np.array(["a", "b"])[LABELS]


@pytest.fixture(scope="module")
def trials():
    arrays = {"X": noise(120), "y": NAMES, "sfreq": 128, "unit": "uV", "subjects": PEOPLE}
    return load_trials(resolve("files", stash(arrays | {"channels": list("ABCD")})).data)


def split(**keys):
    return SplitConfig(scheme="leave_one_subject_out", **keys)


def test_the_first_trials_train_and_the_later_ones_are_scored(trials):
    settings = split(calibration=5, scored_after=8, validation=1, train_trials=10)
    fold = make_folds(trials, settings)[1]
    assert [row for row in fold.train if 40 <= row < 80] == [40, 41, 42, 43, 44]
    assert (len(fold.train), len(fold.validation)) == (15, 40)
    assert fold.test.tolist() == list(range(48, 80))
    check_disjoint(trials, fold, settings)
    for leaky, told in (
        (replace(fold, train=np.append(fold.train, 45)), settings),
        (fold, split()),
    ):
        with pytest.raises(eegdl.EegdlError, match="not disjoint"):
            check_disjoint(trials, leaky, told)


def test_no_block_and_no_sample_is_both_learnt_and_scored(trials):
    row = np.arange(120)
    blocks = trials.table.assign(group=row // 4, label=NAMES[row // 4])
    fold = make_folds(replace(trials, table=blocks), split(calibration=5))[0]
    assert (fold.train[fold.train < 40].tolist(), fold.test[0]) == ([0, 1, 2, 3, 4], 8)
    crowded = trials.table.assign(onset=0.4 * (row % 40))  # A trial lasts a second.
    fold = make_folds(replace(trials, table=crowded), split(calibration=5))[0]
    assert (fold.train[fold.train < 40].tolist(), fold.test[0], fold.purged) == ([0, 1, 2], 5, 2)


def test_what_cannot_be_calibrated_is_refused(trials):
    with pytest.raises(eegdl.EegdlError, match="nothing left to score"):
        make_folds(trials, split(calibration=40))
    diagnosed = trials.table.assign(label=np.where(PEOPLE == 1, "a", "b"))
    halves = diagnosed.assign(subject=(np.arange(120) // 20).astype(str))
    with pytest.raises(eegdl.EegdlError, match="give the answer away"):
        make_folds(replace(trials, table=halves), split(calibration=2))
    with pytest.raises(eegdl.EegdlError, match=r"split\.calibration"):
        resolve("demo", "split.scheme=within_subject", "split.calibration=5")


def test_a_grid_is_paired_and_learns_what_only_the_person_shows(tmp_path):
    signal = noise(120)
    signal[np.flatnonzero(LABELS), PEOPLE[LABELS == 1]] *= 2  # Each person on another channel.
    grid = train_on(tmp_path, signal, NAMES, *ACROSS, "split.calibration=0,10", subjects=PEOPLE)
    without, after = grid["runs"]["calibration-0"], grid["runs"]["calibration-10"]
    assert without["score"]["value"] < 0.7 < 0.9 < after["score"]["value"]
    assert grid["comparison"]["n_trials"] == 90
    assert (tmp_path / "calibration.png").exists()
    assert ["first labelled" in " ".join(run["caveats"]) for run in (without, after)] == [0, 1]
    assert "first 10 trials" in (tmp_path / "calibration-10/report.html").read_text("utf-8")
    assert eegdl.train(tmp_path / "calibration-0/config.yaml", out=without["out"]) == without


def test_learning_only_a_persons_usual_number_does_not_beat_chance(tmp_path):
    numbers = 10.0 * PEOPLE + np.random.default_rng(1).normal(0, 4, 120)
    signal = noise(120)
    signal[np.arange(120), PEOPLE] *= 3
    results = train_on(tmp_path, signal, numbers, *ACROSS, "split.calibration=10", subjects=PEOPLE)
    own = numbers.reshape(3, 40)
    error = np.abs(own[:, 10:] - own[:, :10].mean(axis=1, keepdims=True)).mean()
    assert results["score"]["chance"] == pytest.approx(error)
    assert results["score"]["p"] > 0.05

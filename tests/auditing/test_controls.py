"""Each quick control finds what is planted for it after `train`, and nothing else does."""

import numpy as np
import pytest

from eegdl.runs.folder import RunFolder
from support.studies import noise, train_on

LABELS = np.random.default_rng(0).permutation(np.arange(120) % 2)


def warned(tmp_path, signal, labels=LABELS, *settings, **arrays):
    folds = [] if "split.by=holdout" in settings else ["split.folds=4"]
    results = train_on(tmp_path, signal, np.array(["a", "b"])[labels], *folds, *settings, **arrays)
    return results, results["warnings"]


def test_a_broadband_effect_raises_no_alarm(tmp_path):
    signal = noise(120)
    signal[LABELS == 1] *= 1.1
    results, lines = warned(tmp_path, signal)
    assert lines == []
    assert results["controls"]["hum"]["reason"] == "the recordings show no mains hum"


@pytest.mark.parametrize("hertz", [50, 60])
def test_hum_in_one_class(tmp_path, hertz):
    signal = noise(120)
    signal[LABELS == 1] += 4 * np.sin(2 * np.pi * hertz * np.arange(128) / 128)
    results, (line,) = warned(tmp_path, signal)
    assert "mains hum" in line
    assert f"{hertz - 1} to {hertz + 1} Hz" in results["controls"]["hum"]["signal"]


def test_a_channel_that_carries_the_trigger_in_a_study_that_is_thinned(tmp_path, monkeypatch):
    monkeypatch.setattr("eegdl.auditing.controls.study._MOST_TRIALS", 60)
    signal = noise(120)
    signal[LABELS == 1, 2, :10] += 90
    results, (line,) = warned(tmp_path, signal)
    assert results["controls"]["single_channel"]["channel"] == "Cz"
    assert "It is Cz" in line
    assert "of 60 of the trials" in results["controls"]["single_channel"]["signal"]


def test_labels_in_a_fixed_order(tmp_path):
    _, (line,) = warned(
        tmp_path,
        noise(120),
        np.tile(np.repeat([0, 1], 15), 4),
        "split.scheme=subject_kfold",
        subjects=np.repeat(range(4), 30),
    )
    assert "position in the recording" in line


def test_patients_whose_recordings_are_longer(tmp_path):
    sizes = [4 + subject % 3 + 3 * (subject % 2) for subject in range(20)]
    subjects = np.repeat(range(20), sizes)
    results, (line,) = warned(
        tmp_path,
        noise(len(subjects)),
        subjects % 2,
        "split.scheme=subject_kfold",
        subjects=subjects,
    )
    assert "length of the recordings" in line
    assert results["controls"]["length"]["score"]["unit"] == "subject"


def test_the_eyes_are_not_cleared_by_a_rare_class(tmp_path):
    rare, signal = np.arange(600) % 6 == 0, noise(600)
    signal[:, :2, 48:] += (
        12 * (1.2 * rare + np.random.default_rng(1).normal(size=600))[:, None, None]
    )
    results, (line,) = warned(tmp_path, signal, rare * 1, channels=("Fp1", "Fp2", "Cz", "Pz"))
    assert line.startswith("The eyes alone score ROC-AUC")
    assert results["eyes"]["score"]["value"] == pytest.approx(0.8, abs=0.06)


def test_position_stays_near_chance_beyond_the_training_side(tmp_path):
    numbers = np.random.default_rng(0).normal(100, 10, 60)
    score = train_on(tmp_path, noise(60), numbers, "split.folds=2")["controls"]["position"]["score"]
    assert score["value"] < 1.5 * score["chance"]


def test_labels_that_go_with_the_recording_are_shown_beside_chance(tmp_path):
    runs = np.repeat(range(4), 30)
    labels = np.where(np.arange(120) % 5 == 0, 1 - runs % 2, runs % 2)
    split = ("split.by=holdout", "split.repeats=1", "split.test_fraction=0.5")
    results, lines = warned(tmp_path, noise(120), labels, *split, runs=runs)
    tested = RunFolder.open(tmp_path).predictions()
    by_run = tested["label"] == np.array(["a", "b"])[tested["run"].astype(int) % 2]
    assert results["controls"]["recording"]["score"]["value"] == pytest.approx(by_run.mean())
    assert any("recording alone" in line for line in lines)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"The recording alone<b>{100 * by_run.mean():.1f} %" in page

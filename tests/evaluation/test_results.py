"""Whole runs on noise, in the designs where a careless score looks good."""

import numpy as np
import pandas as pd
import pytest

import eegdl
from eegdl.evaluation.finished import Finished
from eegdl.evaluation.score import judge
from eegdl.runs.folder import RunFolder
from eegdl.storage import plain
from support.studies import noise, train_on

PATIENTS = {"subjects": np.repeat(range(1, 13), 10)}
DIAGNOSES = np.repeat(["patient", "control"], 60)
BY_SUBJECT = ("split.scheme=subject_kfold", "split.folds=6", "eyes_control=false")


def people():
    return noise(120) * np.random.default_rng(1).lognormal(0, 0.3, (12, 4, 1)).repeat(10, axis=0)


def test_shares_that_differ_by_subject_are_no_score(tmp_path):
    rng = np.random.default_rng(0)
    labels = np.concatenate(
        [rng.permutation(np.repeat(pair, [80, 20])) for pair in (["a", "b"], ["b", "a"])]
    )
    results = train_on(
        tmp_path, noise(200), labels, "split.folds=5", subjects=np.repeat([1, 2], 100)
    )
    assert results["metrics"]["accuracy"]["mean"] == pytest.approx(0.8, abs=0.02)
    assert results["chance"]["accuracy"] == pytest.approx(0.8)
    assert results["overall"]["kappa"] == pytest.approx(0, abs=0.1)
    assert results["score"]["value"] == pytest.approx(results["score"]["chance"], abs=0.12)
    assert results["score"]["p"] > 0.05
    assert eegdl.audit(tmp_path, occlusion=False)["model"]["score"] == results["score"]


def test_repeated_hold_outs_count_each_trial_once(tmp_path):
    settings = ("split.by=holdout", "split.repeats=20", "eyes_control=false")
    results = train_on(tmp_path, noise(40), ["a", "b"] * 20, *settings)
    assert results["score"]["n_units"] == 40
    assert results["overall"]["kappa_se"] == pytest.approx(40**-0.5, rel=0.15)


def test_a_diagnosis_is_scored_by_subject_in_stratified_folds(tmp_path):
    results = train_on(tmp_path, people(), DIAGNOSES, *BY_SUBJECT, **PATIENTS)
    assert all(np.sum(fold["confusion"], axis=1).tolist() == [10, 10] for fold in results["folds"])
    score = results["score"]
    assert (score["metric"], score["unit"], score["n_units"]) == ("roc_auc", "subject", 12)
    assert score["p"] > 0.05
    assert np.sum(results["pooled"]["confusion"]) == 12
    assert "transfer rate" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert eegdl.compare(tmp_path)["runs"][0]["score"] == score


def test_shuffled_diagnoses_are_other_diagnoses(tmp_path):
    train_on(tmp_path, people(), DIAGNOSES, *BY_SUBJECT, "data.shuffle_labels=true", **PATIENTS)
    labels = pd.read_csv(tmp_path / "predictions.csv").groupby("subject")["label"].agg(set)
    assert sorted(map(len, labels)) == [1] * 12
    assert labels.tolist() != [{"patient"}] * 6 + [{"control"}] * 6


def test_a_fold_of_one_class_is_named(tmp_path):
    settings = ("split.scheme=leave_one_subject_out", "eyes_control=false")
    results = train_on(tmp_path, people(), DIAGNOSES, *settings, **PATIENTS)
    assert results["metrics"]["kappa"]["mean"] is None
    assert results["score"]["value"] is not None
    assert "undefined" in results["caveats"][0]


def test_a_class_with_one_recording_cannot_be_tested(tmp_path):
    signal, settings = noise(60), ("split.by=holdout", "split.repeats=2", "eyes_control=false")
    signal[30:, 0] *= 3
    results = train_on(
        tmp_path, signal, np.repeat(["a", "b"], 30), *settings, runs=np.repeat([1, 2], 30)
    )
    assert (results["score"]["value"], results["score"]["p"]) == (1, 1)
    assert "may only tell recordings apart" in results["caveats"][0]


def test_a_rare_class_is_ranked_by_roc_auc_and_a_grid_says_that_it_chose(tmp_path):
    rare, signal = np.arange(360) % 6 == 0, noise(360)
    signal[rare, 0] *= 1.12
    settings = ("model.name=tangent_lr,mdm", "split.scheme=fixed", "split.test_subjects=2-3")
    grid = train_on(
        tmp_path,
        signal,
        np.where(rare, "target", "other"),
        *settings,
        subjects=np.repeat([1, 2, 3], 120),
    )
    runs = grid["comparison"]["runs"]
    assert grid["comparison"]["metric"] == "roc_auc"
    assert runs[0]["score"]["value"] >= runs[1]["score"]["value"] > 0.65
    assert list(runs[0]["subjects"]) == ["2", "3"]
    assert "optimistic" in grid["comparison"]["warnings"][-1]


def test_tiny_predicted_numbers_are_stored_whole(tmp_path):
    values, signal = np.random.default_rng(0).uniform(1e-9, 2e-9, 60), noise(60)
    results = train_on(tmp_path, signal, values, "split.folds=2", "eyes_control=false")
    rows = pd.read_csv(tmp_path / "predictions.csv")
    error = (rows["label"] - rows["predicted"]).abs().mean()
    assert error / results["score"]["value"] == pytest.approx(1, rel=1e-4)


def test_a_part_of_a_run_claims_no_more_than_the_run(tmp_path):
    signal, labels, subjects = noise(120), np.tile(["a", "b"], 60), np.repeat([1, 2, 3, 4], 30)
    signal[:30:2, 0] *= 3
    settings = ("split.folds=2", "eyes_control=false", "data.align=euclidean")
    results = train_on(tmp_path, signal, labels, *settings, subjects=subjects)
    (tmp_path / "audit.json").write_text('{"format_version": 1, "warnings": ["Too early."]}')
    run = Finished.of(RunFolder.open(tmp_path))
    assert plain(judge(run.task, run.predictions)) == results["score"]
    part = run.verdict_on((run.table["subject"] == "1").to_numpy())
    assert (part["score"]["value"], part["score"]["p"]) == (1, results["score"]["p"])
    assert (part["caveats"], part["warnings"]) == (results["caveats"], ["Too early."])
    assert eegdl.compare(tmp_path)["warnings"] == ["Too early."]


def test_where_the_people_are_unknown_the_score_counts_recordings(tmp_path):
    settings = (*BY_SUBJECT, "split.folds=2", "data.people=unknown")
    results = train_on(tmp_path, people(), DIAGNOSES, *settings, runs=PATIENTS["subjects"])
    assert (results["score"]["unit"], results["score"]["n_units"]) == ("recording", 12)
    assert "the same people may be on both sides" in results["caveats"][0]
    assert "12 recordings, 2 folds" in repr(eegdl.read_run(tmp_path))
    run = Finished.of(RunFolder.open(tmp_path))
    assert plain(judge(run.task, run.predictions)) == results["score"]

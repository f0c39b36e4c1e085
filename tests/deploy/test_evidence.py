"""An export says what it learnt from, and which score describes it."""

import json
import shutil

import numpy as np
import pytest

import eegdl
from eegdl import EegdlError
from eegdl.cli.main import main
from eegdl.data.splits import Fold
from eegdl.models.pipelines.baselines import csp_lda
from eegdl.runs import plan
from eegdl.runs.folder import RunFolder
from eegdl.training.runners.dispatch import fit_fold
from support.deployed import SETTINGS, metadata, person, scores
from support.studies import noise


def train(out, *overrides, **options):
    settings = ["model.name=csp_lda", "eyes_control=false", *overrides]
    eegdl.train(SETTINGS, settings, out=out, jobs=1, **options)
    return RunFolder.open(out)


def accuracy(rows):
    return pytest.approx((rows["label"] == rows["predicted"]).mean())


@pytest.fixture(scope="module")
def within(tmp_path_factory):
    return train(tmp_path_factory.mktemp("within"), "split.scheme=within_subject")


@pytest.fixture(scope="module")
def across(tmp_path_factory):
    return train(tmp_path_factory.mktemp("across"))


def test_one_persons_model_learns_from_their_trials_and_carries_their_score(within):
    result, trials = eegdl.export(within.path, subject="03"), within.trials()
    own = (trials.table["subject"] == "3").to_numpy()
    expected = csp_lda().fit(trials.signal[own], trials.labels[own])
    found = scores(eegdl.predict(result["out"], person(subject=1)))
    np.testing.assert_allclose(found, expected.predict_proba(trials.signal[:20]), atol=1e-3)
    np.testing.assert_allclose(
        found, scores(eegdl.predict(within.path, person(subject=1), subject=3)), atol=1e-4
    )
    card = metadata(result["out"])
    assert (card["learnt_from"]["trials"], card["learnt_from"]["subjects"]) == (20, 1)
    assert card["score"] == result["score"]
    assert card["score"]["value"] == accuracy(within.predictions().query("subject == '3'"))
    assert (result["subject"], "subject" in card) == ("3", False)


def test_a_pooled_model_of_a_run_within_subjects_says_so_wherever_it_is_used(within, capsys):
    assert main(["export", str(within.path)]) == 0
    shown = capsys.readouterr().out
    assert "80 trials of 4 subjects" in shown
    assert "No score describes it" in shown
    assert "--subject" in shown
    assert metadata(within.path / "model.onnx")["score"] is None
    assert "pools 4 people" in eegdl.predict(within.path / "model.onnx", person())["caveats"][0]


def test_across_subjects_the_run_and_each_fold_have_their_own_score(across, capsys):
    assert main(["export", str(across.path)]) == 0
    assert "Score: accuracy" in capsys.readouterr().out
    card = metadata(across.path / "model.onnx")
    assert card["score"] == across.results()["score"]
    assert card["score_caveats"] == ["The data are simulated."]
    fold = eegdl.export(across.path, fold=1)
    assert fold["score"]["value"] == accuracy(across.predictions().query("fold == 1"))
    assert fold["learnt_from"]["trials"] == 40
    assert eegdl.export(across.path, subject=2)["score"] is None


def test_a_subject_that_cannot_be_meant_is_refused(across):
    for source, options, words in [
        (across.path, {"subject": "9"}, "It has 1, 2, 3, 4"),
        (across.path, {"subject": "1", "fold": 0}, "Give one of them"),
        (across.fold_dir(0) / "model.pt", {"subject": "1"}, "Leave --subject out"),
    ]:
        with pytest.raises(EegdlError, match=words):
            eegdl.export(source, **options)


@pytest.mark.parametrize("released", [False, True])
def test_the_model_of_all_subjects_is_never_thinned(tmp_path, monkeypatch, released):
    with monkeypatch.context() as patch:
        if released:
            patch.setattr(plan, "final_fold", lambda *_: Fold(np.arange(10), [], []))
        run = train(tmp_path, "split.train_trials=10")
    if released:
        fit_fold(run, 0)
        shutil.copytree(run.fold_dir(0), tmp_path / "folds" / "all")
    result = eegdl.export(tmp_path)
    assert (result["learnt_from"]["trials"], result["score"]) == (80, None)
    assert "only 10 trials" in result["score_note"]


@pytest.fixture(scope="module")
def leaky(tmp_path_factory):
    """Noise with one label per recording. Subject 2 has too few recordings to hold one out."""
    folder, rng = tmp_path_factory.mktemp("leaky"), np.random.default_rng(0)
    runs = np.repeat([*range(6), 0, 1], 10)
    signal = noise(80) * np.repeat(rng.uniform(0.5, 2, (8, 4, 1)), 10, axis=0)
    arrays = {"X": signal, "y": np.array(["a", "b"])[runs % 2], "sfreq": 128, "runs": runs}
    arrays |= {"channels": ["C3", "C4", "Cz", "Pz"], "subjects": np.repeat([1, 2], [60, 20])}
    split = ("split.scheme=within_subject", "split.by=holdout", "split.repeats=1")
    model = ("model.name=logpower", "train.epochs=1", "data.align=euclidean", "eyes_control=false")
    results = eegdl.train("files", *split, *model, data=arrays, out=folder, jobs=1)
    return folder, results, arrays


def test_no_way_of_using_a_model_claims_more_than_its_run(leaky, tmp_path):
    run, results, arrays = leaky
    reason = results["score"]["untested"]
    own = eegdl.export(run, tmp_path / "own.onnx", subject=1)
    assert (own["score"]["p"], own["score"]["untested"]) == (1, reason)
    copied = shutil.copy(run / "folds/0/model.pt", tmp_path / "copied.pt")
    mine = {key: arrays[key][:60] for key in ("X", "y", "runs")}
    tuned = eegdl.finetune(copied, mine, "train.epochs=1", out=tmp_path / "tuned.pt")
    calibrated = eegdl.calibrate(own["out"], mine, out=tmp_path / "me.onnx")
    for result in (
        own,
        tuned,
        calibrated,
        metadata(calibrated["out"]) | {"verdict": calibrated["verdict"]},
        eegdl.export(copied),
        eegdl.predict(run, mine, fold=0),
        vars(eegdl.load(tuned["out"])),
        vars(eegdl.load(shutil.copy(run / "folds/subject-1/model.pt", tmp_path / "later.pt"))),
    ):
        assert any(reason in caveat for caveat in result["caveats"])
        assert result["verdict"]["caveats"] == results["caveats"]
    assert tuned["verdict"]["score"] is None


def test_the_warnings_of_an_audit_reach_the_runs_models(across, tmp_path):
    run = shutil.copytree(across.path, tmp_path / "run")
    warning = "The eyes alone score as much."
    (run / "audit.json").write_text(json.dumps({"format_version": 1, "warnings": [warning]}))
    exported = eegdl.export(run, fold=0)
    assert metadata(exported["out"])["warnings"] == [warning]
    for model in (exported["out"], run / "folds/0/model.pt"):
        assert f"Its run warned: {warning}" in eegdl.load(model).caveats

"""An export says what it learnt from, and which score describes it."""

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

import shutil
from pathlib import Path

import numpy as np
import pytest

import eegdl
from support.studies import noise, train_on

RELEASED = Path(__file__).parents[1] / "fixtures" / "format-1"


def test_the_tables_agree_with_each_other(rhythm_run):
    run = eegdl.read_run(rhythm_run)
    right = run.predictions["label"] == run.predictions["predicted"]
    assert run.score == run.results["score"]
    assert run.score.value == pytest.approx(run.subjects["accuracy"].mean())
    np.testing.assert_allclose(right.groupby(run.predictions["fold"]).mean(), run.folds["accuracy"])
    assert run.curves.empty
    assert run.controls["control"][0] == "eyes"


def test_a_released_run_gets_a_score_and_curves(tmp_path):
    run = eegdl.read_run(shutil.copytree(RELEASED / "network", tmp_path / "run"))
    assert run.score.value == pytest.approx(run.results["overall"]["accuracy"])
    assert run.curves.groupby("fold")["epoch"].max().tolist() == [30, 30]
    assert "The data are simulated." in repr(run)


def test_names_stay_text_in_a_notebook(tmp_path):
    train_on(
        tmp_path,
        noise(20),
        ["a", "b"] * 10,
        "split.folds=2",
        "eyes_control=false",
        subjects=["<b>x"] * 20,
    )
    page = eegdl.read_run(tmp_path)._repr_html_()
    assert "&lt;b&gt;x" in page
    assert "Score: accuracy" in page

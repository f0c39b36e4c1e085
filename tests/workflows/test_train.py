import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import confusion_matrix

import eegdl
from eegdl import EegdlError
from eegdl.runs.locks import claim
from support.tiny import tiny_train


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    out = tmp_path_factory.mktemp("train") / "run"
    return out, tiny_train(out)


def test_the_run_folder_agrees_with_its_predictions(finished):
    out, results = finished
    assert {file.name for file in out.glob("[!.]*")} == {
        *(
            "config.yaml",
            "results.json",
            "predictions.csv",
            "confusion.png",
            "report.html",
            "folds",
        ),
        "figures",
    }
    table = pd.read_csv(out / "predictions.csv")
    assert (
        " ".join(table) == "fold subject session run onset label predicted p_left_hand p_right_hand"
    )
    assert len(table) == results["n_trials"] == 48
    hits = table["label"] == table["predicted"]
    by_fold = hits.groupby(table["fold"]).mean()
    assert results["metrics"]["accuracy"] == pytest.approx(
        {"mean": by_fold.mean(), "sd": by_fold.std()}
    )
    assert results["confusion"] == confusion_matrix(table["label"], table["predicted"]).tolist()
    assert results["subjects"]["3"]["metrics"]["accuracy"] == hits[table["subject"] == 3].mean()
    assert [fold["test_subjects"] for fold in results["folds"]] == [["1", "2"], ["3", "4"]]
    assert results["folds"][0]["train_subjects"] == ["3", "4"]
    assert results["caveats"] == ["The data are simulated."]


def test_a_finished_run_is_kept_and_its_own_configuration_resumes_it(finished):
    out, results = finished
    written = (out / "folds/0/model.pt").stat().st_mtime_ns
    assert eegdl.train(out / "config.yaml", out=out, jobs=1) == results
    assert (out / "folds/0/model.pt").stat().st_mtime_ns == written


def test_another_configuration_a_second_process_and_a_foreign_folder_are_refused(
    finished, tmp_path
):
    out, _ = finished
    with pytest.raises(EegdlError, match=r"train\.epochs was 2, now 3"):
        tiny_train(out, "train.epochs=3")
    for held, wanted in ((None, None), (None, 1), (1, None), (1, 1)):
        with (
            claim(out, held),
            ThreadPoolExecutor(1) as other,
            pytest.raises(EegdlError, match="in use"),
        ):
            other.submit(tiny_train, out, only_fold=wanted).result()
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(EegdlError, match=r"thesis\.tex"):
        tiny_train(tmp_path)


def test_a_network_that_cannot_be_built_leaves_the_folder_free(tmp_path):
    with pytest.raises(EegdlError, match="at least 27 samples"):
        tiny_train(tmp_path / "run", "data.window=[0,0.1]")
    assert not (tmp_path / "run").exists()


def test_array_jobs_share_a_folder_and_the_last_writes_the_results(finished, tmp_path):
    with claim(tmp_path, 0):
        assert tiny_train(tmp_path, only_fold=1)["pending_folds"] == [0]
    assert tiny_train(tmp_path, only_fold=0)["n_trials"] == 48
    assert (tmp_path / "predictions.csv").read_text() == (
        finished[0] / "predictions.csv"
    ).read_text()
    with pytest.raises(EegdlError, match="no fold 2"):
        tiny_train(tmp_path, only_fold=2)


def test_a_grid_is_compared_and_can_grow(tmp_path):
    first = tiny_train(tmp_path, "model.name=cnn1d,csp_lda")
    written = (tmp_path / "cnn1d/results.json").stat().st_mtime_ns
    grown = tiny_train(tmp_path, "model.name=cnn1d,csp_lda,mdm")
    assert list(first["runs"]) == ["cnn1d", "csp_lda"]
    assert grown["comparison"] == eegdl.compare(
        *(tmp_path / name for name in grown["runs"]), out=tmp_path
    )
    assert (tmp_path / "cnn1d/results.json").stat().st_mtime_ns == written


def test_shuffled_labels_score_at_chance(tmp_path):
    size = ["data.trials=60", "train.epochs=15", "data.sfreq=80"]
    true = tiny_train(tmp_path / "true", size)
    shuffled = tiny_train(tmp_path / "shuffled", size, "data.shuffle_labels=true")
    assert true["overall"]["accuracy"] > 0.7
    assert shuffled["overall"]["accuracy"] == pytest.approx(0.5, abs=3 * np.sqrt(0.25 / 240))


def test_moved_data_resume_and_changed_data_do_not(real_data, tmp_path):
    def train(folder):
        settings = [f"data.path={folder}", "data.subjects=2-3", "data.runs=4", "split.folds=2"]
        return eegdl.train(
            "physionet-cnn1d", settings, "train.epochs=1", out=tmp_path / "run", jobs=1
        )

    results = train(real_data / "physionet")
    assert results["n_parameters"] == 143_546
    moved = tmp_path / "moved"
    moved.mkdir()
    for name in ("S002", "S003"):
        shutil.copyfile(real_data / "physionet" / name / f"{name}R04.edf", moved / f"{name}R04.edf")
    assert train(moved) == results
    with (moved / "S003R04.edf").open("r+b") as file:
        file.seek(200_000)
        file.write(b"\1\0\2\0")
    with pytest.raises(EegdlError, match=r"data have changed.*S003R04"):
        train(moved)

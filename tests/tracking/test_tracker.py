import json
import shutil
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest
import wandb
from wandb.sdk.launch.sweeps.utils import create_sweep_command_args

import eegdl
from eegdl.configuration import resolve
from eegdl.data.trials.loading import load_trials
from eegdl.evaluation.results import gather_results
from eegdl.runs.folder import RunFolder
from eegdl.text.yaml import read_yaml
from eegdl.tracking import client
from eegdl.tracking import tracker as tracking
from eegdl.tracking.tracker import Tracker
from eegdl.training.runners.dispatch import fit_fold
from support.mirror import listening, serve
from support.wandb_files import read_runs
from support.wandb_server import wandb_handler

SWEEP = read_yaml(Path(__file__).parents[2] / "examples" / "sweep.yaml")
WARNING = "The eyes alone score as much."
SMALL = [
    *["data.subjects=1-4", "data.runs=1", "data.trials=8", "data.align=euclidean"],
    *["split.folds=2", "split.validation=1", "train.epochs=3", "train.ensemble=2"],
]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    config = resolve("demo", *SMALL)
    run = RunFolder.start(
        tmp_path_factory.mktemp("trained") / "a", config, load_trials(config.data)
    )
    for fold in range(2):
        fit_fold(run, fold)
    return run, gather_results(run) | {"warnings": [WARNING]}


def copy_of(run, folder):
    return RunFolder(shutil.copytree(run.path, folder / "my run é"), run.config, run.trials())


@pytest.fixture
def run(trained, tmp_path):
    return copy_of(trained[0], tmp_path)


@pytest.fixture
def results(trained):
    return trained[1]


def track(run, results, mode="offline"):
    with closing(Tracker(run, mode)) as tracker:
        tracker.open_sweep()
        for record in results["folds"]:
            tracker.log_fold(record)
        tracker.log_summary(results, [run.fold_dir(0) / "model.pt"])


@pytest.fixture(scope="module")
def logged(trained, tmp_path_factory):
    """A run that stopped after its first fold, and was resumed twice."""
    run, results = copy_of(trained[0], tmp_path_factory.mktemp("logged")), trained[1]
    with closing(Tracker(run, "offline")) as tracker:
        tracker.log_fold(results["folds"][0])
    token = json.loads((run.path / "wandb/group.json").read_text())["token"]
    unfinished = run.path / f"wandb/offline-run-20200101_000000-{token}-fold-1"
    unfinished.mkdir()
    (unfinished / "cut.wandb").touch()
    track(run, results)
    track(run, results)
    return run, read_runs(run.path)


def matrix(logged_run, classes):
    cells = {
        (r["Actual"], r["Predicted"]): r["nPredictions"]
        for r in logged_run.table("confusion_table")
    }
    return [[cells[true, predicted] for predicted in classes] for true in classes]


def test_each_fold_and_the_summary_finish_once_in_one_group(logged):
    _, runs = logged
    assert [(run.info.job_type, run.exit_code) for run in runs] == [
        ("fold", 0),
        ("fold", 0),
        ("summary", 0),
    ]
    assert len({run.info.run_group for run in runs}) == 1
    assert runs[0].info.run_group.startswith("my run é-")
    assert {run.info.project for run in runs} == {"eegdl"}


def test_a_fold_has_its_curves_scores_and_confusion(logged, results):
    run, runs = logged
    for record, fold in zip(results["folds"], runs[:2], strict=True):
        epochs, curves = [row for row in fold.history if "epoch" in row], run.curves(record["fold"])
        for member, prefix in enumerate(["curves", "curves_member1"]):
            for name in ("train_loss", "validation_accuracy"):
                stored = curves[name][curves["member"] == member]
                np.testing.assert_allclose([row[f"{prefix}/{name}"] for row in epochs], stored)
        assert fold.config["fold"] == record["fold"]
        assert fold.summary["test/accuracy"] == record["metrics"]["accuracy"]
        assert fold.summary["test_subjects"] == record["test_subjects"]
        assert matrix(fold, results["classes"]) == record["confusion"]


def test_curves_grow_while_folds_train_side_by_side(run, results, monkeypatch):
    monkeypatch.setattr(tracking, "_SECONDS_BETWEEN_UPDATES", 0)
    curves = [run.curves(fold).to_dict("records") for fold in range(2)]
    with closing(Tracker(run, "offline")) as tracker:
        for first, second in zip(curves[0][:4], curves[1][:4], strict=True):
            tracker.log_epoch(0, first)
            tracker.log_epoch(1, second)
        tracker.log_fold(results["folds"][0])
    runs = {own.config["fold"]: own for own in read_runs(run.path)}
    assert (runs[0].exit_code, runs[1].exit_code) == (0, 1)
    for fold, rows in ((0, curves[0]), (1, curves[1][:4])):
        for member, name in enumerate(["curves/train_loss", "curves_member1/train_loss"]):
            points = [(row["epoch"], row[name]) for row in runs[fold].history if name in row]
            assert points == [(r["epoch"], r["train_loss"]) for r in rows if r["member"] == member]


def test_the_summary_has_configuration_tables_and_model(logged, results):
    run, (*_, summary) = logged
    assert summary.config["train"]["epochs"] == 3
    assert summary.summary["test/accuracy"] == results["metrics"]["accuracy"]["mean"]
    assert summary.summary["chance/accuracy"] == 0.5
    assert matrix(summary, results["classes"]) == results["confusion"]
    assert {row["subject"]: row["accuracy"] for row in summary.table("subjects")} == {
        name: scores["metrics"]["accuracy"] for name, scores in results["subjects"].items()
    }
    (model,) = [artifact for artifact in summary.artifacts if artifact.type == "model"]
    (entry,) = model.manifest.contents
    assert json.loads(model.metadata)["score"] == results["score"]
    assert json.loads(model.metadata)["warnings"] == [WARNING]
    assert Path(entry.local_path).is_relative_to(run.path)
    assert Path(entry.local_path).read_bytes() == (run.fold_dir(0) / "model.pt").read_bytes()


def test_every_run_carries_the_caveats_and_the_summary_the_warnings(logged, results):
    *folds, summary = logged[1]
    for run in folds:
        assert set(run.info.tags) == {"simulated", "used-test-signal"}
        assert run.config["caveats"] == results["caveats"]
        assert run.info.notes == " ".join(results["caveats"])
    assert set(summary.info.tags) == {"simulated", "used-test-signal", "warnings"}
    assert summary.config["caveats"] == results["caveats"]
    assert summary.info.notes == " ".join([*results["caveats"], WARNING])


def assert_validation_only(logged_run, results):
    score = results["validation_metrics"]["accuracy"]["mean"]
    assert logged_run.summary[SWEEP["metric"]["name"]] == score
    keys = {*logged_run.summary, *(key for row in logged_run.history for key in row)}
    assert all(key.startswith(("validation", "folds", "_")) for key in keys)
    assert [row["accuracy"] for row in logged_run.table("folds")] == [
        fold["validation_metrics"]["accuracy"] for fold in results["folds"]
    ]


def test_a_sweep_gets_one_run_a_draw_and_no_test_score(run, results, monkeypatch, capfd):
    monkeypatch.setenv("WANDB_SWEEP_ID", "sweep1")
    monkeypatch.setenv("WANDB_PROJECT", "mine")
    for draw in ("first", "second"):
        monkeypatch.setenv("WANDB_RUN_ID", draw)
        track(run, results)
    runs = read_runs(run.path)
    assert [(r.info.run_id, r.info.sweep_id, r.info.project, r.exit_code) for r in runs] == [
        ("first", "sweep1", "mine", 0),
        ("second", "sweep1", "mine", 0),
    ]
    assert_validation_only(runs[0], results)
    assert capfd.readouterr().out == ""


def test_a_sweep_run_whose_folds_fail_is_marked_as_failed(tmp_path, monkeypatch):
    monkeypatch.setenv("WANDB_SWEEP_ID", "sweep1")
    with pytest.raises(eegdl.EegdlError, match="diverged"):
        eegdl.train("demo", SMALL, "train.lr=1e30", out=tmp_path, jobs=1)
    (failed,) = read_runs(tmp_path)
    assert (failed.info.sweep_id, failed.exit_code) == ("sweep1", 1)
    assert failed.config["train"]["lr"] == 1e30


@pytest.mark.parametrize(
    "drawn",
    [
        {"train.patience": None, "train.init": None, "data.band": None, "data.sliding": None},
        {"data.band": [None, 30], "data.channels": None, "data.path": None, "search": None},
        {"train": {"gradient_clip": None}, "data.classes": None},
    ],
)
def test_an_agents_none_is_null(drawn):
    values = {key: {"value": value} for key, value in drawn.items()}
    arguments = create_sweep_command_args({"args": values})["args_no_hyphens"]
    assert resolve("demo", *arguments) == resolve("demo", drawn)


def test_none_stays_a_keyword_or_a_name_where_it_is_one():
    data = resolve("demo", "data.normalize=None", "data.classes=[None,feet]").data
    assert (data.normalize, data.classes) == ("none", ("None", "feet"))


def test_a_sweep_run_that_the_caller_opened_is_used(run, results, monkeypatch, tmp_path):
    monkeypatch.setenv("WANDB_SWEEP_ID", "sweep1")
    quiet = wandb.Settings(
        console="off", x_disable_stats=True, x_disable_machine_info=True, x_disable_meta=True
    )
    try:
        with wandb.init(dir=tmp_path, mode="offline", settings=quiet):
            track(run, results)
    finally:
        wandb.teardown()
    assert read_runs(run.path) == []
    assert_validation_only(*read_runs(tmp_path), results)


def test_the_example_sweep_gives_a_valid_command():
    drawn = {
        key: {"value": spec.get("min") or spec["values"][-1]}
        for key, spec in SWEEP["parameters"].items()
    }
    arguments = create_sweep_command_args({"args": drawn})["args_no_hyphens"]
    config = resolve(*SWEEP["command"][3:-1], *arguments)
    assert (config.train.lr, config.train.batch_size, config.split.validation) == (1e-4, 64, 1)


def test_runs_stay_offline_until_there_is_a_login_and_a_server(
    run, results, monkeypatch, tmp_path, capfd
):
    monkeypatch.delenv("WANDB_MODE")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    streamed = []

    def attempt(url, key):
        monkeypatch.setenv("WANDB_BASE_URL", url)
        monkeypatch.setenv("WANDB_API_KEY", key)
        track(run, results, "online")
        shown = capfd.readouterr()
        assert shown.out == ""
        return shown.err

    with serve() as refusing, listening(wandb_handler(streamed)) as url:
        assert "The runs are kept offline" in attempt(refusing.url, "0" * 40)
        assert attempt(url, "").count("No API key") == 1
        assert [logged_run.exit_code for logged_run in read_runs(run.path)] == [0, 0, 0]
        assert streamed == []
        assert attempt(url, "0" * 40).startswith(f"note: W&B: {url}/me/eegdl/runs/")
        assert attempt(url, "0" * 40) == ""
    assert [body["exitcode"] for _, body in streamed if body.get("complete")] == [0, 0, 0]


@pytest.mark.parametrize(
    "code",
    [
        "raise ImportError('broken')",
        "import os; os._exit(3)",
        "input('Enter your choice: ')",
        "import time; time.sleep(600)",
    ],
)
def test_a_broken_client_gives_a_notice(run, results, monkeypatch, tmp_path, capfd, code):
    (tmp_path / "wandb.py").write_text(code)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    if "sleep" in code:
        monkeypatch.setattr(client, "run_timeout", lambda: 0.5)
    before = psutil.Process().children()
    track(run, results)
    shown = capfd.readouterr()
    assert shown.out == ""
    assert "W&B did not take 3 of 3 runs" in shown.err
    assert psutil.Process().children() == before


def test_an_unusable_folder_or_interpreter_gives_a_notice(run, results, monkeypatch, capsys):
    (run.path / "wandb").touch()
    track(run, results)
    assert "W&B logging failed" in capsys.readouterr().err
    (run.path / "wandb").unlink()
    monkeypatch.setattr(sys, "executable", str(run.path / "absent"))
    track(run, results)
    assert "W&B logging failed" in capsys.readouterr().err

"""Runs and models of simulated data, as releases stored them. Never rewrite the fixtures."""

import shutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import skops.io

import eegdl
from eegdl.configuration import resolve_grid
from eegdl.data.sources.simulated import Options, simulate
from eegdl.models.pipelines.emotion import LinearSvm
from eegdl.models.pipelines.mlp import Mlp
from eegdl.runs.folder import RunFolder
from eegdl.training.runners.dispatch import fit_fold
from eegdl.workflows.train import _default_folder

SCORES = ["p_left_hand", "p_right_hand"]
FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(FIXTURES / "format-1", tmp_path / "stored"))


def first_subject():
    return simulate(Options(trials=12, sfreq=80), ("left_hand", "right_hand"))


def scores(result):
    return [[row[name] for name in SCORES] for row in result["predictions"]]


@pytest.mark.parametrize("name", ["network", "pipeline"])
def test_a_runs_model_gives_its_stored_predictions(stored, name):
    expected = RunFolder.open(stored / name).predictions().query("subject == '1'")[SCORES]
    result = eegdl.predict(stored / name, first_subject(), fold=0)
    np.testing.assert_allclose(scores(result), expected, atol=1e-4)


def test_runs_resume_report_audit_and_compare(stored):
    runs = [stored / "network", stored / "pipeline"]
    for run in runs:
        metrics = RunFolder.open(run).results()["metrics"]
        assert "simulated" in Path(eegdl.report(run)["out"]).read_text(encoding="utf-8")
        resumed = eegdl.train(run / "config.yaml", out=run, jobs=1)["metrics"]
        for name, spread in metrics.items():
            assert resumed[name] == pytest.approx(spread, abs=1e-12), name
    assert eegdl.audit(runs[0])["controls"]["eyes"]["possible"]
    assert eegdl.compare(*runs)["n_trials"] == 48


def test_an_interrupted_fit_goes_on_from_its_checkpoint(stored):
    run, shares = RunFolder.open(stored / "network"), []
    fit_fold(run, None, report=shares.append)
    assert len(shares) == 29
    assert run.curves(None)["epoch"].tolist() == list(range(1, 31))


def test_the_onnx_file_equals_a_new_export_and_can_be_calibrated(stored):
    eegdl.export(stored / "network", stored / "new.onnx", fold=0)
    for name in ("network", "new"):
        eegdl.calibrate(stored / f"{name}.onnx", first_subject(), out=stored / f"my-{name}.onnx")
    old, new = (eegdl.predict(stored / f"my-{n}.onnx", first_subject()) for n in ("network", "new"))
    np.testing.assert_allclose(scores(old), scores(new), atol=1e-4)


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("models.baselines", "csp_lda"),
        ("models.tangent_nca", "tangent_nca_lda"),
        ("models.sparse", "sparse_knn"),
        ("models.pipeline_store", "TRUSTED"),
        ("models.mlp", "Mlp"),
        ("models.emotion", "LinearSvm"),
        ("data.datasets", "PhysioNetDataModule"),
    ],
)
def test_released_import_paths_work(module, name):
    assert hasattr(import_module(f"eegdl.{module}"), name)


def test_stored_pipelines_name_the_released_class_paths():
    content = skops.io.dumps([Mlp(), LinearSvm()])
    names = ["eegdl.models.emotion.LinearSvm", "eegdl.models.mlp.Mlp"]
    assert skops.io.get_untrusted_types(data=content) == names
    assert [type(item) for item in skops.io.loads(content, trusted=names)] == [Mlp, LinearSvm]


@pytest.mark.parametrize(
    ("words", "name"),
    [
        (["demo"], "demo-ddbe7042"),
        (["physionet-best"], "physionet-best-861924ee"),
        (["demo", "model.name=csp_lda,eegnet", "data.reject=true"], "demo-879879c0"),
    ],
)
def test_a_command_keeps_the_folder_that_the_first_release_gave_it(words, name):
    def folder(*more):
        return _default_folder(words[0], [config for _, config in resolve_grid(*words, *more)]).name

    assert folder() == name != folder("metric=kappa")


@pytest.mark.parametrize("name", ["number", "online"])
def test_an_onnx_file_of_version_2_gives_its_stored_outputs(name):
    expected = pd.read_csv(FIXTURES / "format-2" / f"{name}.csv").drop(columns="recording")
    result = eegdl.predict(FIXTURES / "format-2" / f"{name}.onnx", first_subject(), stride=10)
    found = pd.DataFrame(result["predictions"])[expected.columns]
    pd.testing.assert_frame_equal(found, expected, atol=1e-4, check_dtype=False)


def test_a_stored_search_keeps_its_choices_and_predictions(tmp_path):
    run = shutil.copytree(FIXTURES / "format-2" / "auto", tmp_path / "run")
    before = eegdl.read_run(run)
    result = eegdl.predict(run, first_subject(), fold=0)
    np.testing.assert_allclose(
        scores(result), before.predictions.query("subject == '1'")[SCORES], atol=1e-4
    )
    assert eegdl.train(run / "config.yaml", out=run, jobs=1)["score"] == before.score

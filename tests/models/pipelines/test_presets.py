"""The comparison presets, and their scores on real recordings."""

import json

import numpy as np
import pandas as pd
import pytest
from onnxruntime import InferenceSession

import eegdl
from eegdl.configuration import resolve
from eegdl.configuration.presets import presets
from eegdl.data.trials.loading import load_raw
from support import graz

BASELINES = ["csp_lda", "fbcsp", "mdm", "tangent_lr"]
SPECTRAL = ["psd_knn", "csp_psd_knn", "sparse_knn", "csp_sparse_knn"]


@pytest.mark.parametrize("name", [*BASELINES, "tangent_nca_lda", *SPECTRAL])
def test_each_model_has_a_preset_and_brings_its_own_preprocessing(name):
    config = resolve(f"openbci-{name}", "data.path=recordings")
    assert (config.model.name, config.split.by, config.data.normalize) == (name, "run", "none")
    assert config.data.band == ((8, 30) if name in BASELINES else None)


def test_csp_reaches_its_reference_on_openbci_and_predict_repeats_a_fold(real_data, tmp_path):
    folder, run = real_data / "openbci-bids", tmp_path / "run"
    eegdl.train("openbci-csp_lda", f"data.path={folder}", "eyes_control=false", out=run, jobs=1)
    results = json.loads((run / "results.json").read_text())
    assert results["n_trials"] == 630
    assert results["metrics"]["accuracy"]["mean"] >= 0.72

    recording = folder / "sub-02/eeg/sub-02_task-MIvsRest_run-1_eeg.edf"
    eegdl.predict(run, recording, fold=0, out=tmp_path / "predicted.csv")
    expected = pd.read_csv(run / "predictions.csv").query("fold == 0")["p_grasp"]
    found = pd.read_csv(tmp_path / "predicted.csv")["p_grasp"]
    assert found.tolist() == pytest.approx(expected.tolist(), abs=1e-4)


@pytest.mark.parametrize("name", ["csp_lda", "fbcsp", "tangent_lr"])
def test_the_onnx_file_gives_the_folds_predictions(name, tmp_path):
    settings = {
        "data": {"source": "simulated", "subjects": "1-2", "channels": ["C3", "Cz", "C4"]},
        "model": {"name": name},
        "split": {"folds": 2},
        "eyes_control": False,
    }
    eegdl.train(settings, out=tmp_path / "run", jobs=1)
    eegdl.export(tmp_path / "run", tmp_path / "model.onnx", fold=0)
    raw = load_raw(resolve(settings).data)
    tested = np.ascontiguousarray(raw.signal[raw.table["subject"] == "1"])
    (found,) = InferenceSession(tmp_path / "model.onnx").run(None, {"eeg": tested})
    expected = pd.read_csv(tmp_path / "run/predictions.csv").query("fold == 0").filter(regex="^p_")
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("name", ["csp_sparse_knn", "connectivity_mlp", "hjorth_hoc_svm"])
def test_a_tuned_preset_decodes_a_person_that_it_was_not_chosen_on(name, real_data, tmp_path):
    settings = f"data.path={real_data / 'openbci-bids'}", "data.subjects=4", "eyes_control=false"
    results = eegdl.train(f"openbci-{name}-tuned", *settings, out=tmp_path, jobs=1)
    assert results["metrics"]["accuracy"]["mean"] >= 0.72


@pytest.fixture(scope="module")
def competition(tmp_path_factory):
    """Subject 1 of 2a and 2b, with 12 trials a session."""
    folder, rng = tmp_path_factory.mktemp("graz"), np.random.default_rng(0)
    classes = ["left hand", "right hand", "feet", "tongue"]
    for kind, n_sessions in [("T", 3), ("E", 2)]:
        runs = [graz.planted_run(rng, 25, np.arange(2) + 1 + i % 2 * 2, 2) for i in range(6)]
        graz.write_bnci(folder / f"A01{kind}.mat", runs, classes)
        sessions = [graz.planted_run(rng, 6, np.arange(12) % 2 + 1, 3) for _ in range(n_sessions)]
        graz.write_bnci(folder / f"B01{kind}.mat", sessions, classes[:2])
    return folder


@pytest.mark.parametrize("name", [name for name in presets() if "-competition-" in name])
def test_a_competition_preset_tests_on_the_evaluation_sessions(name, competition, tmp_path):
    settings = [f"data.path={competition}", "data.subjects=1", "eyes_control=false"]
    settings += ["train.epochs=1"] * name.endswith("atcnet")
    results = eegdl.train(name, *settings, out=tmp_path, jobs=1)
    tested = pd.read_csv(tmp_path / "predictions.csv", dtype=str)["session"].value_counts()
    assert tested.to_dict() == ({"E": 12} if "2a" in name else {"04E": 12, "05E": 12})
    assert [fold["n_train"] for fold in results["folds"]] == [12 if "2a" in name else 36]

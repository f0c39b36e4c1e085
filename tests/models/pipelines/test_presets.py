"""The comparison presets, and their scores on real recordings."""

import json

import numpy as np
import pandas as pd
import pytest
from onnxruntime import InferenceSession

import eegdl
from eegdl.configuration import resolve
from eegdl.data.trials.loading import load_raw
from eegdl.models.pipelines import baselines, sparse


@pytest.mark.parametrize("name", [*baselines.DEFAULTS, "tangent_nca_lda", *sparse.DEFAULTS])
def test_each_model_has_a_preset_and_brings_its_own_preprocessing(name):
    config = resolve(f"openbci-{name}", "data.path=recordings")
    assert (config.model.name, config.split.by, config.data.normalize) == (name, "run", "none")
    assert config.data.band == ((8, 30) if name in baselines.DEFAULTS else None)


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

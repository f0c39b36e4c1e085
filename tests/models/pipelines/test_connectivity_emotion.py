import numpy as np
import pandas as pd
import pytest

import eegdl
from eegdl.errors import EegdlError
from eegdl.models.pipelines import store
from eegdl.models.pipelines.connectivity import connectivity_mlp, connectivity_tree
from eegdl.models.pipelines.emotion import hjorth_hoc_svm
from eegdl.models.pipelines.sparse import sparse_knn
from support.chain import SFREQ, chain_coefficients, simulate

LABELS = np.arange(120) % 2


def scores_after_storage(pipeline, trials, path):
    pipeline.fit(trials[:80], LABELS[:80])
    store.save(pipeline, path / "model.skops")
    probabilities = store.load(path / "model.skops").predict_proba(trials[80:])
    np.testing.assert_array_equal(probabilities, pipeline.predict_proba(trials[80:]))
    np.testing.assert_array_equal(probabilities.argmax(axis=1), pipeline.predict(trials[80:]))
    return np.mean(probabilities.argmax(axis=1) == LABELS[80:])


@pytest.fixture(scope="module")
def opposite_flows():
    """Two channels whose classes differ in the direction of flow, and in no spectrum."""
    noise = np.random.default_rng(0).standard_normal((120, 2, 321))
    trials = np.stack([noise[:, 0, 1:], 0.8 * noise[:, 0, :-1] + 0.6 * noise[:, 1, 1:]], axis=1)
    trials[LABELS == 1] = trials[LABELS == 1, ::-1]
    return trials


@pytest.mark.parametrize("model", [connectivity_mlp, connectivity_tree])
@pytest.mark.parametrize("measure", ["pdc", "dtf", "coherence", "energy"])
def test_only_directed_measures_decode_direction(model, measure, opposite_flows, tmp_path):
    score = scores_after_storage(model(SFREQ, measure=measure), opposite_flows, tmp_path)
    assert score > 0.95 if measure in ("pdc", "dtf") else score < 0.7


@pytest.mark.parametrize(
    ("options", "n_features"),
    [
        ({}, 39),
        ({"features": "hjorth", "criterion": "miq"}, 9),
        ({"features": "hoc", "crossings": 8}, 24),
        ({"components": "fastica"}, 39),
        ({"components": "csp", "n_components": 2, "log": True}, 26),
    ],
)
def test_each_feature_set_decodes_a_change_of_rhythm(options, n_features, tmp_path):
    trials = simulate(chain_coefficients(), 120, 256)
    trials[LABELS == 1, 0] += 3 * np.sin(np.arange(256) * 2.5)
    pipeline = hjorth_hoc_svm(**options)
    assert scores_after_storage(pipeline, trials, tmp_path) > 0.9
    assert pipeline["mrmr"].n_features_in_ == n_features
    assert pipeline["svm"].n_features_in_ == round(0.1 * n_features)


@pytest.mark.parametrize(
    ("pipeline", "absent"),
    [
        (hjorth_hoc_svm(), {"waveform": ["log"]}),
        (
            sparse_knn(SFREQ, atoms=8, passes=1),
            {
                "spectra": ["floor"],
                "dictionary": ["center", "mean_"],
                "vote": ["distance", "joint"],
            },
        ),
    ],
)
def test_a_pipeline_stored_without_later_options_predicts_as_it_did(pipeline, absent, tmp_path):
    trials = simulate(chain_coefficients(), 120, 256)
    expected = pipeline.fit(trials[:80], LABELS[:80]).predict_proba(trials[80:])
    for step, names in absent.items():
        for name in names:
            delattr(pipeline[step], name)
    store.save(pipeline, tmp_path / "model.skops")
    found = store.load(tmp_path / "model.skops").predict_proba(trials[80:])
    np.testing.assert_array_equal(found, expected)


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    """Two subjects with four recordings of 41 s; the positive ones hold an alpha rhythm."""
    folder, rng = tmp_path_factory.mktemp("emotion"), np.random.default_rng(0)
    rows = []
    for number in range(8):
        signal = rng.normal(0, 10, (41 * 64, 3))
        signal += number % 2 * 20 * np.sin(np.arange(len(signal)))[:, None]
        pd.DataFrame(signal, columns=["F3", "F4", "O1"]).to_csv(
            folder / f"{number}.csv", index=False, float_format="%.2f"
        )
        rows.append(
            (f"{number}.csv", number // 4 + 1, number, ("negative", "positive")[number % 2])
        )
    table = pd.DataFrame(rows, columns=["file", "subject", "run", "label"])
    table.to_csv(folder / "manifest.csv", index=False)
    return ["emotion-hjorth_hoc_svm", f"data.path={folder / 'manifest.csv'}", "data.sfreq=64"]


def test_the_emotion_preset_keeps_a_recording_on_one_side(manifest, tmp_path):
    split = {"split": {"scheme": "within_subject", "folds": 2}}
    results = eegdl.train(*manifest, split, out=tmp_path, jobs=1)
    predictions = pd.read_csv(tmp_path / "predictions.csv")
    assert (results["n_trials"], results["metrics"]["accuracy"]["mean"]) == (16, 1)
    assert predictions.groupby("run")["fold"].nunique().tolist() == [1] * 8


def test_recordings_without_cues_have_no_flow_analysis(manifest, tmp_path):
    with pytest.raises(EegdlError, match="one label each"):
        eegdl.connectivity(*manifest, "data.window=[0,5]", out=tmp_path)

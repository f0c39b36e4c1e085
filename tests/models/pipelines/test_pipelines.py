"""The comparison factories as plain scikit-learn pipelines."""

import numpy as np
import pytest
from sklearn.base import clone

from eegdl.models.pipelines import baselines
from eegdl.models.pipelines.tangent_nca import tangent_nca_lda
from eegdl.models.registry import get_model
from support.moabb_study import evaluate_in_moabb
from support.rhythms import SFREQ, held_out_accuracy, planted

BASELINES = ["csp_lda", "fbcsp", "mdm", "tangent_lr"]
SPECTRAL = ["psd_knn", "csp_psd_knn", "sparse_knn", "csp_sparse_knn"]
NAMES = [*BASELINES, "tangent_nca_lda", *SPECTRAL]
QUICK = {
    "tangent_nca_lda": {"stride": 0.5},
    "sparse_knn": {"atoms": 8, "nonzero": 2, "passes": 3},
    "csp_sparse_knn": {"atoms": 8, "nonzero": 2, "passes": 3},
}


def build(name, n_channels=6, **options):
    facts = {"sfreq": SFREQ, "channels": "ABCDEFGHIJKL"[:n_channels], "passband": (8, 30)}
    return get_model(name).build(
        {**facts, "seed": 0, "n_classes": 2}, {**QUICK.get(name, {}), **options}
    )


def rank_deficient(signal):
    """Common average, then a flat and a duplicated channel."""
    referenced = signal - signal.mean(axis=1, keepdims=True)
    return np.concatenate([referenced, 0 * signal[:, :1], referenced[:, :1]], axis=1)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("name", NAMES)
def test_each_model_learns_from_rank_deficient_trials(name, n_classes):
    signal, labels, _ = planted(n_classes=n_classes)
    accuracy = held_out_accuracy(clone(build(name, 8)), rank_deficient(signal), labels)
    assert accuracy >= (0.65 if name == "sparse_knn" else 0.85)


@pytest.mark.parametrize("name", NAMES)
def test_three_channels_and_a_flat_trial_give_probabilities(name):
    signal, labels, _ = planted(n_trials=24, n_channels=3, n_classes=4)
    signal[0] = 0
    probabilities = build(name, 3).fit(signal, labels).predict_proba(signal)
    assert probabilities.shape == (24, 4)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)


@pytest.mark.parametrize("name", BASELINES)
def test_baselines_learn_with_fewer_samples_than_channels(name):
    signal, labels, _ = planted(n_channels=40)
    options = {"bands": [(6, 18), (18, 30)]} if name == "fbcsp" else {}
    assert held_out_accuracy(build(name, **options), signal[..., 100:132], labels) >= 0.85


@pytest.mark.parametrize("band", ["0-30", "0.1-30", "sparsity", "correlation", (9, 15)])
def test_every_band_choice_learns_and_reports_its_band(band):
    pipeline = build("tangent_nca_lda", band=band)
    assert held_out_accuracy(pipeline, *planted()[:2]) >= 0.9
    details = pipeline["band"].details()
    low, high = details["bands"]["A"] if band == "sparsity" else details["band"]
    assert low < 12 < high


def test_the_stride_is_20_ms_until_channels_are_many():
    strides = [tangent_nca_lda(SFREQ, ["x"] * n)["covariance"].stride for n in (3, 16, 64)]
    assert strides == pytest.approx([0.02, 0.02, 0.32])


@pytest.mark.parametrize(
    ("passband", "edges"),
    [((8, 30), (8, 30, 6)), (None, (4, 40, 9)), ((None, 12), (4, 12, 2)), ((50, 0), (50, 98, 12))],
)
def test_the_filter_bank_tiles_the_datas_band(passband, edges):
    bands = baselines.fbcsp(200, passband)["covariance"].bands
    assert (bands[0][0], bands[-1][1], len(bands)) == edges


def test_steps_run_in_a_moabb_evaluation(tmp_path, monkeypatch):
    pipelines = {"csp": build("csp_lda"), "tangent": build("tangent_lr")}
    results = evaluate_in_moabb(pipelines, tmp_path, monkeypatch)
    assert len(results) == 4
    assert results["score"].min() > 0.95

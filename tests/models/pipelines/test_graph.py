"""Every pipeline with a tensor form: stored, restored and run by ONNX Runtime."""

import numpy as np
import pytest
import scipy.linalg
import torch

from eegdl.deploy.onnx.model import INPUT, OUTPUT, open_session
from eegdl.deploy.onnx.tracing import by_tracing
from eegdl.models.catalog import MODELS
from eegdl.models.pipelines import store
from eegdl.models.pipelines.emotion import hjorth_hoc_svm
from eegdl.models.pipelines.graph import PipelineGraph, algebra, check_exportable
from support.paradigms import build
from support.rhythms import planted

FLICKERS = {"frequencies": {"a": 10, "b": 20, "c": 13}}
REAR = {"channels": [*"ABCDEFGHIJKLMNOPQRST", "O1", "Oz", "O2", "PO3", "POz", "PO4"]}


def through_onnx(pipeline, signal, n_classes, tmp_path):
    store.save(pipeline, tmp_path / "model.skops")
    restored = store.load(tmp_path / "model.skops")
    check_exportable(restored, "model")
    graph = PipelineGraph(restored, np.arange(signal.shape[-1])[None], n_classes).eval()
    content = by_tracing(graph, {INPUT: torch.from_numpy(signal[:2])}).SerializeToString()
    return open_session(content).run([OUTPUT], {INPUT: signal})[0]


def awkward(signal):
    """Blends of the classes, which score away from 0 and 1, a flat trial and a flat channel."""
    blends = ((signal[:8] + signal[1:9]) * 0.7 + 3).astype(np.float32)
    blends[0], blends[1, -1] = 0, 0
    return blends


@pytest.mark.parametrize(
    ("name", "n_channels", "options"),
    [
        ("mdm", 4, {}),
        ("tangent_nca_lda", 4, {"stride": 0.5}),
        ("tangent_nca_lda", 4, {"stride": 0.5, "band": "sparsity"}),
        ("tangent_nca_lda", 4, {"stride": 0.5, "band": "correlation"}),
        ("bandpower_lr", 1, {}),
        ("fb_tangent_lr", 1, {}),
        ("fb_tangent_lr", 7, {"max_channels": 4, "delay": 0.02}),
        ("motor_lr", 1, {}),
        ("slowwave_motor_lr", 4, {}),
        ("evoked_lda", 4, {}),
        ("xdawn_lr", 1, {}),
        ("evoked_vote", 26, {"width": 0.5}),
        ("cca", 1, {"facts": FLICKERS}),
        ("fbcca", 26, {"facts": FLICKERS | REAR}),
        ("ssvep_lr", 4, {"facts": {"frequencies": {"a": 10, "c": 25}}}),
    ],
)
def test_the_file_gives_the_pipelines_probabilities(name, n_channels, options, tmp_path):
    signal, labels, _ = planted(30, n_channels, n_classes=3, n_times=601)
    pipeline = build(name, signal, "abc", **options).fit(signal, labels)
    expected = pipeline.predict_proba(awkward(signal))
    found = through_onnx(pipeline, awkward(signal), 3, tmp_path)
    assert np.ptp(expected, axis=0).max() > 0.01
    np.testing.assert_allclose(np.log(found + 1e-30), np.log(expected + 1e-30), atol=1e-3)


@pytest.mark.parametrize(
    ("n_classes", "options"),
    [
        (2, {}),
        (3, {"keep": 1, "log": True}),
        (2, {"keep": 1, "features": "hoc"}),
        (2, {"features": "hjorth", "components": "fastica"}),
        (3, {"components": "csp", "log": True, "crossings": 4, "keep": 0.4}),
    ],
)
def test_the_file_gives_the_svms_probabilities(n_classes, options, tmp_path):
    signal, labels, _ = planted(30, 4, n_classes)
    pipeline = hjorth_hoc_svm(penalty=30, **options).fit(signal, labels)
    # Whole microvolts give differences of exactly zero, which must fall on the same side.
    asked = np.round((signal[:8] + signal[1:9]) * 0.7 + 3).astype(np.float32)
    asked[0], asked[1, -1] = 0, 0
    found = through_onnx(pipeline, asked, n_classes, tmp_path)
    expected = pipeline.predict_proba(asked)
    assert np.ptp(expected, axis=0).max() > 0.01
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("name", [name for name, spec in MODELS.items() if spec.regression_phrase])
def test_the_file_gives_the_pipelines_numbers(name, tmp_path):
    signal, labels, _ = planted(30, 3, n_classes=3)
    pipeline = build(name, signal, ["age"]).fit(signal, 40.5 + 10 * labels)
    expected = pipeline.predict(awkward(signal))[:, None]
    np.testing.assert_allclose(through_onnx(pipeline, awkward(signal), 1, tmp_path), expected, 1e-6)


def test_matrix_logarithm_matches_scipy_over_eight_decades():
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(9, 9)))[0]
    matrix = axes * np.logspace(-4, 4, 9) @ axes.T
    logarithm = algebra.MatrixLog(9)(torch.from_numpy(matrix[None]))[0]
    np.testing.assert_allclose(logarithm, scipy.linalg.logm(matrix), atol=1e-6)


@pytest.mark.parametrize("spectrum", [[1e-4, 1, 3, 1e4], [0.1, 2, 2, 2], [0.1, 1, 2 - 1e-6, 2]])
def test_inverse_and_largest_eigenvalue_match_the_planted_spectrum(spectrum):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    matrix = torch.from_numpy(axes * spectrum @ axes.T)[None]
    np.testing.assert_allclose(algebra.inverse(matrix)[0], axes / spectrum @ axes.T, 1e-6, 1e-9)
    assert algebra.largest_eigenvalue(matrix).item() == pytest.approx(spectrum[-1], rel=1e-7)

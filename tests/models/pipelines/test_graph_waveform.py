"""Hjorth parameters, crossings, mRMR and the SVM, run by ONNX Runtime."""

import numpy as np
import pytest
import torch

from eegdl.deploy.onnx.model import INPUT, OUTPUT, open_session
from eegdl.deploy.onnx.tracing import by_tracing
from eegdl.models.pipelines.emotion import hjorth_hoc_svm
from eegdl.models.pipelines.graph import PipelineGraph
from support.rhythms import planted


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
def test_the_file_gives_the_svms_probabilities(n_classes, options):
    signal, labels, _ = planted(30, 4, n_classes)
    pipeline = hjorth_hoc_svm(penalty=30, **options).fit(signal, labels)
    # Whole microvolts give differences of exactly zero, which must fall on the same side.
    asked = np.round((signal[:8] + signal[1:9]) * 0.7 + 3).astype(np.float32)
    asked[0], asked[1, -1] = 0, 0
    graph = PipelineGraph(pipeline, np.arange(signal.shape[-1])[None], n_classes).eval()
    content = by_tracing(graph, {INPUT: torch.from_numpy(asked[:2])}).SerializeToString()
    (found,) = open_session(content).run([OUTPUT], {INPUT: asked})
    expected = pipeline.predict_proba(asked)
    assert np.ptp(expected, axis=0).max() > 0.01
    np.testing.assert_allclose(found, expected, atol=1e-6)

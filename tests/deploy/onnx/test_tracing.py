"""A network whose code fixes the batch size of a traced graph is exported as a loop."""

import numpy as np
import onnx
import pytest
import torch
from torch import nn

from eegdl.deploy.export import write_onnx
from eegdl.deploy.onnx import editing, tracing
from eegdl.deploy.onnx.model import OnnxModel
from eegdl.models.decoder import Decoder, new_classifier
from eegdl.models.factories import model_settings
from eegdl.models.signature import Signature
from support.tiny import tiny_config


class PerTrial(nn.Module):
    def __init__(self, n_channels, n_classes):
        super().__init__()
        self.out = nn.Linear(n_channels, n_classes)

    def features(self, trial):
        return trial[:, :9].abs().mean(1)

    def forward(self, x):
        return self.out(torch.stack([self.features(x[i]) for i in range(len(x))]))


class SpectrumPerTrial(PerTrial):
    """It also needs an operator that only ``torch.export`` converts."""

    def features(self, trial):
        return torch.fft.rfft(trial[:, :16]).abs().mean(1)


@pytest.mark.parametrize(
    ("network", "settings"),
    [
        (PerTrial, ["data.align=euclidean", "data.sliding={length: 1, stride: 0.5}"]),
        (PerTrial, ["data.align=online"]),
        (SpectrumPerTrial, []),
    ],
)
def test_the_file_takes_any_batch_and_keeps_its_alignment(tmp_path, monkeypatch, network, settings):
    slow_failures = [tracing.by_capture]
    monkeypatch.setattr(
        tracing, "EXPORTERS", [e for e in tracing.EXPORTERS if e not in slow_failures]
    )
    config = tiny_config("data.band=null", model_settings(network), settings)
    signature = Signature(("a", "b"), ("C3", "Cz", "C4"), 80.0, 160, 0)
    matrix = np.diag([1.0, 2, 3]) if config.data.align == "euclidean" else None
    decoder = Decoder(config, signature, new_classifier(config, signature), matrix)
    write_onnx(decoder, tmp_path / "model.onnx")
    raw = np.random.default_rng(0).normal(0, 10, (5, 3, 160)).astype(np.float32)
    found = OnnxModel.open(tmp_path / "model.onnx").probabilities(raw)
    np.testing.assert_allclose(found, decoder.probabilities(raw), atol=1e-4)
    proto = onnx.load(tmp_path / "model.onnx")
    assert "Scan" in {node.op_type for node in proto.graph.node}
    np.testing.assert_equal(editing.get_alignment(proto), matrix)

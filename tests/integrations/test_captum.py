"""Captum explains a trained EEGNet, as the manual shows it. `make test-integrations` runs this."""

import numpy as np
import pytest
import torch

import eegdl
from eegdl.runs.folder import RunFolder
from support.tiny import tiny_train

attr = pytest.importorskip("captum.attr")


def test_layer_attributions_add_up_and_the_inputs_point_at_the_planted_channels(tmp_path):
    settings = ["model.name=eegnet", "data.trials=40", "data.effect=0.9", "train.epochs=15"]
    tiny_train(tmp_path, settings, "data.channels=Fp1,Fp2,C3,C4,O1,O2", only_fold=0)
    run, decoder = RunFolder.open(tmp_path), eegdl.load(tmp_path, fold=0)
    X = run.raw_trials().signal[run.fold(0).test[:8]]
    network, signal = decoder.network, decoder.network_input(X)
    logits = network(signal).detach()
    np.testing.assert_allclose(logits.softmax(1), decoder.predict_proba(X), atol=1e-5)

    method = attr.LayerIntegratedGradients(network, network.conv_temporal)
    relevance = method.attribute(signal, target=0, n_steps=32)
    assert relevance.shape == (8, 16, signal.shape[2])
    gain = logits[:, 0] - network(0 * signal)[:, 0].detach()
    torch.testing.assert_close(relevance.sum((1, 2)).float(), gain, atol=0.02, rtol=0.02)

    saliency = attr.Saliency(network).attribute(signal.requires_grad_(), target=0).mean((0, 2))
    assert {decoder.channels[row] for row in saliency.argsort()[-2:]} == {"C3", "C4"}

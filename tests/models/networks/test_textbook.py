"""EEGNet, ShallowConvNet and ATCNet compute what their layer-by-layer forms compute."""

import pytest
import torch
from torch import nn
from torch.func import functional_call
from torch.nn import functional as F

from eegdl.errors import EegdlError
from eegdl.models.networks.atcnet import ATCNet
from eegdl.models.networks.base import with_present_names
from eegdl.models.networks.eegnet import EEGNet
from eegdl.models.networks.shallow import ShallowConvNet
from support import textbook

SMALL_ATCNET = {"kernel": 9, "kernel2": 5, "pool1": 3, "pool2": 2, "windows": 3, "tcn_depth": 3}
CASES = pytest.mark.parametrize(
    ("network", "shape", "options"),
    [
        (EEGNet, (64, 480), {}),
        (EEGNet, (3, 251), {"filters": 3, "depth": 3, "kernel": 33, "pool1": 5}),
        (EEGNet, (1, 33), {"kernel": 128}),
        (ShallowConvNet, (22, 480), {}),
        (ShallowConvNet, (3, 251), {"filters": 7, "kernel": 12, "pool": 35, "stride": 8}),
        (ATCNet, (8, 480), {}),
        (ATCNet, (3, 1125), {}),
        (ATCNet, (2, 101), {**SMALL_ATCNET, "heads": 3}),
    ],
)


def make_pair(network, shape, options):
    """A textbook network far from its initial state, eegdl's network, and a batch."""
    torch.manual_seed(0)
    options = {**options, "dropout": 0.0} | (
        {"attention_dropout": 0.0} if network is ATCNet else {}
    )
    reference = getattr(textbook, network.__name__)(*shape, 4, **options)
    with torch.no_grad():
        for parameter in reference.parameters():
            parameter.add_(torch.randn_like(parameter) * (0.8 if parameter.ndim == 1 else 0.2))
        for norm in batch_norms(reference):
            norm.running_mean.normal_(std=0.3)
            norm.running_var.uniform_(0.5, 2)
    return reference, network(*shape, 4, **options), torch.randn(3, *shape) + 0.5


def batch_norms(network):
    return [m for m in network.modules() if isinstance(m, nn.BatchNorm1d | nn.BatchNorm2d)]


def assert_agree(ours, theirs):
    torch.testing.assert_close(ours, theirs, atol=1e-4, rtol=0)


@CASES
def test_outputs_agree_in_evaluation(network, shape, options):
    reference, ours, x = make_pair(network, shape, options)
    ours.load_state_dict(reference.mapped())
    expected = reference.eval()(x)
    assert expected.std(0).mean() > 1e-3
    assert_agree(ours.eval()(x), expected)


@CASES
def test_outputs_and_gradients_agree_in_training(network, shape, options):
    """Batch statistics cancel the omitted batch norm exactly, but for the next one's epsilon."""
    reference, ours, x = make_pair(network, shape, options)
    if network is not ShallowConvNet:
        reference.stem.rest[0].eps = ours.norm_1.eps = 1e-12
    logits = functional_call(ours, with_present_names(ours, reference.mapped()), x), reference(x)
    assert_agree(*logits)
    parameters, labels = list(reference.parameters()), torch.tensor([0, 3, 1])
    gradients = [
        torch.autograd.grad(F.cross_entropy(output, labels), parameters, materialize_grads=True)
        for output in logits
    ]
    assert max(gradient.abs().max() for gradient in gradients[1]) > 1e-2
    assert_agree(*gradients)


@pytest.mark.parametrize("network", [EEGNet, ShallowConvNet, ATCNet])
@pytest.mark.filterwarnings("ignore:.*LeafSpec:FutureWarning")
def test_exported_graph_is_plain_and_agrees(network, tmp_path):
    import onnx
    import onnxruntime

    reference, ours, x = make_pair(network, (4, 400), {})
    ours.load_state_dict(reference.mapped())
    path = tmp_path / "network.onnx"
    batch = torch.export.Dim("batch")
    torch.onnx.export(ours.eval(), (x[:2],), path, dynamic_shapes=({0: batch},), verbose=False)
    operators = {node.op_type for node in onnx.load(path).graph.node}
    assert "Conv" in operators
    assert "DFT" not in operators
    (logits,) = onnxruntime.InferenceSession(path).run(None, {"x": x.numpy()})
    assert_agree(torch.from_numpy(logits), reference.eval()(x))


def test_eegnet_has_the_textbook_parameters_but_for_one_batch_norm():
    ours, reference = (
        sum(parameter.numel() for parameter in network(64, 480, 2).parameters())
        for network in (EEGNet, textbook.EEGNet)
    )
    assert reference - ours == 2 * 8


@pytest.mark.parametrize(("network", "least"), [(EEGNet, 32), (ShallowConvNet, 99), (ATCNet, 112)])
def test_shortest_trial_trains_and_a_shorter_is_refused(network, least):
    flat = torch.zeros(1, 2, least)
    shortest = network(2, least, 3)
    shortest(flat).sum().backward()
    assert all(parameter.grad.isfinite().all() for parameter in shortest.parameters())
    with pytest.raises(EegdlError, match=f"at least {least} samples"):
        network(2, least - 1, 3)


@pytest.mark.parametrize("network", [EEGNet, ShallowConvNet, ATCNet])
@pytest.mark.parametrize(("key", "value"), [("filters", 0), ("kernel", -1), ("dropout", 1.0)])
def test_impossible_options_are_named(network, key, value):
    with pytest.raises(EegdlError, match=f"model.{key}"):
        network(4, 480, 2, **{key: value})

"""The built-in networks are ordinary PyTorch modules, and their fused form is the same function."""

import copy
import pickle
from contextlib import nullcontext
from pathlib import Path

import pytest
import torch
from torch import nn
from torch.func import functional_call, grad, jacrev, vmap
from torch.nn import functional as F

from eegdl import models
from eegdl.models.networks.base import translate_optimizer, with_stored_names
from eegdl.models.networks.fused import fused_kernels

STORED = torch.load(Path(__file__).parents[2] / "fixtures" / "format-1-weights" / "networks.pt")
X, LABELS = STORED["signal"], torch.tensor([0, 1, 1, 0])
FUSED = ["EEGNet", "ShallowConvNet", "ATCNet", "CNN2D"]
LAYERED = [*FUSED, "CNN1D", "CRNN"]
ALL = [*LAYERED, "LogPowerNet", "SlowWaveNet"]


def network_of(name, **options):
    """A small network in evaluation mode, away from its initial weights."""
    torch.manual_seed(0)
    if name in LAYERED:
        network = getattr(models, name)(**STORED["networks"][name]["options"] | options)
    else:
        network = getattr(models, name)(["C3", "Cz", "C4"] if "Log" in name else 3, 64, 2, 64.0)
    with torch.no_grad():
        for parameter in network.parameters():
            parameter.add_(0.3 * torch.randn_like(parameter))
    return network.eval()


@pytest.mark.parametrize("name", LAYERED)
@pytest.mark.parametrize("training", [True, False])
def test_hooks_fire_once_on_every_layer_with_the_batch_first(name, training):
    network, forward, backward = network_of(name).train(training), [], []
    skipped = nn.ModuleList | nn.LSTM
    layers = [layer for layer in network.modules() if not isinstance(layer, skipped)]
    for layer in layers:
        layer.register_forward_hook(lambda layer, _, out: forward.append((layer, len(out))))
        layer.register_full_backward_hook(lambda layer, *_: backward.append(layer))
    network(X.clone().requires_grad_()).sum().backward()
    assert sorted(map(id, layers)) == sorted(id(layer) for layer, _ in forward)
    assert sorted(map(id, layers)) == sorted(map(id, backward))
    assert name == "CRNN" or {size for _, size in forward} == {len(X)}


@pytest.mark.parametrize("name", ALL)
def test_a_gradient_penalty_has_the_gradient_of_finite_differences(name):
    network, x = network_of(name).double(), X.double().requires_grad_()

    def penalty():
        (slope,) = torch.autograd.grad(network(x).square().sum(), x, create_graph=True)
        return slope.square().sum()

    weight = next(network.parameters())
    found = torch.autograd.grad(penalty(), weight)[0].flatten()[0]
    before = penalty()
    weight.data.view(-1)[0] += 1e-7
    assert found.item() == pytest.approx((penalty() - before).item() / 1e-7, rel=1e-3, abs=1e-7)


@pytest.mark.parametrize("name", [name for name in ALL if name != "CRNN"])  # vmap has no LSTM.
def test_torch_func_gives_jacobians_and_gradients_per_trial(name):
    network = network_of(name)
    expected = torch.autograd.functional.jacobian(network, X[:2])
    torch.testing.assert_close(jacrev(network)(X[:2]), expected, atol=1e-4, rtol=1e-3)

    def loss(weights, trial, label):
        return F.cross_entropy(functional_call(network, weights, trial[None]), label[None])

    weights = dict(network.named_parameters())
    each = vmap(grad(loss), in_dims=(None, 0, 0))(weights, X, LABELS)
    mean = torch.autograd.grad(F.cross_entropy(network(X), LABELS), list(weights.values()))
    torch.testing.assert_close([g.mean(0) for g in each.values()], list(mean), atol=1e-4, rtol=1e-3)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore::DeprecationWarning")
def test_traced_copied_and_pickled_networks_agree(name):
    network = network_of(name)
    forms = [torch.jit.trace(network, X[:2], check_trace=False), copy.deepcopy(network)]
    forms += [pickle.loads(pickle.dumps(network))]
    forms += [torch.fx.symbolic_trace(network)] if name in LAYERED else []
    for form in forms:
        torch.testing.assert_close(form(X), network(X))
    assert nn.utils.parameters_to_vector(network.parameters()).ndim == 1


@pytest.mark.parametrize("name", FUSED)
def test_fused_outputs_gradients_and_statistics_are_the_plain_ones(name):
    sides = []
    for switch in (fused_kernels, nullcontext):
        network, x, found = network_of(name).double(), X.double().requires_grad_(), []
        with switch(network):
            for training in (True, True, False):
                logits = network.train(training)(x)
                loss = F.cross_entropy(logits, LABELS)
                found += [logits, torch.autograd.grad(loss, [x, *network.parameters()])]
            with torch.no_grad():
                sides.append([*found, network(x), network.state_dict()])
    torch.testing.assert_close(*sides)


@pytest.mark.parametrize("name", FUSED)
def test_each_dropout_layer_acts_in_the_fused_form_by_its_own_mode(name):
    network = network_of(name, dropout=0.5)
    with fused_kernels(network):
        expected = network(X)
        for layer in (layer for layer in network.modules() if isinstance(layer, nn.Dropout)):
            layer.train().p = 0.5
            assert not torch.allclose(network(X), expected)
            layer.eval()


def is_fused(network):
    return "LimitedLinear" in type(network(X).grad_fn).__name__


def test_the_switch_is_off_outside_and_for_copies():
    network = network_of("EEGNet")
    with fused_kernels(nn.Sequential(network)):
        with fused_kernels(network):
            copies = copy.deepcopy(network), pickle.loads(pickle.dumps(network))
        assert is_fused(network)
        with torch.autocast("cpu"):
            assert not is_fused(network)
    assert not any(map(is_fused, (network, *copies)))
    with fused_kernels(network):
        assert is_fused(network)


@pytest.mark.parametrize(
    "change",
    [
        lambda network: network.elu_1.register_forward_hook(lambda *_: None),
        lambda network: network.norm_2.register_full_backward_hook(lambda *_: None),
        lambda network: setattr(network, "elu_1", nn.ReLU()),
        lambda network: nn.utils.parametrizations.weight_norm(network.conv_pointwise),
        lambda network: setattr(network, "__class__", type("Mine", (models.EEGNet,), {})),
    ],
)
def test_a_watched_or_changed_network_stays_plain(change):
    network = network_of("EEGNet")
    change(network)
    with fused_kernels(network):
        assert not is_fused(network)


@pytest.mark.parametrize("name", LAYERED)
def test_weights_and_optimizer_state_of_the_first_release_work_on_and_are_written_alike(name):
    stored, network = copy.deepcopy(STORED["networks"][name]), nn.Sequential(network_of(name))
    weights = {f"0.{key}": value for key, value in stored["weights"].items()}
    network.load_state_dict(weights)
    torch.testing.assert_close(network(X), stored["logits"])
    optimizer = torch.optim.Adam(network.parameters(), 0.01)
    written = with_stored_names(network, network.state_dict())
    assert list(written) == list(weights)
    torch.testing.assert_close(written, weights)
    state = translate_optimizer(network, stored["optimizer"], store=False)
    torch.testing.assert_close(translate_optimizer(network, state, store=True), stored["optimizer"])
    optimizer.load_state_dict(optimizer.state_dict() | {"state": state})
    F.cross_entropy(network.train()(X), LABELS).backward()
    optimizer.step()
    torch.testing.assert_close(network.eval()(X), stored["logits_after_a_step"], atol=1e-4, rtol=0)

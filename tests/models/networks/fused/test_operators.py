import copy
import tracemalloc
from functools import partial
from types import SimpleNamespace

import pytest
import torch
from torch import nn
from torch.nn import functional as F

from eegdl.models.networks.fused import operators
from eegdl.models.networks.fused.block import Filters, fused_block, limited_linear
from eegdl.models.networks.fused.operators import filter_each


def assert_same_function(ours, theirs, *shapes, **tolerance):
    torch.manual_seed(0)
    inputs = [torch.randn(shape, dtype=torch.float64, requires_grad=True) for shape in shapes]
    outputs = ours(*inputs), theirs(*inputs)
    torch.testing.assert_close(*outputs, **tolerance)
    upstream = torch.randn_like(outputs[0])
    grads = (torch.autograd.grad(out, inputs, upstream) for out in outputs)
    torch.testing.assert_close(*grads, **tolerance)


@pytest.mark.parametrize("n_times", [1, 7, 16, 29, 48, 97])
@pytest.mark.parametrize("length", [1, 2, 9, 16, 17, 18, 64])
def test_filter_each_is_a_zero_padded_depthwise_convolution(n_times, length):
    def direct(x, kernels):
        padded = F.conv1d(x, kernels[:, None], padding=length // 2, groups=3)
        return padded[..., -n_times:]

    assert_same_function(filter_each, direct, (2, 3, n_times), (3, length))


@pytest.mark.parametrize(("n_times", "length"), [(5, 5), (15, 1), (31, 6), (32, 7)])
def test_convolve_is_conv1d(n_times, length):
    assert_same_function(operators.convolve, F.conv1d, (2, 3, n_times), (4, 3, length))


@pytest.mark.parametrize("shape", [(1, 1, 7), (3, 5, 23), (2, 8, 28)])
@pytest.mark.parametrize("size", [1, 4, 7])
def test_average_is_average_pooling(shape, size):
    assert_same_function(
        lambda x: operators.average(x, size), lambda x: F.avg_pool1d(x, size), shape
    )


def test_mix_is_a_convolution_of_one_tap():
    assert_same_function(
        operators.mix, lambda x, weight: F.conv1d(x, weight[..., None]), (2, 3, 7), (4, 3)
    )


@pytest.mark.parametrize("shape", [(1, 1, 7), (3, 5, 23), (2, 8, 32)])
@pytest.mark.parametrize("size", [1, 4, 7])
@pytest.mark.parametrize("layers", ["", "before kernels", "kernels after"])
def test_the_fused_block_is_its_layers_in_training_and_after_it(shape, size, layers):
    torch.manual_seed(0)
    maps = 3 if "before" in layers else shape[1]
    shapes = {"before": (maps, shape[1], 1), "kernels": (maps, 1, 18), "after": (maps, maps, 1)}
    weights = {name: torch.randn(shapes[name]).double().requires_grad_() for name in layers.split()}
    ours = torch.nn.BatchNorm1d(maps).double()
    ours.weight.data.normal_(0, 20)
    ours.bias.data.normal_()
    theirs = copy.deepcopy(ours)
    for training in (True, True, False):
        y = x = (100 + torch.randn(shape, dtype=torch.float64)).requires_grad_()
        found = fused_block(
            x, Filters(**weights), ours.train(training), nn.AvgPool1d(size), nn.Dropout(0)
        )
        for name, weight in weights.items():
            if name == "kernels":
                y = F.conv1d(F.pad(y, (8, 9)), weight, groups=maps)
            else:
                y = F.conv1d(y, weight)
        expected = F.avg_pool1d(F.elu(theirs.train(training)(y)), size)
        torch.testing.assert_close(found, expected)
        upstream, inputs = torch.randn_like(found), [x, *weights.values()]
        right = torch.autograd.grad(expected, [*inputs, *theirs.parameters()], upstream)
        for _ in range(2):  # A user's loss may go back through the graph twice.
            torch.testing.assert_close(
                torch.autograd.grad(found, [*inputs, *ours.parameters()], upstream, True), right
            )
        torch.testing.assert_close(ours.state_dict(), theirs.state_dict())


def test_a_block_with_shared_kernels_a_norm_limit_and_dropout_is_its_layers():
    def block(norm, x, before, kernels):
        torch.manual_seed(1)
        return fused_block(
            x,
            Filters(before, kernels, max_norm=1.7),
            norm.double(),
            nn.AvgPool1d(2),
            nn.Dropout(0.25),
        )

    def layers(x, before, kernels):
        x = F.conv1d(x, before.renorm(2, 0, 1.7))
        x = F.conv1d(x, kernels.repeat_interleave(2, 0), padding=2, groups=6)
        x = F.avg_pool1d(F.elu(F.batch_norm(x, None, None, training=True)), 2)
        torch.manual_seed(1)
        return operators.drop(x, nn.Dropout(0.25))

    fused = partial(block, torch.nn.BatchNorm1d(6))
    assert_same_function(fused, layers, (4, 3, 20), (6, 3, 1), (3, 1, 5), atol=1e-5, rtol=0)


@pytest.mark.parametrize("training", [True, False])
def test_a_loss_that_is_kept_after_backward_keeps_no_signal(training):
    x, kernels = torch.ones(8, 4, 8192), torch.ones(4, 1, 5, requires_grad=True)
    norm = torch.nn.BatchNorm1d(4).train(training)
    tracemalloc.start()
    loss = fused_block(x, Filters(kernels=kernels), norm, nn.AvgPool1d(64), nn.Dropout(0.25)).sum()
    loss.backward()
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < x.nbytes / 2 < peak


def test_limited_linear_is_linear_with_renormed_rows():
    def direct(x, weight, bias):
        return F.linear(x, weight.renorm(2, 0, 2.0), bias)

    def limited(x, weight, bias):
        return limited_linear(x, SimpleNamespace(weight=weight, bias=bias, max_norm=2.0))

    assert_same_function(limited, direct, (3, 4), (8, 4), (8,), atol=1e-5, rtol=0)


def test_constants_first_made_in_inference_mode_serve_training():
    x, kernels = torch.ones(1, 1, 143), torch.ones(1, 1, 1, requires_grad=True)
    with torch.inference_mode():
        operators.average(operators.convolve(x, kernels), 13)
    operators.average(operators.convolve(x, kernels), 13).sum().backward()
    assert kernels.grad.item() == pytest.approx(11, abs=1e-3)


@pytest.mark.parametrize("rate", [0.1, 0.25, 0.9])
def test_dropout_is_unbiased_and_independent(rate):
    torch.manual_seed(0)
    kept = operators.drop(torch.ones(100_000, 4), nn.Dropout(rate))
    assert (kept == 0).float().mean(0).tolist() == pytest.approx([rate] * 4, abs=0.01)
    assert kept.unique().tolist() == pytest.approx([0, 1 / (1 - rate)], rel=1e-3)
    torch.testing.assert_close(torch.corrcoef(kept.T), torch.eye(4), atol=0.02, rtol=0)


def test_dropout_follows_the_seed_and_rests_in_evaluation():
    x = torch.ones(7, 11)
    masks = []
    for seed in (0, 0, 1):
        torch.manual_seed(seed)
        masks.append(operators.drop(x, nn.Dropout(0.5)))
    assert masks[0].equal(masks[1])
    assert not masks[0].equal(masks[2])
    assert operators.drop(x, nn.Dropout(0.5).eval()).equal(x)


@pytest.mark.parametrize("shape", [(1, 1, 4, 1), (2, 3, 14, 5)])
@pytest.mark.parametrize("size", [1, 3, 4])
def test_elu_average_is_elu_and_then_pooling(shape, size):
    assert_same_function(
        lambda x: operators.elu_average(30 * x, size),
        lambda x: F.avg_pool2d(F.elu(30 * x), (size, 1)),
        shape,
    )


@pytest.mark.parametrize("width", [1, 1024, 2500])
def test_wide_linear_is_a_dense_layer(width):
    def wide(x, weight, bias):
        return operators.wide_linear(x, SimpleNamespace(weight=weight, bias=bias))

    assert_same_function(wide, F.linear, (3, width), (4, width), (4,))

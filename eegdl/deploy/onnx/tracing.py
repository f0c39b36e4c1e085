"""The ways from a module to an ONNX graph: PyTorch's two exporters, and a loop around either."""

import copy
import io
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import onnx
import torch
from onnx import compose, helper
from torch import Tensor, nn

from eegdl.deploy.onnx.model import INPUT, NEXT_STATE, OUTPUT, STATE

_OPSET = 18
_STDOUT = 1
_BATCHED = (INPUT, STATE, OUTPUT, NEXT_STATE)
_PLACEHOLDER = "eegdl"  # The domain of a node that only marks the classifier's place.

Exporter = Callable[[nn.Module, dict[str, Tensor]], onnx.ModelProto]


@contextmanager
def _silence() -> Iterator[None]:
    """Hold back warnings, logs and prints, and the graph that C++ dumps on a failure."""
    sys.stdout.flush()
    disabled, stdout = logging.root.manager.disable, os.dup(_STDOUT)
    with Path(os.devnull).open("wb") as null:
        os.dup2(null.fileno(), _STDOUT)
    logging.disable(logging.CRITICAL)
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            redirect_stdout(io.StringIO()),
            redirect_stderr(io.StringIO()),
        ):
            yield
    finally:
        logging.disable(disabled)
        os.dup2(stdout, _STDOUT)
        os.close(stdout)


def _outputs(inputs: dict[str, Tensor]) -> list[str]:
    return [OUTPUT, NEXT_STATE] if STATE in inputs else [OUTPUT]


def _batched(inputs: dict[str, Tensor]) -> tuple[str, ...]:
    """Name the values whose first axis has any length. An example of one trial fixes that axis."""
    return _BATCHED if len(inputs[INPUT]) > 1 else ()


def by_tracing(module: nn.Module, inputs: dict[str, Tensor]) -> onnx.ModelProto:
    """Export through TorchScript's tracer."""
    buffer, names = io.BytesIO(), [*inputs, *_outputs(inputs)]
    with _silence():
        torch.onnx.export(
            module,
            tuple(inputs.values()),
            buffer,  # type: ignore[arg-type]
            dynamo=False,
            opset_version=_OPSET,
            input_names=list(inputs),
            output_names=_outputs(inputs),
            dynamic_axes={name: {0: "batch"} for name in names if name in _batched(inputs)},
        )
    return onnx.load_model_from_string(buffer.getvalue())


def by_capture(module: nn.Module, inputs: dict[str, Tensor]) -> onnx.ModelProto:
    """Export through ``torch.export``."""
    batched = _batched(inputs)
    with _silence():
        program = torch.onnx.export(
            module,
            tuple(inputs.values()),
            dynamo=True,
            verbose=False,
            opset_version=_OPSET,
            input_names=list(inputs),
            output_names=_outputs(inputs),
            dynamic_shapes=tuple({0: "batch"} if name in batched else None for name in inputs),
        )
        assert program is not None
        return program.model_proto


def trial_by_trial(
    exporter: Exporter, module: nn.Module, inputs: dict[str, Tensor]
) -> onnx.ModelProto:
    """Export the classifier for a single trial, and loop over the batch inside the graph.

    This suits a network whose code fixes the example's batch size in an exported graph.

    Args:
        exporter: Exports the classifier.
        module: Preprocessing, which stays outside the loop, and its attribute ``classifier``.
        inputs: An example of the module's inputs, by name.
    """
    classifier, outer, seen = module.get_submodule("classifier"), copy.copy(module), []
    with torch.no_grad(), classifier.register_forward_hook(lambda _, x, y: seen.append((x[0], y))):
        module(*inputs.values())
    signal, scores = seen[0]
    body = exporter(classifier, {INPUT: signal[:1]})
    outer._modules = module._modules | {"classifier": _Placeholder(scores.shape[1])}
    proto = by_tracing(outer, inputs)
    (node,) = (node for node in proto.graph.node if node.domain == _PLACEHOLDER)
    loop = helper.make_node(
        "Scan", node.input, node.output, body=_for_one_trial(body), num_scan_inputs=1
    )
    node.CopyFrom(loop)
    del proto.opset_import[:]
    proto.opset_import.extend(body.opset_import)
    proto.functions.extend(body.functions)
    proto.ir_version = max(proto.ir_version, body.ir_version)
    return proto


class _Placeholder(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.width = width

    def forward(self, x: Tensor) -> Tensor:
        return _PlaceholderNode.apply(x, self.width)


class _PlaceholderNode(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, width: int) -> Tensor:
        return x.new_zeros(len(x), width)

    @staticmethod
    def symbolic(graph: Any, x: Any, width: int) -> Any:
        scores = graph.op(f"{_PLACEHOLDER}::Classifier", x)
        return scores.setType(x.type().with_sizes([None, width]))


def _for_one_trial(proto: onnx.ModelProto) -> onnx.GraphProto:
    """Return a graph of batches of one as a loop's body, whose values have no batch axis."""
    graph = compose.add_prefix_graph(proto.graph, "trial/")
    nodes = [
        helper.make_node("Constant", [], ["trial_axis"], value_ints=[0]),
        helper.make_node("Unsqueeze", ["trial_signal", "trial_axis"], [graph.input[0].name]),
        *graph.node,
        helper.make_node("Squeeze", [graph.output[0].name, "trial_axis"], ["trial_scores"]),
    ]
    signal, scores = (
        helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, None)
        for name in ("trial_signal", "trial_scores")
    )
    return helper.make_graph(nodes, "trial", [signal], [scores], graph.initializer)


EXPORTERS: tuple[Exporter, ...] = (
    by_tracing,
    by_capture,
    partial(trial_by_trial, by_tracing),
    partial(trial_by_trial, by_capture),
)
"""In the order to try them. Tracing is many times faster; capture has more operators, FFTs too."""

"""PyTorch's two ONNX exporters behind one signature, without their chatter."""

import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

import onnx
import torch
from torch import Tensor, nn

from eegdl.deploy.onnx.model import INPUT, NEXT_STATE, OUTPUT, STATE

_OPSET = 18
_STDOUT = 1
_BATCHED = (INPUT, STATE, OUTPUT, NEXT_STATE)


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
            dynamic_axes={name: {0: "batch"} for name in names if name in _BATCHED},
        )
    return onnx.load_model_from_string(buffer.getvalue())


def by_capture(module: nn.Module, inputs: dict[str, Tensor]) -> onnx.ModelProto:
    """Export through ``torch.export``."""
    with _silence():
        program = torch.onnx.export(
            module,
            tuple(inputs.values()),
            dynamo=True,
            verbose=False,
            opset_version=_OPSET,
            input_names=list(inputs),
            output_names=_outputs(inputs),
            dynamic_shapes=tuple({0: "batch"} if name in _BATCHED else None for name in inputs),
        )
        assert program is not None
        return program.model_proto


EXPORTERS = (by_tracing, by_capture)
"""In the order to try them. Tracing is many times faster; capture has more operators, FFTs too."""

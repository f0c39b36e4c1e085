"""An exported model for a cap that lacks some of its electrodes, which the graph fills in."""

from collections.abc import Mapping
from typing import Any

import onnx
from onnx import helper, numpy_helper

from eegdl.deploy.card import Card
from eegdl.deploy.inputs.arguments import interpolating, validated
from eegdl.deploy.onnx import editing
from eegdl.deploy.onnx.model import INPUT
from eegdl.errors import EegdlError
from eegdl.schema import DataConfig
from eegdl.signal.interpolation import plan_filling

OTHER_CAP_KEYS = ("data.channels", "data.interpolate")
_MATRIX, _FILLED = "eegdl_interpolation", "eegdl_interpolated"


def for_other_cap(content: bytes, card: Card, settings: Mapping[str, Any]) -> tuple[bytes, Card]:
    """Put one matrix in front of a graph, which leads from a cap's channels to the model's.

    Args:
        content: The model's ONNX file.
        card: Its metadata.
        settings: By dotted key, the cap as ``data.channels``, and ``data.interpolate``.

    Returns:
        The file for that cap, and its metadata, which lists the channels that it reads.
    """
    cap = validated(DataConfig, {"channels": settings.get("data.channels")}, "data.").channels
    if not cap:
        raise EegdlError("Name the cap that the file is for, as data.channels=C3,Cz,C4.")
    allowed = interpolating(card, settings).data.interpolate
    remedy = "Name all of the cap's electrodes in data.channels."
    plan = plan_filling(card.channels, cap, "The cap", remedy, interpolate=allowed)
    if not plan.filled:
        return content, card
    if card.is_online:
        raise EegdlError(
            "A model with data.align=online cannot be exported for another cap. Export it as it "
            "is, and give data.interpolate=true to `eegdl predict` or `eegdl stream`."
        )
    proto = onnx.load_model_from_string(content)
    graph = proto.graph
    for node in graph.node:
        node.input[:] = [_FILLED if name == INPUT else name for name in node.input]
    graph.node.insert(0, helper.make_node("MatMul", [_MATRIX, INPUT], [_FILLED]))
    graph.initializer.append(numpy_helper.from_array(plan.matrix.astype("float32"), _MATRIX))
    (signal,) = (item for item in graph.input if item.name == INPUT)
    signal.type.tensor_type.shape.dim[1].dim_value = len(plan.rows)
    caveat = f"{plan.note} The run's score was measured without that."
    channels = tuple(cap[row] for row in plan.rows)
    card = card.model_copy(update={"channels": channels, "caveats": (*card.caveats, caveat)})
    editing.set_card(proto, card)
    onnx.checker.check_model(proto)
    return proto.SerializeToString(), card

"""Opening an exported file and scoring with it, through onnxruntime alone."""

from pathlib import Path

import numpy as np
import onnxruntime

from eegdl.data.trials.online import consecutive_states
from eegdl.deploy.card import Card
from eegdl.errors import EegdlError
from eegdl.signal.alignment import empty_state

INPUT, OUTPUT, METADATA_KEY = "eeg", "probabilities", "eegdl"
_NUMBER_OUTPUT = "prediction"
STATE, NEXT_STATE = "state", "next_state"

_LARGEST_FILE = 2**31  # The limit of the format.
_BATCH = 8  # A network on a mesh needs tens of megabytes per trial.
_FATAL_ONLY = 4


def output_name(card: Card) -> str:
    """Return what the graph calls its output."""
    return _NUMBER_OUTPUT if card.is_regression else OUTPUT


def open_session(content: bytes, threads: int = 1) -> onnxruntime.InferenceSession:
    """Load a serialised graph for the CPU. With ``threads=0`` it takes every core."""
    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.log_severity_level = _FATAL_ONLY
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])


class OnnxModel:
    """An exported model, checked against its own metadata.

    Args:
        content: The bytes of the ONNX file.
        origin: What messages call it.
        threads: Those of onnxruntime; 0 takes every core.
    """

    def __init__(self, content: bytes, origin: object, threads: int = 1) -> None:
        self.content, self.origin = content, origin
        try:
            self._session = open_session(content, threads)
        except Exception as error:  # onnxruntime's errors share no other base.
            raise _diagnose(content, origin, error) from error
        metadata = self._session.get_modelmeta().custom_metadata_map
        self.card = Card.parse(metadata.get(METADATA_KEY), origin)
        self._check_shapes()

    @classmethod
    def open(cls, path: Path, threads: int = 1) -> "OnnxModel":
        """Read a file."""
        if not path.is_file():
            raise EegdlError(f"There is no model file {path}. `eegdl export RUN` writes one.")
        if not 0 < path.stat().st_size < _LARGEST_FILE:
            raise _not_onnx(path)
        return cls(path.read_bytes(), path, threads)

    def _check_shapes(self) -> None:
        card, session = self.card, self._session
        inputs = {item.name: item.shape[1:] for item in session.get_inputs()}
        outputs = {item.name: item.shape[1:] for item in session.get_outputs()}
        wanted = {INPUT: [len(card.channels), card.n_times]}
        given = {output_name(card): [len(card.classes)]}
        if card.is_online:
            wanted[STATE] = given[NEXT_STATE] = [len(empty_state(len(card.channels)))]
        if inputs != wanted or any(outputs.get(name) != shape for name, shape in given.items()):
            raise EegdlError(
                f"The graph in {self.origin} does not fit its metadata, which has "
                f"{len(card.channels)} channels, {card.n_times} samples and {len(card.classes)} "
                "classes. Export the model again."
            )

    def probabilities(self, raw: np.ndarray, states: np.ndarray | None = None) -> np.ndarray:
        """Score raw ``(trial, channel, n_times)`` as ``(trial, class)``; see ``Model``."""
        inputs = {INPUT: raw}
        if self.card.is_online:
            inputs[STATE] = consecutive_states(raw, self.advance) if states is None else states
        return self._run(output_name(self.card), len(self.card.classes), inputs)

    def advance(self, raw: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Return online alignment's ``(window, state)`` after each has taken in its raw window."""
        return self._run(NEXT_STATE, states.shape[1], {INPUT: raw, STATE: states})

    def _run(self, output: str, width: int, inputs: dict[str, np.ndarray]) -> np.ndarray:
        result = np.empty((len(inputs[INPUT]), width), dtype=np.float32)
        for start in range(0, len(result), _BATCH):
            rows = slice(start, start + _BATCH)
            batch = {k: np.ascontiguousarray(v[rows], dtype=np.float32) for k, v in inputs.items()}
            result[rows] = self._session.run([output], batch)[0]
        return result

    def recognises(self, raw: np.ndarray) -> bool:
        """Return False: the file knows whole recordings only, by ``card.trained_on``."""
        return False


def _not_onnx(origin: object) -> EegdlError:
    return EegdlError(
        f"{origin} is truncated, damaged or not an ONNX model. Copy it again, or write it with "
        "`eegdl export RUN --out FILE.onnx`."
    )


def _diagnose(content: bytes, origin: object, error: Exception) -> EegdlError:
    """Tell a broken file from a foreign one, and from one that is too new for this runtime."""
    import onnx
    from google.protobuf.message import DecodeError

    try:
        proto = onnx.load_model_from_string(content)
    except DecodeError:
        return _not_onnx(origin)
    if not proto.graph.node:
        return _not_onnx(origin)
    Card.parse({item.key: item.value for item in proto.metadata_props}.get(METADATA_KEY), origin)
    return EegdlError(
        f"onnxruntime {onnxruntime.__version__} cannot load {origin} "
        f"({' '.join(str(error).split())[-200:]}). Upgrade onnxruntime, or export the model again."
    )

"""``export``: a fitted model as one ONNX file, checked before it is put in place."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np
import onnx
import torch

from eegdl.data.trials.online import consecutive_states
from eegdl.deploy.card import Card
from eegdl.deploy.evidence import Evidence, with_evidence
from eegdl.deploy.inputs.arguments import CAP_KEYS, DATA_KEYS, sort_inputs
from eegdl.deploy.onnx import editing, tracing
from eegdl.deploy.onnx.model import INPUT, NEXT_STATE, OUTPUT, STATE, OnnxModel, output_name
from eegdl.deploy.onnx.other_cap import OTHER_CAP_KEYS, for_other_cap
from eegdl.deploy.paths import onnx_path
from eegdl.deploy.ready import ReadyModel
from eegdl.deploy.results import Exported
from eegdl.deploy.run_model import file_decoder, open_run, run_decoder
from eegdl.errors import EegdlError, enough_memory
from eegdl.models.decoder import Decoder
from eegdl.models.ready import is_ready, ready_file
from eegdl.runs.folder import file_name
from eegdl.signal.alignment import empty_state
from eegdl.signal.blocks import TrialArray
from eegdl.storage import atomic
from eegdl.training.resources import limit_threads

_TOLERANCE = 1e-4
_BATCH_SIZES = (1, 3, 8)
_MOST_TRIALS = 32
_NOTICEABLE = 0.01  # A difference in probability that may change a decision.


@enough_memory("the export", "Close other programs, or train a smaller model.")
def export(
    run: str | Path,
    *cap: Any,
    out: str | Path | None = None,
    fold: int | None = None,
    subject: str | None = None,
    trust: bool = False,
) -> Exported:
    """Write a run's model, with its preprocessing, as one ONNX file.

    Args:
        run: A run folder, a ``model.pt`` or a ready model.
        cap: For a ready model, the cap that the file is for: a recording made with it, or
            ``"data.channels=C3,Cz,C4"`` and ``"data.sfreq=250"``. For another model, a cap that
            lacks a few of its electrodes: ``data.channels`` with ``"data.interpolate=true"``.
        out: The file to write, which may also follow ``run`` without its name. By default it is
            ``model.onnx`` in the run folder.
        fold: Export this fold's model, not the one of all subjects (fitted now if need be).
        subject: Export a model that is fitted on this person alone.
        trust: Allow importing a model class from outside eegdl that the run names.

    Returns:
        The file as ``out``; its input (``channels``, ``sfreq`` in Hz, and ``n_times``, ``offset``
        and ``margin`` in samples) and ``classes``; what it ``learnt_from``; the ``score`` that
        describes it or None, with a ``score_note`` on either; its run's ``score_caveats`` and
        ``warnings``; and the ``max_difference`` between its outputs and PyTorch's.
    """
    if cap and out is None and _is_file_to_write(cap[0], run):
        out, cap = cap[0], cap[1:]
    if is_ready(run):
        return _export_ready(run, cap, out, fold, subject)
    others, settings = sort_inputs(cap, OTHER_CAP_KEYS)
    if others:
        raise EegdlError(f"{others[0]} has no use here. Name another cap with data.channels.")
    source = Path(run).expanduser()
    if source.suffix.lower() == ".onnx" and not source.is_dir():
        raise EegdlError(f"{source} is an ONNX file already. Name a run folder or a model.pt.")
    folder = open_run(source, fold, subject)
    subject = folder.subject if folder else None
    name = "model.onnx" if fold is None else f"model-fold{fold}.onnx"
    name = f"model-subject-{file_name(subject)}.onnx" if subject else name
    path = onnx_path(out or (source / name if source.is_dir() else source.with_suffix(".onnx")))
    decoder = run_decoder(folder, fold, trust) if folder else file_decoder(source, trust)
    written = write_onnx(decoder, path, cap=settings)
    written["fold"], written["subject"] = fold, subject
    # Recordings that are not loaded may be far away, or slow to read.
    if folder and folder.has_trials and not settings:
        _try_on_trials(written, decoder, folder.as_fitted(fold).raw_trials().signal)
    return written


def _is_file_to_write(item: object, run: str | Path) -> bool:
    """Tell the output, given without its name, from a recording or a setting."""
    is_setting = isinstance(item, Mapping | list | tuple) or str(item).startswith("data.")
    return str(item).endswith(".onnx") or not (is_setting or is_ready(run))


def _export_ready(
    name: str | Path, cap: Any, out: str | Path | None, fold: int | None, subject: str | None
) -> Exported:
    """Write a ready model for one cap, at that cap's rate, so that the file needs no resampling."""
    items, settings = sort_inputs(cap, (*DATA_KEYS, *CAP_KEYS))
    path = onnx_path(out or f"{ready_file(name).stem}.onnx")
    ready = ReadyModel(name, settings, fold, subject)
    found = ready.cap_of(items) if items else ready.stated_cap()
    written = write_onnx(ready.decoder_for(found, online=True, sfreq=found.sfreq), path)
    written["fold"] = written["subject"] = None
    return written


def _try_on_trials(written: Exported, decoder: Decoder, raw: TrialArray) -> None:
    """Add how the file differs on real trials, where noise may leave a model certain throughout.

    It is no cause to refuse the file: a model that counts or ranks may tip on a single trial.
    """
    trials = np.array(raw[:: max(1, len(raw) // _MOST_TRIALS)][:_MOST_TRIALS])
    with limit_threads(1):
        expected = decoder.probabilities(trials)
        errors = np.abs(_outputs(Path(written["out"]).read_bytes(), trials) - expected).max(axis=1)
    written["max_difference"] = max(written["max_difference"], float(errors.max()))
    is_number = decoder.signature.is_regression
    if count := int(np.sum(errors > _NOTICEABLE * _output_scale(expected, is_number))):
        written["caveats"].append(
            f"On {count} of {len(trials)} of the run's trials, the file differs from the model by "
            f"up to {errors.max():.2g}: the model reacts to rounding errors, so the run's score "
            "may not hold for the file. Score the file with `eegdl predict`."
        )


def write_onnx(
    decoder: Decoder,
    path: Path,
    evidence: Evidence | None = None,
    cap: Mapping[str, Any] | None = None,
) -> Exported:
    """Export a model that is in memory, and describe the file.

    Args:
        decoder: The fitted model.
        path: The file to write.
        evidence: What to say of its score, in place of what the model carries.
        cap: The settings of another cap that the file is for, by dotted key.
    """
    card = Card.of(with_evidence(decoder, evidence) if evidence else decoder)
    with limit_threads(1):
        content, difference = _convert(decoder, card)
    if cap:
        content, card = for_other_cap(content, card, cap)
    with atomic(path) as temporary:
        temporary.write_bytes(content)
    metadata = card.model_dump(mode="json", exclude={"data", "trained_on", "signal_limits"})
    file = {"out": str(path), "bytes": len(content), "max_difference": difference}
    return cast(Exported, {**file, **metadata, **card.in_use()})


def _convert(decoder: Decoder, card: Card) -> tuple[bytes, float]:
    """Return the first exporter's file that agrees with PyTorch, and its largest difference."""
    module, probes = decoder.graph(), _probes(decoder)
    expected = decoder.probabilities(probes)
    inputs = {INPUT: torch.tensor(probes[:2])}
    if decoder.alignment is not None:
        inputs[editing.ALIGNMENT] = torch.tensor(decoder.alignment, dtype=torch.float32)
    if card.is_online:
        inputs[STATE] = torch.zeros(2, len(empty_state(len(card.channels))))
    failures = []
    for exporter in tracing.EXPORTERS:
        try:
            content = _finish(exporter(module, inputs), decoder, card)
            return content, _compare(content, probes, expected, card.is_regression)
        except Exception as error:  # A user's module, or an exporter, may raise anything.
            failures.append(error)
    # A graph that disagrees says more than an exporter that gave none.
    first = next((error for error in failures if isinstance(error, EegdlError)), failures[0])
    cause = (str(first).strip() or type(first).__name__).splitlines()[0][:300]
    raise EegdlError(
        f"{card.model} cannot be exported to ONNX, and no file was written: {cause.rstrip('.')}. "
        "Use it with `eegdl predict RUN RECORDING`."
    ) from failures[-1]


def _probes(decoder: Decoder) -> np.ndarray:
    """Return ``(trial, channel, n_times)``: seeded 1/f noise of a few to tens of microvolts."""
    signature, rng = decoder.signature, np.random.default_rng(0)
    count, channels = sum(_BATCH_SIZES), len(signature.channels)
    spectrum = np.fft.rfft(rng.normal(size=(count, channels, signature.n_times)))
    noise = np.fft.irfft(spectrum / np.sqrt(1 + np.arange(spectrum.shape[-1])), signature.n_times)
    noise += noise[:, :1]  # Neighbouring electrodes share much of their signal.
    sizes = rng.uniform(3, 40, (count, 1, 1)) * rng.uniform(0.7, 1.3, (count, channels, 1))
    return (noise / noise.std() * sizes).astype(np.float32)


def _finish(proto: onnx.ModelProto, decoder: Decoder, card: Card) -> bytes:
    editing.strip_traces(proto)
    if decoder.alignment is not None:
        editing.set_alignment(proto, decoder.alignment)
        editing.before_alignment(proto, "the graph")
    if (name := output_name(card)) != OUTPUT:
        proto.graph.node.append(onnx.helper.make_node("Identity", [OUTPUT], [name]))
    widths = {name: len(card.classes), NEXT_STATE: len(empty_state(len(card.channels)))}
    for output, (key, width) in zip(proto.graph.output, widths.items(), strict=False):
        shape: list[str | int] = ["batch", width]
        output.CopyFrom(onnx.helper.make_tensor_value_info(key, onnx.TensorProto.FLOAT, shape))
    editing.set_card(proto, card)
    onnx.checker.check_model(proto)
    return proto.SerializeToString()


def _outputs(content: bytes, raw: np.ndarray) -> np.ndarray:
    """Run a file on raw ``(trial, channel, n_times)``, in batches of several sizes."""
    model, edges = OnnxModel(content, "the graph"), np.cumsum(_BATCH_SIZES)[:-1]
    states = [consecutive_states(raw, model.advance)] if model.card.is_online else []
    batches = zip(*(np.split(array, edges) for array in (raw, *states)), strict=True)
    return np.concatenate([model.probabilities(*batch) for batch in batches if len(batch[0])])


def _output_scale(expected: np.ndarray, is_number: bool) -> float:
    """Return what a difference is a share of: the largest number, or a probability of 1."""
    return float(np.abs(expected).max()) if is_number else 1.0


def _compare(content: bytes, probes: np.ndarray, expected: np.ndarray, is_number: bool) -> float:
    found = _outputs(content, probes)
    difference = float(np.abs(found - expected).max())
    limit = _TOLERANCE * _output_scale(expected, is_number)
    if not difference <= limit:
        outputs = "numbers" if is_number else "probabilities"
        raise EegdlError(
            f"its {outputs} differ from PyTorch's by {difference:.2g}, over {limit:.2g}"
        )
    if is_number:
        return difference
    # A confident model gives nearly 0 or 1 even through a wrong graph; the logarithms still tell.
    # Below 1e-12 they do not: scikit-learn has the other class as 1 - p.
    logs = np.log(np.clip([found, expected], 1e-12, None))
    if not np.allclose(logs[0], logs[1], rtol=0.05, atol=0.05):
        raise EegdlError("its smallest probabilities differ from PyTorch's")
    return difference

"""``calibrate``: a new person's alignment, from unlabelled signal, baked into an ONNX file."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from eegdl.deploy.card import Card
from eegdl.deploy.inputs.arguments import DATA_KEYS, sort_inputs
from eegdl.deploy.inputs.recordings import Prepared, prepare
from eegdl.deploy.onnx import editing
from eegdl.deploy.onnx.model import INPUT, OnnxModel, open_session
from eegdl.deploy.paths import is_torch_model, onnx_path, refuse_overwrite
from eegdl.deploy.results import Calibrated
from eegdl.errors import EegdlError, listed
from eegdl.notices import notice
from eegdl.signal.alignment import empty_state, pooled_state, pooled_whitener
from eegdl.storage import atomic
from eegdl.text.wording import joined

_LEAST_SECONDS, _ADVISED_SECONDS = 20.0, 60.0


def calibrate(model: str | Path, *recordings: Any, out: str | Path) -> Calibrated:
    """Write a copy of an aligned model that whitens this person's signal.

    Args:
        model: An ONNX file of a model trained with ``data.align=euclidean`` or ``run``.
        recordings: One person's signal in any form that ``predict`` takes, and settings for
            reading it. Markers are not used.
        out: The ONNX file to write.

    Returns:
        The file as ``out``, the ``seconds`` of signal that were used, the windows ``skipped`` by
        reason, and ``caveats``.
    """
    items, settings = sort_inputs(recordings, (*DATA_KEYS, "data.reject", "data.interpolate"))
    source, path = Path(model).expanduser(), onnx_path(out)
    refuse_overwrite(path, [source])
    original = _open(source)
    card, proto = original.card, onnx.load_model_from_string(original.content)
    head = editing.before_alignment(proto, source)
    prepared = prepare(items, card, settings, stride=card.window[1] - card.window[0])
    before = editing.get_alignment(proto)
    size = len(card.channels if before is None else before)  # The graph may fill in channels.
    state, seconds, skipped = _pool_windows(head, prepared, card, size)
    matrix = pooled_whitener(state, card.data.align)
    _check_rank(matrix, before, card)
    editing.set_alignment(proto, matrix)
    card = card.model_copy(update={"calibrated": True})
    editing.set_card(proto, card)
    with atomic(path) as temporary:
        temporary.write_bytes(OnnxModel(proto.SerializeToString(), path).content)
    return {"out": str(path), **card.in_use(), "seconds": seconds, "skipped": dict(skipped)}


def _open(source: Path) -> OnnxModel:
    if is_torch_model(source):
        raise EegdlError(
            f"{source} is not an ONNX file. Run `eegdl export` on it, and calibrate that file."
        )
    model = OnnxModel.open(source)
    if model.card.data.align == "none":
        raise EegdlError(
            f"{source} was trained without alignment, so it has nothing to calibrate. Use it as it "
            "is, train with data.align=euclidean, or adapt its run with `eegdl finetune`."
        )
    if model.card.is_online:
        raise EegdlError(
            f"{source} aligns itself to each recording or stream (data.align=online), so it needs "
            "no calibration. Use it as it is."
        )
    return model


def _pool_windows(
    head: bytes, prepared: Iterable[Prepared], card: Card, n_aligned: int
) -> tuple[np.ndarray, float, Counter[str]]:
    """Return the state of the signal before alignment, its seconds, and the skips."""
    session, frame = open_session(head), card.signature.frame
    state, samples = empty_state(n_aligned), 0
    skipped: Counter[str] = Counter()
    names, subjects, in_study = [], set(), set()
    for item in prepared:
        names.append(item.recording.name)
        subjects.add(item.recording.subject)
        in_study |= {item.recording.subject} if item.in_study else set()
        if len(in_study) > 1:
            raise EegdlError(
                f"Calibration is for one person, and subjects {joined(sorted(in_study))} are both "
                "given. Choose one with data.subjects."
            )
        cues = []
        for block in item.for_calibration().blocks():
            skipped.update(reason for _, reason in block.dropped)
            if block.kept:
                state += pooled_state(session.run(None, {INPUT: block.signal})[0], card.data.align)
            cues += [round(cue.onset * card.sfreq) for cue in block.kept]
        samples += int(np.minimum(np.diff(cues, append=np.inf), frame.length).sum())
    if len(subjects) > 1:
        notice(
            f"Calibration is for one person, and pools subjects {joined(sorted(subjects))} here."
        )
    _check_length(samples / card.sfreq, listed(names, 3))
    return state, samples / card.sfreq, skipped


def _check_length(seconds: float, names: str) -> None:
    if seconds < _LEAST_SECONDS:
        raise EegdlError(
            f"There are {seconds:.0f} s of usable signal in {names}, too few to calibrate on. "
            "Record a minute or more."
        )
    if seconds < 0.95 * _ADVISED_SECONDS:  # Windows leave a little of a whole minute uncovered.
        notice(f"Calibrating on {seconds:.0f} s only. A minute or more is advised.")


def _check_rank(matrix: np.ndarray, before: np.ndarray | None, card: Card) -> None:
    """Tell of directions that training had and this person lacks, as from a dead electrode."""
    rank = np.linalg.matrix_rank(matrix)
    if rank == 0:
        raise EegdlError("The calibration signal is flat. Check the electrodes and record again.")
    # Cleaning removes a different number of components from each recording.
    if before is not None and card.data.ica == "none" and rank < np.linalg.matrix_rank(before):
        notice(
            f"The signal has only {rank} independent channels of {len(matrix)}: some are flat, "
            "bridged or re-referenced. The calibrated file will ignore those channels' part of "
            "the signal, even if it comes back."
        )

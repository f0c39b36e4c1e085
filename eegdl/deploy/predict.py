"""``predict``: scoring recordings at their events, or on sliding windows."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from eegdl.deploy.card import Card
from eegdl.deploy.inputs import READING, refuse_overwrite, sort_inputs
from eegdl.deploy.opening import Model, is_run, open_model
from eegdl.deploy.recordings import Prepared, explain_no_cues, prepare
from eegdl.deploy.scoring import as_row, summarize
from eegdl.deploy.stride import DEFAULT_STRIDE, check_stride
from eegdl.errors import EegdlError, listed
from eegdl.notices import notice
from eegdl.storage import write_csv

_ALIGNED_HERE = (
    "Euclidean alignment used these recordings' unlabelled signal, as in evaluation. "
    "Files that name no subject or session count as one person's session."
)


def predict(
    model: str | Path,
    *recordings: Any,
    out: str | Path | None = None,
    stride: float | None = None,
    fold: int | None = None,
    subject: str | None = None,
    trust: bool = False,
) -> dict[str, Any]:
    """Score recordings, and give the accuracy where they have labels.

    Args:
        model: An ONNX file, a run folder or a ``model.pt``.
        recordings: Paths or MNE objects, and settings for reading them such as ``"data.unit=V"``.
        out: A CSV file for the predictions.
        stride: Score a window every so many seconds, not at the events.
        fold: Of a run, use this fold's model.
        subject: Of a run, use a model that is fitted on this person alone.
        trust: Allow importing a model class from outside eegdl that the run names.
    """
    items, settings = sort_inputs(recordings, READING)
    source, path = Path(model).expanduser(), Path(out).expanduser() if out else None
    if stride is not None:
        check_stride(stride)
    if path:
        refuse_overwrite(path, [source, *items])
    scorer = open_model(source, fold, trust, threads=0, subject=subject)
    card = scorer.card
    prepared = (_cued(item, card, stride) for item in prepare(items, card, settings))
    aligns = card.needs_calibration and is_run(source)
    caveats = [*card.caveats, _ALIGNED_HERE] if aligns else card.caveats_in_use()
    rows: list[dict[str, Any]] = []
    skipped: Counter[str] = Counter()
    known = []
    for own, item in _aligned(scorer, prepared) if aligns else ((scorer, i) for i in prepared):
        rows += _score(own, item, skipped)
        if item.labelled and item.fingerprint in card.trained_on:
            known.append(Path(item.recording.name).name)
    if not rows:
        raise _nothing_scored(card, items, skipped)
    if path:
        import pandas as pd

        write_csv(path, pd.DataFrame(rows).dropna(axis="columns", how="all"))
    return {
        "model": card.model,
        "classes": list(card.classes),
        "n_windows": len(rows),
        **summarize(rows, card.classes),
        "skipped": dict(skipped),
        "caveats": [*caveats, *_data_caveats(card, known)],
        "out": str(path) if path else None,
        "predictions": rows,
    }


def _cued(item: Prepared, card: Card, stride: float | None) -> Prepared:
    if stride is None and item.cues:
        return item
    if stride is None:
        notice(f"{explain_no_cues(item.recording, card)} Scoring every {DEFAULT_STRIDE:g} s.")
    item = item.sliding(stride or DEFAULT_STRIDE)
    if not item.cues:
        notice(
            f"{item.recording.name} lasts {item.recording.duration:g} s, too short for a window."
        )
    return item


def _aligned(model: Any, prepared: Iterable[Prepared]) -> Iterator[tuple[Model, Prepared]]:
    """Pair each recording with a run's model, aligned on that person's whole session."""
    items = [((item.recording.subject, item.recording.session), item) for item in prepared]
    models = {
        session: model.aligned_on(
            block.signal for other, item in items if other == session for block in item.blocks()
        )
        for session in dict(items)
    }
    return ((models[session], item) for session, item in items)


def _score(model: Model, item: Prepared, skipped: Counter[str]) -> list[dict[str, Any]]:
    rows = []
    for block in item.blocks():
        skipped.update(reason for _, reason in block.dropped)
        for cue, scores in zip(block.kept, model.probabilities(block.signal), strict=True):
            if not np.isfinite(scores).all():
                skipped["the model gave NaN"] += 1
                continue
            row = as_row(cue.onset, scores, model.card.classes)
            label = cue.name if item.labelled else None
            rows.append({**row, "label": label, "recording": item.recording.name})
    return rows


def _data_caveats(card: Card, known: list[str]) -> list[str]:
    cases = {
        "Each recording was cleaned by ICA, as in training.": card.data.ica != "none",
        "Trials of high amplitude are scored; training left them out.": card.data.reject,
        f"The model learnt from {listed(known, 3)}, so the score is not held out.": known,
    }
    return [sentence for sentence, holds in cases.items() if holds]


def _nothing_scored(card: Card, items: list[Any], skipped: Counter[str]) -> EegdlError:
    cause = listed(f"{reason}: {count}" for reason, count in skipped.items()) or "too short"
    names = listed((item for item in items if isinstance(item, Path)), 3) or "the recording"
    return EegdlError(
        f"No window of {names} can be scored ({cause}). The model needs unbroken signal from "
        f"{card.window[0]:g} to {card.window[1]:g} s after a cue."
    )

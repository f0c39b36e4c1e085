"""``predict``: scoring recordings or whole studies, at their events or on sliding windows."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eegdl.data.recording import Event
from eegdl.data.trials.online import Past
from eegdl.deploy.card import Card
from eegdl.deploy.inputs.arguments import TRIAL_KEYS, keys_for, reading_settings, sort_inputs
from eegdl.deploy.inputs.recordings import (
    DEFAULT_STRIDE,
    Prepared,
    check_stride,
    explain_no_labels,
    prepare,
)
from eegdl.deploy.opening import Model, open_model
from eegdl.deploy.paths import is_torch_model, refuse_overwrite, refuse_overwrite_in_study
from eegdl.deploy.results import Predicted, Row, Summary
from eegdl.deploy.scoring import as_row, summarize
from eegdl.design import RECORDING
from eegdl.errors import EegdlError, enough_memory, listed, tally
from eegdl.models.ready import is_ready
from eegdl.notices import notice
from eegdl.storage import write_csv
from eegdl.text.wording import counted

_ALIGNED_HERE = {
    "euclidean": "Euclidean alignment used these recordings' unlabelled signal, as in evaluation. "
    "That took all of a session's recordings together, so give them all. Files that name no "
    "subject or session count as one person's session.",
    "run": "Run-wise alignment used all of each recording's unlabelled trials, as in evaluation.",
}
_POOLED = (
    "Some recordings are short or of one class, so alignment used the unlabelled trials of a whole "
    "session. It needs ten trials or more, of both classes."
)


@enough_memory("these predictions", "Give fewer or shorter recordings, or a longer --stride.")
def predict(
    model: str | Path,
    *recordings: Any,
    out: str | Path | None = None,
    stride: float | None = None,
    fold: int | None = None,
    subject: str | None = None,
    trust: bool = False,
) -> Predicted:
    """Predict new data, and score the model where they have labels.

    Args:
        model: An ONNX file, a run folder, a ``model.pt`` or a ready model.
        recordings: Files, folders, manifests, MNE ``Raw`` or ``Epochs``, arrays in microvolts of
            ``(trial, channel, time)`` or ``(channel, time)``, or dicts as ``train(data=...)``
            takes them. Settings stand among them, such as ``"data.unit=V"``,
            ``"data.subjects=1-5"`` or ``"metric=kappa"``.
        out: A CSV file for the predictions.
        stride: Predict a window every so many seconds, not at the events.
        fold: Of a run, use this fold's model.
        subject: Of a run, use a model that is fitted on this person alone.
        trust: Allow importing a model class from outside eegdl that the run names.

    Returns:
        The ``predictions``, a row per window with its ``onset`` in seconds; what was ``skipped``;
        and ``caveats``. With labels, the ``score`` over independent units as in ``results.json``,
        all ``metrics`` over trials, ``pooled`` over units and by ``subjects``, and ``accuracy``,
        its ``chance`` and the ``confusion`` matrix over trials. Without labels these are None.
        The ``verdict`` has the model's held-out score, with its run's caveats and warnings.
    """
    items, settings = sort_inputs(recordings, keys_for(model, TRIAL_KEYS))
    source, path = Path(model).expanduser(), Path(out).expanduser() if out else None
    if stride is not None:
        check_stride(stride)
    if path:
        refuse_overwrite(path, [source, *items])
        refuse_overwrite_in_study(path, items)
    if is_ready(model):
        from eegdl.deploy.ready import ReadyModel

        ready = ReadyModel(model, settings, fold, subject)
        cap = ready.cap_of(items)
        scorer: Model = ready.model_for(cap, online=stride is not None)
        pools = cap.is_piecemeal
    else:
        scorer, pools = open_model(source, fold, trust, threads=0, subject=subject), False
    card = scorer.card.with_metric(settings.get("metric"))
    prepared = _recordings_to_score(items, card, settings, stride)
    aligns = card.needs_calibration and is_torch_model(source)
    pairs = _aligned(scorer, prepared, pools) if aligns else ((scorer, i) for i in prepared)
    scored = _Scored()
    for own, item in pairs:
        scored.add(own, item)
    if not any(len(part.onsets) for part in scored.parts):
        raise _nothing_scored(card, items, scored.skipped)
    rows = scored.rows(card)
    if path:
        refuse_overwrite(path, (Path(part.name) for part in scored.parts))
        write_csv(path, pd.DataFrame(rows).dropna(axis="columns", how="all"))
    alignment = _POOLED if pools else _ALIGNED_HERE.get(card.data.align, "")
    caveats = [*card.caveats, alignment] if aligns else card.caveats_in_use()
    return {
        **card.in_use(),
        "n_windows": len(rows),
        **scored.summary(card),
        "skipped": dict(scored.skipped),
        "caveats": [*caveats, *scored.caveats(card)],
        "out": str(path) if path else None,
        "predictions": rows,
    }


def _recordings_to_score(
    items: list[Any], card: Card, settings: Mapping[str, Any], stride: float | None
) -> Iterator[Prepared]:
    """Yield the recordings to score. Those without cues slide, unless their study has trials."""
    idle: list[Prepared] = []
    count, why, has_trials = 0, "", False
    for item in prepare(items, card, settings, stride):
        if stride is None and item.in_study and not item.cues:
            count, why = count + 1, why or explain_no_labels(item, card)
            idle.append(item)
        else:
            has_trials = has_trials or item.in_study
            yield _with_windows(item, card, stride)
        if has_trials and card.data.background:  # Training took idle trials from these too.
            yield from (own.as_trials(reading_settings(card, settings)) for own in idle)
            count = 0
        if has_trials:
            idle.clear()
    if idle:
        notice(f"{why} Scoring every {DEFAULT_STRIDE:g} s of {counted(count, 'recording')}.")
        yield from (item.sliding(DEFAULT_STRIDE) for item in idle)
    elif count:
        notice(f"Left out {counted(count, 'recording')} without a trial. {why}")


def _with_windows(item: Prepared, card: Card, stride: float | None) -> Prepared:
    if stride is None and not item.cues:
        notice(f"{explain_no_labels(item, card)} Scoring every {DEFAULT_STRIDE:g} s.")
        item = item.sliding(DEFAULT_STRIDE)
    elif stride is None and not item.labelled and item.recording.events:
        notice(f"{explain_no_labels(item, card)} Its trials are predicted without labels.")
    if not item.cues:
        notice(
            f"{item.recording.name} lasts {item.recording.duration:g} s, too short for a window."
        )
    return item


def _aligned(
    model: Any, prepared: Iterable[Prepared], pools: bool
) -> Iterator[tuple[Model, Prepared]]:
    """Pair each recording with a run's model, aligned on it or on that person's whole session."""

    def aligned_on(items: Iterable[Prepared]) -> Model:
        blocks = (block for item in items for block in item.for_alignment().blocks())
        return model.aligned_on(block.signal for block in blocks)

    if model.card.data.align == "run" and not pools:
        return ((aligned_on([item]), item) for item in prepared)
    items = [((item.recording.subject, item.recording.session), item) for item in prepared]
    models = {
        session: aligned_on(item for other, item in items if other == session)
        for session in dict(items)
    }
    return ((models[session], item) for session, item in items)


class _Part(NamedTuple):
    """The windows of one recording that were scored."""

    name: str
    who: dict[str, str]
    onsets: list[float]
    labels: list[str]
    outputs: np.ndarray


@dataclass
class _Scored:
    """The windows scored so far. No signal is kept."""

    parts: list[_Part] = field(default_factory=list)
    trials: list[dict[str, Any]] = field(default_factory=list)
    """The trial table's rows of the windows that have a label."""
    skipped: Counter[str] = field(default_factory=Counter)
    labelled: Counter[str] = field(default_factory=Counter)
    """How often each labelled recording's digest came."""
    known: list[str] = field(default_factory=list)
    """The labelled recordings that the model has learnt from."""
    has_study: bool = False
    knows_people: bool = True
    has_rejected: bool = False

    def add(self, model: Model, item: Prepared) -> None:
        """Score a recording's windows, a block at a time."""
        recording, labelled = item.recording, item.labelled
        is_known = item.digest in model.card.trained_on
        past = Past(recording, item.frame, model.advance) if model.card.is_online else None
        cues, outputs = list[Event](), [np.empty((0, len(model.card.classes)), np.float32)]
        for block in item.blocks():
            self.skipped.update(reason for _, reason in block.dropped)
            is_known = is_known or (labelled and model.recognises(block.signal))
            states = past.states_before(block.kept) if past else None
            found = model.probabilities(block.signal, states)
            finite = np.isfinite(found).all(axis=1)
            self.skipped.update(["the model gave NaN"] * np.count_nonzero(~finite))
            cues += compress(block.kept, finite)
            outputs.append(found[finite])
        self.trials += [item.row(cue, len(self.parts)) for cue in cues if cue.name]
        who = {key: getattr(recording, key) for key in RECORDING}
        onsets, labels = [cue.onset for cue in cues], [cue.name for cue in cues]
        self.parts.append(_Part(recording.name, who, onsets, labels, np.concatenate(outputs)))
        self.has_study |= item.in_study
        self.knows_people &= not item.is_anonymous
        if labelled:
            self.has_rejected |= bool(item.reject)
            self.labelled[item.digest] += 1
            self.known += [Path(recording.name).name] * is_known

    def summary(self, card: Card) -> Summary:
        """Score the windows that have a label."""
        outputs = [part.outputs[np.array(part.labels, str) != ""] for part in self.parts]
        return summarize(
            pd.DataFrame(self.trials), np.concatenate(outputs), card, self.knows_people
        )

    def rows(self, card: Card) -> list[Row]:
        """Return a row per window. It says whose it is wherever the file's name may not."""
        is_mixed = len({part.who["subject"] for part in self.parts if part.onsets}) > 1
        has_repeats = len({part.name for part in self.parts}) < len(self.parts)
        says_who = self.has_study or is_mixed or has_repeats
        as_label = float if card.is_regression else str
        return [
            as_row(onset, outputs, card)
            | {"label": as_label(label) if label else None, "recording": part.name}
            | (part.who if says_who else {})
            for part in self.parts
            for onset, label, outputs in zip(part.onsets, part.labels, part.outputs, strict=True)
        ]

    def caveats(self, card: Card) -> list[str]:
        """Return what the predictions and their score rest on."""
        known, repeats = dict.fromkeys(self.known), self.labelled.total() - len(self.labelled)
        lacks_mean = self.labelled and card.is_regression and card.training_mean is None
        cases = {
            "Each recording was cleaned by ICA, as in training.": card.data.ica != "none",
            "Trials of high amplitude are left out, as in training. data.reject=false scores "
            "them.": self.has_rejected,
            "Windows of high amplitude are scored; training left them out.": card.data.reject
            and not self.has_rejected,
            "The model does not hold its training mean, so chance is the error of these "
            "labels' own mean.": lacks_mean,
            f"{repeats} recording(s) repeat another's signal, so the score's interval is too "
            "narrow. Give each once.": repeats,
            f"The model learnt from {listed(known, 3)}, so the score is not held out.": known,
        }
        return [sentence for sentence, holds in cases.items() if holds]


def _nothing_scored(card: Card, items: list[Any], skipped: Counter[str]) -> EegdlError:
    cause = tally(skipped) or "too short"
    names = listed((item for item in items if isinstance(item, Path)), 3) or "the recording"
    return EegdlError(
        f"No window of {names} can be scored ({cause}). The model needs unbroken signal from "
        f"{card.window[0]:g} to {card.window[1]:g} s after a cue."
    )

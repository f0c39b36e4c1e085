"""``finetune``: adapting a trained network to one person's labelled trials."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegdl.configuration.validation import nest
from eegdl.data.copies.fingerprints import take_fingerprints
from eegdl.data.splits import Fold, overlapping
from eegdl.data.splits.units import class_index
from eegdl.data.trials import Trials
from eegdl.data.trials.online import Advance, online_matrices
from eegdl.deploy.card import Card
from eegdl.deploy.inputs.arguments import TRIAL_KEYS, keys_for, sort_inputs, validated
from eegdl.deploy.inputs.recordings import Prepared, explain_no_labels, prepare
from eegdl.deploy.paths import refuse_overwrite
from eegdl.deploy.ready import ReadyModel
from eegdl.deploy.results import Finetuned, Summary
from eegdl.deploy.run_model import RunModel, load_decoder
from eegdl.deploy.scoring import summarize
from eegdl.design import Design
from eegdl.errors import EegdlError, enough_memory, listed, tally
from eegdl.models.decoder import Decoder
from eegdl.models.networks.classifier import NetworkClassifier, derive_seed
from eegdl.models.ready import is_ready
from eegdl.notices import notice
from eegdl.schema import Config
from eegdl.schema.run import SCHEMA_KEYS
from eegdl.task import Task
from eegdl.text.wording import counted
from eegdl.training.resources import limit_threads
from eegdl.training.warm_start import History, joined

_FIXED = ("ensemble", "init", "pretrained", "pretrained_args", "patience", "keep", "devices")
_TRAINING_KEYS = (
    "seed",
    *(key for key in SCHEMA_KEYS if key.startswith("train.") and key[6:] not in _FIXED),
)
_RECIPE = {
    "train.epochs": 10,
    "train.batch_size": 16,
    "train.schedule": "cosine",
    "train.warmup": 0.0,
    "train.patience": None,
    "train.accelerator": "auto",
    "train.devices": 1,
    "train.precision": "32-true",
}
_RATE_SHARE = 0.3  # Of the run's learning rate, so that what it learnt is not overwritten.
_BLOCK = 64  # Trials that are aligned at a time.
_FEW_UNITS = 100  # On fewer, an accuracy's standard error may pass 5 points.


@enough_memory("fine-tuning", "Lower train.batch_size, or give fewer recordings.")
def finetune(
    run: str | Path,
    *recordings: Any,
    out: str | Path = "finetuned.pt",
    holdout: float = 0.3,
    fold: int | None = None,
    subject: str | None = None,
    trust: bool = False,
) -> Finetuned:
    """Train a network further on one person, and score it before and after on held-back trials.

    Args:
        run: A run folder, a ``model.pt`` or a ready model.
        recordings: Labelled data in any form that ``predict`` takes, in the order they were
            recorded, and settings such as ``"train.epochs=20"`` or ``"data.unit=V"``.
        out: The model to write: weights (``.pt``) or an ONNX file.
        holdout: The share of each class, from its end, that is scored and never trained on.
        fold: Of a run, start from this fold's model.
        subject: Of a run, start from a model that is fitted on this person alone.
        trust: Allow importing a model class from outside eegdl that the run names.

    Returns:
        The file as ``out``; the trials ``n_train`` and ``n_held_back``; ``before`` and ``after``,
        each with the ``score`` and metrics that ``predict`` gives; ``skipped``; and ``caveats``.
    """
    items, settings = sort_inputs(recordings, keys_for(run, (*TRIAL_KEYS, *_TRAINING_KEYS)))
    source, path = Path(run).expanduser(), Path(out).expanduser()
    _check_arguments(source, path, holdout)
    if is_ready(run):
        ready = ReadyModel(run, settings, fold, subject)
        cap = ready.cap_of(items)
        decoder = ready.decoder_for(cap, online=not cap.is_piecemeal)
    else:
        decoder = load_decoder(source, fold, trust, subject)
    network, card = decoder.classifier, Card.of(decoder).with_metric(settings.get("metric"))
    if not isinstance(network, NetworkClassifier):
        raise EegdlError(
            f"{card.model} is not a network, so it cannot be fine-tuned. Fit it on the new "
            "recordings with `eegdl train` and split.scheme=within_subject."
        )
    config = _adapted_config(decoder.config, settings)
    prepared = list(prepare(items, card, settings))
    _check_classes(prepared, card, source)
    raw, skipped = _gather_trials(prepared, card)
    task = Task.of(raw.table, raw.classes, config)
    sides = hold_back(raw, task.design.units, holdout)
    if sides.purged:
        skipped["overlaps a held-back trial"] = sides.purged
    if decoder.alignment is not None:
        decoder = RunModel(decoder).aligned_on(_blocks(raw, sides.train)).decoder
    if card.is_online:
        raw = _aligned_online(raw, prepared, decoder.preprocess.advance)
    notes = {**decoder.notes, "finetuned": True}
    if card.is_regression:  # Both scores are set against the mean that this person's labels give.
        notes["training_mean"] = task.training_mean(sides.train)
        card = card.model_copy(update={"training_mean": notes["training_mean"]})
    before = _held_back_score(decoder, card, raw, sides, task.design)
    notice(
        f"Fine-tuning {card.model} on {len(sides.train)} trials for {config.train.epochs} epochs."
    )
    _train(network, config, _preprocessed(decoder, raw), sides)
    learnt = [prepared[i].digest for i in raw.table["recording"].iloc[sides.train].unique()]
    known = any(item.digest in card.trained_on for item in prepared)
    known = known or RunModel(decoder).recognises(raw.signal[sides.test])
    own = History({"recordings": learnt}, [take_fingerprints(raw, sides.train)])
    seen, fingerprints = joined(History(decoder.seen, decoder.fingerprints), own)
    counts = card.learnt_from.model_dump()
    counts["finetuned_trials"] += len(sides.train)
    decoder = replace(
        decoder, seen=seen, fingerprints=fingerprints, notes={**notes, "learnt_from": counts}
    )
    _write(decoder, path)
    after = _held_back_score(decoder, card, raw, sides, task.design)
    return {
        "out": str(path),
        **Card.of(decoder).in_use(),
        "n_train": len(sides.train),
        "n_held_back": len(sides.test),
        "before": before,
        "after": after,
        "skipped": dict(skipped),
        "caveats": _caveats(Card.of(decoder), sides, task.design, known),
    }


def _check_arguments(source: Path, path: Path, holdout: float) -> None:
    if source.suffix.lower() == ".onnx":
        raise EegdlError(
            f"{source} cannot be trained further. Name its run folder or its .pt file."
        )
    if path.suffix.lower() not in (".pt", ".onnx"):
        raise EegdlError(f"--out {path} must end in .pt (weights) or .onnx.")
    if not 0 <= holdout < 1:
        raise EegdlError(f"--holdout {holdout:g} is not a share. Give 0 or more, below 1.")
    refuse_overwrite(path, [source, *source.glob("folds/*/model.pt")])


def _check_classes(prepared: Sequence[Prepared], card: Card, source: Path) -> None:
    """Say that the recordings have classes which the model lacks. Refuse if it lacks theirs too."""
    unknown = sorted({name for item in prepared for name in item.unknown_labels})
    if card.is_regression or not unknown:
        return
    present = {cue.name for item in prepared for cue in item.cues}
    absent = [name for name in card.classes if name not in present]
    remedy = (
        "Fine-tuning keeps a model's classes. To learn others, start a new run from its weights: "
        f"`eegdl train ... train.init={source}`."
    )
    if absent:
        raise EegdlError(
            f"The recordings have no trial of the model's class {listed(absent)}; they have "
            f"{listed(unknown)}, which it does not know. If that is another name, say so: "
            f"'data.events={{{absent[0]}: {unknown[0]}, ...}}'. {remedy}"
        )
    notice(f"{listed(unknown)}: Not used, as the model has no such class. {remedy}")


def _adapted_config(config: Config, settings: Mapping[str, Any]) -> Config:
    """Return the run's configuration with a short, gentle schedule, and the user's settings."""
    given = {key: value for key, value in settings.items() if key in _TRAINING_KEYS}
    changes = {**_RECIPE, "train.lr": config.train.lr * _RATE_SHARE, **given}
    return validated(Config, nest([*config.model_dump().items(), *changes.items()]))


def _blocks(raw: Trials, index: np.ndarray) -> list[np.ndarray]:
    return [raw.signal[part] for part in np.split(index, range(_BLOCK, len(index), _BLOCK))]


def _preprocessed(decoder: Decoder, raw: Trials) -> Trials:
    blocks = decoder.preprocessed(np.asarray(raw.signal), raw.matrices(np.arange(len(raw))))
    return replace(raw, signal=np.concatenate(list(blocks)))


def _train(network: NetworkClassifier, config: Config, trials: Trials, sides: Fold) -> None:
    from eegdl.training.network import train_network

    network.config = config
    with limit_threads(config.train.threads):
        train_network(network, trials, sides, derive_seed(config.seed))


def _held_back_score(
    decoder: Decoder, card: Card, raw: Trials, sides: Fold, design: Design
) -> Summary:
    """Score over the units of all trials: the held-back ones are too few to show their blocks."""
    outputs = decoder.probabilities(raw.signal[sides.test], raw.matrices(sides.test))
    summary = summarize(raw.table.assign(group=design.units).iloc[sides.test], outputs, card)
    if summary["score"] and design.is_divided(sides.train, sides.test):
        summary["score"] |= {"p": 1.0, "untested": _explain_divided(design.unit)}
    return summary


def _explain_divided(unit: str) -> str:
    return (
        f"A label has only one {unit}, so training and held-back trials share {unit}s. The score "
        f"may only tell {unit}s apart, and cannot be tested against chance. Record more of them."
    )


def _write(decoder: Decoder, path: Path) -> None:
    if path.suffix.lower() == ".onnx":
        from eegdl.deploy.export import write_onnx

        write_onnx(decoder, path)
    else:
        decoder.save(path)


def _caveats(card: Card, sides: Fold, design: Design, known: bool) -> list[str]:
    unit, held = design.unit, len(np.unique(design.units[sides.test]))
    error = 50 / np.sqrt(max(held, 1))
    is_few = 0 < held < _FEW_UNITS and not card.is_regression
    cases = {
        "Before and after, alignment used this person's training trials.": card.calibrated,
        "ICA used each whole recording's unlabelled signal.": card.data.ica != "none",
        "The model had already learnt from these recordings, so neither score is held out.": known
        and held,
        _explain_divided(unit): design.is_divided(sides.train, sides.test),
        f"On {counted(held, unit)} an accuracy has a standard error of up to {error:.0f} "
        "points.": is_few,
    }
    return [*card.caveats_in_use(), *(sentence for sentence, holds in cases.items() if holds)]


def _gather_trials(prepared: Sequence[Prepared], card: Card) -> tuple[Trials, Counter[str]]:
    """Return the raw trials in the order given, and the count of those dropped, by reason."""
    names: dict[str, str] = {}
    rows: list[dict[str, object]] = []
    signals, skipped = [], Counter[str]()
    has_trials = any(item.in_study and item.labelled for item in prepared)
    for number, item in enumerate(prepared):
        if item.in_study and has_trials and not item.labelled:
            skipped["a recording without labels"] += 1
            continue
        if not item.labelled:
            raise EegdlError(f"Fine-tuning needs labels. {explain_no_labels(item, card)}")
        if item.digest in names:
            raise EegdlError(
                f"{names[item.digest]} and {item.recording.name} hold the same signal, which "
                "would leak into the held-back trials. Name each recording once."
            )
        names[item.digest] = item.recording.name
        for block in item.blocks():
            skipped.update(reason for _, reason in block.dropped)
            signals.append(block.signal)
            rows += [item.row(cue, number) for cue in block.kept]
    if not rows:
        reasons = tally(skipped)
        raise EegdlError(f"The recordings have no usable trial ({reasons}). Add others.")
    signal, table, frame = np.concatenate(signals), pd.DataFrame(rows), card.signature.frame
    table["group"] = pd.factorize(table["group"])[0]
    return Trials(signal, table, card.classes, card.channels, card.sfreq, frame), skipped


def _aligned_online(raw: Trials, prepared: Sequence[Prepared], advance: Advance) -> Trials:
    """Return the gathered trials, each with the matrix that online alignment gives it."""
    matrices = [
        online_matrices(item.recording, item.frame, item.blocks(), advance)
        for item in prepared
        if item.labelled
    ]
    return replace(raw, alignment=np.concatenate(matrices), alignment_rows=np.arange(len(raw)))


def hold_back(trials: Trials, units: np.ndarray, share: float) -> Fold:
    """Hold back the last ``share`` of each class, as a decoder is used after it is trained.

    Args:
        trials: One person's trials, in the order of time. Numbers count as one class.
        units: ``(trial,)``: the independent units, which stay whole. If a class has only one,
            the table's groups stay whole instead.
        share: The share of units to hold back, from 0 to below 1.

    Returns:
        The training and test sides. A trial that overlaps a held-back one is on neither.
    """
    table, least = trials.table, 2 if share else 1
    kinds = class_index(trials)
    if pd.Series(units).groupby(kinds).nunique().min() < least:
        units = table["group"].to_numpy()
    held = np.zeros(len(table), dtype=bool)
    for kind, name in enumerate(trials.classes):
        groups = pd.unique(units[kinds == kind])
        if len(groups) < least:
            raise EegdlError(
                f"The recordings have {len(groups)} usable trial(s) of {name}, and fine-tuning "
                f"needs {least} or more of every class; a block or recording that carries one "
                "label counts as one. Add recordings, or check data.events."
            )
        count = int(np.clip(round(share * len(groups)), least - 1, len(groups) - 1))
        held |= np.isin(units, groups[len(groups) - count :])
    train = np.flatnonzero(~overlapping(trials, np.arange(len(table)), np.flatnonzero(held)))
    if len(set(kinds[train])) < len(trials.classes):
        raise EegdlError(
            "Every trial of a class overlaps a held-back one. Add recordings, or lower --holdout."
        )
    return Fold(train, train[:0], np.flatnonzero(held), len(table) - len(train) - int(held.sum()))

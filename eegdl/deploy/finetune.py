"""``finetune``: adapting a trained network to one person's labelled trials."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from eegdl.configuration.keys import COMMON
from eegdl.data.splits import Fold
from eegdl.data.trials import Trials
from eegdl.deploy.card import Card
from eegdl.deploy.finetune_trials import gather_trials, hold_back
from eegdl.deploy.inputs import READING, checked, refuse_overwrite, sort_inputs
from eegdl.deploy.recordings import prepare
from eegdl.deploy.run_model import RunModel, load_decoder
from eegdl.deploy.scoring import as_row, summarize
from eegdl.errors import EegdlError
from eegdl.models.decoder import Decoder
from eegdl.models.networks.classifier import NetworkClassifier, derive_seed
from eegdl.notices import notice
from eegdl.runs.marks import recognise, take_marks
from eegdl.schema import Config
from eegdl.training.resources import limit_threads
from eegdl.training.warm_start import History, joined

_FIXED = ("ensemble", "init", "patience", "keep", "devices")
_KEYS = (
    "seed",
    *READING,
    *(key for key in COMMON if key.startswith("train.") and key[6:] not in _FIXED),
)
_RECIPE = {"epochs": 10, "batch_size": 16, "schedule": "cosine", "warmup": 0.0}
_RATE_SHARE = 0.3
_BLOCK = 64
_FEW_TRIALS = 100


def finetune(
    run: str | Path,
    *recordings: Any,
    out: str | Path = "finetuned.pt",
    holdout: float = 0.3,
    fold: int | None = None,
    subject: str | None = None,
    trust: bool = False,
) -> dict[str, Any]:
    """Train a network further on one person, and score it before and after on held-back trials.

    Args:
        run: A run folder or a ``model.pt``.
        recordings: Paths or MNE objects in the order they were recorded, and settings such as
            ``"train.epochs=20"`` or ``"data.unit=V"``.
        out: The model to write: weights (``.pt``) or an ONNX file.
        holdout: The share of each class, from its end, that is scored and never trained on.
        fold: Of a run, start from this fold's model.
        subject: Of a run, start from a model that is fitted on this person alone.
        trust: Allow importing a model class from outside eegdl that the run names.
    """
    items, settings = sort_inputs(recordings, _KEYS)
    source, path = Path(run).expanduser(), Path(out).expanduser()
    _check_arguments(source, path, holdout)
    decoder = load_decoder(source, fold, trust, subject)
    network, card = decoder.classifier, Card.of(decoder)
    if not isinstance(network, NetworkClassifier):
        raise EegdlError(
            f"{card.model} is not a network, so it cannot be fine-tuned. Fit it on the new "
            "recordings with `eegdl train` and split.scheme=within_subject."
        )
    config = _adapted_config(decoder.config, settings)
    prepared = list(prepare(items, card, settings))
    raw, skipped = gather_trials(prepared, card)
    sides = hold_back(raw, holdout)
    if sides.purged:
        skipped["overlaps a held-back trial"] = sides.purged
    if decoder.alignment is not None:
        decoder = RunModel(decoder).aligned_on(_blocks(raw, sides.train)).decoder
    before = _held_back_score(decoder, raw, sides)
    notice(
        f"Fine-tuning {card.model} on {len(sides.train)} trials for {config.train.epochs} epochs."
    )
    _train(network, config, _preprocessed(decoder, raw), sides)
    learnt = [prepared[i].fingerprint for i in raw.table["recording"].iloc[sides.train].unique()]
    known = any(item.fingerprint in card.trained_on for item in prepared) or any(
        len(found) for m in decoder.marks if (found := recognise(m, raw, sides.test)) is not None
    )
    own = History({"recordings": learnt}, [take_marks(raw, sides.train)])
    seen, marks = joined(History(decoder.seen, decoder.marks), own)
    counts = card.learnt_from.model_dump()
    counts["finetuned_trials"] += len(sides.train)
    notes = {**decoder.notes, "finetuned": True, "learnt_from": counts}
    decoder = replace(decoder, seen=seen, marks=marks, notes=notes)
    _write(decoder, path)
    return {
        "out": str(path),
        "model": card.model,
        "classes": list(card.classes),
        "n_train": len(sides.train),
        "n_held_back": len(sides.test),
        "before": before,
        "after": _held_back_score(decoder, raw, sides),
        "skipped": dict(skipped),
        "caveats": _caveats(Card.of(decoder), len(sides.test), known),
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


def _adapted_config(config: Config, settings: Mapping[str, Any]) -> Config:
    """Return the run's configuration with a short, gentle schedule, and the user's settings."""
    content = config.model_dump()
    content["train"] |= {**_RECIPE, "lr": config.train.lr * _RATE_SHARE, "devices": 1}
    content["train"] |= {"patience": None, "accelerator": "auto", "precision": "32-true"}
    for key in settings.keys() - READING:
        *parents, name = key.split(".")
        section = content
        for parent in parents:
            section = section[parent]
        section[name] = settings[key]
    return checked(Config, content)


def _blocks(raw: Trials, index: np.ndarray) -> list[np.ndarray]:
    return [raw.signal[part] for part in np.split(index, range(_BLOCK, len(index), _BLOCK))]


def _preprocessed(decoder: Decoder, raw: Trials) -> Trials:
    steps = decoder.preprocess
    alignment = None if decoder.alignment is None else torch.tensor(decoder.alignment)
    blocks = _blocks(raw, np.arange(len(raw)))
    return replace(
        raw,
        signal=np.concatenate([steps(torch.tensor(block), alignment).numpy() for block in blocks]),
    )


def _train(network: NetworkClassifier, config: Config, trials: Trials, sides: Fold) -> None:
    from eegdl.training.network import train_network

    network.config = config
    with limit_threads(config.train.threads):
        train_network(network, trials, sides, derive_seed(config.seed))


def _held_back_score(decoder: Decoder, raw: Trials, sides: Fold) -> dict[str, Any]:
    held = raw.table.iloc[sides.test]
    scores = decoder.probabilities(raw.signal[sides.test])
    rows = [
        {**as_row(onset, row, raw.classes), "label": label}
        for onset, label, row in zip(held["onset"], held["label"], scores, strict=True)
    ]
    return summarize(rows, raw.classes)


def _write(decoder: Decoder, path: Path) -> None:
    if path.suffix.lower() == ".onnx":
        from eegdl.deploy.export import write_onnx

        write_onnx(decoder, path)
    else:
        decoder.save(path)


def _caveats(card: Card, held: int, known: bool) -> list[str]:
    error = 50 / np.sqrt(max(held, 1))
    cases = {
        "Before and after, alignment used this person's training trials.": card.data.align
        != "none",
        "ICA used each whole recording's unlabelled signal.": card.data.ica != "none",
        "The model had already learnt from these recordings, so neither score is held out.": known
        and held,
        f"On {held} trials an accuracy has a standard error of up to {error:.0f} points.": 0
        < held
        < _FEW_TRIALS,
    }
    return [*card.caveats, *(sentence for sentence, holds in cases.items() if holds)]

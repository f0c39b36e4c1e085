"""One person's labelled trials for fine-tuning, and which of them are held back."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from eegdl.data.splits import Fold, overlapping
from eegdl.data.splits.units import class_index
from eegdl.data.trials import Trials
from eegdl.data.trials.online import Advance, online_matrices
from eegdl.deploy.card import Card
from eegdl.deploy.inputs.recordings import Prepared, explain_no_labels
from eegdl.errors import EegdlError, tally


def gather_trials(prepared: Sequence[Prepared], card: Card) -> tuple[Trials, Counter[str]]:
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


def aligned_online(raw: Trials, prepared: Sequence[Prepared], advance: Advance) -> Trials:
    """Return ``gather_trials``'s trials, each with the matrix that online alignment gives it."""
    matrices = [
        online_matrices(item.recording, item.frame, item.blocks(), advance)
        for item in prepared
        if item.labelled
    ]
    return replace(raw, alignment=np.concatenate(matrices), alignment_rows=np.arange(len(raw)))


def hold_back(trials: Trials, units: np.ndarray, share: float) -> Fold:
    """Hold back the last ``share`` of each class, as a decoder is used after it is trained.

    Numbers count as one class. The ``(trial,)`` independent ``units`` stay whole; if a class has
    only one, the table's groups do. Trials that overlap a held-back one go.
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

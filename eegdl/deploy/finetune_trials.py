"""One person's labelled trials for fine-tuning, and which of them are held back."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from eegdl.data.splits import Fold, overlapping
from eegdl.data.trials import Trials
from eegdl.deploy.card import Card
from eegdl.deploy.recordings import Prepared, explain_no_cues
from eegdl.errors import EegdlError


def gather_trials(prepared: Sequence[Prepared], card: Card) -> tuple[Trials, Counter[str]]:
    """Return the raw trials in the order given, and the count of those dropped, by reason."""
    names: dict[str, str] = {}
    rows: list[dict[str, object]] = []
    signals, skipped = [], Counter[str]()
    for number, item in enumerate(prepared):
        if not item.cues:
            raise EegdlError(f"Fine-tuning needs labels. {explain_no_cues(item.recording, card)}")
        if item.fingerprint in names:
            raise EegdlError(
                f"{names[item.fingerprint]} and {item.recording.name} hold the same signal, which "
                "would leak into the held-back trials. Name each recording once."
            )
        names[item.fingerprint], first = item.recording.name, len(rows)
        for block in item.blocks():
            skipped.update(reason for _, reason in block.dropped)
            signals.append(block.signal)
            for cue in block.kept:
                group = first if item.tiled else len(rows)
                rows.append(
                    {"onset": cue.onset, "label": cue.name, "recording": number, "group": group}
                )
    table = pd.DataFrame(rows, columns=["onset", "label", "recording", "group"]).assign(subject="")
    frame = card.signature.frame
    return Trials(
        np.concatenate(signals), table, card.classes, card.channels, card.sfreq, frame
    ), skipped


def hold_back(trials: Trials, share: float) -> Fold:
    """Hold back the last ``share`` of each class, as a decoder is used after it is trained.

    A recording that carries one label stays whole. Trials that overlap a held-back one go.
    """
    table, least = trials.table, 2 if share else 1
    held = np.zeros(len(table), dtype=bool)
    for name in trials.classes:
        groups = table.loc[table["label"] == name, "group"].unique()
        if len(groups) < least:
            raise EegdlError(
                f"The recordings have {len(groups)} usable trial(s) of {name}, and fine-tuning "
                f"needs {least} or more of every class; a recording that carries one label counts "
                "as one. Add recordings, or check data.events."
            )
        count = int(np.clip(round(share * len(groups)), least - 1, len(groups) - 1))
        held |= table["group"].isin(groups[len(groups) - count :]).to_numpy()
    train = np.flatnonzero(~overlapping(trials, np.arange(len(table)), np.flatnonzero(held)))
    if len(set(trials.labels[train])) < len(trials.classes):
        raise EegdlError(
            "Every trial of a class overlaps a held-back one. Add recordings, or lower --holdout."
        )
    return Fold(train, train[:0], np.flatnonzero(held), len(table) - len(train) - int(held.sum()))

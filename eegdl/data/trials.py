"""Trials: a memory-mapped array with a table that says whose they are."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegdl.data.cutting import Frame
from eegdl.storage import read_json

IDENTITY = ["subject", "session", "run", "onset"]
"""The columns that tell one trial from another."""


def drops_by_reason(dropped: list[dict[str, Any]]) -> Counter[str]:
    """Add up the counts in ``Trials.dropped``."""
    reasons: Counter[str] = Counter()
    for item in dropped:
        reasons[item["reason"]] += item["count"]
    return reasons


@dataclass(frozen=True, eq=False)
class Trials:
    """Trials as cut (microvolts, with margins) or as preprocessed (without)."""

    signal: np.ndarray
    """``(trial, channel, time)``, float32, read-only."""
    table: pd.DataFrame
    """A row a trial: ``subject``, ``session``, ``run`` and ``label`` as text, ``onset`` in seconds,
    the number of its ``recording``, and a ``group`` that no split may divide: the trial alone, or
    all windows of a recording that carries one label."""
    classes: tuple[str, ...]
    channels: tuple[str, ...]
    sfreq: float
    frame: Frame
    key: str = ""
    """A digest that changes whenever the signal does."""
    folder: Path | None = None
    eog: np.ndarray | None = None
    """Raw trials only: ``(trial, eog channel, time)``, where every recording has the same EOG."""
    eog_channels: tuple[str, ...] = ()
    alignment: np.ndarray | None = None
    """Aligned trials only: ``(matrix, channel, channel)``, one for each ``sittings`` number."""
    dropped: list[dict[str, Any]] = field(default_factory=list)
    """``subject``, ``session``, ``run``, ``label``, ``reason`` and ``count``."""
    notes: list[str] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)
    """SHA-256 by file name."""
    fingerprints: list[str] = field(default_factory=list)
    """A digest of each recording's signal, by ``recording`` number."""
    cleaning: list[dict[str, Any]] = field(default_factory=list)
    """What ICA removed from each recording."""

    def __len__(self) -> int:
        return len(self.table)

    @property
    def labels(self) -> np.ndarray:
        """``(trial,)``: each trial's position in ``classes``."""
        return pd.Index(self.classes).get_indexer(self.table["label"]).astype(np.int64)

    @property
    def sittings(self) -> np.ndarray:
        """``(trial,)``: a number for each session of each subject, from 0."""
        return self.table.groupby(["subject", "session"], sort=False).ngroup().to_numpy()

    @classmethod
    def open(cls, folder: Path) -> "Trials":
        """Map the trials in a cache folder."""
        meta = read_json(folder / "trials.json")
        alignment = folder / "alignment.npy"
        return cls(
            signal=np.load(folder / "signal.npy", mmap_mode="r"),
            table=pd.DataFrame(meta["table"]),
            classes=tuple(meta["classes"]),
            channels=tuple(meta["channels"]),
            sfreq=meta["sfreq"],
            frame=Frame(**meta["frame"]),
            key=folder.name,
            folder=folder,
            eog=np.load(folder / "eog.npy", mmap_mode="r") if meta["eog_channels"] else None,
            eog_channels=tuple(meta["eog_channels"]),
            alignment=np.load(alignment, mmap_mode="r") if alignment.exists() else None,
            dropped=meta["dropped"],
            notes=meta["notes"],
            checksums=meta["checksums"],
            fingerprints=meta["fingerprints"],
            cleaning=meta["cleaning"],
        )

"""Trials: a memory-mapped array with a table that says whose they are."""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from eegdl.errors import WindowError
from eegdl.schema import DataConfig
from eegdl.schema.target import is_regression
from eegdl.signal.channels import site_names
from eegdl.signal.filters import margin_samples
from eegdl.storage import read_json

IDENTITY = ["subject", "session", "run", "onset"]
"""The columns that tell one trial from another."""


@dataclass(frozen=True)
class Frame:
    """Where a trial lies relative to its cue, in samples."""

    start: int
    length: int
    margin: int = 0
    """Samples that the filter reads on each side."""

    @classmethod
    def of(cls, data: DataConfig, sfreq: float) -> "Frame":
        """Return the frame that a configuration gives at a rate."""
        length = round((data.window[1] - data.window[0]) * sfreq)
        if length < 2:
            raise WindowError(
                f"data.window={list(data.window)} holds under two samples at {sfreq:g} Hz. "
                "Widen it; its unit is seconds."
            )
        return cls(round(data.window[0] * sfreq), length, margin_samples(data, sfreq))

    @property
    def window(self) -> slice:
        """The samples of a raw trial that lie between its margins."""
        return slice(self.margin, self.margin + self.length)


class Drop(TypedDict):
    """Cues of one recording and class that gave no trial, for one reason."""

    subject: str
    session: str
    run: str
    label: str
    reason: str
    count: int


def drops_by_reason(dropped: list[Drop]) -> Counter[str]:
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
    the number of its ``recording`` and that one's whole length, ``recording_seconds``, and a
    ``group`` that no split may divide: the trial alone, or all windows of a block or of a recording
    that carries one label. ``tiled`` marks such windows, which follow no cue."""
    classes: tuple[str, ...]
    """The names of a model's outputs. A single one is that of a number to predict."""
    channels: tuple[str, ...]
    sfreq: float
    frame: Frame
    key: str = ""
    """A digest that changes whenever the signal does."""
    folder: Path | None = None
    raw_folder: Path | None = None
    """The cache entry that these were preprocessed from, or that they are."""
    eog: np.ndarray | None = None
    """Raw trials only: ``(trial, eog channel, time)``, where every recording has the same EOG."""
    eog_channels: tuple[str, ...] = ()
    alignment: np.ndarray | None = None
    """Aligned trials only: ``(matrix, channel, channel)``, for each session, run or trial."""
    alignment_rows: np.ndarray | None = None
    """Aligned trials only: ``(trial,)``, each one's position in ``alignment``."""
    dropped: list[Drop] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)
    """SHA-256 by file name."""
    recording_digests: list[str] = field(default_factory=list)
    """A digest of each recording's signal, by ``recording`` number."""
    cleaning: list[dict[str, Any]] = field(default_factory=list)
    """What ICA removed from each recording."""
    lookalikes: list[str] | None = None
    """The channels of a numbered cap that only resemble 10-05 sites; None if it is not known."""

    def __len__(self) -> int:
        return len(self.table)

    @property
    def is_regression(self) -> bool:
        """Whether the target is a number rather than a class."""
        return is_regression(self.classes)

    @property
    def sites(self) -> tuple[str, ...]:
        """The channels' names for whatever asks where they lie; see ``site_names``."""
        return site_names(self.channels, self.lookalikes)

    @property
    def labels(self) -> np.ndarray:
        """``(trial,)``: each trial's position in ``classes``, or the float32 number to predict."""
        if self.is_regression:
            return self.table["label"].to_numpy(dtype=np.float32)
        return pd.Index(self.classes).get_indexer(self.table["label"]).astype(np.int64)

    @property
    def session_index(self) -> np.ndarray:
        """``(trial,)``: a number for each session of each subject, from 0."""
        return self.table.groupby(["subject", "session"], sort=False).ngroup().to_numpy()

    def matrices(self, index: np.ndarray) -> np.ndarray | None:
        """Return ``(trial, channel, channel)`` that aligned the trials at ``index``, if any did."""
        if self.alignment is None or self.alignment_rows is None:
            return None
        return self.alignment[self.alignment_rows[index]]

    def mean_alignment(self, index: np.ndarray) -> np.ndarray:
        """Return the mean ``(channel, channel)`` over the sessions or runs of some trials."""
        assert self.alignment is not None
        assert self.alignment_rows is not None
        return np.array(self.alignment[np.unique(self.alignment_rows[index])].mean(axis=0))

    def relabelled(self, labels: np.ndarray) -> "Trials":
        """Return the same trials with other ``labels`` (trial,), given as text."""
        return replace(self, table=self.table.assign(label=labels))

    @classmethod
    def open(cls, folder: Path) -> "Trials":
        """Map the trials in a cache folder."""
        meta = read_json(folder / "trials.json")
        rows = meta.get("alignment_rows")
        return cls(
            signal=np.load(folder / "signal.npy", mmap_mode="r"),
            table=pd.DataFrame(meta["table"]),
            classes=tuple(meta["classes"]),
            channels=tuple(meta["channels"]),
            sfreq=meta["sfreq"],
            frame=Frame(**meta["frame"]),
            key=folder.name,
            folder=folder,
            raw_folder=folder.parents[1] / "raw" / meta.get("raw", folder.name),
            eog=np.load(folder / "eog.npy", mmap_mode="r") if meta["eog_channels"] else None,
            eog_channels=tuple(meta["eog_channels"]),
            alignment=np.load(folder / "alignment.npy", mmap_mode="r") if rows else None,
            alignment_rows=np.array(rows) if rows else None,
            dropped=meta["dropped"],
            notes=meta["notes"],
            checksums=meta["checksums"],
            recording_digests=meta["fingerprints"],
            cleaning=meta["cleaning"],
            lookalikes=meta["lookalikes"],
        )

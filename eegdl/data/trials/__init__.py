"""Trials: an array that is read as it is needed, with a table that says whose they are."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd

from eegdl.data.recording import Recording
from eegdl.errors import WindowError
from eegdl.schema import DataConfig
from eegdl.schema.base import is_regression
from eegdl.signal.blocks import TrialArray, select_trials
from eegdl.signal.channels import site_names
from eegdl.signal.filters import margin_samples
from eegdl.storage import digest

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
    def width(self) -> int:
        """The samples of a raw trial: its window and both margins."""
        return self.length + 2 * self.margin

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


class Component(TypedDict):
    """An independent component that was removed."""

    component: int
    kind: str
    score: float
    """Its correlation with an eye lead, or ICLabel's probability."""
    peak: str
    """The channel at which it is largest."""


class CleaningPreview(TypedDict):
    """Each channel's SD in microvolts, and some ``seconds`` of the two channels ``shown``."""

    channels: list[str]
    sd_before: list[float]
    sd_after: list[float]
    shown: list[str]
    seconds: float
    before: list[list[float]]
    after: list[list[float]]


class CleaningRecord(TypedDict):
    """What ICA removed from one recording."""

    recording: str
    method: str
    rule: str
    n_components: int
    removed: list[Component]
    variance_removed: float
    notes: list[str]
    preview: CleaningPreview
    subject: NotRequired[str]
    session: NotRequired[str]
    run: NotRequired[str]


def drops_by_reason(dropped: list[Drop]) -> Counter[str]:
    """Add up the counts in ``Trials.dropped``."""
    reasons: Counter[str] = Counter()
    for item in dropped:
        reasons[item["reason"]] += item["count"]
    return reasons


@dataclass(frozen=True, eq=False)
class Trials:
    """Trials as cut (microvolts, with margins) or as preprocessed (without)."""

    signal: TrialArray
    """``(trial, channel, time)``, float32, read-only. Index a few trials at a time, or use
    ``map_blocks``. ``loading.stored`` makes it quick to read many times."""
    table: pd.DataFrame
    """A row per trial: ``subject``, ``session``, ``run`` and ``label`` as text, ``onset`` in
    seconds, the number of its ``recording`` and that one's length, ``recording_seconds``, and a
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
    """The cache entry from which ``open_trials`` gives these trials again."""
    raw_folder: Path | None = None
    """The cache entry that these were preprocessed from, or that they are."""
    eog: TrialArray | None = None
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
    recordings: Callable[[], list[Recording]] = list
    """Returns the uncut recordings by ``recording`` number, with these channels and this rate.
    They are in microvolts and unfiltered, and their samples are read as they are needed."""
    cleaning: list[CleaningRecord] = field(default_factory=list)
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
        return np.array(self.alignment[self.alignment_rows[index]])

    def mean_alignment(self, index: np.ndarray) -> np.ndarray:
        """Return the mean ``(channel, channel)`` over the sessions or runs of some trials."""
        assert self.alignment is not None
        assert self.alignment_rows is not None
        return np.array(self.alignment[np.unique(self.alignment_rows[index])].mean(axis=0))

    def relabelled(self, labels: np.ndarray) -> "Trials":
        """Return the same trials with other ``labels`` (trial,), given as text."""
        return replace(self, table=self.table.assign(label=labels))

    def subset(self, rows: np.ndarray) -> "Trials":
        """Return the trials at the positions ``rows`` (trial,), without copying their signal."""
        return replace(
            self,
            signal=select_trials(self.signal, rows),
            table=self.table.iloc[rows].reset_index(drop=True),
            key=self.key and digest([self.key, rows])[: len(self.key)],
            folder=None,
            eog=None if self.eog is None else select_trials(self.eog, rows),
            alignment_rows=None if self.alignment_rows is None else self.alignment_rows[rows],
        )

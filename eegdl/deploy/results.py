"""The types of what the deployment commands return. At run time they are plain dicts."""

from typing import Any, NotRequired, TypedDict

from eegdl.runs.records import Metrics, Score, SubjectRecord
from eegdl.task import Kind

Row = dict[str, Any]
"""One window's ``onset`` in seconds and ``predicted``. Its other keys depend on the model, as it
has a ``p_<class>`` for each class."""


class PooledMetrics(TypedDict):
    """The metrics of one decision per block, recording or subject."""

    metrics: Metrics


class Summary(TypedDict):
    """How well labelled trials were predicted. Without labels, all but the count are None."""

    n_labelled: int
    accuracy: float | None
    chance: float | None
    """The share of the largest class."""
    confusion: list[list[int]] | None
    score: Score | None
    metrics: Metrics | None
    pooled: PooledMetrics | None
    subjects: dict[str, SubjectRecord] | None


class ModelVerdict(TypedDict):
    """What a model's run has shown about it."""

    score: Score | None
    """The held-out score that describes this model, if one does."""
    caveats: list[str]
    warnings: list[str]


class ModelInUse(TypedDict):
    """What every command says of the model that it used."""

    model: str
    task: Kind
    classes: list[str]
    caveats: list[str]
    verdict: ModelVerdict


class Predicted(ModelInUse, Summary):
    """The result of ``predict``."""

    n_windows: int
    skipped: dict[str, int]
    out: str | None
    predictions: list[Row]


class Status(TypedDict):
    """The present state of a stream."""

    electrodes: dict[str, str | None]
    """Each of the model's channels with its fault, or None if it is healthy."""
    decision: Row | None
    """That of the last window, be it a command or not."""
    withheld: str | None
    """Why the last window got no decision."""


class Streamed(ModelInUse):
    """The result of ``stream``."""

    n_windows: int
    n_commands: NotRequired[int]
    n_undecided: int
    n_gaps: int
    skipped: dict[str, int]
    predictions: list[Row]


class Calibrated(ModelInUse):
    """The result of ``calibrate``."""

    out: str
    seconds: float
    skipped: dict[str, int]


class Finetuned(ModelInUse):
    """The result of ``finetune``."""

    out: str
    n_train: int
    n_held_back: int
    before: Summary
    after: Summary
    skipped: dict[str, int]


class LearntCounts(TypedDict):
    """How much a model was fitted on. None is unknown."""

    trials: int | None
    subjects: int | None
    warm_start: bool
    finetuned_trials: int


class Exported(ModelInUse):
    """The result of ``export``: the file, and the metadata that ``Card`` explains."""

    out: str
    bytes: int
    max_difference: float
    fold: NotRequired[int | None]
    subject: NotRequired[str | None]
    format_version: int
    eegdl_version: str
    channels: list[str]
    sfreq: float
    n_times: int
    offset: int
    margin: int
    simulated: bool
    not_included: list[str]
    calibrated: bool
    learnt_from: LearntCounts
    score: Score | None
    score_note: str
    score_caveats: list[str]
    warnings: list[str]
    classes_by_frequency: list[str]
    metric: str
    training_mean: float | None

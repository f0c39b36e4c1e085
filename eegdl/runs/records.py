"""The types of what a run folder stores. At run time they are plain dicts."""

from typing import Any, NotRequired, TypedDict

from eegdl.data.trials import Drop

Metrics = dict[str, float | None]
"""Each metric by name; None where the labels do not define it."""


class Spread(TypedDict):
    """A metric over the folds."""

    mean: float | None
    sd: float | None


class FitRecord(TypedDict):
    """A fold's ``fit.json``."""

    format_version: int
    seconds: float
    n_parameters: int | None
    details: dict[str, Any]


class FoldRecord(TypedDict):
    """An entry of ``folds`` in ``results.json``."""

    fold: int
    train_subjects: list[str]
    validation_subjects: list[str]
    test_subjects: list[str]
    n_train: int
    n_validation: int
    n_test: int
    n_purged: int
    metrics: Metrics
    validation_metrics: Metrics | None
    confusion: list[list[int]]
    seconds: float
    details: dict[str, Any]


class SubjectRecord(TypedDict):
    """An entry of ``subjects`` in ``results.json``."""

    n_trials: int
    metrics: Metrics


class Results(TypedDict):
    """``results.json``."""

    format_version: int
    model: str
    source: str
    scheme: str
    caveats: list[str]
    classes: list[str]
    channels: list[str]
    sfreq: float
    n_trials: int
    tiled: NotRequired[bool]
    class_counts: dict[str, int]
    n_parameters: int | None
    train_seconds: float
    metrics: dict[str, Spread]
    validation_metrics: dict[str, Spread] | None
    overall: Metrics
    chance: dict[str, float]
    confusion: list[list[int]]
    folds: list[FoldRecord]
    subjects: dict[str, SubjectRecord]
    n_dropped: int
    dropped: list[Drop]
    notes: list[str]
    cleaning: list[dict[str, Any]]
    versions: dict[str, str]
    checksums: dict[str, str]
    eyes: NotRequired[dict[str, Any]]

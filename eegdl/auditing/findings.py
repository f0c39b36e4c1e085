"""The types of ``audit.json``. At run time they are plain dicts."""

from typing import NotRequired, Required, TypedDict

from eegdl.runs.records import Finding


class Loss(TypedDict):
    """By how much the trained models do worse without one part of the signal."""

    name: str
    loss: float
    interval: list[float] | None
    channels: NotRequired[list[str]]
    range: NotRequired[list[float]]


class Occlusion(TypedDict, total=False):
    """The losses by kind of part; or, if they are not ``possible``, the ``reason``."""

    possible: Required[bool]
    reason: str
    metric: str
    accuracy: float | None
    regions: list[Loss]
    bands: list[Loss]
    spans: list[Loss]


class LeakySplit(Finding):
    """The score of a split that ignores subjects and trials."""

    windows_per_trial: int
    inflation: float
    """By how much it is better than the honest score."""


class Audit(TypedDict):
    """``audit.json``."""

    format_version: int
    caveats: list[str]
    model: Finding
    controls: dict[str, Finding]
    occlusion: Occlusion
    leaky_split: LeakySplit | None
    verdict: list[str]
    warnings: list[str]

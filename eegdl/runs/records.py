"""The types of what a run folder stores. At run time they are plain dicts."""

from typing import Any, Literal, NotRequired, Required, TypedDict

from eegdl.data.trials import Drop
from eegdl.design import Unit
from eegdl.metrics import Kind
from eegdl.text.wording import counted

Metrics = dict[str, float | None]
"""Each metric by name; None where the labels do not define it."""


class Spread(TypedDict):
    """A metric over the folds."""

    mean: float | None
    sd: float | None


class Score(TypedDict):
    """The one number that judges a run or a control, with what is needed to read it."""

    metric: str
    value: float
    interval: list[float] | None
    """95 % confidence."""
    chance: float
    p: float
    """One-sided, against chance. It is 1 if the score is ``untested``."""
    untested: NotRequired[str]
    """Present only where the design allows no test against chance: the reason, and what to do."""
    unit: Unit
    n_units: int


class Verdict(TypedDict):
    """A score with all that must be said beside it, wherever it is shown."""

    score: Score
    caveats: list[str]
    """What the score rests on, and why it is ``untested`` if it is."""
    warnings: list[str]
    """What the controls found."""


class Difference(TypedDict):
    """By how much one set of predictions is better than another of the same trials."""

    value: float
    interval: list[float] | None


class Accuracy(TypedDict, total=False):
    """A classifier's accuracy, whatever its primary metric."""

    accuracy: float | None
    interval: list[float] | None
    interval_over: str


class SimilarPair(TypedDict):
    """Two subjects whose recordings are as alike as those of one person."""

    subjects: list[str]
    ratio: float


class Finding(Accuracy, total=False):
    """The score of a model or a control; or, if that is not ``possible``, the ``reason``."""

    possible: Required[bool]
    reason: str
    score: Score
    chance: float
    """Of the accuracy."""
    p: float
    n_trials: int
    name: str
    signal: str
    """What the control was given."""
    model_lead: Difference
    model_input: list[str]
    """What the run did that keeps this signal from its model."""
    channel: str
    above_chance: bool
    """Of the control ``recording``, which is judged by its value."""
    ratio: float
    pairs: list[SimilarPair]
    """This and ``ratio`` belong to the control ``same_person``, which has no ``score``."""


class PooledRecord(TypedDict):
    """The metrics of one decision per block, recording or subject."""

    metrics: Metrics
    chance: dict[str, float]
    confusion: list[list[int]] | None


class FitRecord(TypedDict):
    """A fold's ``fit.json``."""

    format_version: int
    seconds: float
    device: NotRequired[str]
    """``cpu``, or such as ``cuda (NVIDIA T4)``. The first release stored none."""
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
    confusion: list[list[int]] | None
    seconds: float
    details: dict[str, Any]


class SubjectRecord(TypedDict):
    """An entry of ``subjects`` in ``results.json``."""

    n_trials: int
    metrics: Metrics


class Results(Verdict):
    """``results.json``."""

    format_version: int
    model: str
    source: str
    scheme: str
    people: NotRequired[Literal["known", "unknown"]]
    """If they are unknown, each entry of ``subjects`` is a recording."""
    task: Kind
    paradigm: str
    classes: list[str]
    classes_by_frequency: NotRequired[list[str]]
    """The first wins a tie. Of two classes, the last is the one that average precision seeks."""
    channels: list[str]
    sfreq: float
    n_trials: int
    tiled: NotRequired[bool]
    class_counts: dict[str, int]
    n_parameters: int | None
    train_seconds: float
    device: NotRequired[str]
    """What the folds were fitted on, with commas between several."""
    metrics: dict[str, Spread]
    validation_metrics: dict[str, Spread] | None
    overall: Metrics
    chance: dict[str, float]
    confusion: list[list[int]] | None
    pooled: NotRequired[PooledRecord]
    folds: list[FoldRecord]
    subjects: dict[str, SubjectRecord]
    n_dropped: int
    dropped: list[Drop]
    notes: list[str]
    cleaning: list[dict[str, Any]]
    versions: dict[str, str]
    checksums: dict[str, str]
    eyes: NotRequired[Finding]
    controls: dict[str, Finding]


class RunResults(Results):
    """What ``train`` returns for one finished run."""

    out: str
    """The run folder."""


class PendingRun(TypedDict):
    """What ``train`` returns while other processes have folds to finish."""

    out: str
    pending_folds: list[int]


def verdict_of(results: Verdict) -> Verdict:
    """Take the verdict alone out of a record that holds more, such as a run's results."""
    return Verdict(score=results["score"], caveats=results["caveats"], warnings=results["warnings"])


def counted_subjects(results: Results) -> str:
    """Write how many subjects all sides hold; or recordings, where the people are unknown."""
    sides = (
        fold["train_subjects"] + fold["validation_subjects"] + fold["test_subjects"]
        for fold in results["folds"]
    )
    noun = "recording" if results.get("people") == "unknown" else "subject"
    return counted(len({name for names in sides for name in names}), noun)

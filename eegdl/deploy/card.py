"""What a model says of itself: the ``eegdl`` metadata of an ONNX file."""

from __future__ import annotations

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any, cast

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveInt,
    PrivateAttr,
    ValidationError,
)

from eegdl import __version__
from eegdl.deploy.evidence import evidence_of
from eegdl.errors import EegdlError, suggest
from eegdl.metrics import METRICS, PRIMARY_METRICS
from eegdl.models.signal_limits import SignalLimits
from eegdl.models.signature import Signature
from eegdl.schema import DataConfig
from eegdl.schema.base import is_plain_number, is_regression
from eegdl.storage import check_version

if TYPE_CHECKING:
    from eegdl.deploy.results import ModelInUse
    from eegdl.models.decoder import Decoder
    from eegdl.runs.records import Score
    from eegdl.task import Kind

FORMAT_VERSION = 2
"""That of a model of a number, or of one aligned by run or online. Any other file has version 1,
which every release reads."""

# Settings that find the training files, and may name places or people.
_PRIVATE_KEYS = (
    "path",
    "subjects",
    "sessions",
    "runs",
    "pattern",
    "task",
    "exclude",
    "dataset_args",
    "extra",
)


class LearntFrom(BaseModel):
    """How much a model was fitted on. None is unknown."""

    trials: int | None = None
    subjects: int | None = None
    warm_start: bool = False
    """It started from weights that had learnt from other data."""
    finetuned_trials: int = 0


class Card(BaseModel):
    """A model's input, its output, and what its user should know. Unknown keys are kept."""

    model_config = ConfigDict(extra="allow", frozen=True, allow_inf_nan=False)

    format_version: int = 1
    classes: Annotated[tuple[str, ...], Field(min_length=1)]
    """The names of the outputs. A single one is that of a number."""
    channels: Annotated[tuple[str, ...], Field(min_length=1)]
    sfreq: Annotated[float, Field(ge=1, le=1e6)]
    n_times: PositiveInt
    offset: int
    margin: NonNegativeInt = 0
    model: str = "the model"
    eegdl_version: str = ""
    simulated: bool = False
    caveats: tuple[str, ...] = ()
    """What must be said wherever the model's predictions are shown."""
    not_included: tuple[str, ...] = ()
    """Steps of training that the graph does not do."""
    calibrated: bool = False
    """The alignment is one person's, not the training subjects' mean."""
    data: DataConfig = DataConfig(source="files")
    trained_on: tuple[str, ...] = ()
    """Digests of the training recordings."""
    learnt_from: LearntFrom = LearntFrom()
    score: dict[str, Any] | None = None
    """The held-out score that describes this model, if one does."""
    score_note: str = ""
    """What the score was measured on, or why there is none."""
    score_caveats: tuple[str, ...] = ()
    """What its run's score rests on."""
    warnings: tuple[str, ...] = ()
    """What its run's controls found."""
    classes_by_frequency: tuple[str, ...] = ()
    """Of equally probable classes, the first of these is predicted. Empty is the classes' order."""
    metric: str = "auto"
    """The primary metric that its run asked for."""
    training_mean: float | None = None
    """Of a number: the mean that it was trained on, whose error is chance."""
    signal_limits: SignalLimits | None = None
    """The amplitudes that count as healthy signal, as training showed them."""

    _study: DataConfig | None = PrivateAttr(None)
    _is_trusted: bool = PrivateAttr(False)

    @classmethod
    def of(cls, decoder: Decoder) -> Card:
        """Describe a fitted model."""
        data, evidence = decoder.config.data, evidence_of(decoder)
        settings = {
            key: value for key, value in data.model_dump().items() if key not in _PRIVATE_KEYS
        }
        subjects = len(decoder.seen.get("subjects", ())) or None
        learnt = LearntFrom(**{"subjects": subjects, **decoder.notes.get("learnt_from", {})})
        split, is_tuned = decoder.config.split, bool(decoder.notes.get("finetuned"))
        is_pooled = not (split.by_subject or is_tuned) and (learnt.subjects or 0) > 1
        caveats = {
            f"This model pools {learnt.subjects} people, whereas its run ({split.scheme}) scored a "
            "separate model for each: that score does not describe it. `--subject S` gives one "
            "person's model.": is_pooled,
            "The model was trained on simulated data.": data.source == "simulated",
            "The model was trained on shuffled labels: it is a control.": data.shuffle_labels,
        }
        missing = {
            "Training recordings were cleaned by ICA. `eegdl predict` cleans likewise; the ONNX "
            "file alone, `eegdl.load` and `eegdl stream` do not.": data.ica != "none",
            "Training left out trials of high amplitude (data.reject). `eegdl predict` leaves "
            "out labelled ones likewise; any other window is scored.": data.reject is not None,
        }
        needs_version_2 = decoder.signature.is_regression or data.align in ("run", "online")
        card = cls(
            **asdict(decoder.signature),
            format_version=FORMAT_VERSION if needs_version_2 else 1,
            metric=decoder.config.metric,
            training_mean=decoder.notes.get("training_mean"),
            signal_limits=decoder.notes.get("signal_limits"),
            model=decoder.notes.get("ready", decoder.config.model.name),
            eegdl_version=__version__,
            simulated=data.source == "simulated",
            caveats=(*(text for text, holds in caveats.items() if holds), *evidence.doubts()),
            score=evidence.score and dict(evidence.score),
            score_note=evidence.score_note,
            classes_by_frequency=tuple(evidence.classes_by_frequency),
            score_caveats=tuple(
                evidence.run["caveats"] if evidence.run else decoder.config.caveats()
            ),
            warnings=tuple(evidence.run["warnings"] if evidence.run else ()),
            not_included=tuple(text for text, holds in missing.items() if holds),
            calibrated=decoder.alignment is not None and is_tuned,
            learnt_from=learnt,
            data=DataConfig.model_validate(settings),
            trained_on=tuple(decoder.seen.get("recordings", ())),
        )
        card._study = data
        return card.trusted()  # Opening a decoder has required that trust.

    @classmethod
    def parse(cls, text: str | None, origin: object) -> Card:
        """Read the metadata of a file; ``text`` is None if it has none."""
        if text is None:
            raise EegdlError(
                f"{origin} has no 'eegdl' metadata: another tool wrote it, or it was cut short. "
                "Use a file that `eegdl export` wrote."
            )
        try:
            content = json.loads(text)
        except (ValueError, RecursionError):
            raise _damaged(origin, "it is not JSON") from None
        check_version(content, FORMAT_VERSION, origin)
        try:
            card = cls.model_validate(content)
        except ValidationError as error:
            problem = error.errors()[0]
            place = ".".join(map(str, problem["loc"]))
            raise _damaged(origin, f"{place}: {problem['msg']}") from None
        if 2 * card.margin >= card.n_times:
            raise _damaged(origin, "the margins leave no window")
        if card.is_regression and card.format_version < FORMAT_VERSION:
            raise _damaged(origin, "classes: there is only one")
        return card

    @property
    def is_regression(self) -> bool:
        """Whether the model gives a number, not probabilities."""
        return is_regression(self.classes)

    @property
    def task(self) -> Kind:
        """``classification`` or ``regression``."""
        return "regression" if self.is_regression else "classification"

    @property
    def tie_order(self) -> list[int]:
        """The positions of the classes, in the order in which they win a tie."""
        is_known = sorted(self.classes_by_frequency) == sorted(self.classes)
        return [*map(self.classes.index, self.classes_by_frequency if is_known else self.classes)]

    @property
    def study(self) -> DataConfig:
        """Training's data settings. Unlike an ONNX file, a run knows where its files were."""
        return self._study or self.data

    @property
    def is_trusted(self) -> bool:
        """Whether the code that the model names, such as its ``data.reader``, may be imported."""
        return self._is_trusted

    def trusted(self) -> Card:
        """Return the card of a model that the user trusts."""
        card = self.model_copy()
        card._is_trusted = True
        return card

    def is_label(self, name: str) -> bool:
        """Say whether a name is one that the model can be scored against."""
        return is_plain_number(name) if self.is_regression else name in self.classes

    def with_metric(self, metric: object) -> Card:
        """Return the card with another primary metric, if one is given and suits the task."""
        suitable = ("auto", *(n for n in PRIMARY_METRICS if METRICS[n].target == self.task))
        if (chosen := self.metric if metric is None else metric) not in suitable:
            raise EegdlError(
                f"metric={chosen} does not judge {self.task}. {suggest(str(chosen), suitable)}"
            )
        return self.model_copy(update={"metric": chosen})

    @property
    def signature(self) -> Signature:
        """The classes and the raw input."""
        return Signature(
            self.classes, self.channels, self.sfreq, self.n_times, self.offset, self.margin
        )

    @property
    def window(self) -> tuple[float, float]:
        """Start and end of a trial in seconds from its cue, without the margins."""
        frame = self.signature.frame
        return frame.start / self.sfreq, (frame.start + frame.length) / self.sfreq

    @property
    def is_online(self) -> bool:
        """Whether the model aligns its input by a running state."""
        return self.data.align == "online"

    @property
    def needs_calibration(self) -> bool:
        """Whether the model aligns by a fixed matrix, and has not been fitted to a person."""
        return self.data.align in ("euclidean", "run") and not self.calibrated

    def caveats_in_use(self) -> list[str]:
        """Return the caveats of using the model as it stands."""
        uncalibrated = (
            "The model needs calibration and has had none, so expect a lower score. Run `eegdl "
            "calibrate MODEL.onnx RECORDING --out me.onnx` on a minute of this person's EEG."
        )
        online = (
            "Online alignment uses the unlabelled signal of a recording or stream up to each "
            "decision, and none after it. Decisions in the first seconds are less reliable."
        )
        return [*self.caveats, *[uncalibrated] * self.needs_calibration, *[online] * self.is_online]

    def in_use(self) -> ModelInUse:
        """Return what every command's result says of the model."""
        return {
            "model": self.model,
            "task": self.task,
            "classes": list(self.classes),
            "caveats": self.caveats_in_use(),
            "verdict": {
                "score": cast("Score | None", self.score),
                "caveats": list(self.score_caveats),
                "warnings": list(self.warnings),
            },
        }


def _damaged(origin: object, cause: str) -> EegdlError:
    return EegdlError(f"The metadata of {origin} is damaged ({cause}). Export the model again.")

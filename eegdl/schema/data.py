"""The ``data`` section: which trials are cut, and how they are preprocessed."""

from collections.abc import Mapping
from os import PathLike
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PositiveFloat,
    ValidationInfo,
    field_validator,
)

from eegdl.schema.base import Names, Section, Selection, is_selected
from eegdl.schema.caveats import Caveat
from eegdl.schema.keys import Condition, Declared, Stage, keys_of

Options = TypeVar("Options", bound=BaseModel)
Share = Annotated[float, Field(gt=0, le=1)]
Seconds = Annotated[float, Field(ge=-86_400, le=86_400)]

OWN_FILES = Condition("data.source", lambda setup: setup.config.data.source == "files")
_FILTERED = Condition(
    "data.band", lambda setup: setup.config.uses("data.band") or setup.config.uses("data.notch")
)
_ALIGNED = Condition("data.align", lambda setup: setup.config.uses("data.align"))
_CLEANED_BY_ICA = Condition("data.ica", lambda setup: setup.config.uses("data.ica"))
_ALIGNMENT_CAVEATS = {
    "euclidean": Caveat.ALIGNED,
    "run": Caveat.ALIGNED_BY_RUN,
    "online": Caveat.ALIGNED_ONLINE,
}
WEIGHT = "weight"
"""In a study of ``data.extra``: how much it counts, where the run's own training trials count 1."""
_WEIGHTS = (0.1, 10)  # Trials are repeated to give a weight, so it multiplies the work.


def as_studies(value: Any) -> Any:
    """Read a single study as a list of one, and an empty list as none."""
    if isinstance(value, str | PathLike | Mapping):
        return [value]
    return (list(value) or None) if isinstance(value, list | tuple) else value


def is_study_key(name: str) -> bool:
    """Say whether a study of ``data.extra`` has its own value of a key, and not the run's."""
    key = keys_of(DataConfig).get(name)
    return key is None or key.stage is Stage.SELECTION or name in ("path", "max_loss")


class SlidingConfig(Section):
    """Windows inside each trial. A trial's score is the mean of its windows' probabilities."""

    length: PositiveFloat
    """The length of a window in seconds."""
    stride: PositiveFloat
    """Seconds from one window's start to the next."""


class RejectConfig(Section):
    """Drop trials whose amplitude is far above that of clean rest."""

    sd: PositiveFloat = 3.0
    """The threshold, in standard deviations of clean rest."""
    rest: PositiveFloat = 20.0
    """Seconds of clean rest that set the threshold."""
    consecutive: Share = 0.05
    """Drop a trial if this share of its samples in a row exceeds the threshold."""
    total: Share = 0.10
    """Drop a trial if this share of all its samples exceeds the threshold."""


class DataConfig(Section):
    """Keys that every source has. A source's own keys stand beside them.

    A key that declares no stage is taken to decide which trials there are.
    """

    model_config = ConfigDict(extra="allow")

    source: Annotated[str, Declared(caveat={"simulated": Caveat.SIMULATED})] = "physionet"
    """Where recordings come from; see `eegdl list datasets`."""
    path: Annotated[
        str | None, Declared(Stage.DESCRIPTION, path="always", may_change_on_resume=True)
    ] = None
    """The folder or file that holds the recordings."""
    subjects: Selection | None = None
    """Subjects to use, as ranges and lists such as `1-20,25`; null is the source's usual set."""
    sessions: Selection | None = None
    """Sessions to use, written as for `subjects`."""
    runs: Selection | None = None
    """Recordings to use, by their number within a session, written as for `subjects`."""
    people: Annotated[
        Literal["known", "unknown"],
        Declared(requires=(OWN_FILES,), caveat={"unknown": Caveat.PEOPLE_UNKNOWN}),
    ] = "known"
    """Own files: `unknown` says that nobody knows which recordings are of one person."""
    background: Annotated[str, Field(min_length=1)] | None = None
    """A further class, cut from the signal outside all events. It is never a command."""
    classes: Names | None = None
    """Class names, in the order of the model's outputs; null is the source's usual set."""
    events: Annotated[dict[str, Names] | None, Declared(requires=(OWN_FILES,))] = None
    """Own files: each class with its marker or markers."""
    reader: Annotated[str | None, Declared(requires=(OWN_FILES,), names_code=True)] = None
    """Own files: your function that reads one, as `some.module:function`."""
    max_loss: Annotated[
        Share, Declared(Stage.CUTTING, search_objection=Stage.SELECTION.search_objection)
    ] = 0.5
    """eegdl asks if gaps, missing samples and flat stretches cost more than this share of the
    signal."""
    paradigm: Annotated[
        Literal["auto", "motor", "evoked", "ssvep", "state"],
        Declared(Stage.DESCRIPTION, may_change_on_resume=True),
    ] = "auto"
    """The kind of experiment, which decides what `model.name=auto` tries and the report shows."""
    frequencies: Annotated[dict[str, PositiveFloat] | None, Declared(Stage.DESCRIPTION)] = None
    """SSVEP: each class with its flicker in Hz. A class that is not listed has no flicker."""
    window: Annotated[tuple[Seconds, Seconds], Declared(Stage.CUTTING)] = (0.0, 3.0)
    """Start and end of a trial in seconds from the cue, end excluded."""
    tile: bool = False
    """Fill each event's duration with windows, which stay together on one side of every split."""
    crop: tuple[Annotated[float, Field(ge=0)], PositiveFloat | None] | None = None
    """Use only these seconds of each recording, such as `[0, 60]`; a null stop is its end."""
    channels: Annotated[Names | None, Declared(Stage.CUTTING)] = None
    """Channel names, or groups: `sensorimotor`, `frontal`, `temporal`, `parietal`, `occipital`."""
    interpolate: Annotated[bool, Declared(Stage.CUTTING, caveat=Caveat.INTERPOLATED)] = False
    """Fill in electrodes that a recording lacks, marks as bad or has flat, from its others."""
    resample: Annotated[
        Annotated[float, Field(gt=0, le=100_000)] | None, Declared(Stage.CLEANING)
    ] = None
    """Resample each recording to this rate in Hz; null keeps the lowest rate among the files."""
    band: Annotated[tuple[float | None, float | None] | None, Declared(Stage.PREPROCESSING)] = None
    """Band-pass edges in Hz (half amplitude). An edge that is 0 or null is left open."""
    notch: Annotated[PositiveFloat | None, Declared(Stage.PREPROCESSING)] = None
    """Remove this frequency in Hz, with its harmonics."""
    margin: Annotated[
        Annotated[float, Field(gt=0, le=600)] | None,
        Declared(Stage.PREPROCESSING, requires=(_FILTERED,)),
    ] = None
    """Seconds that the filter reads on each side of the window; null is what its edges need."""
    baseline: Annotated[tuple[Seconds, Seconds] | None, Declared(Stage.PREPROCESSING)] = None
    """Subtract each channel's mean over these seconds from the cue, which lie within `window`."""
    reference: Annotated[Literal["none", "average"], Declared(Stage.PREPROCESSING)] = "none"
    """`average` subtracts the mean of the selected channels."""
    align: Annotated[
        Literal["none", "euclidean", "run", "online"],
        Declared(Stage.PREPROCESSING, caveat=_ALIGNMENT_CAVEATS),
    ] = "none"
    """Whiten a person's signal: by all unlabelled trials of each session (`euclidean`) or of each
    recording (`run`), or by a recording's signal up to each decision (`online`)."""
    align_band: Annotated[
        tuple[PositiveFloat, PositiveFloat] | None,
        Declared(Stage.PREPROCESSING, matters_if=(_ALIGNED,)),
    ] = None
    """Align only these frequencies in Hz, and leave the others as they are; null is all."""
    normalize: Annotated[
        Literal["sample", "trial", "channel", "none"], Declared(Stage.PREPROCESSING)
    ] = "sample"
    """Z-score across electrodes at each time point, over the whole trial, or per channel."""
    layout: Annotated[
        Literal["vector", "mesh10x11", "mesh7x9"], Declared(Stage.MODEL_INPUT, networks_only=True)
    ] = "vector"
    """Electrodes as a list, or placed on a matrix that mirrors the cap."""
    sliding: Annotated[SlidingConfig | None, Declared(Stage.MODEL_INPUT)] = None
    """Train and score on windows inside each trial."""
    ica: Annotated[
        Literal["none", "fastica", "infomax"], Declared(Stage.CLEANING, caveat=Caveat.ICA)
    ] = "none"
    """Remove artefact components from each recording."""
    ica_rule: Annotated[
        Literal["frontal", "iclabel"], Declared(Stage.CLEANING, requires=(_CLEANED_BY_ICA,))
    ] = "frontal"
    """How artefact components are found: by EOG or frontal channels, or by ICLabel (an extra)."""
    reject: Annotated[
        RejectConfig | None,
        Declared(
            Stage.CUTTING, caveat=Caveat.REJECTED, search_objection=Stage.SELECTION.search_objection
        ),
    ] = None
    """Drop high-amplitude trials; `true` takes the defaults."""
    shuffle_labels: Annotated[bool, Declared(Stage.RELABELLING, caveat=Caveat.SHUFFLED)] = False
    """Shuffle the labels between independent trials, blocks, recordings or subjects. This is a
    control that must score at chance."""
    extra: Annotated[
        Annotated[tuple[str | dict[str, Any], ...] | None, BeforeValidator(as_studies)],
        Declared(
            Stage.TRAINING_SIDE,
            caveat=Caveat.EXTRA_STUDIES,
            search_objection="its studies are checked before the run; compare them in a grid",
        ),
    ] = None
    """Further studies that only ever train: presets, YAML files or dicts of `data` keys. Each
    weighs as much as the run's own training trials, unless its dict has another `weight`."""

    @field_validator("extra")
    @classmethod
    def _weights_in_range(cls, studies: tuple[Any, ...] | None) -> tuple[Any, ...] | None:
        low, high = _WEIGHTS
        for weight in (study.get(WEIGHT, 1) for study in studies or () if isinstance(study, dict)):
            if not (isinstance(weight, int | float) and low <= weight <= high):
                raise ValueError(f"a study's weight is a number from {low} to {high}")
        return studies

    @field_validator("window", "crop")
    @classmethod
    def _runs_forwards(
        cls, span: tuple[float, float | None] | None
    ) -> tuple[float, float | None] | None:
        if span and span[1] is not None and span[0] >= span[1]:
            raise ValueError("its start must come before its end")
        return span

    @field_validator("band", "align_band")
    @classmethod
    def _band_runs_upwards(
        cls, band: tuple[float | None, float | None] | None
    ) -> tuple[float | None, float | None] | None:
        low, high = band or (None, None)
        if min(low or 0, high or 0) < 0 or (low and high and low >= high):
            raise ValueError("write [low, high] in Hz, with 0 <= low < high")
        return band if low or high else None

    @field_validator("classes")
    @classmethod
    def _classes_differ(
        cls, classes: tuple[str, ...] | None, info: ValidationInfo
    ) -> tuple[str, ...] | None:
        fewest = 1 if info.data.get("background") else 2
        if classes is not None and not fewest <= len(set(classes)) == len(classes):
            raise ValueError("name two or more classes, each once")
        return classes

    @field_validator("reject", mode="before")
    @classmethod
    def _reject_as_switch(cls, value: object) -> object:
        return ({} if value else None) if isinstance(value, bool) else value

    def selects(self, subject: str | None, session: str | None, run: str | None) -> bool:
        """Say whether a recording is among those chosen.

        Args:
            subject: Its subject's name. None, for a name that is not known yet, rules nothing out.
            session: Its session, likewise.
            run: Its run, likewise.
        """
        pairs = ((subject, self.subjects), (session, self.sessions), (run, self.runs))
        return all(name is None or is_selected(name, selection) for name, selection in pairs)

    def settings_of(self, *stages: Stage) -> dict[str, Any]:
        """Return the settings that act on these stages. A source's own keys are ``SELECTION``."""
        keys = keys_of(DataConfig)
        return {
            name: value
            for name, value in self.model_dump().items()
            if (keys[name].stage if name in keys else Stage.SELECTION) in stages
        }

    @property
    def readers(self) -> list[str]:
        """The user's functions that read this study and those in ``extra``."""
        names = [self.reader, *(study.get("reader") for study in self._resolved_extra())]
        return [name for name in names if name]

    @property
    def extra_weights(self) -> list[float]:
        """The weight of each study in ``extra``."""
        return [study.get(WEIGHT, 1.0) for study in self._resolved_extra()]

    def extra_settings(self) -> list["DataConfig"]:
        """Return each study in ``extra``, with this one's cutting and preprocessing."""
        shared = self.settings_of(Stage.CLEANING, Stage.CUTTING, Stage.PREPROCESSING)
        own = ({k: v for k, v in study.items() if k != WEIGHT} for study in self._resolved_extra())
        return [DataConfig.model_validate(shared | study) for study in own]

    def _resolved_extra(self) -> list[dict[str, Any]]:
        studies = [study for study in self.extra or () if isinstance(study, dict)]
        assert len(studies) == len(self.extra or ()), "Resolving spells out presets and files."
        return studies

    def options(self, schema: type[Options]) -> Options:
        """Return the source's own keys as its ``Options`` model."""
        extra = self.model_extra or {}
        return schema.model_validate({k: v for k, v in extra.items() if k in schema.model_fields})

    def replace(self, **changes: object) -> "DataConfig":
        """Return a checked copy with some keys changed."""
        return DataConfig.model_validate({**self.model_dump(), **changes})

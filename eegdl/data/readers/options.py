"""What a reader can be told about a file: the data keys, and the questions that ask for them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PositiveFloat, field_validator

from eegdl.data.readers.limits import MAX_SFREQ
from eegdl.data.readers.units import given_scale
from eegdl.errors import EegdlError, suggest
from eegdl.schema import Section
from eegdl.schema.base import Names
from eegdl.schema.questions import Answer, Question, QuestionError

COMMON_RATES = (250, 256, 128, 500, 512, 1000)
"""The sampling rates in Hz that a question offers."""


class Role(StrEnum):
    """What a table's column can be stated to hold, in `data.columns`."""

    SUBJECT = "subject"
    SESSION = "session"
    RUN = "run"
    TRIAL = "trial"
    LABEL = "label"
    TIME = "time"
    CHANNEL = "channel"
    VALUE = "value"


IDENTITY_ROLES = (Role.SUBJECT, Role.SESSION, Role.RUN)
"""The roles that tell a table's recordings apart."""


@dataclass(frozen=True)
class ReadOptions:
    """Facts that a file may not state, and its side tables.

    Attributes:
        unit: Unit of the stored numbers (`V`, `mV`, `uV`, `nV`, or microvolts per number).
            It overrules the header and the amplitude check.
        sfreq: Sampling rate in Hz, for a file that states none.
        channel_names: Names in order for a file without electrode names, or old name -> new.
        markers_from: The stimulus channel, column or stream that holds the markers.
        marker_mask: The bits of a trigger line that hold the markers.
        channel_types: Channel -> `eeg`, `eog`, `marker` or `other`, whatever the file suggests.
        stream: The EEG stream of an XDF file, or the EEG array of a `.mat` or `.npz` file.
        tmin: Time of the first sample of ready-cut trials, in seconds from the cue.
        event_table: Events that replace the file's own markers.
        channel_table: A BIDS `channels.tsv`.
        channels: Channels that the user asked for. They are read as inputs even if not EEG.
        markers: Markers that the user asked for. They are events whatever their names suggest.
        tile: Whether windows will fill the events, so that their durations must be sure.
        columns: `Role` -> the column that has it. A `time` of None says that no column has.
        reader: The user's function that reads every file, as `some.module:function`.
    """

    unit: str | float | None = None
    sfreq: float | None = None
    channel_names: Sequence[str] | Mapping[str, str] | None = None
    markers_from: str | None = None
    stream: str | None = None
    tmin: float | None = None
    event_table: Path | None = None
    channel_table: Path | None = None
    marker_mask: int | None = None
    channel_types: Mapping[str, str] | None = None
    channels: Sequence[str] = ()
    markers: Sequence[str] = ()
    tile: bool = False
    columns: Mapping[str, str | None] | None = None
    reader: str | None = None

    def column(self, role: Role) -> str | None:
        """Return the name of the column that the user gave a role."""
        return (self.columns or {}).get(role)

    @property
    def ignores_times(self) -> bool:
        """Whether the user said that the file's times are not those of its samples."""
        return Role.TIME in (self.columns or {}) and self.column(Role.TIME) is None


class ReadingKeys(Section):
    """What a file may leave open, or state wrongly."""

    unit: PositiveFloat | str | None = None
    """Unit of the stored numbers: `V`, `mV`, `uV`, `nV`, or microvolts per step."""
    sfreq: Annotated[float, Field(ge=1, le=MAX_SFREQ)] | None = None
    """Sampling rate in Hz of files that state none."""
    channel_names: Names | dict[str, str] | None = None
    """Electrode names in order, for files that have none; or old name: new name."""
    channel_types: dict[str, Literal["eeg", "eog", "marker", "other"]] | None = None
    """Channel: `eeg`, `eog`, `marker` or `other`, where eegdl takes it for something else."""
    markers_from: str | None = None
    """The channel, column, stream or array that holds the markers; null uses all it finds."""
    marker_mask: Annotated[int, Field(ge=1, lt=2**32)] | None = None
    """The bits of a trigger line that hold the markers, such as 255 for the lower eight."""
    stream: str | None = None
    """The XDF stream, or the array of a `.mat` or `.npz` file, that is the EEG, among several."""
    tmin: Annotated[float, Field(ge=-86_400, le=86_400)] | None = None
    """When ready-cut trials start, in seconds from the cue, if the file does not say."""
    columns: dict[str, str | None] | None = None
    """A table's columns by role: `subject`, `session`, `run`, `trial`, `label`, `time`, and for a
    long table `channel` and `value`."""

    @field_validator("columns")
    @classmethod
    def _roles_are_known(
        cls, columns: dict[str, str | None] | None
    ) -> dict[str, str | None] | None:
        for role in (columns or {}).keys() - set(Role):
            raise ValueError(f"'{role}' is no role; write role: column. {suggest(role, Role)}")
        if columns and columns.get(Role.CHANNEL) and not columns.get(Role.VALUE):
            raise ValueError("a long table needs the column of its samples as well, as value")
        return columns

    @field_validator("unit")
    @classmethod
    def _unit_is_known(cls, unit: float | str | None) -> float | str | None:
        if unit is not None:
            given_scale(unit)
        return unit

    @field_validator("marker_mask", mode="before")
    @classmethod
    def _mask_in_any_base(cls, mask: Any) -> Any:
        return int(mask, 0) if isinstance(mask, str) and mask[:2].lower() in ("0x", "0b") else mask

    def for_reading(
        self, channels: Iterable[str] | None = None, markers: Iterable[str] | None = None
    ) -> ReadOptions:
        """Return the keys that readers take, with the channels and markers that were asked for."""
        keys = self.model_dump(include=set(ReadingKeys.model_fields))
        return ReadOptions(**keys, channels=tuple(channels or ()), markers=tuple(markers or ()))


class NotARecordingError(EegdlError):
    """A table or array file holds no EEG at all, so a folder can do without it."""


def ask_for_rate(finding: str, likeliest: float = COMMON_RATES[0]) -> QuestionError:
    """Build the question for `data.sfreq`. `finding` says which file states no rate."""
    rates = dict.fromkeys((likeliest, *COMMON_RATES))
    return QuestionError(
        Question(
            "sfreq",
            f"{finding} What is its rate (data.sfreq)?",
            [Answer(f"{rate:g} Hz", {"sfreq": rate}) for rate in rates],
            otherwise="Set data.sfreq to any other rate in Hz.",
        )
    )


def ask_which(key: str, text: str, names: Sequence[str]) -> QuestionError:
    """Build a question whose answer is one of a file's arrays, streams or columns.

    Args:
        key: The `data` key that takes the name.
        text: What was found and what is asked.
        names: The choices, the likeliest first.
    """
    return QuestionError(Question(key, text, [Answer(name, {key: name}) for name in names]))
